"""Standard errors that count both which rows were held out and which seeds were drawn.

More seeds on the same rows are not more data, so the two are estimated apart and then added. Several folds
also show how the training rows matter, and their own spread is taken when it is the larger.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy import stats

Run = tuple[int, int]  # a fold, and a repeat on it

LEVEL = 0.95


class Scored(NamedTuple):
    """A ratio of two sums over held-out rows, and how much each row moves it."""

    mean: float
    influences: np.ndarray

    @classmethod
    def of(cls, logs: np.ndarray, counts: np.ndarray, groups: np.ndarray | None = None) -> Self:
        """Rows of one group are not independent, so they count as one."""
        mean = float(logs.sum() / counts.sum())
        with np.errstate(invalid="ignore"):
            influences = (logs - mean * counts) / counts.sum()
        return cls(mean, influences if groups is None else np.bincount(groups, influences))

    def minus(self, other: Self) -> Self:
        return type(self)(self.mean - other.mean, self.influences - other.influences)


class Estimate(NamedTuple):
    mean: float
    error: float
    degrees: float = np.inf  # of freedom, of the error

    @property
    def could_be_zero(self) -> bool:
        margin = stats.t.ppf((1 + LEVEL) / 2, self.degrees) * self.error
        return not abs(self.mean) > max(margin, 1e-9)


def of_scores(runs: Mapping[Run, Scored]) -> Estimate:
    by_rows, sizes = {}, []
    for fold in {fold for fold, _ in runs}:
        influences = np.mean([each.influences for (own, _), each in runs.items() if own == fold], axis=0)
        sizes.append(size := len(influences))
        by_rows[fold] = (influences**2).sum() * size / (size - 1) if size > 1 else np.nan
    return combined({run: each.mean for run, each in runs.items()}, by_rows, sum(sizes) - len(sizes))


def of_gap(ours: Mapping[Run, Scored], theirs: Mapping[Run, Scored]) -> Estimate:
    """Paired by the rows, so that what all models find hard cancels."""
    return of_scores({run: ours[run].minus(theirs[run]) for run in ours if run in theirs})


def combined(
    values: Mapping[Run, float], by_rows: Mapping[int, float], row_degrees: float = np.inf
) -> Estimate:
    """`by_rows` is the variance that each fold's held-out rows give its value."""
    folds = {fold: [value for (own, _), value in values.items() if own == fold] for fold, _ in values}
    if not folds:
        return Estimate(np.nan, np.nan)
    means, n_folds = np.array([np.mean(each) for each in folds.values()]), len(folds)
    seed_degrees = sum(len(each) - 1 for each in folds.values())
    with np.errstate(all="ignore"):
        rows = sum(by_rows.get(fold, 0.0) for fold in folds) / n_folds**2
        seeds = sum(np.var(each, ddof=1) / len(each) for each in folds.values() if len(each) > 1) / n_folds**2
        between = means.var(ddof=1) / n_folds if n_folds > 1 else 0.0
        degrees = np.float64(rows + seeds) ** 2 / (
            rows**2 / max(row_degrees, 1) + seeds**2 / max(seed_degrees, 1)
        )
    if not by_rows and len(values) == 1:
        return Estimate(float(means[0]), np.nan)
    if between > rows + seeds:  # a few folds give only a rough estimate of their spread
        return Estimate(float(means.mean()), float(np.sqrt(between)), n_folds - 1)
    return Estimate(
        float(means.mean()), float(np.sqrt(rows + seeds)), float(np.nan_to_num(degrees, nan=np.inf))
    )
