"""A weighted sample of rows that come in parts, which stands for all of them.

It takes two passes. The first is a census of each part, from which a `Design` is made. The second draws the
rows. The design does not depend on how the rows are divided among the parts:

- Rows are drawn with probability proportional to their weights, so a part's share of the sample is its share
  of the data. A rare class is drawn at a higher rate.
- Rows that a random draw would miss, but that settle the encoding, are taken with certainty: one for each
  label and level, and those that hold each column's extremes.
- Each row is weighted by the inverse of its probability (Horvitz and Thompson, 1952), and the weights are
  then scaled to each class's exact total (post-stratification).
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from zoo.data.tables.encoding import Data, is_text
from zoo.fitting.pieces import n_bytes

MOST_NUMBERS = 1000  # a numeric column with more distinct values is a measurement, and has no levels
MOST_LEVELS = 10_000  # any other column with more holds identifiers or texts
CLASS_ROWS = 1000  # a rare class is given this many rows, if it has them,
RARE_SHARE = 0.25  # unless all the classes' allowances would be more than this share of the sample


class Place(NamedTuple):
    """Where a row is. Of two rows with the same level the lesser is taken, so one that has weight wins."""

    weightless: bool
    part: int
    row: int


@dataclass
class ColumnCensus:
    """The rows of one column that the sample must have."""

    levels: dict[Hashable, Place] | None  # None if there are more than `most_levels`
    most_levels: int
    extremes: dict[str, tuple[float, Place]]  # of each kind; the least number is the most extreme

    def add(self, other: "ColumnCensus") -> None:
        """Take in the same column of another part."""
        self.most_levels = max(self.most_levels, other.most_levels)
        for kind, extreme in other.extremes.items():
            self.extremes[kind] = min(extreme, self.extremes.get(kind, extreme))
        if self.levels is None or other.levels is None:
            self.levels = None
            return
        for level, place in other.levels.items():
            self.levels[level] = min(place, self.levels.get(level, place))
        if len(self.levels) > self.most_levels:
            self.levels = None


@dataclass
class Census:
    """What the design needs to know of some rows."""

    n_rows: int
    n_bytes: float
    weight: float
    class_weights: Counter[Hashable]  # empty if the labels are too many to be classes
    labels: ColumnCensus
    columns: dict[Hashable, ColumnCensus]

    def add(self, other: "Census") -> None:
        """Take in another part."""
        self.n_rows += other.n_rows
        self.n_bytes += other.n_bytes
        self.weight += other.weight
        self.labels.add(other.labels)
        self.class_weights.update(other.class_weights)
        if self.labels.levels is None:
            self.class_weights.clear()
        for name, column in other.columns.items():
            if name in self.columns:
                self.columns[name].add(column)
            else:
                self.columns[name] = column


def take_census(X: Data, y: ArrayLike | None, weights: np.ndarray, part: int) -> Census:
    """Return the census of the part that has this number."""
    order = np.argsort(weights == 0, kind="stable")

    def place_of(row: int) -> Place:
        return Place(bool(weights[row] == 0), part, int(row))

    def levels_of(column: pd.Series, most: int) -> dict[Hashable, Place] | None:
        if column.head(2 * most).nunique() > most:  # which spares a measurement the pass below
            return None
        firsts = order[~column.iloc[order].duplicated().to_numpy()]
        if len(firsts) > most:
            return None
        return dict(zip(_as_keys(column.iloc[firsts]), map(place_of, firsts), strict=True))

    def census_of(column: pd.Series) -> ColumnCensus:
        if not pd.api.types.is_any_real_numeric_dtype(column):
            return ColumnCensus(levels_of(column, MOST_LEVELS), MOST_LEVELS, {})
        values = np.where(weights > 0, column.to_numpy(float, na_value=np.nan), np.nan)
        extremes = {kind: (score, place_of(row)) for kind, score, row in _extremes(values)}
        return ColumnCensus(levels_of(column, MOST_NUMBERS), MOST_NUMBERS, extremes)

    columns = {}
    if not sparse.issparse(X) and not is_text(X):
        columns = {name: census_of(column) for name, column in pd.DataFrame(X).items()}
    labels = ColumnCensus(levels_of(_as_labels(y, len(weights)), MOST_LEVELS), MOST_LEVELS, {})
    class_weights = Counter[Hashable]()
    if labels.levels is not None:
        codes, classes = _classes(y, len(weights))
        class_weights.update(dict(zip(classes, np.bincount(codes, weights), strict=True)))
    return Census(len(weights), n_bytes(X), float(weights.sum()), class_weights, labels, columns)


def _extremes(values: np.ndarray) -> Iterable[tuple[str, float, int]]:
    """Yield the kind, score and row of the least value, the greatest, and the furthest from a whole number.
    These settle a column's range, and whether it holds counts."""
    rows = np.flatnonzero(np.isfinite(values))
    if not len(rows):
        return
    finite = values[rows]
    for kind, scores in {"low": finite, "high": -finite, "fraction": -abs(finite - finite.round())}.items():
        best = scores.argmin()
        yield kind, float(scores[best]), int(rows[best])


