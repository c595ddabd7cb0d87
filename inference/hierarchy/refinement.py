"""Improve a clustering by rounds of splitting, EM and merging.

A tree cannot undo an early merge, and the BIC charges a cluster of twenty rows as if it had them all. So a
round cuts every cluster in two, lets the rows move, and merges back whichever pairs raise the score:

    score = sum over the clusters of (fit - price) + log p(the clusters' sizes) + the memberships' entropy

A cluster's fit is its log-likelihood, and its price is how far its log marginal likelihood, under the prior
of conjugate.py, falls short of that. At full prices the score is a lower bound on the mixture's evidence.
But that prior does not know that neighbouring clusters resemble each other, and with many columns it merges
small groups that can well be told apart. So whatever a price has above FULL_PRICE is discounted, but
never to less than the cluster's number of parameters, which is about what it gains by fitting noise.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import torch
from scipy import sparse
from scipy.special import gammaln, softmax

from inference.data import DenseRows
from inference.hierarchy.conjugate import Beliefs, Prior
from inference.hierarchy.items import SMALLEST_SCALE, Items, column_steps
from inference.hierarchy.memberships import NONE, Memberships
from inference.mixture.covariance import CovarianceFamily
from inference.mixture.em import CHUNK_NUMBERS, MixtureEM
from inference.mixture.gaussian import GaussianLikelihood, Gaussians

FULL_PRICE = 40.0  # with few columns a price stays below this
DISCOUNT = 0.5  # at 0.7, planted Gaussians in many columns are cut up
CANDIDATES = 5  # clusters that a row may move to, until they are chosen afresh
PARTNERS = 6  # clusters that one is tried with, for a merge
STEPS_AFTER_SPLIT, STEPS_AFTER_MERGE = 5, 3
POWER_STEPS = 3  # few, so that a cluster is cut differently in each round


class Clustering(NamedTuple):
    memberships: Memberships
    score: float


@dataclass(frozen=True)
class Refinement:
    rows: Items  # all different, so that leaving one out leaves no copy behind
    family: CovarianceFamily
    blur: np.ndarray  # (columns,)
    fewest: int
    most: int  # clusters

    @classmethod
    def of(cls, rows: Items, family: CovarianceFamily, least: np.ndarray, fewest: int, most: int) -> Self:
        """A rounded value is blurred over its step, or else each value would get a cluster of its own. The
        `least` blur must be above zero."""
        floor = SMALLEST_SCALE * rows.means.var(axis=0)
        blur = np.maximum.reduce([least, column_steps(rows.means) ** 2 / 12, floor])
        return cls(rows, family, blur, fewest, most)

    def start(self, labels: np.ndarray) -> Clustering:
        """EM from a partition of the rows."""
        return self._settled(Memberships.of(labels[:, None], np.ones((len(labels), 1))))

    def round(self, memberships: Memberships, rng: np.random.Generator) -> Clustering:
        prior = self.prior(memberships)
        memberships = self._split(memberships, prior, rng)
        for _ in range(STEPS_AFTER_SPLIT):
            memberships = self._step(memberships, prior)
        return self._settled(self._merge(self._step(memberships, prior, afresh=True), prior))

    def pool(self, memberships: Memberships) -> Items:
        return memberships.pool(self.rows, self.family.diagonal)

    def score(self, memberships: Memberships, prior: Prior) -> float:
        """Minus infinity for a number of clusters that is not allowed."""
        if not self.fewest <= memberships.n_clusters <= self.most:
            return -np.inf
        own = float(cluster_scores(prior, self.pool(memberships)).sum())
        return own + self._log_sharing(memberships.n_clusters) + memberships.entropy(self.rows.counts)

    def _log_sharing(self, n_clusters: int) -> float:
        """The part of log p(sizes) that is no cluster's own. The weights have a uniform prior."""
        return float(gammaln(n_clusters) - gammaln(n_clusters + self.rows.counts.sum()))

    def prior(self, memberships: Memberships) -> Prior:
        return Prior.learnt(self.family, self.blur, self.pool(memberships))

    def _settled(self, memberships: Memberships) -> Clustering:
        prior = self.prior(memberships)
        for number in range(STEPS_AFTER_MERGE):
            memberships = self._step(memberships, prior, afresh=number == 0)
        return Clustering(memberships, self.score(memberships, prior))

    def _step(self, memberships: Memberships, prior: Prior, afresh: bool = False) -> Memberships:
        """Of EM, in which a row is judged by clusters fitted without it. Otherwise a small cluster would keep
        every row that it has. A step that would leave too few clusters is not taken."""
        pooled = self.pool(memberships)
        beliefs = prior.posterior(pooled)
        clusters = self._candidates(beliefs, pooled.counts) if afresh else memberships.clusters
        own = self.rows.counts[:, None] * (memberships.shares_in(clusters) if afresh else memberships.shares)
        logs = beliefs.left_out(self.rows.means, clusters.clip(0), own)
        logs += np.log1p(pooled.counts[clusters] - own) - beliefs.traces(prior.cloud)[clusters] / 2
        moved = Memberships.of(clusters, softmax(np.where(clusters == NONE, -np.inf, logs), axis=1))
        return moved if moved.n_clusters >= self.fewest else memberships

    def _candidates(self, beliefs: Beliefs, counts: np.ndarray) -> np.ndarray:
        """Each row's likeliest clusters. This alone costs rows x clusters."""
        rows = DenseRows(torch.from_numpy(self.rows.counts), torch.from_numpy(self.rows.means))
        gaussians = Gaussians(torch.from_numpy(beliefs.means), torch.from_numpy(beliefs.covariances))
        likelihood = GaussianLikelihood(self.family, torch.from_numpy(self.blur))
        log_weights, wanted = torch.from_numpy(np.log1p(counts)), min(CANDIDATES, len(counts))
        size = MixtureEM(likelihood).chunk_size(rows, len(counts))
        # Small results that were kept between the chunks' large arrays would stop their memory being reused.
        best = torch.empty(len(rows), wanted, dtype=torch.int64, device="cpu")
        for chunk, own in zip(rows.split(size), best.split(size), strict=True):
            own.copy_((likelihood.log_density(gaussians, chunk).T + log_weights).topk(wanted).indices)
        return best.numpy()

    def _split(self, memberships: Memberships, prior: Prior, rng: np.random.Generator) -> Memberships:
        """Through each cluster's mean, across a direction in which it is wide."""
        pooled, labels = self.pool(memberships), memberships.labels()
        units = np.sqrt(prior.variances)
        x, means = self.rows.means / units, pooled.means / units
        members = sparse.csr_matrix((self.rows.counts, (labels, np.arange(len(x)))), (len(means), len(x)))
        gaps, axes = x - means[labels], rng.normal(size=means.shape)
        for _ in range(POWER_STEPS):
            axes = members @ (gaps * np.einsum("ij,ij->i", gaps, axes[labels])[:, None])
        sides = [np.einsum("ij,ij->i", x - means[k], axes[k]) > 0 for k in memberships.clusters.T]
        return memberships.halved(np.column_stack(sides))

    def _merge(self, memberships: Memberships, prior: Prior) -> Memberships:
        """In sweeps, each of which joins clusters that are each other's best partners."""
        pooled = self.pool(memberships)
        while (n_clusters := memberships.n_clusters) > self.fewest:
            pairs, gains = self.merge_gains(memberships, pooled, prior)
            wanted = np.clip((gains > 0).sum(), n_clusters - self.most, n_clusters - self.fewest)
            if not len(pairs := pairs[(-gains).argsort(kind="stable")[:wanted]]):
                break
            owner, (kept, absorbed) = np.arange(n_clusters), pairs[(_ranks(pairs) == 0).all(axis=1)].T
            owner[absorbed] = kept
            owner = np.unique(owner, return_inverse=True)[1]
            memberships, pooled = memberships.merged(owner), pooled.pool(owner, self.family.diagonal)
        return memberships

    def merge_gains(
        self, memberships: Memberships, pooled: Items, prior: Prior
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pairs that overlap most, and how merging each would change the score."""
        pairs, entropies, n_rows = memberships.overlaps(self.rows.counts)
        order = np.lexsort((-n_rows, -entropies))
        chosen = order[_ranks(pairs[order]).min(axis=1) < PARTNERS]
        pairs, together = pairs[chosen], np.empty(len(chosen))
        size = max(1, CHUNK_NUMBERS // prior.scale.size)
        for first in range(0, len(pairs), size):
            both = pairs[first : first + size].ravel()
            joined = pooled.take(both).pool(np.arange(len(both)) // 2, self.family.diagonal)
            together[first : first + size] = cluster_scores(prior, joined)
        sharing = self._log_sharing(len(pooled.counts) - 1) - self._log_sharing(len(pooled.counts))
        return pairs, together - cluster_scores(prior, pooled)[pairs].sum(axis=1) - entropies[
            chosen
        ] + sharing


def cluster_scores(prior: Prior, clusters: Items) -> np.ndarray:
    evidence, fit = prior.evidence_and_fit(clusters)
    price, n_columns = fit - evidence, len(prior.centre)
    n_parameters = n_columns + (0 if prior.family.shared else prior.family.n_parameters(1, n_columns))
    discount = np.minimum(DISCOUNT * (price - FULL_PRICE), price - n_parameters).clip(0)
    return evidence + discount + gammaln(1 + clusters.counts)


def _ranks(pairs: np.ndarray) -> np.ndarray:
    """(pairs, 2): in how many earlier pairs each cluster is."""
    order = pairs.argsort(axis=None, kind="stable")
    ordered, ranks = pairs.ravel()[order], np.empty(pairs.size, dtype=int)
    ranks[order] = np.arange(pairs.size) - np.searchsorted(ordered, ordered)
    return ranks.reshape(-1, 2)
