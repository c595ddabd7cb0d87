"""What a sampler leaves on an estimator: posterior means, standard deviations, draws and intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from inference.chains import Chain
from inference.loop import Run
from zoo.basics.arguments import require_choice
from zoo.data.tables.conversion import to_numpy

if TYPE_CHECKING:
    from zoo.estimators.estimator import Estimator

MIN_DRAWS_FOR_QUANTILES = 100
PROBABILITIES = {"weights", "components", "class_loadings", "rho"}


def store(estimator: Any, chain: Chain, runs: list[Run]) -> None:
    last = runs[0].last
    if last.state.posterior is None or not last.state.posterior.draws:  # Ctrl-C came before any draw was kept
        estimator._store(last.parameters)
        return
    pooled = chain.pool([run.last for run in runs])
    estimator._store(pooled.mean)
    summarise = getattr(estimator, "_drawn_results", estimator._results)
    estimator.posterior_std_ = {name: to_numpy(v.sqrt()) for name, v in summarise(pooled.variance).items()}
    draws = [summarise(draw) for draw in pooled.draws]
    estimator.draws_ = {
        name: np.stack([to_numpy(draw[name]) for draw in draws]).reshape(len(runs), -1, *spread.shape)
        for name, spread in estimator.posterior_std_.items()
    }
    estimator.chain_objectives_ = pd.DataFrame(
        {i: [row[2] for row in run.history] for i, run in enumerate(runs)}
    )


def require_draws(estimator: Any) -> dict[str, np.ndarray]:
    """The kept draws of each result: chains x draws x its own shape."""
    check_is_fitted(estimator)
    if not hasattr(estimator, "draws_"):
        samplers = [method for method, entry in estimator.methods.items() if entry.samples]
        advice = f"; fit with method {' or '.join(map(repr, samplers))}" if samplers else ""
        raise ValueError(f"method={estimator.method!r} gives no posterior draws{advice}.")
    return estimator.draws_


def interval(estimator: "Estimator", name: str, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of the kept draws. A model too large to keep many gets those of the beta distribution
    (the normal, if the result is not a probability) with the mean and variance of all the draws."""
    require_draws(estimator)
    results = vars(estimator)
    name = name.removesuffix("_")
    require_choice("name", name, results["draws_"])
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, not {level!r}.")
    tails = (1 - level) / 2, (1 + level) / 2
    draws, mean, spread = results["draws_"][name], results[f"{name}_"], results["posterior_std_"][name]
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
