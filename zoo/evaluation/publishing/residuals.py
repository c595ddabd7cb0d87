"""Bivariate residuals: which pairs of columns go together more than the components explain?"""

import itertools
import math

import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy import stats
from torch import Tensor

from inference.mixture.patterns import cells_of
from inference.tensors import nonzero
from zoo.basics.memory import require_memory
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.evaluation.publishing.items import Item, items_of
from zoo.evaluation.publishing.rao_scott import Correction, rao_scott, scores_of
from zoo.evaluation.publishing.study import Study

MOST_COLUMNS = 300
MOST_CORRECTED = 1e7  # pairs times patterns, in a table that was not asked for by name


def bivariate_residuals(
    model: AnyEstimator, X: Data, *, sample_weight: ArrayLike | None = None, weight_kind: str = "auto"
) -> pd.DataFrame:
    """For each pair of columns, largest first: how far their association is from what the model expects.

    `residual` is a chi-squared statistic over its degrees of freedom, from the rows that have both columns.
    For two columns of levels it is Pearson's, of their two-way table. Otherwise it is the number of rows
    times the squared correlation that is left within the components. A small `p_value`, which is only a
    rough guide, suggests that the two depend on each other, or that a component is missing.

    Under survey weights both are corrected after Rao and Scott: `residual` is divided by the pair's
    `design_effect`, and `p_value` is of the second order and allows for the estimated parameters.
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


def residuals_are_quick(study: Study) -> bool:
    """Whether the residuals are cheap enough to be part of a table of fit or a report."""
    n_columns = study.patterns.n_columns
    if study.is_survey and math.comb(n_columns, 2) * len(study.patterns) > MOST_CORRECTED:
        return False
    return n_columns <= MOST_COLUMNS


def residuals_of(study: Study) -> pd.DataFrame:
    names, x = study.fit.encoding_.features, cells_of(study.patterns)
    items = [item for item in items_of(study) if _degrees(item)]
    indicators, seen, rows = {item.column: item.indicators(x) for item in items}, ~x.isnan(), []
    memberships = study.memberships[:, : study.model.n_components]  # the noise may have any shape
    for a, b in itertools.combinations(items, 2):
        both_seen = seen[:, a.column] & seen[:, b.column]
        shares = memberships * (study.counts * both_seen)[:, None]
        statistic = _pearson if a.has_levels and b.has_levels else _correlation
        chi_squared = float(statistic(a, b, indicators[a.column], indicators[b.column], shares))
        if not shares.any():
            chi_squared = math.nan
        degrees = _degrees(a) * _degrees(b)
        correction = _correction(study, a, b, x, both_seen) if study.is_survey else Correction(1.0, math.nan)
        residual = chi_squared / degrees / correction.design_effect
        rows.append((names[a.column], names[b.column], residual, degrees, *correction))
    columns = ["column", "other_column", "residual", "degrees_of_freedom", *Correction._fields]
    table = pd.DataFrame(rows, columns=columns)
    if not study.is_survey:
        table = table.drop(columns="design_effect")
        freedom = table["degrees_of_freedom"].to_numpy(float)
        table["p_value"] = stats.chi2.sf(table["residual"].to_numpy(float) * freedom, freedom)
    return table.sort_values("residual", ascending=False, kind="stable").set_index(["column", "other_column"])


def _degrees(item: Item) -> int:
    return item.width - item.has_levels


def _pearson(a: Item, b: Item, first: Tensor, second: Tensor, shares: Tensor) -> Tensor:
    observed, expected = first.T * shares.sum(1) @ second, a.means.T * shares.sum(0) @ b.means
    return ((observed - expected).square() / nonzero(expected)).sum()


def _correlation(a: Item, b: Item, first: Tensor, second: Tensor, shares: Tensor) -> Tensor:
    left, right = a.standardised(first), b.standardised(second)
    return ((left * shares.T[..., None]).mT @ right).sum(0).square().sum() / shares.sum()


def _correction(study: Study, a: Item, b: Item, x: Tensor, both_seen: Tensor) -> Correction:
    """Return Rao and Scott's correction, from each pattern's term in `_pearson` or `_correlation`."""
    n_bytes = 32.0 * len(x) * a.width * b.width
    require_memory(n_bytes, "Correcting a bivariate residual for survey weights", "merge rare levels")
    memberships = study.memberships[:, : study.model.n_components] * both_seen[:, None]
    first, second = a.indicators(x), b.indicators(x)
    if a.has_levels and b.has_levels:
        observed = (first[:, :, None] * second[:, None]).flatten(1)
        expected = memberships @ (a.means[:, :, None] * b.means[:, None]).flatten(1)
        contributions = (observed - expected) / nonzero(study.counts @ expected).sqrt()
    else:
        standardised = a.standardised(first), b.standardised(second)
        contributions = torch.einsum("nk,kna,knb->nab", memberships, *standardised).flatten(1)
    return rao_scott(study, contributions, scores_of(study, [a, b], x) * both_seen[:, None])
