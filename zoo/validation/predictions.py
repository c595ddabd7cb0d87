"""Check what a fit says of rows against its program. The estimator's own methods are called on all of X, so
that they take the routes that they would take for a user, and the program runs on a sample."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from pyro import poutine
from torch import Tensor

from guides import handlers
from inference.data import Rows, SparseRows
from inference.groups import GroupedRows
from inference.topics.fast import FastVariational
from zoo.estimators.memberships import MembershipEstimator
from zoo.estimators.supervised import SupervisedEstimator
from zoo.modelling.membership import MembershipModel
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.own.membership import OwnMembership
from zoo.validation.check import Check, Lines, Skip, estimate
from zoo.validation.subject import SAMPLE_ROWS, Subject

MOST_ROWS = 2000  # that a mixture's program scores
MOST_NUMBERS = 2**22
IMPOSSIBLE = (
    1e-12  # a cell less likely than this is floored, by the kernel and the program each in its own way
)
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
        yield from _of_a_mixture(subject, model, rows, chosen)
    elif isinstance(model, MembershipModel):
        assert isinstance(rows, SparseRows)
        yield from _of_memberships(subject, model, rows.take(chosen), chosen.cpu().numpy())
    elif isinstance(model, OwnMembership) and model.by_kernel:
        yield from _of_own_memberships(subject, model, rows.take(chosen), chosen.cpu().numpy())
    else:
        yield Skip("the predictions", "they come from the program itself, with no kernel between")


@torch.no_grad()
def _of_a_mixture(subject: Subject, model: MixtureModel, rows: Rows, chosen: Tensor) -> Lines:
    fit, sample = subject.fit, rows.take(chosen)
    sites = model.point_guide(sample, subject.exact.fitted_parameters()).values()
    log_joint = poutine.block(poutine.condition(partial(model.log_joint, sample), sites))().cpu()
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

    found = [(fit.predict_memberships(subject.X)[places], shares)]
    if not fit.fitted_results().get("restarts"):
        outcomes = shares @ fit.class_components_.T if fit.has_classes else shares
        names, predicted = fit.outcome_names(), fit.predict(subject.X)[places]
        found += [(fit.predict_proba(subject.X)[places], outcomes)]
        found += [
            (
                outcomes[np.arange(len(places)), names.get_indexer(predicted)][:, None],
                outcomes.max(axis=1, keepdims=True),
            )
        ]
    errors = np.max([np.abs(ours - theirs).max(axis=1) for ours, theirs in found], axis=0) / (
        1 + np.abs(scores)
    )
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
        max(error, float(shares)),
        10 * subject.own_precision,
        "transform against the guide's mean, given those counts",
    )
    if isinstance(fit, SupervisedEstimator):
        yield Skip(
            "the classes' probabilities",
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


def _of_own_memberships(subject: Subject, model: OwnMembership, rows: Rows, places: np.ndarray) -> Lines:
    """The kernel's bound is held to the program elsewhere, so here the predictions are held to the kernel."""
    values = subject.exact.fitted_parameters()
    pairs = (subject.fit.score_samples, model.lower_bounds), (subject.fit.transform, model.mean_scores)
    errors = []
    for own, plain in pairs:
        theirs = plain(values, rows).cpu().numpy()
        errors.append(np.mean(np.abs(own(subject.X)[places] - theirs) / (1 + np.abs(theirs))))
    detail = f"score_samples and transform of all the rows, against the kernel's of {len(rows)} in float64"
    yield Check("same predictions", float(np.max(errors)), 10 * subject.own_precision, detail)
