"""Bivariate residuals: which pairs of columns go together more than the components explain?"""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from torch import Tensor

from inference.mixture.patterns import cells_of
from inference.tensors import nonzero
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.evaluation.publishing.items import Item, items_of
from zoo.evaluation.publishing.study import Study

MOST_COLUMNS = 300


def bivariate_residuals(
    model: AnyEstimator, X: Data, *, sample_weight: ArrayLike | None = None, weight_kind: str = "auto"
) -> pd.DataFrame:
    """For each pair of columns, largest first: how far their association is from what the model expects.

    `residual` is a chi-squared statistic over its degrees of freedom, from the rows that have both columns.
    For two columns of levels it is Pearson's, of their two-way table. Otherwise it is the number of rows
    times the squared correlation that is left within the components. A small `p_value`, which is only a
    rough guide, suggests that the two depend on each other, or that a component is missing.
    """
    study = Study.of(model, X, None, sample_weight, weight_kind)
    if (n_columns := study.patterns.n_columns) > MOST_COLUMNS:
        raise ValueError(f"{n_columns:,} columns have too many pairs; the most is {MOST_COLUMNS}.")
    if not items_of(study):
        raise ValueError(
            "Bivariate residuals check that columns are independent within a component, which this "
            f"{type(model).__name__} does not assume."
        )
    return residuals_of(study)


def residuals_of(study: Study) -> pd.DataFrame:
    names, x = study.fit.encoding_.features, cells_of(study.patterns)
    items = [item for item in items_of(study) if _degrees(item)]
    indicators, seen, rows = {item.column: item.indicators(x) for item in items}, ~x.isnan(), []
    memberships = study.memberships[:, : study.model.n_components]  # the noise may have any shape
    for a, b in itertools.combinations(items, 2):
        shares = memberships * (study.counts * (seen[:, a.column] & seen[:, b.column]))[:, None]
        statistic = _pearson if a.has_levels and b.has_levels else _correlation
        chi_squared = float(statistic(a, b, indicators[a.column], indicators[b.column], shares))
        degrees = _degrees(a) * _degrees(b)
        rows.append(
            (names[a.column], names[b.column], chi_squared / degrees if shares.any() else np.nan, degrees)
        )
    table = pd.DataFrame(rows, columns=["column", "other_column", "residual", "degrees_of_freedom"])
    degrees = table["degrees_of_freedom"].to_numpy(float)
    table["p_value"] = stats.chi2.sf(table["residual"].to_numpy(float) * degrees, degrees)
    return table.sort_values("residual", ascending=False, kind="stable").set_index(["column", "other_column"])


def _degrees(item: Item) -> int:
    return item.width - item.has_levels


def _pearson(a: Item, b: Item, first: Tensor, second: Tensor, shares: Tensor) -> Tensor:
    observed, expected = first.T * shares.sum(1) @ second, a.means.T * shares.sum(0) @ b.means
    return ((observed - expected).square() / nonzero(expected)).sum()


def _correlation(a: Item, b: Item, first: Tensor, second: Tensor, shares: Tensor) -> Tensor:
    left, right = (
        (values - item.means[:, None]) / nonzero(item.variances[:, None]).sqrt()
        for item, values in ((a, first), (b, second))
    )
    return ((left * shares.T[..., None]).mT @ right).sum(0).square().sum() / shares.sum()
