"""Shan and Banerjee's fast variational family: all the words of a row share one q(component), (22) to (32).

A row then needs nothing but its log-likelihood under each component, as in a mixture. The bound is
looser than the standard one, and under a small alpha it has a local maximum at every vertex: updates
alone would keep each row in its first component for ever. So every pass also tries the best vertex.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.emission import Emission
from inference.tensors import exp_floored_, nonzero
from inference.topics.kernel import Topics
from inference.topics.variational import Divide, TopicVariational, bound

INFERENCE_STEPS = 30


@dataclass(frozen=True)
class SharedDivision:
    emission: Emission
    rows: SparseRows
    log_likelihoods: Tensor  # (rows, components)
    log_weights: Tensor  # the same

    @cached_property
    def logits(self) -> Tensor:  # (24) and (31)
        return self.log_weights + self.log_likelihoods / nonzero(self.rows.lengths)[:, None]

    @cached_property
    def shares(self) -> Tensor:
        return exp_floored_(self.logits.log_softmax(1))

    def component_counts(self) -> Tensor:
        return self.shares * self.rows.lengths[:, None]

    def word_counts(self) -> Tensor:  # (25) and (32)
        return self.emission.sums(self.rows, self.shares * self.rows.weights[:, None])

    def log_normalisers(self) -> Tensor:
        return self.rows.lengths * self.logits.logsumexp(1)


@dataclass(frozen=True)
class FastVariational(TopicVariational):
    def begin(self, parameters: Topics, chunk: SparseRows, counts: Tensor | None) -> tuple[Divide, Tensor]:
        prior, context = parameters.prior, self.context(chunk)
        log_likelihoods = self.emission.project(self.emission.coefficients(parameters.loadings.T), chunk)
        divide = partial(SharedDivision, self.emission, chunk, log_likelihoods)
        peaks, best = (log_likelihoods + prior.log_vertices(chunk.lengths, context)).max(1, keepdim=True)
        vertices = torch.zeros_like(log_likelihoods).scatter_(1, best, chunk.lengths[:, None])
        if counts is None:
            return divide, vertices
        return divide, torch.where(peaks > bound(divide, prior, counts, context)[:, None], vertices, counts)

    def infer(self, parameters: Topics, documents: SparseRows, exposure: Tensor) -> Tensor:
        (divide, counts), context = self.begin(parameters, documents, None), self.context(documents)
        for _ in range(INFERENCE_STEPS):
            counts = divide(parameters.prior.log_weights(counts, context)).component_counts()
        return counts
