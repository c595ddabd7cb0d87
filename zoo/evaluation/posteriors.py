"""How good a posterior is: beside a reference, and by its own chains or importance ratios."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch

from inference.data import DenseRows
from inference.mixture.bayes import MixturePosterior
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data
from zoo.estimators import posterior
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.memberships import MembershipEstimator
from zoo.estimators.program_membership import ProgramMembership
from zoo.evaluation import by_arviz
from zoo.evaluation.alignment import align
from zoo.modelling.mixture import MixtureModel
from zoo.models.factor_analyzers import MixtureOfFactorAnalyzers

MOST_DIAGNOSED = 1000  # numbers of a result; of more, the largest are taken
MIXED_R_HAT, MIXED_DRAWS = 1.05, 50
RATIO_DRAWS, MOST_RATIO_NUMBERS = 1000, 2**20  # each draw takes a pass over the rows


def identified(fit: AnyEstimator) -> list[str]:
    """The results whose posterior means something. Factor loadings can rotate, and under mixed membership the
    weights only sum up the rows."""
    loose = {"loadings"} if isinstance(fit, MixtureOfFactorAnalyzers) else set()
    loose |= {"weights"} if isinstance(fit, MembershipEstimator | ProgramMembership) else set()
    return [name for name in fit.posterior_std_ if name not in loose]


def in_order(fit: AnyEstimator, name: str, values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """A result, or an array that ends in its axes, with the components in this order."""
    axes = list(posterior.axes_of(fit, name).items())
    for place, (axis, items) in enumerate(axes, -len(axes)):
        theirs = isinstance(fit, ProgramMembership) and "feature" not in axis and len(items) == len(order)
        values = values.take(order, place) if axis == "component" or theirs else values
    return values


def against(fit: AnyEstimator, reference: AnyEstimator, spreads: bool = True) -> dict[str, float]:
    """Over every number that has a spread in the reference: the mean distance between the two means, in those
    standard deviations, and the median ratio of the two standard deviations."""
    order, ours, theirs = (
        align(fit, reference),
        posterior.posterior_means(fit),
        posterior.posterior_means(reference),
    )
    own_std = fit.posterior_std_ if spreads and posterior.has_posterior(fit) else {}
    errors, ratios = [], []
    for name in identified(reference):
        std = reference.posterior_std_[name]
        if name in ours and np.shape(ours[name]) == std.shape:
            varies = std > 1e-12 * np.abs(theirs[name])
            errors.append(np.abs(in_order(fit, name, ours[name], order) - theirs[name])[varies] / std[varies])
            ratios += (
                [in_order(fit, name, own_std[name], order)[varies] / std[varies]] if name in own_std else []
            )
    if not sum(map(np.size, errors)):
        raise ValueError("It has no result in common with the reference.")
    found = {"mean_error": float(np.concatenate(errors).mean())}
    return found | (
        {"sd_ratio": float(np.median(np.concatenate(ratios)))} if sum(map(np.size, ratios)) else {}
    )


def left_out(fit: AnyEstimator, reference: AnyEstimator) -> str:
    """A note of the reference's results that `against` cannot use, if there are any."""
    ours, names = posterior.posterior_means(fit), identified(reference)
    unlike = [name for name in names if np.shape(ours.get(name, ())) != reference.posterior_std_[name].shape]
    spreads = fit.posterior_std_ if posterior.has_posterior(fit) else names
    points = [name for name in names if name not in spreads and name not in unlike]
    notes = {
        "mean_error and sd_ratio leave out {}, which the reference has in another form.": unlike,
        "It holds {} as points, so sd_ratio and pareto_k are of the rest, given those.": points,
    }
    return " ".join(text.format(", ".join(f"{name}_" for name in own)) for text, own in notes.items() if own)


