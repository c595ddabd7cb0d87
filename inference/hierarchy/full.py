"""The cost of a merge under VVV.

A determinant for every pair would take columns^3 steps. Instead a cluster's scatter is kept as F'F, where F
has a row for each merge that built it. Whitened by one cluster's scatter, another's few rows leave a small
determinant, and all the clusters' rows are whitened by a single matrix product.
"""

import numpy as np

from inference.compiled import compiled
from inference.hierarchy.criteria import IMAGINARY_ROWS, Criterion
from inference.hierarchy.items import Items

END = -1


class VVV(Criterion):
    """`pool` holds the means, and then the items' rows of F. A merge's new row takes the place of the mean
    that it frees. `following` links each cluster's mean to its rows, one after another."""

    diagonal = False

    def __init__(self, items: Items, variances: np.ndarray) -> None:
        super().__init__(items, variances)
        n_items, n_columns = self.means.shape
        self.imaginary, self.pool = IMAGINARY_ROWS + n_columns, self.means
        self.following, self.ranks = np.full(n_items, END), np.zeros(n_items, dtype=np.int64)
        log_determinants = np.full(n_items, n_columns * np.log(self.imaginary))
        if items.scatter is not None:
            sizes, axes = np.linalg.eigh(items.scatter / np.sqrt(np.outer(variances, variances)))
            kept = sizes > 1e-12 * sizes[:, -1:].clip(1e-300)
            self.pool = np.vstack([self.means, (axes * np.sqrt(sizes * kept)[:, None]).mT[kept]])
            self.means, self.ranks = self.pool[:n_items], kept.sum(axis=1)
            ends = n_items + self.ranks.cumsum()
            self.following = np.append(
                np.where(self.ranks > 0, ends - self.ranks, END), np.arange(n_items, len(self.pool)) + 1
            )
            self.following[ends[self.ranks > 0] - 1] = END
            log_determinants = np.log(sizes * kept + self.imaginary).sum(axis=1)
        rows = self.counts + self.imaginary
        self.deviances = rows * (log_determinants - n_columns * np.log(rows))

    def losses(self, i: int, others: np.ndarray) -> np.ndarray:
        return _losses(
            self.pool, self.following, self.ranks, self.counts, self.deviances, self.imaginary, i, others
        )

    def merge(self, i: int, j: int) -> np.ndarray:
        self.pool[j] = gap = super().merge(i, j)
        _join(self.pool, self.following, self.ranks, i, j)
        return gap


@compiled
def _join(pool: np.ndarray, following: np.ndarray, ranks: np.ndarray, i: int, j: int) -> None:
    last = i
    while following[last] != END:
        last = following[last]
    following[last] = j
    ranks[i] += ranks[j] + 1
    if ranks[i] > pool.shape[1]:  # more rows than columns say nothing more
        rows = _rows(following, ranks, i)
        pool[rows[: pool.shape[1]]] = np.linalg.qr(pool[rows])[1]
        following[rows[pool.shape[1] - 1]], ranks[i] = END, pool.shape[1]


@compiled
def _rows(following: np.ndarray, ranks: np.ndarray, i: int) -> np.ndarray:
    rows, row = np.empty(ranks[i], np.int64), i
    for place in range(len(rows)):
        rows[place] = row = following[row]
    return rows


@compiled
def _losses(
    pool: np.ndarray,
    following: np.ndarray,
    ranks: np.ndarray,
    counts: np.ndarray,
    deviances: np.ndarray,
    imaginary: float,
    i: int,
    others: np.ndarray,
) -> np.ndarray:
    """Also brings `deviances[i]` up to date."""
    n_columns, own = pool.shape[1], pool[_rows(following, ranks, i)]
    stacked, place = np.empty((len(others) + ranks[others].sum(), n_columns)), 0
    for j in others:
        weight, row = (counts[i] * counts[j] / (counts[i] + counts[j])) ** 0.5, j
        for column in range(n_columns):
            stacked[place, column] = weight * (pool[j, column] - pool[i, column])
        for _ in range(ranks[j]):
            place, row = place + 1, following[row]
            for column in range(n_columns):
                stacked[place, column] = pool[row, column]
        place += 1

    # With F F' = U diag(s) U', the inverse of a + F'F is (1 - F' U diag(1 / (a + s)) U' F) / a.
    own_log = n_columns * np.log(imaginary)
    along = np.zeros((len(stacked), 0))
    if len(own):
        sizes, axes = np.linalg.eigh(own @ own.T)
        own_log += np.log1p(sizes / imaginary).sum()
        along = stacked @ (own.T @ (axes / np.sqrt(imaginary + sizes)))
    deviances[i] = (counts[i] + imaginary) * (own_log - n_columns * np.log(counts[i] + imaginary))

    losses, lower, first = np.empty(len(others)), np.empty((n_columns + 1, n_columns + 1)), 0
    for place, j in enumerate(others):
        log_determinant = own_log
        for a in range(ranks[j] + 1):  # Cholesky's method, on one plus the whitened rows' inner products
            one = np.uint64(first + a)
            for b in range(a + 1):
                other, total = np.uint64(first + b), 0.0
                for column in range(n_columns):
                    total += stacked[one, column] * stacked[other, column]
                for column in range(along.shape[1]):
                    total -= along[one, column] * along[other, column]
                total /= imaginary
                for c in range(b):
                    total -= lower[a, c] * lower[b, c]
                lower[a, b] = (1 + max(total, 0.0)) ** -0.5 if a == b else total * lower[b, b]
            log_determinant -= 2 * np.log(lower[a, a])
        first += ranks[j] + 1
        rows = counts[i] + counts[j] + imaginary
        losses[place] = rows * (log_determinant - n_columns * np.log(rows)) - deviances[i] - deviances[j]
    return losses
