"""Did the chains mix, and does the model reproduce the data?"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.basics.arguments import require_choice, require_integer
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.posterior import axes_of, has_posterior, require_draws
from zoo.estimators.program_membership import ProgramTopicModel
from zoo.evaluation import by_arviz, posteriors
from zoo.modelling.topics import TopicModel

Statistic = Callable[[np.ndarray], float | np.floating]


def diagnostics(model: AnyEstimator, X: Data = None) -> pd.DataFrame:
    """After a sampler: for each result, over its numbers, the largest R-hat and the smallest effective sample
    size. An R-hat above 1.05 says to run the chains for longer.

    After a guide: Pareto's k-hat, which says above 0.7 that the guide is a poor match for the posterior. It
    is infinite if the importance ratios are degenerate. A mixture's variational kernel needs its training
    rows for this, as `X`. All are ArviZ's.
    """
    require_draws(model)
    if model.fit_method.samples:
        return posteriors.mixing_table([model])
    if (ratios := posteriors.log_ratios(model, X)) is None:
        raise ValueError(
            f"method={model.method_name!r} has no chains to diagnose. Pareto's k-hat is for a guide "
            "that was fitted "
            "without minibatches, or for a mixture's variational kernel with its training rows as "
            "X, if they are "
            "few and have no gaps."
        )
    return pd.DataFrame({"pareto_k": by_arviz.pareto_k(ratios), "draws": len(ratios)}, index=["guide"])


def to_arviz(model: AnyEstimator) -> object:
    """The kept draws, aligned and labelled, as ArviZ's posterior group. Needs the `arviz` extra."""
    draws = require_draws(model)
    return by_arviz.exported(draws, {name: axes_of(model, name) for name in draws})


def predictive_check(
    model: AnyEstimator,
    X: Data,
    statistics: dict[str, Statistic] | str | None = None,
    *,
    n_replicates: int = 100,
    random_state: int = 0,
) -> pd.DataFrame:
    """Statistics of the data beside their range over data sets of the same size that the model simulates.

    Each replicate uses a posterior draw if the method gave any, and otherwise the fitted parameters. A
    statistic takes the rows as a dense array, with the same gaps as X. `p_value` is two-sided: near 0, the
    model cannot produce what the data shows. The default statistics suit counts. For measurements, give
    "percentiles", which takes the 5th, 50th and 95th of each column of numbers.
    """
    require_integer("n_replicates", n_replicates, least=2)
    observed = _dense(model, X)
    if isinstance(statistics, str):
        require_choice("statistics", statistics, ["percentiles"])
        statistics = _percentiles(model, observed)
    statistics = statistics or STATISTICS
    draws, rng, replicates = (
        model.draws_ if has_posterior(model) else {},
        np.random.default_rng(random_state),
        [],
    )
    options = _conditions(model, X)
    for _ in range(n_replicates):
        chosen = tuple(rng.integers(next(iter(draws.values())).shape[:2])) if draws else ()
        source = model.with_results({name: values[chosen] for name, values in draws.items()})
        rows = source.sample(len(observed), random_state=rng, **options)[0]
        has_covariates = getattr(model, "covariate_part", None) is not None
        if model.input_rules.kind == "mixed" or has_covariates or isinstance(rows, pd.DataFrame):
            rows = model.dense_rows(rows)
        elif sparse.issparse(rows):
            rows = rows.toarray()
        replicates.append([float(f(np.where(np.isnan(observed), np.nan, rows))) for f in statistics.values()])
    actual, simulated = np.array([float(f(observed)) for f in statistics.values()]), np.array(replicates)
    tails = np.minimum((simulated >= actual).sum(axis=0), (simulated <= actual).sum(axis=0))
    low, high = np.quantile(simulated, [0.025, 0.975], axis=0)
    p_value = np.minimum(1, 2 * (tails + 1) / (n_replicates + 1))
    return pd.DataFrame(
        {"observed": actual, "low": low, "high": high, "p_value": p_value}, index=list(statistics)
    )


def _dense(model: AnyEstimator, X: Data) -> np.ndarray:
    rows = model.dense_rows(X)
    return (
        np.where(np.isnan(rows), np.nan, rows > (model.binarize or 0))
        if model.input_rules.kind == "binary"
        else rows
    )


def _conditions(model: AnyEstimator, X: Data) -> dict[str, Data]:
    """A model that takes some columns or the documents' lengths as given is given those of X."""
    if isinstance(model, MixtureEstimator | ProgramTopicModel):
        return model.conditions(X)
    inner = model.model_
    if not (isinstance(inner, TopicModel) and inner.scores.for_kernels.lengths_given):
        return {}
    return {"lengths": to_numpy(inner.lengths(model.encode_rows(X)).nan_to_num()).round()}


def _percentiles(model: AnyEstimator, observed: np.ndarray) -> dict[str, Statistic]:
    def of(column: int, percent: int, rows: np.ndarray) -> float:
        return float(np.nanpercentile(rows[:, column], percent))

    levels = model.schema_.discrete if model.input_rules.kind == "mixed" else set()
    statistics: dict[str, Statistic] = {
        f"{name}, {percent}%": partial(of, column, percent)
        for column, name in enumerate(model.encoding_.features)
        if name not in levels and not np.isnan(observed[:, column]).all()
        for percent in (5, 50, 95)
    }
    if not statistics:
        raise ValueError("No column holds numbers, so there are no percentiles; try bivariate_residuals.")
    return statistics


def _leading_share(rows: np.ndarray) -> float:
    centred = np.nan_to_num(rows - np.nanmean(rows, axis=0))
    centred /= np.linalg.norm(centred, axis=0).clip(1e-300)
    gram = centred.T @ centred if len(rows) > rows.shape[1] else centred @ centred.T
    return float(np.linalg.eigvalsh(gram)[-1] / max(np.trace(gram), 1e-300))


STATISTICS: dict[str, Statistic] = {
    "share of zeros": lambda rows: np.mean(rows[~np.isnan(rows)] == 0),
    "largest value": np.nanmax,
    "spread of the rows' totals": lambda rows: np.nansum(rows, axis=1).std(),
    "share of the first principal component": _leading_share,
}