def mixing_table(fits: Sequence[AnyEstimator]) -> pd.DataFrame:
    """A row for the objective and for each result, from the chains of all these fits to the same rows."""
    first, orders = fits[0], [align(fit, fits[0]) for fit in fits]
    series = {
        "objective": [
            fit.chain_objectives_.dropna().to_numpy().T[:, posterior.burn_in(fit) :] for fit in fits
        ]
    }
    for name in first.draws_:
        series[name] = [
            in_order(fit, name, fit.draws_[name], order) for fit, order in zip(fits, orders, strict=True)
        ]
    rows = {}
    for name, parts in series.items():
        length = min(part.shape[1] for part in parts)
        draws = np.concatenate(
            [part[:, :length].reshape(len(part), length, -1) for part in parts if length]
            or [np.empty((1, 0, 1))]
        )
        if length < by_arviz.FEWEST_DRAWS:
            continue
        if name != "objective":  # which must move, while a result may be held fixed
            draws = draws[..., np.ptp(draws, axis=(0, 1)) > 1e-12 * np.abs(draws).max(axis=(0, 1))]
            draws = draws[..., np.argsort(-np.abs(draws.mean(axis=(0, 1))))[:MOST_DIAGNOSED]]
        if draws.size:
            rows[name] = *by_arviz.mixing(draws.astype(float)), draws.shape[0] * length
    return pd.DataFrame(rows.values(), index=list(rows), columns=["r_hat", "effective_draws", "draws"])


def worst_mixing(fits: Sequence[AnyEstimator]) -> dict[str, float]:
    table = mixing_table(fits).filter(["objective", *identified(fits[0])], axis=0)
    n_chains = sum(fit.chain_objectives_.shape[1] for fit in fits)
    return {
        "r_hat": table["r_hat"].max(),
        "effective_draws": table["effective_draws"].min(),
        "chains": n_chains,
    }


def has_mixed(found: dict[str, float]) -> bool:
    return bool(found["r_hat"] <= MIXED_R_HAT and found["effective_draws"] >= MIXED_DRAWS)


def log_ratios(fit: AnyEstimator, X: Data, y: Data = None) -> np.ndarray | None:
    """log p(X, parameters) - log q(parameters), up to a constant, at draws from a guide or from a mixture's
    variational posterior. That q is the prior times the exponential of the expected log-likelihood, so the
    prior cancels."""
    if "log_ratios" in fit.fitted_results():
        return fit.log_ratios_
    model, statistics = fit.model_, posterior.variational_statistics(fit)
    if X is None or statistics is None or not isinstance(model, MixtureModel):
        return None
    rows, kernel = fit.encode_rows(X, y), model.kernel()
    if (isinstance(rows, DenseRows) and rows.has_gaps) or len(rows) * model.numbers_per_row(
        rows
    ) > MOST_RATIO_NUMBERS:
        return None
    found = kernel.estimate(model.unflattened(fit.tensor_maker(statistics)))
    assert isinstance(found, MixturePosterior)
    shares = kernel.expect(found.geometric, rows)[0]
    allowed = 0 if rows.labels is None else rows.labels.T.log()
    draws = model.variational_draws(kernel.statistics(rows, shares.T), torch.Generator().manual_seed(0))
    ratios = []
    for _, draw in zip(range(RATIO_DRAWS), draws, strict=False):
        joint = kernel.likelihood.log_density(draw.components, rows).double() + draw.weights.log()[:, None]
        ratios.append((joint + allowed).logsumexp(0).sum() - (shares * joint).sum())
    return to_numpy(torch.stack(ratios))


def marginal_draws(fit: AnyEstimator, reference: AnyEstimator, name: str) -> np.ndarray | None:
    """Draws x the result's numbers, in the reference's numbering. A point estimate is one draw."""
    if np.shape(fit.fitted_results().get(name, ())) != reference.posterior_std_[name].shape:
        return None
    drawn = posterior.has_posterior(fit) and name in fit.draws_
    values = in_order(
        fit, name, fit.draws_[name] if drawn else fit.fitted_results()[name], align(fit, reference)
    )
    return posterior.readable(fit, name, values)
