"""The multivariate Bernoulli likelihood, at a cost that follows the ones and the missing cells.

q_kj = (ones_kj + smoothing) / (ones_kj + zeros_kj + 2 smoothing) is the mode of the posterior
under the prior Beta(1 + smoothing, 1 + smoothing).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.kernel import Additive
from inference.mixture.em import Likelihood
from inference.tensors import nonzero


@dataclass(frozen=True)
class Tallies(Additive):
    ones: Tensor  # (components, columns)
    observed: Tensor  # (components, columns), or (components, 1) when no cell is missing


@dataclass(frozen=True)
class Bernoullis:
    means: Tensor  # (components, columns): q, the probability of a one

    @cached_property
    def log_one(self) -> Tensor:
        return nonzero(self.means).log()

    @cached_property
    def log_zero(self) -> Tensor:
        return torch.log1p(-self.means.clamp_max(1 - torch.finfo(self.means.dtype).eps))


@dataclass(frozen=True)
class BernoulliLikelihood(Likelihood[SparseRows, Bernoullis, Tallies]):
    smoothing: float

    def log_density(self, components: Bernoullis, rows: SparseRows) -> Tensor:
        # Start from a row of zeros, and correct for the cells that are anything else.
        log_density = components.log_zero.sum(1) + rows.project((components.log_one - components.log_zero).T)
        if rows.missing is not None:
            log_density -= rows.missing.project(components.log_zero.T)
        return log_density.T.contiguous()

    def summarise(self, rows: SparseRows, responsibilities: Tensor) -> Tallies:
        observed = responsibilities.sum(1, keepdim=True)
        if rows.missing is not None:
            observed = (observed - rows.missing.accumulate(responsibilities.T).T).clamp_(min=0)
        return Tallies(rows.accumulate(responsibilities.T).T, observed)

    def estimate(self, statistics: Tallies) -> Bernoullis:
        means = (statistics.ones + self.smoothing) / nonzero(statistics.observed + 2 * self.smoothing)
        return Bernoullis(means.clamp_(max=1))

    def log_prior(self, components: Bernoullis) -> float:
        log_beta = 2 * math.lgamma(1 + self.smoothing) - math.lgamma(2 + 2 * self.smoothing)
        logs = (components.log_one + components.log_zero).sum(dtype=torch.float64)
        return self.smoothing * float(logs) - components.means.numel() * log_beta
