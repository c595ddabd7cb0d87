"""Check that a fit is where its method says that it is: that its results have its objective, and that it has
converged if it says so."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from guides.point import Guide
from inference import loop
from inference.batch import Batch
from zoo.fitting.methods import batch_driver
from zoo.fitting.model import AnyModel
from zoo.modelling.membership import MembershipModel
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.own.membership import OwnMembership
from zoo.modelling.topics import TopicModel
from zoo.validation import gaps, own
from zoo.validation.check import N_ESTIMATES, Check, Estimate, Lines, Skip, apart, estimate, largest
from zoo.validation.optimisers import resumed
from zoo.validation.subject import Subject

BATCH_NUMBERS = 2**21  # that the program gets at a time
MOST_NUMBERS, FEWEST_ESTIMATES = 2**25, 6  # over all the estimates of an ELBO
STEPS_OF_TOLERANCE = 10  # that the next iteration may gain; the last one gained less than one
ROUGH = 0.03  # of the objective's size, or for a row or word: for a fit whose objective is itself an estimate


def check_standing(subject: Subject) -> Lines:
    fit, kind = subject.fit, subject.fit.fit_method.kind
    if not subject.is_training_data:
        known = "data_mark" in fit.fitted_results()
        reason = (
            "these rows, labels and weights are not all that it was fitted to"
            if known
            else "its file does not say what it was fitted to"
        )
        yield Skip("the fit's objective and convergence", reason)
        return
    if kind == "collapsed-variational":
        yield from _collapsed_counts(subject)
    elif kind == "gibbs" and isinstance(subject.model, MixtureModel):
        yield _last_draw(subject)
    elif fit.fit_method.samples or fit.fitted_by == "nuts":
        yield Skip("the fit's objective", "it is of a state that the fit does not keep")
    elif not (fit.converged_ or isinstance(fit.method, str)):
        yield Skip("the fit's objective and convergence", "your own method has not converged")
    else:
        yield from _objective(subject)
        if kind != "procedure":
            yield from _convergence(subject)
    if fit.fit_method.samples:
        yield Skip("whether the chains have mixed", "that is for zoo.diagnostics")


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
        error = largest(apart(*pair) for pair in pairs)
        detail = "they add up to the data's, and the results are their posterior means"
        yield Check("the fit's counts", error, subject.own_precision, detail)
    yield Skip(
        "the fit's objective and convergence", "they are of each word's shares, which the fit does not keep"
    )


def _objective(subject: Subject) -> Lines:
    """Compare an optimiser's or SVI's `objective_` with the program's value at the fitted results."""
    rows, parameters, memory = subject.rows, _parameters(subject), subject.guide_state
    model = subject.model.at(parameters)
    forgotten = not isinstance(model, MixtureModel) and not memory
    rough = _is_noisy(subject) or forgotten
    if isinstance(model, OwnMembership) and model.by_kernel:
        yield from _of_a_bound(subject, model, rough)
    elif gaps.has_own_factor(subject):
        value = Estimate(_resumed(subject).start(subject.generator).objective)
        yield _same_objective(subject, value, "by the kernel, whose gaps are checked below", rough)
    else:
        if isinstance(model, MembershipModel) and forgotten:
            memory = model.settled(rows, subject.exact.fitted_parameters())[0]
        value = _elbo(subject, model, model.compact_guide(rows, parameters, memory))
        yield _same_objective(subject, value, "by Pyro", rough)


def _of_a_bound(subject: Subject, model: OwnMembership, rough: bool) -> Lines:
    """For a `MembershipKernel`, whose objective may lie below the ELBO."""
    rows, parameters = subject.rows, subject.exact.fitted_parameters()
    posterior = own.posterior_of(model, parameters, rows, subject.guide_state)
    bounds, how = own.program_bounds(model, parameters, rows, posterior)
    prior = model.blend.program.log_prior({name: parameters[name] for name in model.sites})
    yield _same_objective(subject, Estimate(float(rows.weights @ bounds + prior)), how, rough)

    objective, elbo = subject.fit.objective_, _elbo(subject, model, model.guide(rows, parameters, posterior))
    yield Check(
        "the fit's objective is a lower bound",
        max(objective - elbo.mean, 0),
        elbo.limit(model.kernel().size(rows), ROUGH if rough else subject.own_precision),
        f"objective_ {objective:.10g}, Pyro's ELBO on {len(rows):,} rows {elbo.mean:.10g}",
    )


