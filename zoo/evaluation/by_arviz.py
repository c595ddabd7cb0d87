"""All that the zoo asks of ArviZ, whose versions 0 and 1 differ. The statistics come from `arviz-stats`."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from zoo.basics.extras import import_extra

FEWEST_DRAWS = 8  # in a chain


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
    """The shape of the right tail of the importance ratios p / q. Equal ratios, of an exact guide, give 0."""
    from arviz_stats.base import array_stats

    ratios = np.asarray(log_ratios, dtype=float)
    if np.ptp(ratios) <= 1e-6 * (1 + np.abs(ratios).max() / 1e3):
        return 0.0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        shape = array_stats.pareto_khat(np.exp(ratios - ratios.max())[None], r_eff=1.0, tail="right")
    return float(np.nan_to_num(shape, nan=np.inf, posinf=np.inf))


def exported(draws: Mapping[str, np.ndarray], axes: Mapping[str, Mapping[str, Sequence[object]]]) -> object:
    """ArviZ's container, which is an `InferenceData` before version 1 and a `DataTree` from then on."""
    arviz = import_extra("arviz", "arviz", "to_arviz")
    dims = {name: list(own) for name, own in axes.items()}
    coords = {axis: labels for own in axes.values() for axis, labels in own.items()}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=draws, dims=dims, coords=coords)
    return arviz.from_dict({"posterior": draws}, dims=dims, coords=coords)
