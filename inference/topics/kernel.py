"""What the topic kernels share: parameters, statistics, the start and the split of words."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.emission import Emission, Words
from inference.kernel import Additive, Kernel
from inference.tensors import nonzero
from inference.topics.scores import ScorePrior

CHUNK_NUMBERS = 2**24  # in an array of documents x components


@dataclass(frozen=True)
class Topics:
    loadings: Tensor  # (components, words): theta, stored so that its transpose is contiguous
    prior: Any  # of the scores
    weights: Tensor  # (components,): each one's share of the words

    @classmethod
    def estimate(
        cls, sums: Tensor, emission: Emission, prior: ScorePrior, sizes: Tensor | None = None
    ) -> "Topics":
        sizes = sums.sum(0) if sizes is None else sizes
        return Topics(emission.estimate(sums).T, prior, sizes / nonzero(sizes.sum()))


@dataclass(frozen=True)
class TopicStatistics(Additive):
    word_counts: Tensor  # (words, components): the sum over documents of v_jk; for a table, its statistics
    sizes: Tensor  # (components,): the number of words in each
    moments: Any = None  # only while the prior of the scores is being learnt


class Shares(NamedTuple):
    """The state of collapsed variational Bayes."""

    shares: Tensor  # (entries, components)
    counts: Tensor  # (documents, components)
    word_counts: Tensor  # (words, components)


@dataclass(frozen=True)
class Split:
    """Each word shared among the components as n_jk = weight_k theta_jk / Z_j: (13) and (17).

    n, of entries x components, is never formed: every sum over it is a sparse product.
    """

    words: Words
    weights: Tensor  # (documents, components)

    @classmethod
    def of(cls, documents: SparseRows, weights: Tensor, loadings: Tensor) -> Self:
        return cls(Words(documents, loadings), weights)

    @cached_property
    def normalisers(self) -> Tensor:
        """(entries,): Z."""
        return self.words.documents.inner_products(self.weights, self.words.likelihoods)

    def component_counts(self) -> Tensor:
        """(documents, components): c_k = sum_j w_j n_jk."""
        normalisers, sums = self.words.documents.project_quotients(self.weights, self.words.likelihoods)
        vars(self)["normalisers"] = normalisers  # they come free, so ask for these counts first
        return sums * self.weights

    def word_counts(self) -> Tensor:
        """(words, components): the sum over the weighted documents of w_j n_jk."""
        documents, loadings, _, sums = self.words
        weighted = self.weights * documents.weights[:, None]
        return sums(documents.accumulate(weighted, documents.values / self.normalisers).mul_(loadings))

    def log_normalisers(self) -> Tensor:
        """(documents,): sum_j w_j log Z_j."""
        documents = self.words.documents
        return documents.row_sums(documents.values * self.normalisers.log()) + self.words.log_scale


@dataclass(frozen=True)
class TopicKernel(Kernel[SparseRows, Topics, TopicStatistics]):
    prior: Any  # of the scores, at the start
    emission: Emission
    learn_priors: bool = False

    def initialise(self, data: SparseRows, responsibilities: Tensor) -> Topics:
        weighted = responsibilities * data.weights[:, None]
        sums = self.emission.start(self.emission.sums(data, weighted))
        return Topics.estimate(sums, self.emission, self.prior, data.lengths @ weighted)

    def update(self, parameters: Topics, statistics: TopicStatistics, generator: torch.Generator) -> Topics:
        prior = parameters.prior
        if prior.labelled:
            prior = prior.learn(statistics.moments, alpha_too=self.learn_priors)
        elif statistics.moments:
            prior = prior.learn(statistics.moments)
        return Topics.estimate(statistics.word_counts, self.emission, prior, statistics.sizes)

    def log_prior(self, parameters: Topics) -> float:
        return self.emission.log_density(parameters.loadings.T) + parameters.prior.log_density()

    def context(self, chunk: SparseRows) -> Tensor:
        """What the prior needs to know of each row: its exposure, or its label."""
        if not self.prior.labelled:
            return self.emission.exposure(chunk)
        if chunk.labels is None:
            return chunk.weights.new_zeros(len(chunk), self.prior.eta.shape[1])
        return chunk.labels * (chunk.lengths > 0)[:, None]  # a row without words has no mean component

    def chunk_size(self, data: SparseRows, n_components: int) -> int:
        return max(1, int(CHUNK_NUMBERS / n_components / self.emission.numbers_per_row(data)))

    def size(self, data: SparseRows) -> float:
        return float(data.weights @ data.lengths)


def even_counts(documents: SparseRows, n_components: int) -> Tensor:
    return (documents.lengths / n_components)[:, None].repeat(1, n_components)


def weighted_total(documents: SparseRows, values: Tensor) -> float:
    return float((documents.weights * values).sum(dtype=torch.float64))
