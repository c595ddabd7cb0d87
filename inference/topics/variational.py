"""Variational EM: Figure 5, for any prior of the scores, and for words or a table's cells.

With the best q(scores) for the counts c, the bounds (16) and (19) are one expression:

    log_marginal(c) - c . log_weights(c) + sum_j w_j log Z_j + log_orderings
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.kernel import Summary
from inference.tensors import exp_floored_
from inference.topics.fold_in import fold_in, warm_up
from inference.topics.kernel import Split, TopicKernel, Topics, TopicStatistics, weighted_total


@dataclass(frozen=True)
class Memory:
    """What a chunk keeps between passes."""

    scored: Tensor  # (documents, components): the counts at which the objective was taken
    counts: Tensor  # the same, one step further on
    log_orderings: Tensor  # (documents,)


class Division(Protocol):
    """A chunk's words, shared among the components as well as some weights allow."""

    def component_counts(self) -> Tensor: ...
    def word_counts(self) -> Tensor: ...
    def log_normalisers(self) -> Tensor: ...


Divide = Callable[[Tensor], Division]  # from log weights (documents, components) whose largest is 0


@dataclass(frozen=True)
class TopicVariational(TopicKernel):
    inner_steps: int = 2
    tempering: float = 1.0  # only `Factorisation` takes another

    def summarise(
        self, parameters: Topics, chunk: SparseRows, local: Memory | None, generator: torch.Generator
    ) -> Summary[TopicStatistics]:
        prior, context = parameters.prior, self.context(chunk)
        divide, counts = self.begin(parameters, chunk, None if local is None else local.counts)
        orderings = local.log_orderings if local else self.emission.log_orderings(chunk, prior.lengths_given)
        for _ in range(self.inner_steps - 1):
            counts = divide(_from_peak(prior.log_weights(counts, context))).component_counts()
        division, scores = divided(divide, prior, counts, context)
        memory = Memory(counts, division.component_counts(), orderings)
        bounds = scores + division.log_normalisers()
        learning = self.learn_priors or prior.labelled
        moments = prior.moments(memory.counts, context, chunk.weights) if learning else None
        statistics = TopicStatistics(division.word_counts(), chunk.weights @ memory.counts, moments)
        return Summary(statistics, weighted_total(chunk, bounds + orderings), memory)

    def begin(self, parameters: Topics, chunk: SparseRows, counts: Tensor | None) -> tuple[Divide, Tensor]:
        """How to divide the chunk's words, and the counts to start from, given those of the last pass."""
        words = self.emission.words(parameters.loadings.T, chunk)
        if counts is None:
            # The variational weights all but silence a component whose count is small, for good,
            # so the counts are first brought near their place by the gentler fold-in.
            counts = warm_up(words, parameters, self.emission.exposure(chunk))
        return lambda log_weights: Split(words, exp_floored_(log_weights)), counts

    def infer(self, parameters: Topics, documents: SparseRows, exposure: Tensor) -> Tensor:
        """The component counts of new documents, whose labels are unknown."""
        words = self.emission.words(parameters.loadings.T, documents)
        return fold_in(words.documents, words.likelihoods.T, parameters.prior.mean, exposure)

    def bounds(self, parameters: Topics, documents: SparseRows, counts: Tensor) -> Tensor:
        """(documents,): the lower bound on log p(words | loadings) that these counts give."""
        prior, (divide, counts) = parameters.prior, self.begin(parameters, documents, counts)
        orderings = self.emission.log_orderings(documents, prior.lengths_given)
        return bound(divide, prior, counts, self.context(documents)) + orderings


def bound(divide: Divide, prior: Any, counts: Tensor, context: Tensor) -> Tensor:
    division, scores = divided(divide, prior, counts, context)
    return scores + division.log_normalisers()


def divided(divide: Divide, prior: Any, counts: Tensor, context: Tensor) -> tuple[Division, Tensor]:
    """The words' division at these counts, and the bound's terms for the scores."""
    log_weights = _from_peak(prior.log_weights(counts, context))
    scores = prior.log_marginal(counts, context) - (counts * log_weights).sum(1)
    return divide(log_weights), scores


def _from_peak(log_weights: Tensor) -> Tensor:
    """Small priors would underflow. The counts sum to the length, so the shift cancels in the bound."""
    return log_weights.sub_(log_weights.amax(1, keepdim=True))
