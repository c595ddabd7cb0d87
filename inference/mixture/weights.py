"""EM with another M-step for the weights. That of the components is left to the model's own kernel.

Under a Dirichlet(c) prior, weight_k is proportional to count_k + c - 1. If some weights are fixed, the others
share what is left in that proportion.
"""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from inference.data import Rows
from inference.mixture.em import MixtureEM, MixtureParameters, MixtureStatistics
from inference.tensors import nonzero


@dataclass(frozen=True)
class OtherWeights(MixtureEM):
    inner: MixtureEM
    concentration: float  # of a prior that `inner` knows nothing of; at 1 it is flat, and left out
    extra_counts: Tensor | float  # what all the priors on the weights add to each component's count

    def log_prior(self, parameters: MixtureParameters) -> float:
        if self.concentration == 1:
            return self.inner.log_prior(parameters)
        weights = self.under_the_prior(parameters).double()
        normaliser = log_beta(torch.full_like(weights, self.concentration))
        own = (self.concentration - 1) * weights.log().sum() - normaliser
        return self.inner.log_prior(parameters) + float(own)

    @property
    def can_leap(self) -> bool:  # type: ignore[override]
        return self.inner.can_leap

    def under_the_prior(self, parameters: MixtureParameters) -> Tensor:
        return parameters.weights

    def size(self, data: Rows) -> float:
        return self.inner.size(data)


@dataclass(frozen=True)
class WeightsEM(OtherWeights):
    fixed: Tensor | None  # (components,), with NaN for those that are free

    def update(
        self, parameters: MixtureParameters, statistics: MixtureStatistics, generator: torch.Generator
    ) -> MixtureParameters:
        found = self.inner.update(parameters, statistics, generator)
        return replace(found, weights=self._weights(statistics.counts))

    def estimate(self, statistics: MixtureStatistics, previous: Any = None) -> MixtureParameters:
        return replace(self.inner.estimate(statistics, previous), weights=self._weights(statistics.counts))

    def _weights(self, counts: Tensor) -> Tensor:
        counts = counts + self.extra_counts
        return counts / counts.sum() if self.fixed is None else shared_out(counts, self.fixed)


def shared_out(counts: Tensor, fixed: Tensor) -> Tensor:
    """The probabilities, along the last axis, that maximise counts . log(probabilities) among those that have
    the `fixed` ones. The free ones are NaN there."""
    free = nonzero(counts) * fixed.isnan()
    left = (1 - fixed.nansum(-1, keepdim=True)).clamp_min(0)
    return torch.where(fixed.isnan(), free / nonzero(free.sum(-1, keepdim=True)) * left, fixed)


def log_beta(concentration: Tensor) -> Tensor:
    """The logarithm of a Dirichlet's normaliser."""
    return concentration.lgamma().sum() - concentration.sum().lgamma()