def _elbo(subject: Subject, model: AnyModel, guide: Guide) -> Estimate:
    rows = subject.rows
    affordable = MOST_NUMBERS / len(rows) / model.numbers_per_row(rows)
    n_estimates = int(np.clip(affordable, FEWEST_ESTIMATES, N_ESTIMATES))
    program = model.compact_program(rows)
    return estimate(program, guide.eval(), subject.generator, _batches(subject), n_estimates)


def _convergence(subject: Subject) -> Lines:
    fit, model, plan = subject.fit, subject.model, subject.fit.fit_plan()
    if not fit.converged_:
        yield Skip("the fit's convergence", "it does not claim any")
    elif isinstance(model, OwnMembership) and not model.by_kernel:
        yield Skip("the fit's convergence", "no kernel takes its guide a step further")
    elif not isinstance(model, MixtureModel) and not subject.guide_state:
        yield Skip("the fit's convergence", "its rows' counts were not kept")
    else:
        first, second = (
            row[2] for row in loop.fit(_resumed(subject), subject.generator, max_iter=2)[0].history
        )
        size = model.kernel().size(subject.rows)
        noise = ROUGH * size if _is_noisy(subject) else 0.0
        limit = max(STEPS_OF_TOLERANCE * plan.tolerance(size), noise, _optimism(subject) / 4)
        yield Check(
            "the fit has converged",
            abs(second - first),
            limit + Estimate(first).limit(size, subject.own_precision),
            f"one more iteration changed the objective by {second - first:+.3g}",
        )


def _is_noisy(subject: Subject) -> bool:
    """Whether the fit's objective is a mean over steps."""
    return subject.fit.fit_method.kind == "svi" or subject.fit.batch_size is not None


def _parameters(subject: Subject) -> object:
    """Return the fitted parameters or, for a variational mixture, its whole posterior."""
    model, memory = subject.model, subject.guide_state
    if isinstance(model, MixtureModel) and "statistics" in memory:
        return model.kernel().estimate(model.unflattened(memory["statistics"]))
    return subject.exact.fitted_parameters()


def _resumed(subject: Subject) -> Batch:
    """Return the kernel's driver on all the rows, starting where the fit ended."""
    parameters, memory = _parameters(subject), subject.guide_state
    model = subject.model.at(parameters)
    driver = batch_driver(model, subject.rows, replace(subject.fit.fit_plan(), tol=0))
    if not isinstance(model, OwnMembership):
        return resumed(driver, parameters, memory.get("counts"))
    posterior = own.posterior_of(model, subject.exact.fitted_parameters(), subject.rows, memory)
    return replace(resumed(driver, parameters), first_locals=own.by_chunk(posterior, driver.chunks))


def _same_objective(subject: Subject, value: Estimate, how: str, rough: bool) -> Check:
    """A mean over steps that were still climbing lies under the value at the last, by any amount."""
    objective, size = subject.fit.objective_, subject.model.kernel().size(subject.rows)
    error = abs(objective - value.mean)
    detail = f"objective_ {objective:.10g}, {how} on {len(subject.rows):,} rows {value.mean:.10g}"
    if _is_noisy(subject) and not subject.fit.converged_:
        error = max(objective - value.mean, 0)
        detail += ", which may be higher before convergence"
    limit = value.limit(size, ROUGH if rough else subject.own_precision) + _optimism(subject)
    return Check("the fit's objective", error, limit, detail)


def _optimism(subject: Subject) -> float:
    """For a mixture in minibatches: how much better rows score when they were fitted than when held out,
    which is about one for each parameter. A pass scores rows that are partly forgotten, and so may be that
    far under the objective. It leaves each parameter a fraction of a standard error off, which costs under a
    quarter of it."""
    if subject.fit.fit_plan().batch_size is None or not isinstance(subject.model, MixtureModel):
        return 0.0
    weights = subject.rows.weights
    return subject.fit.n_parameters_ * float(weights.square().sum() / weights.sum())


def _batches(subject: Subject) -> tuple[Tensor, ...]:
    numbers = torch.arange(len(subject.rows), device=subject.rows.weights.device)
    return numbers.split(max(256, int(BATCH_NUMBERS / subject.model.numbers_per_row(subject.rows))))
