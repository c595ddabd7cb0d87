"""Intervals from the draws that a sampler leaves on an estimator."""

import numpy as np
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from zoo.basics.arguments import require_choice
from zoo.estimators.stages import Stages

MIN_DRAWS_FOR_QUANTILES = 100
PROBABILITIES = {"weights", "components", "class_loadings", "rho"}


def require_draws(estimator: Stages) -> dict[str, np.ndarray]:
    """The kept draws of each result: chains x draws x its own shape."""
    check_is_fitted(estimator)
    if "draws" not in estimator.fitted_results():
        samplers = [method for method, entry in estimator.methods.items() if entry.samples]
        advice = f"; fit with method {' or '.join(map(repr, samplers))}" if samplers else ""
        raise ValueError(f"method={estimator.method!r} gives no posterior draws{advice}.")
    return estimator.draws_


def interval(estimator: Stages, name: str, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of the kept draws. A model too large to keep many gets those of the beta distribution
    (the normal, if the result is not a probability) with the mean and variance of all the draws."""
    kept, name = require_draws(estimator), name.removesuffix("_")
    require_choice("name", name, kept)
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, not {level!r}.")
    tails = (1 - level) / 2, (1 + level) / 2
    draws, mean, spread = kept[name], estimator.fitted_results()[name], estimator.posterior_std_[name]
    if draws.shape[0] * draws.shape[1] >= MIN_DRAWS_FOR_QUANTILES:
        low, high = np.quantile(draws, tails, axis=(0, 1))
        return low, high
    with np.errstate(all="ignore"):
        if name in PROBABILITIES:
            size = np.maximum(mean * (1 - mean) / spread**2 - 1, 1e-3)
            matched = stats.beta(mean * size, (1 - mean) * size)
        else:
            matched = stats.norm(mean, spread)
        low, high = (np.where(np.isfinite(end), end, mean) for end in map(matched.ppf, tails))
    return low, high
