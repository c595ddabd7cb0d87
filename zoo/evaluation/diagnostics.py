"""Did the chains mix, and does the model reproduce the data?"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import torch
from pyro.ops import stats
from scipy import sparse

from zoo.basics.arguments import require_integer
from zoo.basics.extras import import_extra
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.posterior import require_draws
from zoo.estimators.program_membership import ProgramTopicModel
from zoo.estimators.program_mixture import ProgramMixture
from zoo.modelling.topics import TopicModel

FEWEST_DRAWS = 4
Statistic = Callable[[np.ndarray], float | np.floating]


def diagnostics(model: AnyEstimator) -> pd.DataFrame:
    """For each result, over its numbers: the largest split R-hat, and the smallest effective sample size.

    They are Pyro's, of the kept draws after alignment. An R-hat above 1.05 says to run the chains for longer.
    """
    kept, objectives = (
        require_draws(model),
        model.chain_objectives_.to_numpy().T[:, model.fit_plan().burn_in :],
    )
    rows = {}
    for name, draws in {"objective": objectives, **kept}.items():
        flat = torch.tensor(draws, dtype=torch.float64).reshape(*np.shape(draws)[:2], -1)
        flat = flat[..., flat.flatten(0, 1).std(0) > 0]
        if flat.shape[1] >= FEWEST_DRAWS and flat.numel():
            flat = (flat - flat.mean((0, 1))) / flat.std((0, 1))
            size = stats.effective_sample_size(flat)
            size = torch.where(size > 0, size, torch.inf).clamp_max(flat.shape[0] * flat.shape[1])
            rows[name] = (
                float(stats.split_gelman_rubin(flat).max()),
                float(size.min()),
                flat.shape[0] * flat.shape[1],
            )
    return pd.DataFrame(rows.values(), index=list(rows), columns=["r_hat", "effective_draws", "draws"])


def to_arviz(model: AnyEstimator) -> Any:
    """The kept draws, aligned, as ArviZ's posterior group. Needs the `arviz` extra."""
    draws = require_draws(model)
    arviz = import_extra("arviz", "arviz", "to_arviz")
    by_feature = {name: ["component", "feature"] for name in ("means", "components") if name in draws}
    names: dict[str, Any] = {
        "dims": {"weights": ["component"], **by_feature},
        "coords": {"feature": model.encoding_.features},
    }
    return arviz.from_dict(posterior=draws, **names)


def predictive_check(
    model: AnyEstimator,
    X: Data,
    statistics: dict[str, Statistic] | None = None,
    *,
    n_replicates: int = 100,
    random_state: int = 0,
) -> pd.DataFrame:
    """Statistics of the data beside their range over data sets of the same size that the model simulates.

    After a sampler each replicate uses a posterior draw, and otherwise the fitted parameters. A statistic
    takes the rows as a dense array, with the same gaps as X. `p_value` is two-sided: near 0, the model
    cannot produce what the data shows.
    """
    require_integer("n_replicates", n_replicates, least=2)
    statistics, observed = statistics or STATISTICS, _dense(model, X)
    draws, rng, replicates = model.fitted_results().get("draws", {}), np.random.default_rng(random_state), []
    options = _conditions(model, X)
    for _ in range(n_replicates):
        chosen = tuple(rng.integers(draws["weights"].shape[:2])) if draws else ()
        source = model.with_results({name: values[chosen] for name, values in draws.items()})
        rows = source.sample(len(observed), random_state=rng, **options)[0]
        rows = (
            model.dense_rows(rows)
            if model.input_rules.kind == "mixed"
            else rows.toarray()
            if sparse.issparse(rows)
            else rows
        )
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
    if isinstance(model, ProgramMixture | ProgramTopicModel):
        return model.conditions(X)
    inner = model.model_
    if not (isinstance(inner, TopicModel) and inner.scores.for_kernels.lengths_given):
        return {}
    return {"lengths": to_numpy(inner.lengths(model.encode_rows(X)).nan_to_num()).round()}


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