def _as_keys(values: pd.Series) -> list[Hashable]:
    """Return the values with None for a missing one, since NaN is not equal to itself."""
    return [None if missing else value for value, missing in zip(values, values.isna(), strict=True)]


def _as_labels(y: ArrayLike | None, n_rows: int) -> pd.Series:
    """Return y as a series. Rows without labels are all of one class."""
    return pd.Series(np.zeros(n_rows) if y is None else np.asarray(y))


def _classes(y: ArrayLike | None, n_rows: int) -> tuple[np.ndarray, list[Hashable]]:
    """Return the number of each row's class, and the classes. A missing label counts as one."""
    codes, classes = pd.factorize(_as_labels(y, n_rows), use_na_sentinel=False)
    return codes, _as_keys(pd.Series(classes))


@dataclass(frozen=True)
class Design:
    """How the sample is drawn and weighted."""

    fraction: float  # about how many of the rows are drawn; 1 if the sample is all the data
    rate: float  # a row's probability for each unit of its weight
    least_class_rows: float
    weight: float
    class_weights: dict[Hashable, float]
    certain: dict[int, list[int]]  # the rows that are always taken, by part

    def draw(
        self, y: ArrayLike | None, weights: np.ndarray, part: int, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of a part's sampled rows, and the probability that each had."""
        if self.fraction == 1:
            return np.arange(len(weights)), np.ones(len(weights))
        codes, totals = self._strata(y, len(weights))
        rates = np.maximum(self.rate, self.least_class_rows / np.where(totals > 0, totals, np.inf))
        probabilities = np.minimum(rates[codes] * weights, 1)
        probabilities[self.certain.get(part, [])] = 1
        # Systematic sampling, in a random order within each class, gives each class its expected number.
        order = np.lexsort([generator.random(len(weights)), codes])
        start = generator.random()
        drawn = np.diff(np.floor(start + probabilities[order].cumsum()), prepend=0) > 0
        rows = np.union1d(order[drawn], np.flatnonzero(probabilities == 1))
        return rows, probabilities[rows]

    def expanded_weights(
        self, y: ArrayLike | None, weights: np.ndarray, probabilities: np.ndarray
    ) -> np.ndarray:
        """Return weights for all the sampled rows together, which sum to each class's weight in the data."""
        if self.fraction == 1:
            return weights
        codes, totals = self._strata(y, len(weights))
        expanded = weights / probabilities
        is_random = probabilities < 1
        wanted = totals - np.bincount(codes, weights * ~is_random)
        found = np.bincount(codes, expanded * is_random)
        expanded[is_random] *= wanted[codes[is_random]] / found[codes[is_random]]
        return expanded

    def _strata(self, y: ArrayLike | None, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the number of each row's class, and those classes' weights in all the data."""
        if not self.class_weights:
            return np.zeros(n_rows, dtype=int), np.array([self.weight])
        codes, classes = _classes(y, n_rows)
        return codes, np.array([self.class_weights[label] for label in classes])


def design_sample(census: Census, most_bytes: float) -> Design:
    """Return the design of a sample of about this size, from the census of all the data."""
    fraction = min(1.0, most_bytes / max(census.n_bytes, 1))
    n_rows = fraction * census.n_rows
    columns = [census.labels, *census.columns.values()]
    places = {place for column in columns for place in (column.levels or {}).values()}
    extremes = {place for column in columns for _, place in column.extremes.values()}
    if len(extremes) <= n_rows:  # those of a very wide table would swamp the sample
        places |= extremes
    certain: dict[int, list[int]] = {}
    for place in places:
        certain.setdefault(place.part, []).append(place.row)
    least_class_rows = min(CLASS_ROWS, RARE_SHARE * n_rows / max(len(census.class_weights), 1))
    return Design(
        fraction, n_rows / census.weight, least_class_rows, census.weight, dict(census.class_weights), certain
    )
