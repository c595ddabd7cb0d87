"""Check what a fit says of rows against its program. The estimator's own methods are called on all of X, so
that they take the routes that they would take for a user, and the program runs on a sample."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from pyro import poutine
from torch import Tensor

from guides import handlers
from guides.own.rows import as_posterior
from inference.data import Rows, SparseRows
from inference.groups import GroupedRows
from inference.tensors import seeded
from inference.topics.fast import FastVariational
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.memberships import MembershipEstimator
from zoo.estimators.supervised import SupervisedEstimator
from zoo.modelling.membership import MembershipModel
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.own.membership import OwnMembership
from zoo.validation import own
from zoo.validation.check import Check, Lines, Skip, estimate, largest
from zoo.validation.subject import SAMPLE_ROWS, Subject

MOST_ROWS = 2000  # that a mixture's program scores
MOST_NUMBERS = 2**22
IMPOSSIBLE = (
    1e-12  # a cell less likely than this is floored, by the kernel and the program each in its own way
)
MOST_ROUNDING = 0.02  # of a probability
N_DRAWS = 200
MEAN_ERROR = 0.5  # in standard deviations; `transform` may be a mean of 32 draws, whose error is about 0.15
UNSETTLED = 2e-3  # the share of a row's words that one more step of folding it in may still move


def check_predictions(subject: Subject) -> Lines:
    rows, model = subject.exact.encode_rows(subject.X), subject.model.at(subject.exact.fitted_parameters())
    most = (
        SAMPLE_ROWS
        if not isinstance(model, MixtureModel)
        else max(SAMPLE_ROWS, min(MOST_ROWS, int(MOST_NUMBERS / model.numbers_per_row(rows))))
    )
    chosen = torch.randperm(len(rows), generator=subject.generator)[:most].sort()[0].to(rows.weights.device)
    if isinstance(model, MixtureModel):
        yield from _of_a_mixture(subject, rows, chosen)
    elif isinstance(model, MembershipModel):
        assert isinstance(rows, SparseRows)
        yield from _of_memberships(subject, model, rows.take(chosen), chosen.cpu().numpy())
    elif isinstance(model, OwnMembership) and model.by_kernel:
        yield from _of_own_memberships(subject, model, rows.take(chosen), chosen.cpu().numpy())
    else:
        yield Skip("the predictions", "they come from the program itself, with no kernel between")


def _log_joint(fit: AnyEstimator, rows: Rows) -> Tensor:
    """Components x rows, by a mixture's program at the fitted values."""
    parameters = fit.fitted_parameters()
    model = fit.model_.at(parameters)
    assert isinstance(model, MixtureModel)
    sites = model.point_guide(rows, parameters).values()
    return poutine.block(poutine.condition(partial(model.log_joint, rows), sites))().cpu()


@torch.no_grad()
def _of_a_mixture(subject: Subject, rows: Rows, chosen: Tensor) -> Lines:
    fit, sample = subject.fit, rows.take(chosen)
    log_joint = _log_joint(subject.exact, sample)
    scores, shares, places = (
        log_joint.logsumexp(0).numpy(),
        log_joint.softmax(0).T.numpy(),
        chosen.cpu().numpy(),
    )
    if isinstance(rows, GroupedRows):  # the first row of each group, which has its even share
        _, first, sizes = np.unique(rows.group.cpu().numpy(), return_index=True, return_counts=True)
        scores, places = scores / sizes[places], first[places]
    # In float32 a few rows near a narrow component lose more digits than the others.
    worst, limit = (np.mean if subject.single else np.max), subject.own_precision
    errors = np.abs(fit.score_samples(subject.X)[places] - scores) / (1 + np.abs(scores))
    possible = (
        np.ones(len(places), bool)
        if fit.get_params().get("smoothing", 1)
        else scores > np.log(IMPOSSIBLE) * 0.99
    )
    possible |= ~possible.any()
    about = f"against the program's, on {int(possible.sum()):,} rows"
    yield Check("same scores", float(worst(errors[possible])), 10 * limit, f"score_samples {about}")

    outcomes = shares
    if fit.has_classes:  # a classifier may average its restarts
        others = [
            _log_joint(subject.exact.with_results(results), sample).softmax(0).T.numpy()
            for results in fit.fitted_results().get("restarts", ())
        ]
        outcomes = np.mean([shares, *others], axis=0) @ fit.class_components_.T
    predicted = fit.outcome_names().get_indexer(fit.predict(subject.X)[places])
    gaps = (
        np.abs(fit.predict_memberships(subject.X)[places] - shares).max(axis=1),
        np.abs(fit.predict_proba(subject.X)[places] - outcomes).max(axis=1),
        outcomes.max(axis=1) - outcomes[np.arange(len(places)), predicted],
    )
    # Rounding grows with a row's log-likelihood, but it must never excuse any probability whatever.
    errors = np.max(gaps, axis=0) / np.minimum(1 + np.abs(scores), MOST_ROUNDING / (10 * limit))
    yield Check(
        "same responsibilities",
        float(worst(errors[possible])),
        10 * limit,
        f"predict_proba and predict {about}",
    )


