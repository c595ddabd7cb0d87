"""Greedy merging: always the pair that costs least."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from inference.compiled import compiled
from inference.hierarchy.criteria import EEE, EII, VII, VVI, Criterion
from inference.hierarchy.full import VVV
from inference.hierarchy.items import Items
from inference.outliers import clip_outliers

OUTLIER_MARGIN = 1e4  # in ranges of the other values; further out, the cost of a merge loses its digits
CRITERIA: dict[str, type[Criterion]] = {each.__name__: each for each in (EII, VII, EEE, VVI, VVV)}


class Tree(NamedTuple):
    counts: np.ndarray  # (items,)
    pairs: np.ndarray  # (merges, 2): the second went into the first, which keeps its number
    losses: np.ndarray  # (merges,): the rise in -2 log-likelihood, the mixing weights aside

    def cut(self, n_clusters: int) -> np.ndarray:
        """Each item's cluster, numbered from 0."""
        owner = np.arange(len(self.counts))
        for kept, absorbed in self.pairs[: max(len(owner) - n_clusters, 0)][::-1].tolist():
            owner[absorbed] = owner[kept]
        return np.unique(owner, return_inverse=True)[1]

    def deviances(self) -> np.ndarray:
        """-2 times the classification log-likelihood of 1, 2, ... clusters, up to a constant."""
        counts, sizes = self.counts.tolist(), []
        for kept, absorbed in self.pairs.tolist():
            sizes.append((counts[kept], counts[absorbed], counts[kept] + counts[absorbed]))
            counts[kept] += counts[absorbed]
        entropies = xlogy(sizes, sizes).reshape(-1, 3) @ [2, 2, -2]
        return np.append(0, self.losses + entropies).cumsum()[::-1]

    def fractions(self, size: float) -> np.ndarray:
        """Step 4b: as soon as a cluster has `size` rows it becomes a fraction, and leaves the merging."""
        members, counts = [[item] for item in range(len(self.counts))], self.counts.tolist()
        fraction, number = np.full(len(members), -1), 0
        alone = [(item, None) for item in np.flatnonzero(self.counts >= size).tolist()]
        for kept, absorbed in [*alone, *self.pairs.tolist()]:
            if absorbed is not None:
                members[kept] += members[absorbed]
                counts[kept] += counts[absorbed]
            if counts[kept] >= size:
                fraction[members[kept]], members[kept], counts[kept], number = number, [], 0, number + 1
        return np.where(fraction < 0, number, fraction)


def agglomerate(items: Items, family: str, n_clusters: int = 1) -> Tree:
    """Merge down to `n_clusters`. Time and memory grow with the square of the number of items."""
    variances, n_items = items.local_variances(), len(items.counts)
    clipped = items._replace(means=clip_outliers(items.means, items.counts, OUTLIER_MARGIN))
    criterion = CRITERIA[family](clipped, variances)
    active, losses = np.arange(n_items), np.empty((n_items, n_items))
    for i in range(1, n_items):
        losses[i, :i] = criterion.losses(i, active[:i])
    nearest, least = np.zeros(n_items, dtype=np.int64), np.full(n_items, np.inf)
    _rescan(losses, nearest, least, active)

    n_merges = max(n_items - n_clusters, 0)
    pairs, paid = np.empty((n_merges, 2), dtype=np.int64), np.empty(n_merges)
    for step in range(n_merges):
        j, i, paid[step] = _cheapest(losses, nearest, least, active)
        pairs[step] = i, j
        active, others = _without(active, j, i)
        criterion.merge(i, j)
        if criterion.revise(losses, active):
            _rescan(losses, nearest, least, active)
        _enter(losses, nearest, least, others, i, j, criterion.losses(i, others))
    return Tree(items.counts, pairs, criterion.deviance(paid))


# Only the lower triangle of `losses` is kept. Row i's cheapest partner among the clusters before it is
# `nearest[i]`, at `least[i]`; or `nearest[i]` is STALE, and `least[i]` is a lower bound (Muellner, 2011).
STALE = -1


@compiled
def _scan(losses: np.ndarray, nearest: np.ndarray, least: np.ndarray, active: np.ndarray, i: int) -> None:
    best, partner = np.inf, 0
    for j in active:
        if j >= i:
            break
        if losses[i, j] < best:
            best, partner = losses[i, j], j
    least[i], nearest[i] = best, partner


@compiled
def _rescan(losses: np.ndarray, nearest: np.ndarray, least: np.ndarray, active: np.ndarray) -> None:
    for i in active:
        _scan(losses, nearest, least, active, i)


@compiled
def _cheapest(
    losses: np.ndarray, nearest: np.ndarray, least: np.ndarray, active: np.ndarray
) -> tuple[int, int, float]:
    while True:
        i = int(least.argmin())
        if nearest[i] != STALE:
            return i, nearest[i], least[i]
        _scan(losses, nearest, least, active, i)


@compiled
def _without(active: np.ndarray, j: int, i: int) -> tuple[np.ndarray, np.ndarray]:
    after, before = np.searchsorted(active, j), np.searchsorted(active, i)
    left = np.concatenate((active[:after], active[after + 1 :]))
    return left, np.concatenate((left[:before], left[before + 1 :]))


@compiled
def _enter(
    losses: np.ndarray,
    nearest: np.ndarray,
    least: np.ndarray,
    others: np.ndarray,
    i: int,
    j: int,
    new: np.ndarray,
) -> None:
    """Cluster j has gone into i, whose losses with the others are `new`."""
    least[i] = least[j] = np.inf
    for place, k in enumerate(others):
        later, earlier = max(i, k), min(i, k)
        losses[later, earlier] = new[place]
        if nearest[k] == i or nearest[k] == j:
            nearest[k] = STALE
        if new[place] < least[later]:
            least[later], nearest[later] = new[place], earlier
