"""The likelihood of a mixture over columns, counts or yes/no data. Components are (components,
parameters)."""

from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from inference.columns.blocks import Blocks
from inference.data import Rows
from inference.mixture.bayes import ConjugateLikelihood


@dataclass(frozen=True)
class Coefficients:
    values: Tensor  # (statistics, components)


@dataclass(frozen=True)
class LinearLikelihood(ConjugateLikelihood):
    emission: Blocks

    def log_density(self, components: Tensor | Coefficients, rows: Rows) -> Tensor:
        if isinstance(components, Tensor):
            components = Coefficients(self.emission.coefficients(components.T))
        return (
            self.emission.project(components.values, rows)
            .T.contiguous()
            .add_(self.emission.log_orderings(rows, True))
        )

    def summarise(self, rows: Rows, responsibilities: Tensor) -> Tensor:
        return self.emission.sums(rows, responsibilities.T).T

    def estimate(self, statistics: Tensor) -> Tensor:
        return self.emission.estimate(statistics.T).T

    def log_prior(self, components: Tensor) -> float:
        return self.emission.log_density(components.T)

    def log_priors(self, components: Tensor) -> Tensor:
        """Each component's share of `log_prior`."""
        pairs = zip(self.emission.priors, self.emission.each_theta(components.T), strict=True)
        logs = (prior.log_prob(theta).sum(1) for prior, (_, theta) in pairs if prior is not None)
        return sum(logs, components.new_zeros(len(components), dtype=torch.float64))

    def of_several(self, pool: Any) -> Self:
        return self  # its components share nothing

    def draw(self, statistics: Tensor, generator: torch.Generator) -> Tensor:
        return self.emission.draw(statistics.T, generator).T

    def expected(self, statistics: Tensor) -> tuple[Coefficients, float]:
        coefficients, divergence = self.emission.expected(statistics.T)
        return Coefficients(coefficients), divergence