def _of_memberships(subject: Subject, model: MembershipModel, rows: SparseRows, places: np.ndarray) -> Lines:
    fit, tensor, topics = subject.fit, subject.exact.tensor_maker, subject.exact.fitted_parameters()
    assert isinstance(fit, MembershipEstimator)
    model, kernel = replace(model, learn_priors=False), model.kernel()
    counts, means = tensor(fit.component_counts(subject.X)[places]), tensor(fit.transform(subject.X)[places])
    counts = counts * (rows.lengths / counts.sum(1).clamp_min(1e-300))[:, None] if subject.single else counts
    shared = {**model.priors, **{name: chart(chart.origin) for name, chart in model.charts(topics).items()}}
    if kernel.tempering != 1:  # which changes the split of the words, but not what a score means
        model = replace(model, tempering=1.0)  # type: ignore[call-arg]
    guide = model.compact_guide(rows, topics, {"counts": counts, "checksum": torch.tensor(rows.checksum())})

    def until_the_rows() -> None:
        with handlers.until("documents"):
            model.compact_program(rows)()

    prior = handlers.log_density(until_the_rows, shared)
    value = estimate(model.compact_program(rows), guide, subject.generator)
    bound = float(fit.score_samples(subject.X)[places].sum(dtype=float) + prior)
    detail = f"score_samples of {len(rows)} rows with the prior {bound:.10g}, Pyro's ELBO {value.mean:.10g}"
    yield Check(
        "same scores", abs(bound - value.mean), value.limit(kernel.size(rows), subject.own_precision), detail
    )

    with torch.no_grad():
        context = kernel.context(rows)
        if isinstance(kernel, FastVariational):
            logits = guide.words.logits(shared, rows, counts, context)
        else:
            logits = (model.log_likelihoods(shared, rows) + means.log()[rows.row]) * kernel.tempering
        again = rows.row_sums(logits.softmax(1) * rows.values[:, None])
        moved = float((again - counts).abs().sum() / 2 / rows.lengths.sum().clamp_min(1))
        yield Check(
            "same counts",
            moved,
            UNSETTLED,
            "the share of the words that the program would move, given transform",
        )
        expected = _mean_scores(model, shared, counts, model.emission.exposure(rows))
    error = float(
        ((means - expected).abs().sum(1) / expected.sum(1).clamp_min(1e-9))[rows.lengths > 0]
        .nan_to_num(torch.inf)
        .sum()
        / len(rows)
    )
    shares = np.abs(
        fit.predict_memberships(subject.X)[places] - (means / means.sum(1, keepdim=True)).cpu().numpy()
    ).max()
    yield Check(
        "same memberships",
        largest([error, shares]),
        10 * subject.own_precision,
        "transform against the guide's mean, given those counts",
    )
    if isinstance(fit, SupervisedEstimator):
        yield Skip(
            "each row's class probabilities",
            "they come from a regression on the memberships, which is not in the program",
        )


def _mean_scores(
    model: MembershipModel, priors: dict[str, Tensor], counts: Tensor, exposure: Tensor
) -> Tensor:
    """Of the guide's family. A gate is open for certain as far as its component has a word."""
    if not model.scores.proper:
        return model.scores.guide.log_weights(priors, counts, exposure).exp()
    draw = partial(model.scores.guide.sample_plain, priors, counts, exposure, torch.zeros_like(counts))
    sites = handlers.sites_of(
        poutine.condition(draw, {"gate": torch.ones_like(counts), "scores": counts, "amounts": counts})
    )
    if "gate" not in sites:
        return sites["scores"]["fn"].mean
    open_, amounts = (
        sites["gate"]["fn"].mean.lerp(torch.ones_like(counts), counts.clamp_max(1)),
        sites["amounts"]["fn"].base_dist,
    )
    return amounts.mean - (1 - open_) * priors["alpha"] / amounts.rate


@torch.no_grad()
def _of_own_memberships(subject: Subject, model: OwnMembership, rows: Rows, places: np.ndarray) -> Lines:
    """Compare a `MembershipKernel`'s predictions with the program's, for the posterior that it infers."""
    fit, values = subject.fit, subject.exact.fitted_parameters()
    posterior = own.posterior_of(model, values, rows, {})
    bounds, how = own.program_bounds(model, values, rows, posterior)
    scores = bounds.cpu().numpy()
    error = np.mean(np.abs(fit.score_samples(subject.X)[places] - scores) / (1 + np.abs(scores)))
    detail = f"score_samples, against the same {how} on {len(rows)} rows"
    yield Check("same scores", float(error), 10 * subject.own_precision, detail)

    def draw() -> Tensor:
        latents = {name: law.sample() for name, law in as_posterior(posterior).items()}
        return model.blend.scores(rows, values, latents)

    with seeded(subject.generator):
        draws = torch.stack([draw() for _ in range(N_DRAWS)]).cpu().numpy()
    means = draws.mean(axis=0)
    spread = draws.std(axis=0).sum() + 10 * subject.own_precision * np.abs(means).sum()
    error = np.abs(fit.transform(subject.X)[places] - means).sum() / spread
    detail = f"transform against the program's scores in {N_DRAWS} draws, in posterior standard deviations"
    yield Check("same memberships", float(error), MEAN_ERROR, detail)
