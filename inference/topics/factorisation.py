"""NMF and PLSI: the scores have no prior, and are parameters like the loadings (Lemma 2).

The scores take an EM step, and then the loadings take one with the words split afresh. For NMF these
are Lee and Seung's multiplicative updates, with each component's scale kept in its scores.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.kernel import Summary
from inference.tensors import floor_of, nonzero
from inference.topics.fold_in import fold_in
from inference.topics.kernel import Split, Topics, TopicStatistics, even_counts, weighted_total
from inference.topics.scores import ScorePrior
from inference.topics.variational import Memory, TopicVariational


@dataclass(frozen=True)
class FreeScores(ScorePrior):
    """NMF: the best scores for the counts c are c / e. `log_marginal` maximises over them."""

    lengths_given = False

    def log_marginal(self, counts: Tensor, exposure: Tensor) -> Tensor:
        return (counts * (self.log_weights(counts, exposure) - 1)).sum(1)

    def log_weights(self, counts: Tensor, exposure: Tensor) -> Tensor:
        return self.mean(counts, exposure).log_()

    def mean(self, counts: Tensor, exposure: Tensor) -> Tensor:
        return (counts / nonzero(exposure)).clamp_(min=floor_of(counts))


@dataclass(frozen=True)
class FreeShares(FreeScores):
    """PLSI: the best scores are c / sum(c)."""

    lengths_given = True

    def log_marginal(self, counts: Tensor, exposure: Tensor) -> Tensor:
        return (counts * self.log_weights(counts, exposure)).sum(1)

    def mean(self, counts: Tensor, exposure: Tensor) -> Tensor:
        floored = counts.clamp_min(floor_of(counts))
        return floored.div_(floored.sum(1, keepdim=True))


@dataclass(frozen=True)
class Rescaled(Topics):
    scale: Tensor  # (components,): what normalising the loadings took out, for the scores to take up


@dataclass(frozen=True)
class Factorisation(TopicVariational):
    """With `tempering` t, words are split in proportion to (score x loading)^t. The objective is then
    sum_j w_j log(Z_j) / t, which rewards uncertain splits and so curbs overfitting."""

    def summarise(
        self, parameters: Topics, chunk: SparseRows, local: Memory | None, generator: torch.Generator
    ) -> Summary[TopicStatistics]:
        prior, exposure = parameters.prior, self.emission.exposure(chunk)
        if local is None:
            counts = even_counts(chunk, len(parameters.weights))
            orderings = self.emission.log_orderings(chunk, prior.lengths_given)
        else:
            counts, orderings = local.counts, local.log_orderings
        if isinstance(parameters, Rescaled):
            counts = counts * parameters.scale
        loadings = self.tempered(parameters.loadings.T)
        counts = Split.of(chunk, self.tempered(prior.mean(counts, exposure)), loadings).component_counts()
        split = Split.of(chunk, self.tempered(prior.mean(counts, exposure)), loadings)
        rates = 0 if prior.lengths_given else counts.sum(1)
        objective = weighted_total(chunk, split.log_normalisers() / self.tempering - rates + orderings)
        statistics = TopicStatistics(split.word_counts(), chunk.weights @ counts)
        return Summary(statistics, objective, Memory(counts, counts, orderings))

    def update(self, parameters: Topics, statistics: TopicStatistics, generator: torch.Generator) -> Topics:
        topics = Topics.estimate(statistics.word_counts, self.emission, parameters.prior)
        if parameters.prior.lengths_given:
            return topics
        return Rescaled(**vars(topics), scale=statistics.word_counts.sum(0) / nonzero(statistics.sizes))

    def infer(self, parameters: Topics, documents: SparseRows, exposure: Tensor) -> Tensor:
        mean, loadings = parameters.prior.mean, self.tempered(parameters.loadings)
        return fold_in(documents, loadings, lambda *given: self.tempered(mean(*given)), exposure)

    def tempered(self, values: Tensor) -> Tensor:
        return values if self.tempering == 1 else values**self.tempering
