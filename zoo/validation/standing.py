"""Check that a fit is where its method says that it is: that its results have its objective, and that it has
converged if it says so."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from inference import loop
from inference.data import DenseRows
from inference.groups import GroupedRows
from inference.tensors import nonzero
from zoo.data.tables.conversion import to_arrays
from zoo.estimators.mixtures import MixtureEstimator
from zoo.fitting.methods import batch_driver
from zoo.modelling.membership import MembershipModel
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.own.membership import OwnMembership
from zoo.modelling.topics import TopicModel
from zoo.validation.check import N_ESTIMATES, Check, Estimate, Lines, Skip, apart, estimate
from zoo.validation.optimisers import resumed
from zoo.validation.subject import Subject

BATCH_NUMBERS = 2**21  # that the program gets at a time
MOST_NUMBERS, FEWEST_ESTIMATES = 2**25, 6  # over all the estimates of an ELBO
STEPS_OF_TOLERANCE = 10  # that the next iteration may gain; the last one gained less than one
ROUGH = 0.03  # of the objective's size, or for a row or word: for a fit whose objective is itself an estimate
SHARES = 0.02


def check_results(subject: Subject) -> Check:
    results = subject.fit.fitted_results()
    names = [
        name for name, value in results.items() if isinstance(value, np.ndarray) and value.dtype.kind == "f"
    ]
    wrong = [f"{name}_" for name in names if np.isnan(results[name]).any()]
    try:
        own = subject.model.results(subject.exact.fitted_parameters())
        wrong += [
            f"{name}_"
            for name, value in own.items()
            if not value.isfinite().all() and f"{name}_" not in wrong
        ]
    except (ValueError, RuntimeError, IndexError, ArithmeticError) as error:
        return Check("sound results", 1.0, 0.0, f"they do not fit together: {error}")
    weights = subject.fit.weights_
    if not wrong and ((weights < 0).any() or abs(weights.sum() - 1) > 1e-4):
        return Check("sound results", 1.0, 0.0, f"weights_ should be shares, but sum to {weights.sum():.6g}")
    return Check(
        "sound results", len(wrong), 0.0, f"not finite: {', '.join(wrong)}" if wrong else "all are finite"
    )


def check_standing(subject: Subject) -> Lines:
    fit, kind = subject.fit, subject.fit.fit_method.kind
    if fit.fitted_results().get("fixed"):
        yield _fixed_numbers(subject)
    yield _row_weights(subject)
    if not subject.is_training_data:
        known = "data_mark" in fit.fitted_results()
        reason = (
            "these rows, labels and weights are not all that it was fitted to"
            if known
            else "its file does not say what it was fitted to"
        )
        yield Skip("the fit's objective and convergence", reason)
        return
    if (
        isinstance(fit, MixtureEstimator)
        and len(fit.labels_) == len(subject.training.weights)
        and not fit.fitted_results().get("restarts")
    ):
        wrong = float(
            np.mean(np.sort(fit.labels_.astype(str)) != np.sort(fit.predict(subject.X).astype(str)))
        )
        yield Check(
            "the fit's labels", wrong, 0.01 * subject.single, "labels_ against predict, by each one's count"
        )
    if kind == "collapsed-variational":
        yield from _collapsed_counts(subject)
    elif kind == "gibbs" and isinstance(subject.model, MixtureModel):
        yield _last_draw(subject)
    elif fit.fit_method.samples or fit.fitted_by == "nuts":
        yield Skip("the fit's objective", "it is of a state that the fit does not keep")
    else:
        yield from _of_an_optimiser(subject)
    if fit.fit_method.samples:
        yield Skip("whether the chains have mixed", "that is for zoo.diagnostics")


def _fixed_numbers(subject: Subject) -> Check:
    """The other checks leave these where they find them."""
    results = subject.fit.fitted_results()
    error = max(
        np.nanmax(np.abs(results[name] - own) / (1 + np.abs(own))) for name, own in results["fixed"].items()
    )
    return Check(
        "the fixed numbers", float(error), subject.own_precision, "the results against the argument `fixed`"
    )


def _row_weights(subject: Subject) -> Check:
    """Every other check takes the rows as the method gets them. A sampler gets copies in place of weights."""
    rows, given = subject.rows, subject.weights
    taken = (rows.member_weights if isinstance(rows, GroupedRows) else rows.weights).cpu().numpy()
    powers = (1,) if subject.fit.fit_method.samples else (1, 2)
    error = max(abs((taken**power).sum() / (given**power).sum() - 1) for power in powers)
    return Check(
        "the rows' weights", error, subject.precision, "those that the method gets, against sample_weight"
    )


def _last_draw(subject: Subject) -> Check:
    last = subject.exact.with_results({name: draws[0, -1] for name, draws in subject.fit.draws_.items()})
    model, parameters = last.model_, last.fitted_parameters()
    assert isinstance(model, MixtureModel)
    value = estimate(
        model.compact_program(subject.rows),
        model.point_guide(subject.rows, parameters),
        subject.generator,
        _batches(subject),
    )
    complete = (
        subject.fit.chain_objectives_.notna().all(axis=None)
        and subject.fit.n_iter_ == subject.fit.fit_plan().max_iter
    )
    return _same_objective(subject, value, "at the last draw", rough=not complete)


def _collapsed_counts(subject: Subject) -> Lines:
    model, counts = subject.model, subject.fit.fitted_results().get("guide_state", {}).get("statistics")
    assert isinstance(model, TopicModel)
    if counts is not None:
        rows, topics = subject.rows, subject.exact.fitted_parameters()
        counts = subject.exact.tensor_maker(counts).view(rows.n_columns, -1)
        totals, prior = rows.accumulate(rows.weights[:, None])[:, 0], counts + model.vocabulary.gamma
        sums = prior.new_zeros(len(model.vocabulary.sizes), prior.shape[1]).index_add_(
            0, model.vocabulary.group, prior
        )
        pairs = (
            (counts.sum(1), totals),
            (topics.loadings.T, prior / sums[model.vocabulary.group]),
            (topics.weights, counts.sum(0) / counts.sum()),
        )
        detail = "they add up to the data's, and the results are their posterior means"
        yield Check("the fit's counts", max(apart(*pair) for pair in pairs), subject.own_precision, detail)
    yield Skip(
        "the fit's objective and convergence", "they are of each word's shares, which the fit does not keep"
    )


def _of_an_optimiser(subject: Subject) -> Lines:
    fit, rows, plan = subject.fit, subject.rows, subject.fit.fit_plan()
    parameters, memory = subject.exact.fitted_parameters(), _memory(subject)
    model, kind = subject.model.at(parameters), fit.fit_method.kind
    noisy = kind == "svi" or plan.batch_size is not None
    if noisy and not fit.converged_:
        yield Skip(
            "the fit's objective and convergence",
            "it has not converged, and its objective is a mean over steps that were still moving",
        )
        return
    forgotten = not isinstance(model, MixtureModel) and "checksum" not in memory
    if isinstance(model, MixtureModel) and "statistics" in memory:
        parameters = model.kernel().estimate(model.unflattened(memory["statistics"]))
        theirs = to_arrays(model.results(parameters))
        error = max(
            apart(*map(torch.as_tensor, (fit.fitted_results()[name], value)))
            for name, value in theirs.items()
        )
        yield Check(
            "the fit's results", error, subject.own_precision, "against those of its variational posterior"
        )
    elif isinstance(model, MembershipModel):
        memory = model.settled(rows, parameters)[0] if forgotten else memory
        sizes = rows.weights @ memory["counts"]
        error = float((sizes / nonzero(sizes.sum()) - parameters.weights).abs().max())
        yield Check(
            "the fit's weights",
            error,
            SHARES if fit.converged_ and not (forgotten or noisy) else 1.0,
            "against each component's share of the words",
        )
    driver = (
        resumed(batch_driver(model, rows, replace(plan, tol=0)), parameters, memory.get("counts"))
        if model.has_kernel
        else None
    )
    if isinstance(model, OwnMembership) and model.by_kernel and not forgotten:
        tensors = {name: value for name, value in memory.items() if name != "checksum"}
        value = Estimate(
            float(rows.weights @ model.kernel().bounds(parameters, rows, tensors))
            + model.kernel().log_prior(parameters)
        )
        yield _same_objective(subject, value, "by the kernel's bound", rough=noisy)
        return
    if (
        isinstance(rows, DenseRows)
        and rows.has_gaps
        and model.fitted_by == "variational"
        and driver
        and isinstance(model, MixtureModel)
    ):
        value, how = (
            Estimate(driver.start(subject.generator).objective),
            "by the kernel, whose gaps are checked below",
        )
    else:
        n_estimates = int(
            np.clip(MOST_NUMBERS / len(rows) / model.numbers_per_row(rows), FEWEST_ESTIMATES, N_ESTIMATES)
        )
        guide = model.compact_guide(rows, parameters, memory).eval()
        value, how = (
            estimate(model.compact_program(rows), guide, subject.generator, _batches(subject), n_estimates),
            "by Pyro",
        )
    yield _same_objective(subject, value, how, rough=noisy or forgotten)

    if kind == "procedure" or isinstance(model, OwnMembership) or driver is None:
        return
    if not fit.converged_ or forgotten:
        yield Skip(
            "the fit's convergence",
            "it does not claim any" if not fit.converged_ else "its rows' counts were not kept",
        )
        return
    first, second = (row[2] for row in loop.fit(driver, subject.generator, max_iter=2)[0].history)
    size = model.kernel().size(rows)
    limit = (
        max(STEPS_OF_TOLERANCE * plan.tolerance(size), ROUGH * noisy * size, _optimism(subject) / 4)
        + value.limit(size, subject.own_precision)
        - value.noise
    )
    yield Check(
        "the fit has converged",
        abs(second - first),
        limit,
        f"one more iteration changed the objective by {second - first:+.3g}",
    )


def _same_objective(subject: Subject, value: Estimate, how: str, rough: bool) -> Check:
    objective, size = subject.fit.objective_, subject.model.kernel().size(subject.rows)
    detail = f"objective_ {objective:.10g}, {how} on {len(subject.rows):,} rows {value.mean:.10g}"
    return Check(
        "the fit's objective",
        abs(value.mean - objective),
        value.limit(size, ROUGH if rough else subject.own_precision) + _optimism(subject),
        detail,
    )


def _optimism(subject: Subject) -> float:
    """For a mixture in minibatches: how much better rows score when they were fitted than when held out,
    which is about one for each parameter. A pass scores rows that are partly forgotten, and so may be that
    far under the objective. It leaves each parameter a fraction of a standard error off, which costs under a
    quarter of it."""
    if subject.fit.fit_plan().batch_size is None or not isinstance(subject.model, MixtureModel):
        return 0.0
    weights = subject.rows.weights
    return subject.fit.n_parameters_ * float(weights.square().sum() / weights.sum())


def _memory(subject: Subject) -> dict[str, Tensor]:
    """What the fit kept of its guide, for the rows in float64. The rows' own part holds only in their
    order."""
    kept = subject.fit.fitted_results().get("guide_state", {})
    memory = {name: subject.exact.tensor_maker(value) for name, value in kept.items() if name != "checksum"}
    if "checksum" not in kept:
        return memory
    same = int(kept["checksum"]) == subject.own.rows.checksum()
    return memory | {"checksum": torch.tensor(subject.rows.checksum(), device="cpu")} if same else {}


def _batches(subject: Subject) -> tuple[Tensor, ...]:
    numbers = torch.arange(len(subject.rows), device=subject.rows.weights.device)
    return numbers.split(max(256, int(BATCH_NUMBERS / subject.model.numbers_per_row(subject.rows))))
