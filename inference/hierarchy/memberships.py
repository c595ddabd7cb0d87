"""Responsibilities for thousands of clusters, of which each row keeps only a few."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from inference.hierarchy.items import Items

NONE = -1
LEAST_SHARE = 1e-3


class Memberships(NamedTuple):
    clusters: np.ndarray  # (rows, places): a row's candidates, all different, or NONE
    shares: np.ndarray  # (rows, places): they sum to one

    @classmethod
    def of(cls, clusters: np.ndarray, shares: np.ndarray) -> Self:
        """Without slight shares, and without clusters that hold under half a row and are no row's first.
        Those that stay are numbered from 0."""
        shares = shares * (shares >= LEAST_SHARE * shares.max(axis=1, keepdims=True))
        alive = np.bincount(clusters.ravel() - NONE, shares.ravel())[1:] >= 0.5
        alive[cls(clusters, shares).labels()] = True
        clusters = np.append(np.where(alive, alive.cumsum() - 1, NONE), NONE)[clusters]
        shares = shares * (clusters != NONE)
        return cls(clusters, shares / shares.sum(axis=1, keepdims=True))

    @property
    def n_clusters(self) -> int:
        return int(self.clusters.max()) + 1

    def labels(self) -> np.ndarray:
        return self.clusters[np.arange(len(self.shares)), self.shares.argmax(axis=1)]

    def pool(self, rows: Items, diagonal: bool) -> Items:
        row, place = self.shares.nonzero()
        parts = Items(rows.counts[row] * self.shares[row, place], rows.means[row])
        return parts.pool(self.clusters[row, place], diagonal)

    def shares_in(self, clusters: np.ndarray) -> np.ndarray:
        """For other candidates than its own."""
        return np.einsum("ipq,iq->ip", clusters[:, :, None] == self.clusters[:, None], self.shares)

    def entropy(self, weights: np.ndarray) -> float:
        return float(-weights @ xlogy(self.shares, self.shares).sum(axis=1))

    def overlaps(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pairs of clusters that are candidates for one row, (pairs, 2); the entropy that merging each
        would lose; and for how many rows they are."""
        places = np.triu_indices(self.clusters.shape[1], 1)
        one, other = (self.clusters[:, each] for each in places)
        a, b = (self.shares[:, each] for each in places)
        real = (one != NONE) & (other != NONE)
        lost = (xlogy(a + b, a + b) - xlogy(a, a) - xlogy(b, b)) * weights[:, None]
        where = np.minimum(one, other)[real], np.maximum(one, other)[real]
        table = sparse.csr_matrix((lost[real] + 1j, where), (self.n_clusters,) * 2).tocoo()  # two sums in one
        return np.column_stack([table.row, table.col]), table.data.real, table.data.imag

    def halved(self, sides: np.ndarray) -> Self:
        """Each cluster becomes two. `sides` (rows, places) says which gets a share. Both are kept."""
        first = np.where(self.clusters == NONE, NONE, 2 * self.clusters)
        clusters = np.hstack([first, first + (first != NONE)])
        return self.of(clusters, np.hstack([self.shares * ~sides, self.shares * sides]))

    def merged(self, owner: np.ndarray) -> Self:
        """`owner` is each cluster's new number."""
        clusters, shares = np.append(owner, NONE)[self.clusters], self.shares.copy()
        for one, other in zip(*np.triu_indices(clusters.shape[1], 1), strict=True):
            same = clusters[:, one] == clusters[:, other]
            shares[same, one] += shares[same, other]
            clusters[same, other], shares[same, other] = NONE, 0
        return type(self)(clusters, shares)
