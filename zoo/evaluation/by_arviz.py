"""All that the zoo asks of ArviZ, whose versions 0 and 1 differ. The statistics come from `arviz-stats`."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from zoo.basics.extras import import_extra

FEWEST_DRAWS = 8  # in a chain
RELIABLE_K = 0.7
EQUAL_LOG_RATIOS = 0.1  # the widest range of log ratios that count as equal; it implies a k-hat below 0.02
UNDERFLOW = 1e-250  # relative to the largest weight. The Pareto fit overflows if it divides by much less
FEWEST_EFFECTIVE_DRAWS = 10


def mixing(draws: np.ndarray) -> tuple[float, float]:
    """The largest rank-normalised split R-hat and the smallest bulk effective sample size, from chains x
    draws x numbers. A lone chain is taken as its two halves, and chains that stand still have not mixed."""
    from arviz_stats.base import array_stats

    if len(draws) == 1:
        draws = draws[:, draws.shape[1] % 2 :].reshape(2, draws.shape[1] // 2, -1)
    if (np.ptp(draws, axis=1) == 0).all(axis=0).any():
        return np.inf, float(len(draws))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        r_hat, size = (f(draws, chain_axis=0, draw_axis=1) for f in (array_stats.rhat, array_stats.ess))
        return float(np.nanmax(r_hat)), float(min(np.nanmin(size), draws.shape[0] * draws.shape[1]))


def pareto_k(log_ratios: np.ndarray) -> float:
    """Return Pareto's k-hat, the shape of the right tail of the importance ratios p / q.

    Equal ratios, which an exact guide has, give 0. Degenerate ratios give infinity, since a fit to their tail
    can return any number: those that are not finite or mostly underflow, and those of which a few dominate.
    """
    from arviz_stats.base import array_stats

    if not np.isfinite(log_ratios).all():
        return math.inf
    if np.spacing(np.abs(log_ratios.max())) > 1:  # rounding has erased the differences between the ratios
        return math.inf
    if np.ptp(log_ratios) <= EQUAL_LOG_RATIOS:
        return 0.0
    weights = np.sort(np.exp(log_ratios.astype(float) - log_ratios.max()))
    if np.median(weights) < UNDERFLOW:
        return math.inf
    effective_draws = weights.sum() ** 2 / np.square(weights).sum()
    if _has_tied_tail(weights):
        return 0.0 if effective_draws > 0.75 * len(weights) else math.inf
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        shape = float(array_stats.pareto_khat(weights[None], r_eff=1.0, tail="right"))
    if math.isnan(shape) or (shape <= RELIABLE_K and effective_draws < FEWEST_EFFECTIVE_DRAWS):
        return math.inf
    return shape


def _has_tied_tail(weights: np.ndarray) -> bool:
    """Whether so many of the largest of these sorted weights are equal that no Pareto tail can be fitted."""
    n_tail = int(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    excesses = weights[-n_tail:] - weights[-n_tail - 1]
    # The fit takes its scale from the lower quartile of the excesses.
    return bool(excesses[n_tail // 5] < UNDERFLOW or len(np.unique(excesses)) < n_tail / 4)


def exported(draws: Mapping[str, np.ndarray], axes: Mapping[str, Mapping[str, Sequence[object]]]) -> object:
    """ArviZ's container, which is an `InferenceData` before version 1 and a `DataTree` from then on."""
    arviz = import_extra("arviz", "arviz", "to_arviz")
    dims = {name: list(own) for name, own in axes.items()}
    coords = {axis: labels for own in axes.values() for axis, labels in own.items()}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=draws, dims=dims, coords=coords)
    return arviz.from_dict({"posterior": draws}, dims=dims, coords=coords)
