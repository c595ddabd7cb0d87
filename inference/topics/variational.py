"""Variational EM: Figure 5, for any prior of the scores.

With the best q(scores) for the counts c, the bounds (16) and (19) are one expression:

    log_marginal(c) - c . log_weights(c) + sum_j w_j log Z_j + log_orderings
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.kernel import Summary
from inference.tensors import exp_floored_
from inference.topics.fold_in import warm_up
from inference.topics.kernel import Split, TopicKernel, Topics, TopicStatistics, weighted_total


@dataclass(frozen=True)
class Memory:
    """What a chunk keeps between passes."""

    scored: Tensor  # (documents, components): the counts at which the objective was taken
    counts: Tensor  # the same, one step further on
    log_orderings: Tensor  # (documents,)


@dataclass(frozen=True)
class TopicVariational(TopicKernel):
    inner_steps: int = 2

    def summarise(
        self, parameters: Topics, chunk: SparseRows, local: Memory | None, generator: torch.Generator
    ) -> Summary[TopicStatistics]:
        prior, exposure = parameters.prior, self.loading_prior.exposure(chunk)
        if local is None:
            # The variational weights all but silence a component whose count is small, for good,
            # so the counts are first brought near their place by the gentler fold-in.
            counts = warm_up(chunk, parameters, exposure)
            orderings = self.loading_prior.log_orderings(chunk, prior.lengths_given)
        else:
            counts, orderings = local.counts, local.log_orderings
        for _ in range(self.inner_steps - 1):
            counts = _split(parameters, chunk, prior.log_weights(counts, exposure)).component_counts()
        split, bounds = self._bound(parameters, chunk, counts)
        memory = Memory(counts, split.component_counts(), orderings)
        moments = prior.moments(memory.counts, exposure, chunk.weights) if self.learn_priors else None
        objective = weighted_total(chunk, bounds + orderings)
        return Summary(TopicStatistics(split.word_counts(), moments), objective, memory)

    def bounds(self, parameters: Topics, documents: SparseRows, counts: Tensor) -> Tensor:
        """(documents,): the lower bound on log p(words | loadings) that these counts give."""
        orderings = self.loading_prior.log_orderings(documents, parameters.prior.lengths_given)
        return self._bound(parameters, documents, counts)[1] + orderings

    def _bound(self, parameters: Topics, documents: SparseRows, counts: Tensor) -> tuple[Split, Tensor]:
        exposure = self.loading_prior.exposure(documents)
        log_weights = parameters.prior.log_weights(counts, exposure)
        scores = parameters.prior.log_marginal(counts, exposure) - (counts * log_weights).sum(1)
        split = _split(parameters, documents, log_weights)
        return split, scores + split.log_normalisers() + documents.lengths * log_weights.amax(1)


def _split(parameters: Topics, documents: SparseRows, log_weights: Tensor) -> Split:
    """The weights are scaled so that each document's largest is one: small priors would underflow."""
    weights = exp_floored_(log_weights - log_weights.amax(1, keepdim=True))
    return Split.of(documents, weights, parameters.loadings.T)
