"""Variational Bayes and Gibbs sampling for a finite mixture with conjugate priors, and weights ~
Dirichlet(concentration).

Both are EM with another M-step: the whole posterior given the statistics, or a draw from it.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from inference.data import Rows
from inference.kernel import Summary
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters, MixtureStatistics
from inference.mixture.weights import log_beta
from inference.tensors import draw_categories, log_gamma_draws


class ConjugateLikelihood(Likelihood):
    @abstractmethod
    def draw(self, statistics: Any, generator: torch.Generator) -> Any:
        """Components from their posterior."""

    def complete(self, components: Any, rows: Any, drawn: Tensor, generator: torch.Generator) -> Any:
        """The rows with draws in their gaps, if the statistics need whole rows."""
        return rows

    @abstractmethod
    def expected(self, statistics: Any) -> tuple[Any, float]:
        """Under the posterior: what makes `log_density` give its expectation, and the divergence from the
        prior."""


@dataclass(frozen=True)
class MixturePosterior(MixtureParameters):
    """A point estimate, with the posterior that it stands for."""

    statistics: MixtureStatistics
    geometric: MixtureParameters  # whose log densities are the expected ones
    divergence: float


@dataclass(frozen=True)
class MixtureVariational(MixtureEM):
    likelihood: ConjugateLikelihood
    concentration: float = 1.0

    def summarise(
        self, parameters: Any, chunk: Rows, local: Any, generator: torch.Generator
    ) -> Summary[MixtureStatistics]:
        return super().summarise(getattr(parameters, "geometric", parameters), chunk, local, generator)

    def log_prior(self, parameters: Any) -> float:
        return -parameters.divergence

    def estimate(self, statistics: MixtureStatistics, previous: Any = None) -> MixturePosterior:
        concentration = self.concentration + statistics.counts.double()
        log_weights = concentration.digamma() - concentration.sum().digamma()
        components, divergence = self.likelihood.expected(statistics.components)
        normaliser = log_beta(concentration) - log_beta(torch.full_like(concentration, self.concentration))
        divergence += float((concentration - self.concentration) @ log_weights - normaliser)
        return MixturePosterior(
            (concentration / concentration.sum()).to(statistics.counts),
            self.likelihood.estimate(statistics.components),
            statistics,
            MixtureParameters(log_weights.exp().to(statistics.counts), components),
            divergence,
        )


@dataclass(frozen=True)
class MixtureGibbs(MixtureEM):
    """The objective is EM's, at the drawn parameters."""

    likelihood: ConjugateLikelihood
    concentration: float = 1.0

    def summarise(
        self, parameters: MixtureParameters, chunk: Rows, local: Any, generator: torch.Generator
    ) -> Summary[MixtureStatistics]:
        responsibilities, objective, _ = self.expect(parameters, chunk)
        drawn = draw_categories(responsibilities.T, generator)
        members = torch.zeros_like(responsibilities).scatter_(0, drawn[None], 1)
        whole = self.likelihood.complete(parameters.components, chunk, drawn, generator)
        return Summary(
            MixtureStatistics(members.sum(1), self.likelihood.summarise(whole, members)), objective
        )

    def update(
        self, parameters: MixtureParameters, statistics: MixtureStatistics, generator: torch.Generator
    ) -> MixtureParameters:
        weights = log_gamma_draws(self.concentration + statistics.counts, generator).softmax(0)
        return replace(
            parameters, weights=weights, components=self.likelihood.draw(statistics.components, generator)
        )
