"""A conjugate prior that all the clusters share, under which their parameters can be integrated out.

    covariance_k ~ InverseWishart(degrees, degrees * scale)      or its like for one variance, or for each
    mean_k       ~ Normal(centre, covariance_k / strength)

`scale` and `strength` are learnt from the clusters, so nothing depends on the data's units. A family with
one covariance for all is the limit of very many degrees.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln

from inference.compiled import compiled
from inference.hierarchy.criteria import IMAGINARY_ROWS
from inference.hierarchy.items import Items
from inference.mixture.covariance import CovarianceFamily

SHARED_DEGREES = 1e6  # they multiply the rounding of a determinant
LEARNING_STEPS = 5
LEAST_LEFT = 1e-12  # of a determinant, once a row is taken out; below this it is all rounding


@dataclass(frozen=True)
class Beliefs:
    """A distribution of that form for each cluster."""

    strengths: np.ndarray  # (clusters,)
    degrees: np.ndarray  # (clusters,)
    means: np.ndarray  # (clusters, columns)
    scatter: np.ndarray  # (clusters, columns, columns), or its diagonals
    isotropic: bool

    @property
    def diagonal(self) -> bool:
        return self.scatter.ndim == 2

    @property
    def covariances(self) -> np.ndarray:
        return (self.scatter.T / self.degrees).T

    @cached_property
    def precisions(self) -> np.ndarray:
        return 1 / self.covariances if self.diagonal else np.linalg.inv(self.covariances)

    @cached_property
    def log_determinants(self) -> np.ndarray:
        """Of the scatter."""
        return np.log(self.scatter).sum(axis=1) if self.diagonal else np.linalg.slogdet(self.scatter)[1]

    def traces(self, matrices: np.ndarray) -> np.ndarray:
        """Of each precision times a matrix of the same shape."""
        return (self.precisions * matrices).reshape(len(self.means), -1).sum(axis=1)

    def log_normalisers(self) -> np.ndarray:
        n_columns, half = self.means.shape[1], self.degrees / 2
        if self.isotropic:
            gammas = gammaln(n_columns * half) - n_columns * half * np.log(n_columns)
        elif self.diagonal:
            gammas = n_columns * gammaln(half)
        else:
            gammas = gammaln(half[:, None] - np.arange(n_columns) / 2).sum(axis=1)
        return gammas - half * self.log_determinants - n_columns / 2 * np.log(self.strengths)

    def left_out(self, x: np.ndarray, clusters: np.ndarray, own: np.ndarray) -> np.ndarray:
        """(rows, places): each row's log density in each of its `clusters`, a Student's t, once the weight
        `own` that it has there is taken out."""
        n_columns, whole = x.shape[1], self.strengths[clusters]
        strengths, degrees = np.maximum(whole - own, LEAST_LEFT), self.degrees[clusters] - own
        # Without the row, and with one copy of it, the scatter differs by these multiples of gap gap'.
        multiples = np.stack([-own * whole / strengths, (1 - own) * whole / (strengths + 1)])
        if self.diagonal:
            without, within = _diagonal_changes(
                x, clusters, self.means, 1 / self.scatter, multiples, self.isotropic
            )
        else:
            without, within = np.log((1 + multiples * self._distances(x, clusters)).clip(LEAST_LEFT))
        determinants = degrees * (without - within) - within - self.log_determinants[clusters]
        return self._gamma_step(degrees) + (determinants - n_columns * np.log(np.pi + np.pi / strengths)) / 2

    def _gamma_step(self, degrees: np.ndarray) -> np.ndarray:
        """What one more row adds to the gamma functions in the normaliser."""
        n = self.means.shape[1]
        if self.isotropic:
            return gammaln(n * (degrees + 1) / 2) - gammaln(n * degrees / 2) - n / 2 * np.log(n)
        if self.diagonal:
            return n * (gammaln((degrees + 1) / 2) - gammaln(degrees / 2))
        return gammaln((degrees + 1) / 2) - gammaln((degrees + 1 - n) / 2)

    def _distances(self, x: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        distances, order = np.empty(clusters.size), clusters.argsort(axis=None)
        ends = np.bincount(clusters.ravel(), minlength=len(self.means)).cumsum()
        for k, places in enumerate(np.split(order, ends[:-1])):
            gaps = x[places // clusters.shape[1]] - self.means[k]
            distances[places] = np.einsum("ij,ij->i", gaps @ self.precisions[k], gaps) / self.degrees[k]
        return distances.reshape(clusters.shape)


@dataclass(frozen=True)
class Prior:
    """Every row counts as a small cloud with the variances `blur`, so that no cluster can collapse."""

    family: CovarianceFamily
    blur: np.ndarray  # (columns,)
    centre: np.ndarray  # (columns,)
    scale: np.ndarray  # (columns, columns), or its diagonal
    strength: float

    @classmethod
    def learnt(cls, family: CovarianceFamily, blur: np.ndarray, clusters: Items) -> Self:
        """Empirical Bayes: some steps of EM on the clusters' evidence, from their pooled covariance."""
        assert clusters.scatter is not None
        prior = cls(family, blur, clusters.means.mean(axis=0), clusters.scatter[0], 0.0)
        pooled = prior.tied(clusters.scatter.sum(axis=0) / clusters.counts.sum() + prior.cloud)
        prior = replace(prior, scale=pooled)
        for _ in range(LEARNING_STEPS):
            prior = prior.improved(clusters)
        return prior

    def improved(self, clusters: Items) -> Self:
        beliefs = self.posterior(clusters)
        distances = beliefs.traces(self._squares(beliefs.means - self.centre)) / len(self.centre)
        strength = min(1 / float(np.mean(distances + 1 / beliefs.strengths)), 1.0)
        if self.family.shared:
            return replace(self, strength=strength)
        precision = beliefs.precisions.mean(axis=0)
        scale = 1 / precision if self.family.diagonal else np.linalg.inv(precision)
        return replace(self, strength=strength, scale=scale)

    @property
    def degrees(self) -> float:
        if self.family.shared:
            return SHARED_DEGREES
        if self.family.isotropic:  # each row then gives a degree for each column
            return IMAGINARY_ROWS / len(self.centre)
        return IMAGINARY_ROWS + len(self.centre) * (not self.family.diagonal)

    @property
    def variances(self) -> np.ndarray:
        """Of a typical cluster."""
        return self.scale if self.family.diagonal else self.scale.diagonal()

    @property
    def cloud(self) -> np.ndarray:
        return self.blur if self.family.diagonal else np.diag(self.blur)

    def tied(self, scatter: np.ndarray) -> np.ndarray:
        if self.family.isotropic:
            return scatter.mean(axis=-1, keepdims=True).repeat(len(self.centre), axis=-1)
        return scatter

    def posterior(self, clusters: Items) -> Beliefs:
        strengths = self.strength + clusters.counts
        pull = self.strength / strengths
        gaps = clusters.means - self.centre
        added = self._scatter(clusters) + self._squares(gaps * np.sqrt(pull * clusters.counts)[:, None])
        return Beliefs(
            strengths,
            self.degrees + clusters.counts,
            clusters.means - pull[:, None] * gaps,
            self.degrees * self.scale + self.tied(added),
            self.family.isotropic,
        )

    def evidence_and_fit(self, clusters: Items) -> tuple[np.ndarray, np.ndarray]:
        """Each cluster's log marginal likelihood, and its log-likelihood at its posterior's own Gaussian."""
        after, counts, n_columns = self.posterior(clusters), clusters.counts, len(self.centre)
        before = self.posterior(Items(np.zeros(1), self.centre[None], 0 * self.scale[None]))
        evidence = after.log_normalisers() - before.log_normalisers() - counts * n_columns / 2 * np.log(np.pi)
        gaps = (clusters.means - after.means) * np.sqrt(counts)[:, None]
        volumes = after.log_determinants + n_columns * np.log(2 * np.pi / after.degrees)
        return evidence, -(counts * volumes + after.traces(self._scatter(clusters) + self._squares(gaps))) / 2

    def _scatter(self, clusters: Items) -> np.ndarray:
        return clusters.scatter + np.multiply.outer(clusters.counts, self.cloud)

    def _squares(self, gaps: np.ndarray) -> np.ndarray:
        return gaps**2 if self.family.diagonal else gaps[:, :, None] * gaps[:, None]


@compiled
def _diagonal_changes(
    x: np.ndarray,
    clusters: np.ndarray,
    means: np.ndarray,
    inverses: np.ndarray,
    multiples: np.ndarray,
    isotropic: bool,
) -> np.ndarray:
    """How the log determinant of a diagonal scatter changes, for each of the two multiples."""
    changes, n_columns = np.zeros_like(multiples), x.shape[1]
    squares = np.empty(n_columns)
    for i in range(len(x)):
        for place in range(clusters.shape[1]):
            k = clusters[i, place]
            for column in range(n_columns):
                squares[column] = (x[i, column] - means[k, column]) ** 2 * inverses[k, column]
            if isotropic:
                squares[:] = squares.mean()
            for which in range(2):
                multiple = multiples[which, i, place]
                if multiple == 0:
                    continue
                for first in range(0, n_columns, 16):  # one logarithm for many columns, short of overflow
                    product = 1.0
                    for column in range(np.uint64(first), np.uint64(min(first + 16, n_columns))):
                        product *= max(1.0 + multiple * squares[column], LEAST_LEFT)
                    changes[which, i, place] += np.log(product)
    return changes
