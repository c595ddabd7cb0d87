"""What a merge costs under each family: twice the fall in the classification log-likelihood.

A cluster with fewer points than columns has no covariance of its own. So each gets some imaginary rows,
a of them, whose variances R are the data's `local_variances`. A cluster of n rows with scatter W then has

    deviance = (n + a) log det((W + a R) / (n + a)) - a log det(R)

which is, up to a constant, -2 times the best log-likelihood of the real and the imaginary rows together.
Under EEE the pooled scatter gets them once, and EII needs none. All work is in units of R.
"""

from abc import ABC, abstractmethod

import numpy as np

from inference.compiled import compiled
from inference.hierarchy.items import Items

IMAGINARY_ROWS = 4.0  # and with full covariances, one more for each column


class Criterion(ABC):
    """Holds the clusters while they merge. Cluster i starts as item i."""

    diagonal = True  # do the diagonals of the scatter suffice?

    def __init__(self, items: Items, variances: np.ndarray) -> None:
        self.counts = items.counts.astype(float)
        origin = np.median(items.means, axis=0)
        self.means = np.ascontiguousarray((items.means - origin) / np.sqrt(variances))

    @abstractmethod
    def losses(self, i: int, others: np.ndarray) -> np.ndarray:
        """Of merging cluster i with each of the others, which are in rising order."""

    def merge(self, i: int, j: int) -> np.ndarray:
        """Merge j into i. Returns the vector whose outer product that adds to the scatter."""
        total = self.counts[i] + self.counts[j]
        gap, share = self.means[j] - self.means[i], self.counts[j] / total
        self.means[i] += share * gap
        gap *= (self.counts[i] * share) ** 0.5
        self.counts[i] = total
        return gap

    def revise(self, losses: np.ndarray, active: np.ndarray) -> bool:
        """If the last merge changed what other pairs cost, correct the matrix and say so."""
        return False

    def deviance(self, losses: np.ndarray) -> np.ndarray:
        """From the losses of successive merges, how much each raised -2 log-likelihood."""
        return losses


class EII(Criterion):
    """Ward's: the rise in the sum of squares."""

    def __init__(self, items: Items, variances: np.ndarray) -> None:
        super().__init__(items, np.full_like(variances, variances.mean()))
        self.start = items.spread().sum() / variances.mean() + IMAGINARY_ROWS * len(variances)
        self.size = (items.counts.sum() + IMAGINARY_ROWS) * len(variances)

    def losses(self, i: int, others: np.ndarray) -> np.ndarray:
        return _ward(self.counts, self.means, i, others)

    def deviance(self, losses: np.ndarray) -> np.ndarray:
        return self.size * np.diff(np.log(np.append(self.start, losses).cumsum()))


class EEE(Criterion):
    """Ward's, in coordinates that whiten the pooled scatter, and so change with every merge."""

    diagonal = False

    def __init__(self, items: Items, variances: np.ndarray) -> None:
        super().__init__(items, variances)
        imaginary = IMAGINARY_ROWS + len(variances)
        pooled = (
            0
            if items.scatter is None
            else items.scatter.sum(axis=0) / np.sqrt(np.outer(variances, variances))
        )
        factor = np.linalg.cholesky(pooled + imaginary * np.eye(len(variances)))
        self.means, self.size = self.means @ np.linalg.inv(factor).T, items.counts.sum() + imaginary

    def losses(self, i: int, others: np.ndarray) -> np.ndarray:
        return _ward(self.counts, self.means, i, others)

    def merge(self, i: int, j: int) -> np.ndarray:
        gap = super().merge(i, j)
        stretch = 1 + gap @ gap
        self.along = self.means @ gap / stretch**0.5
        self.means -= np.outer(self.along, gap / (1 + stretch**0.5))
        return gap

    def revise(self, losses: np.ndarray, active: np.ndarray) -> bool:
        _shorten(losses, self.counts, self.along, active)
        return True

    def deviance(self, losses: np.ndarray) -> np.ndarray:
        return self.size * np.log1p(losses.clip(0))


class VVI(Criterion):
    def __init__(self, items: Items, variances: np.ndarray) -> None:
        super().__init__(items, variances)
        self.spread = self._pooled(items.spread() / variances)
        rows = self.counts + IMAGINARY_ROWS
        self.deviances = (
            rows * np.log((self.spread + IMAGINARY_ROWS) / rows[:, None]).mean(axis=1) * len(variances)
        )

    def losses(self, i: int, others: np.ndarray) -> np.ndarray:
        return _diagonal(self.counts, self.means, self.spread, self.deviances, i, others)

    def merge(self, i: int, j: int) -> np.ndarray:
        self.deviances[i] += self.deviances[j] + self.losses(i, np.array([j]))[0]
        gap = super().merge(i, j)
        self.spread[i] += self.spread[j] + self._pooled(gap * gap)
        return gap

    def _pooled(self, spread: np.ndarray) -> np.ndarray:
        return spread


class VII(VVI):
    def __init__(self, items: Items, variances: np.ndarray) -> None:
        super().__init__(items, np.full_like(variances, variances.mean()))

    def _pooled(self, spread: np.ndarray) -> np.ndarray:
        return spread.mean(axis=-1, keepdims=True)


@compiled
def _ward(counts: np.ndarray, means: np.ndarray, i: int, others: np.ndarray) -> np.ndarray:
    losses = np.empty(len(others))
    for place, j in enumerate(others):
        total = 0.0
        for column in range(means.shape[1]):
            total += (means[i, column] - means[j, column]) ** 2
        losses[place] = total * counts[i] * counts[j] / (counts[i] + counts[j])
    return losses


@compiled
def _shorten(losses: np.ndarray, counts: np.ndarray, along: np.ndarray, active: np.ndarray) -> None:
    for i in active:
        for j in active:
            losses[i, j] -= (along[i] - along[j]) ** 2 * counts[i] * counts[j] / (counts[i] + counts[j])


@compiled
def _diagonal(
    counts: np.ndarray,
    means: np.ndarray,
    spread: np.ndarray,
    deviances: np.ndarray,
    i: int,
    others: np.ndarray,
) -> np.ndarray:
    losses, n_columns = np.empty(len(others)), means.shape[1]
    for place in range(len(others)):
        j = np.uint64(others[place])
        weight, rows = counts[i] * counts[j] / (counts[i] + counts[j]), counts[i] + counts[j] + IMAGINARY_ROWS
        per_row, total = 1 / rows, 0.0
        if spread.shape[1] == 1:
            for column in range(n_columns):
                total += (means[i, column] - means[j, column]) ** 2
            variance = (spread[i, 0] + spread[j, 0] + weight * total / n_columns + IMAGINARY_ROWS) * per_row
            total = n_columns * np.log(variance)
        else:
            for first in range(0, n_columns, 20):  # one logarithm for many columns, short of overflow
                product = 1.0
                for column in range(np.uint64(first), np.uint64(min(first + 20, n_columns))):
                    gap = means[i, column] - means[j, column]
                    product *= (
                        spread[i, column] + spread[j, column] + weight * gap * gap + IMAGINARY_ROWS
                    ) * per_row
                total += np.log(product)
        losses[place] = rows * total - deviances[i] - deviances[j]
    return losses
