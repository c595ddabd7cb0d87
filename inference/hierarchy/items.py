"""Meta-observations: clusters known by their count, mean and scatter. An observation is one with no
scatter."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from inference.outliers import mask_outliers

SMALLEST_SCALE = 1e-12  # relative to a column's variance; in smaller units a merge's cost loses its digits
NEIGHBOUR_ROWS = 1000
FURTHER_NEIGHBOUR = 3


class Items(NamedTuple):
    counts: np.ndarray  # (items,)
    means: np.ndarray  # (items, columns)
    scatter: np.ndarray | None = None  # (items, columns, columns) or its diagonals; None for observations

    @classmethod
    def distinct(cls, weights: np.ndarray, values: np.ndarray) -> tuple[Self, np.ndarray]:
        """An item for each distinct row, and each row's item."""
        means, item = np.unique(values.astype(float), axis=0, return_inverse=True)
        return cls(np.bincount(item.ravel(), weights), means), item.ravel()

    def take(self, chosen: np.ndarray) -> Self:
        return type(self)(*(None if part is None else part[chosen] for part in self))  # type: ignore[arg-type]

    def spread(self) -> np.ndarray:
        """The diagonals of the scatter."""
        if self.scatter is None:
            return np.zeros_like(self.means)
        return self.scatter if self.scatter.ndim == 2 else np.einsum("ijj->ij", self.scatter)

    def pool(self, labels: np.ndarray, diagonal: bool) -> Self:
        """An item for each label, from 0 on. None may be unused."""
        members = sparse.csr_matrix((np.ones(len(labels)), (labels, np.arange(len(labels)))))
        counts, anchors = members @ self.counts, self.means[members.indices[members.indptr[:-1]]]
        means = anchors + members @ ((self.means - anchors[labels]) * self.counts[:, None]) / counts[:, None]
        gaps = (self.means - means[labels]) * np.sqrt(self.counts)[:, None]
        if diagonal:
            return type(self)(counts, means, members @ (gaps**2 + self.spread()))
        scatter = np.stack([part.T @ part for part in np.split(gaps[members.indices], members.indptr[1:-1])])
        if self.scatter is not None:
            scatter += (members @ self.scatter.reshape(len(labels), -1)).reshape(scatter.shape)
        return type(self)(counts, means, scatter)

    def without_outliers(self, keep_groups: bool = False) -> Self:
        """Return the items whose means have no gross outlier, or all if that would leave under two."""
        kept = ~np.isnan(mask_outliers(self.means, self.counts, keep_groups)).any(axis=1)
        return self.take(kept) if 1 < kept.sum() < len(kept) else self

    def variances(self) -> np.ndarray:
        """Return each column's variance over all the items. A constant column gets a positive one."""
        variances = (self.means - self.means[0]).var(axis=0) + self.spread().sum(axis=0) / self.counts.sum()
        variances[variances == 0] = variances[variances > 0].min(initial=1.0)
        return variances

    def local_variances(self, smallest: float = SMALLEST_SCALE) -> np.ndarray:
        """(columns,): how much rows of one group differ, in each column's own units.

        Items with a scatter show it. For those without, it is half the squared gap to the nearest other item.
        """
        items = self if self.scatter is not None else self.distinct(self.counts, self.means)[0]
        overall = items.without_outliers(keep_groups=True).variances()
        items = items.without_outliers()
        offsets, spread, variances = items.means - items.means[0], items.spread(), items.variances()
        points = ~spread.any(axis=1)
        total, degrees = spread.sum(axis=0), np.maximum(items.counts[~points] - 1, 0.5).sum()
        if points.any() and len(spread) > 1:
            total = total + points.sum() * _neighbour_variances(offsets, variances, np.flatnonzero(points))
            degrees += points.sum()
        return np.maximum(total / degrees, smallest * overall) if degrees else variances


def _neighbour_variances(rows: np.ndarray, variances: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Half the mean squared gap to the nearest neighbour. That is far too small where rows have near twins,
    or lie on a lattice, so a tenth of the gap to a further neighbour, and a column's step, are floors."""
    asked = asked[:: -(-len(asked) // NEIGHBOUR_ROWS)]
    standard = (rows - rows.mean(axis=0)) / np.sqrt(variances)
    distances = (standard**2).sum(axis=1) - 2 * standard[asked] @ standard.T
    distances[np.arange(len(asked)), asked] = np.inf
    ranks = [0, min(FURTHER_NEIGHBOUR, len(rows) - 1) - 1]
    neighbours = distances.argpartition(ranks, axis=1)[:, ranks]
    nearest, further = ((rows[asked, None] - rows[neighbours]) ** 2).mean(axis=0)
    return np.maximum.reduce([nearest, further / 10, column_steps(rows) ** 2]) / 2


def column_steps(rows: np.ndarray) -> np.ndarray:
    """The least gap between two values in each column, or 0 if it is constant."""
    gaps = np.diff(np.sort(rows, axis=0), axis=0)
    return np.nan_to_num(gaps.min(axis=0, where=gaps > 0, initial=np.inf), posinf=0)
