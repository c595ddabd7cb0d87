"""The loadings theta: each component has a distribution over the words of each group (section IV D).

Ordinary text has one group. Arrays here are (words, components), the layout of the sparse products.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from inference.data import SparseRows
from inference.emission import Emission, Words
from inference.tensors import exp_floored_, floor_of, log_gamma_draws, nonzero


@dataclass(frozen=True)
class LoadingPrior(Emission):
    """theta ~ Dirichlet(gamma) within each group. gamma = 0 stands for no prior."""

    gamma: float
    group: Tensor  # (words,): numbered from 0

    @cached_property
    def sizes(self) -> Tensor:
        return self.group.bincount()

    def totals(self, counts: Tensor) -> Tensor:
        """(words, components) to (groups, components)."""
        if len(self.sizes) == 1:
            return counts.sum(0, keepdim=True)
        return counts.new_zeros(len(self.sizes), counts.shape[1]).index_add_(0, self.group, counts)

    def coefficients(self, parameters: Tensor) -> Tensor:
        return nonzero(parameters).log_()

    def project(self, coefficients: Tensor, rows: SparseRows) -> Tensor:
        return rows.project(coefficients)

    def sums(self, rows: SparseRows, shares: Tensor) -> Tensor:
        return rows.accumulate(shares)

    def words(self, parameters: Tensor, rows: SparseRows) -> Words:
        return Words(rows, parameters)

    def start(self, sums: Tensor) -> Tensor:
        """Blended with the whole corpus, which leaves every word within reach of every component."""
        return sums + sums.mean(1, keepdim=True)

    def estimate(self, counts: Tensor) -> Tensor:
        """The posterior mean, which is also the posterior mode in log-ratio coordinates: (15)."""
        # The floor keeps products with the scores from underflowing when there is no prior.
        return self._normalise_(counts + (self.gamma or floor_of(counts)))

    def draw(self, counts: Tensor, generator: torch.Generator) -> Tensor:
        logs = log_gamma_draws(counts + self.gamma, generator)
        index = self.group[:, None].expand_as(logs)
        peaks = logs.new_empty(len(self.sizes), logs.shape[1])
        logs -= peaks.scatter_reduce_(0, index, logs, "amax", include_self=False)[self.group]
        return self._normalise_(exp_floored_(logs))

    def log_density(self, loadings: Tensor) -> float:
        """In log-ratio coordinates, where the exponent is gamma and not gamma - 1, as in (20)."""
        if not self.gamma:
            return 0.0
        gamma = self.sizes.new_tensor(self.gamma, dtype=torch.float64)
        constant = (self.sizes * gamma).lgamma().sum() - len(self.group) * gamma.lgamma()
        logs = float(nonzero(loadings).log_().sum(dtype=torch.float64))
        return loadings.shape[1] * float(constant) + self.gamma * logs

    def log_marginal(self, counts: Tensor) -> float:
        """For whole counts: the factor that is left of the loadings once they are integrated out."""
        how_many = counts.flatten().int().bincount().double()  # few distinct counts, so few lgammas
        words = how_many @ _log_rising(
            how_many.new_tensor(self.gamma), torch.arange(len(how_many), device=counts.device).to(how_many)
        )
        groups = _log_rising(self.gamma * self.sizes.double()[:, None], self.totals(counts).double())
        return float(words - groups.sum())

    def exposure(self, documents: SparseRows) -> Tensor:
        """(documents, 1): how many groups each document shows. `documents.missing` marks the others."""
        shown = documents.weights.new_full((len(documents), 1), len(self.sizes))
        return shown if documents.missing is None else shown - documents.missing.lengths[:, None]

    def log_orderings(self, documents: SparseRows, lengths_given: bool) -> Tensor:
        """(documents,): -sum log w_j!, plus the log L_g! of each group if lengths are not modelled."""
        orderings = -documents.log_factorials
        if lengths_given:
            lengths = documents.values.new_zeros(len(documents), len(self.sizes))
            lengths.index_put_((documents.row, self.group[documents.column]), documents.values, True)
            orderings += (lengths + 1).lgamma().sum(1)
        return orderings

    def _normalise_(self, values: Tensor) -> Tensor:
        totals = self.totals(values)
        return values.div_(totals if len(totals) == 1 else totals[self.group])


def _log_rising(base: Tensor, counts: Tensor) -> Tensor:
    return (base + counts).lgamma() - base.lgamma()
