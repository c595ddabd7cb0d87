"""What the topic kernels share: parameters, statistics, the start and the split of words."""

from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.kernel import Additive, Kernel
from inference.tensors import nonzero
from inference.topics.loadings import LoadingPrior
from inference.topics.scores import ScoreMoments, ScorePrior

CHUNK_NUMBERS = 2**24  # in an array of documents x components


@dataclass(frozen=True)
class Topics:
    loadings: Tensor  # (components, words): theta, stored so that its transpose is contiguous
    prior: Any  # of the scores
    weights: Tensor  # (components,): each one's share of the words

    @classmethod
    def estimate(cls, word_counts: Tensor, loading_prior: LoadingPrior, prior: ScorePrior) -> "Topics":
        sizes = word_counts.sum(0)
        return Topics(loading_prior.mean(word_counts).T, prior, sizes / nonzero(sizes.sum()))


@dataclass(frozen=True)
class TopicStatistics(Additive):
    word_counts: Tensor  # (words, components): the sum over documents of v_jk
    moments: ScoreMoments | None  # only while the prior of the scores is being learnt

    def __add__(self, other: Self) -> Self:
        moments = self.moments + other.moments if self.moments and other.moments else None
        return type(self)(self.word_counts + other.word_counts, moments)


@dataclass(frozen=True)
class Split:
    """Each word shared among the components as n_jk = weight_k theta_jk / Z_j: (13) and (17).

    n, of entries x components, is never formed: every sum over it is a sparse product.
    """

    documents: SparseRows
    weights: Tensor  # (documents, components)
    loadings: Tensor  # (words, components)
    normalisers: Tensor  # (entries,): Z

    @classmethod
    def of(cls, documents: SparseRows, weights: Tensor, loadings: Tensor) -> Self:
        return cls(documents, weights, loadings, nonzero(documents.inner_products(weights, loadings)))

    def component_counts(self) -> Tensor:
        """(documents, components): c_k = sum_j w_j n_jk."""
        ratios = self.documents.values / self.normalisers
        return self.documents.project(self.loadings, ratios).mul_(self.weights)

    def word_counts(self) -> Tensor:
        """(words, components): the sum over the weighted documents of w_j n_jk."""
        ratios = self.documents.values / self.normalisers
        weighted = self.weights * self.documents.weights[:, None]
        return self.documents.accumulate(weighted, ratios).mul_(self.loadings)

    def log_normalisers(self) -> Tensor:
        """(documents,): sum_j w_j log Z_j."""
        return self.documents.row_sums(self.documents.values * self.normalisers.log())


@dataclass(frozen=True)
class TopicKernel(Kernel[SparseRows, Topics, TopicStatistics]):
    prior: ScorePrior  # of the scores, at the start
    loading_prior: LoadingPrior
    learn_priors: bool = False

    def initialise(self, data: SparseRows, responsibilities: Tensor) -> Topics:
        """Each component's own documents, blended with the corpus to leave every word within its reach."""
        counts = data.accumulate(responsibilities * data.weights[:, None])
        return Topics.estimate(counts + counts.mean(1, keepdim=True), self.loading_prior, self.prior)

    def update(self, parameters: Topics, statistics: TopicStatistics, generator: torch.Generator) -> Topics:
        prior = parameters.prior.learn(statistics.moments) if statistics.moments else parameters.prior
        return Topics.estimate(statistics.word_counts, self.loading_prior, prior)

    def log_prior(self, parameters: Topics) -> float:
        return self.loading_prior.log_density(parameters.loadings.T)

    def chunk_size(self, data: SparseRows, n_components: int) -> int:
        return max(1, CHUNK_NUMBERS // n_components)

    def size(self, data: SparseRows) -> float:
        return float(data.weights @ data.lengths)


def even_counts(documents: SparseRows, n_components: int) -> Tensor:
    return (documents.lengths / n_components)[:, None].repeat(1, n_components)


def weighted_total(documents: SparseRows, values: Tensor) -> float:
    return float((documents.weights * values).sum(dtype=torch.float64))
