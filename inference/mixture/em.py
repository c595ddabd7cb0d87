"""EM for a finite mixture of any likelihood.

E-step:  r_ik is proportional to weight_k p(x_i | component_k)
M-step:  weight_k is proportional to sum_i r_ik, and the likelihood estimates each component
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import torch
from torch import Tensor

from inference.chains import reorder
from inference.data import Rows
from inference.kernel import Additive, Data, Kernel, Statistics, Summary
from inference.tensors import exp_floored_

Components = TypeVar("Components")

CHUNK_NUMBERS = 2**19  # a chunk's widest array holds about this many numbers
MIN_CHUNK_ROWS = 256


class Likelihood(ABC, Generic[Data, Components, Statistics]):
    """p(x | component): all that EM needs to know of a mixture.

    Components are tensors whose first axis is the component, in a dataclass or a dict. `rows.values` holds a
    chunk of the data, and responsibilities are (components, rows), already times the rows' weights.
    """

    takes_gaps: ClassVar[bool] = (
        False  # of a `ProgramMixture`'s kernel: does it leave out cells that are NaN?
    )

    @abstractmethod
    def log_density(self, components: Components, rows: Data) -> Tensor:
        """(components, rows)."""

    @abstractmethod
    def summarise(self, rows: Data, responsibilities: Tensor) -> Statistics:
        """Sums over the rows, such that two chunks' add up to those of both."""

    @abstractmethod
    def estimate(self, statistics: Statistics) -> Components:
        """The M-step, from all the chunks' statistics."""

    def summarise_at(self, components: Components, rows: Data, responsibilities: Tensor) -> Statistics:
        """Override it if the statistics depend on the current parameters, as a Student-t's do. `summarise`
        then serves only the first M-step, before there are any."""
        return self.summarise(rows, responsibilities)

    def improve(self, statistics: Statistics, previous: Components) -> Components:
        """For an M-step that has no closed form: something better than `previous`."""
        return self.estimate(statistics)

    def log_prior(self, components: Components) -> float:
        return 0.0

    def evaluate(self, components: Components, rows: Data) -> tuple[Tensor, Callable[[Tensor], Statistics]]:
        """`log_density`, and `summarise_at` for the same rows. Override it where the two can share work."""
        return self.log_density(components, rows), partial(self.summarise_at, components, rows)

    def of_several(self, pool: Any) -> Self | None:
        """The likelihood for several mixtures' components side by side, if it can take them so."""
        return None

    def numbers_per_row(self, rows: Data, n_components: int) -> int:
        """The width of the widest array that `evaluate` makes."""
        return n_components


@dataclass(frozen=True)
class MixtureParameters(Generic[Components]):
    weights: Tensor  # (components,)
    components: Components

    def log_shares(self, rows: Rows) -> Tensor:
        """log p(component) before a row is seen. It broadcasts to (components, rows)."""
        return self.weights.log()[:, None]

    def renumbered(self, order: Tensor) -> Self:
        return reorder(self, order)


@dataclass(frozen=True)
class MixtureStatistics(Additive):
    counts: Tensor  # (components,)
    components: Any


@dataclass(frozen=True)
class MixtureEM(Kernel[Rows, MixtureParameters, MixtureStatistics]):
    likelihood: Likelihood

    def initialise(self, data: Rows, responsibilities: Tensor) -> MixtureParameters:
        return self.estimate(self.statistics(data, responsibilities))

    def statistics(self, data: Rows, responsibilities: Tensor) -> MixtureStatistics:
        chunks = data.split(self.chunk_size(data, responsibilities.shape[1]))
        weighted = responsibilities.T * data.weights
        first, *rest = map(self.likelihood.summarise, chunks, weighted.split(list(map(len, chunks)), 1))
        return MixtureStatistics(weighted.sum(1), sum(rest, first))

    def summarise(
        self, parameters: MixtureParameters, chunk: Rows, local: Any, generator: torch.Generator
    ) -> Summary[MixtureStatistics]:
        responsibilities, objective, summarise = self.expect(parameters, chunk)
        return Summary(MixtureStatistics(responsibilities.sum(1), summarise(responsibilities)), objective)

    def update(
        self, parameters: MixtureParameters, statistics: MixtureStatistics, generator: torch.Generator
    ) -> MixtureParameters:
        return self.estimate(statistics, parameters.components)

    def log_prior(self, parameters: MixtureParameters) -> float:
        return self.likelihood.log_prior(parameters.components)

    def chunk_size(self, data: Rows, n_components: int) -> int:
        return max(MIN_CHUNK_ROWS, CHUNK_NUMBERS // self.likelihood.numbers_per_row(data, n_components))

    def posterior(self, parameters: MixtureParameters, data: Rows) -> tuple[Tensor, Tensor]:
        """The responsibilities (rows, components) and the log-likelihood of each row."""
        parts = [
            _bayes_rule(
                parameters.log_shares(chunk), self.likelihood.log_density(parameters.components, chunk), 1.0
            )
            for chunk in data.split(self.chunk_size(data, len(parameters.weights)))
        ]
        return torch.cat([part[0].T for part in parts]), torch.cat([part[1] for part in parts])

    def likeliest(self, parameters: MixtureParameters, data: Rows) -> Tensor:
        """Each row's component, without an array of rows x components."""
        size = self.chunk_size(data, len(parameters.weights))
        labels = data.weights.new_empty(len(data), dtype=torch.int64)  # at once, so that the heap stays whole
        for chunk, own in zip(data.split(size), labels.split(size), strict=True):
            logs = self.likelihood.evaluate(parameters.components, chunk)[0]
            own.copy_(logs.add_(parameters.log_shares(chunk)).max(0)[1])
        return labels

    def log_likelihoods(self, parameters: MixtureParameters, data: Rows) -> Tensor:
        chunks = data.split(self.chunk_size(data, len(parameters.weights)))
        return torch.cat([self.posterior(parameters, chunk)[1] for chunk in chunks])

    def estimate(self, statistics: MixtureStatistics, previous: Any = None) -> MixtureParameters:
        likelihood, sums = self.likelihood, statistics.components
        components = likelihood.estimate(sums) if previous is None else likelihood.improve(sums, previous)
        return MixtureParameters(statistics.counts / statistics.counts.sum(), components)

    def expect(
        self, parameters: MixtureParameters, chunk: Rows
    ) -> tuple[Tensor, float, Callable[[Tensor], Any]]:
        """The weighted responsibilities, the log-likelihood, and what turns the first into statistics."""
        log_density, summarise = self.likelihood.evaluate(parameters.components, chunk)
        if chunk.labels is not None:  # (rows, components): 0 for the components of other classes
            log_density += chunk.labels.T.log()
        responsibilities, log_likelihood = _bayes_rule(
            parameters.log_shares(chunk), log_density, chunk.weights
        )
        return responsibilities, float((chunk.weights * log_likelihood).sum(dtype=torch.float64)), summarise


def _bayes_rule(
    log_shares: Tensor, log_density: Tensor, row_weights: Tensor | float
) -> tuple[Tensor, Tensor]:
    """Weighted responsibilities and each row's log-likelihood. Overwrites `log_density`."""
    log_joint = log_density.add_(log_shares)
    peak = log_joint.amax(0)
    joint = exp_floored_(log_joint.sub_(peak))
    total = joint.sum(0)
    return joint.mul_(row_weights / total), peak + total.log()
