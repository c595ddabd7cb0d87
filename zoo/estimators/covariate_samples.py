"""`sample`, for a mixture with covariates: first the covariates, then the components, and then the rest."""

import numpy as np
import pandas as pd

from zoo.basics.arguments import require_integer
from zoo.basics.memory import require_memory
from zoo.data.tables.encoding import Data, count_rows, take_rows
from zoo.estimators.covariates import Covariates
from zoo.estimators.estimator import AnyEstimator


def sample_with(
    mixture: AnyEstimator,
    covariates: Covariates,
    n_samples: int,
    rng: np.random.Generator,
    given: Data = None,
) -> tuple[Data, np.ndarray]:
    require_integer("n_samples", n_samples)
    require_memory(
        16.0 * n_samples * (1 + len(mixture.weights_)), f"Drawing {n_samples:,} rows", "draw fewer"
    )
    given = None if given is None else _one_for_each(given, n_samples)
    columns = covariates.drawn(n_samples, rng) if given is None else covariates.columns_of(given, alone=True)
    shares = mixture.predict_weights(columns).astype(float)
    components = rng.multinomial(1, shares / shares.sum(axis=1, keepdims=True)).argmax(axis=1)
    rest = _rows_from(mixture, components, None if given is None else covariates.rest(given), rng)
    return covariates.joined(rest, columns), components


def _one_for_each(given: Data, n_samples: int) -> Data:
    if n_samples in (1, n_rows := count_rows(given)):
        return given
    if n_rows != 1:
        raise ValueError(f"n_samples={n_samples}, but `given` has {n_rows} rows; leave n_samples out.")
    return take_rows(given, np.zeros(n_samples, int))


def _rows_from(
    mixture: AnyEstimator, components: np.ndarray, given: Data, rng: np.random.Generator
) -> pd.DataFrame:
    """The modelled columns of a row from each of these components, by the mixture's own program."""
    plain, parts = mixture.with_results({"covariate_coding": None, "fixed": {}}), []
    for component in np.unique(components):
        own = np.flatnonzero(components == component)
        alone = plain.with_results({"weights": np.eye(len(mixture.weights_))[component]})
        conditions = {} if given is None else alone.conditions(take_rows(given, own))
        parts.append(pd.DataFrame(alone.sample(len(own), random_state=rng, **conditions)[0]).set_axis(own))
    return pd.concat(parts).sort_index().reset_index(drop=True)
