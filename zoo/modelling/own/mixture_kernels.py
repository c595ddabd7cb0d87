"""EM for a user's finite mixture: with the user's likelihood, or with a numerical M-step on the program."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import torch
from torch import Tensor

from inference.data import DenseRows, Rows
from inference.groups import GroupedRows, members_of
from inference.kernel import BreakdownError, additive, as_written
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters, MixtureStatistics

Components = dict[str, Tensor]  # by site; inside the kernels each component has its own copy of a shared one
Parameters = MixtureParameters[Components]


@dataclass(frozen=True)
class Shares:
    """In place of statistics: each chunk, with its weighted responsibilities."""

    parts: list[tuple[DenseRows, Tensor]]

    def __add__(self, other: "Shares") -> "Shares":
        return Shares(self.parts + other.parts)


@dataclass(frozen=True)
class ProgramLikelihood(Likelihood[DenseRows, Components, Shares]):
    densities: Callable[[Components, DenseRows], Tensor]

    def log_density(self, components: Components, rows: DenseRows) -> Tensor:
        return self.densities(components, rows)

    def summarise(self, rows: DenseRows, responsibilities: Tensor) -> Shares:
        return Shares([(rows, responsibilities)])

    def estimate(self, statistics: Shares) -> NoReturn:
        raise TypeError("A numerical M-step needs parameters to start from.")

    def numbers_per_row(self, rows: DenseRows, n_components: int) -> int:
        return n_components * rows.n_columns


@dataclass(frozen=True)
class OwnLikelihood(Likelihood[DenseRows, Components, object]):
    """The user's, which sees the members of any groups as plain rows. `check` is shown what it estimates."""

    inner: Likelihood
    check: Callable[[Components], None]

    def log_density(self, components: Components, rows: DenseRows) -> Tensor:
        return self._by_group(self.inner.log_density(components, members_of(rows)), components, rows)

    def summarise(self, rows: DenseRows, responsibilities: Tensor) -> object:
        return _summed(partial(self.inner.summarise, members_of(rows)), rows, responsibilities)

    def evaluate(self, components: Components, rows: DenseRows) -> tuple[Tensor, Callable[[Tensor], object]]:
        log_density, summarise = self.inner.evaluate(components, members_of(rows))
        return self._by_group(log_density, components, rows), partial(_summed, summarise, rows)

    def estimate(self, statistics: object) -> Components:
        self.check(components := _guarded(self.inner.estimate, as_written(statistics)))
        return components

    def improve(self, statistics: object, previous: Components) -> Components:
        return _guarded(self.inner.improve, as_written(statistics), previous)

    def numbers_per_row(self, rows: DenseRows, n_components: int) -> int:
        return max(self.inner.numbers_per_row(members_of(rows), n_components), n_components * rows.n_columns)

    def _by_group(self, log_density: Tensor, components: Components, rows: DenseRows) -> Tensor:
        shape = len(next(iter(components.values()))), len(members_of(rows))
        if tuple(log_density.shape) != shape:
            raise ValueError(
                f"The kernel's log_density has shape {tuple(log_density.shape)}; components x "
                f"rows is {shape}."
            )
        return rows.sums(log_density * rows.members.weights) if isinstance(rows, GroupedRows) else log_density


@dataclass(frozen=True)
class _ProgramEM(MixtureEM):
    """The prior's term comes from the program, so a kernel need not repeat it."""

    prior: Callable[[Parameters], float]

    def log_prior(self, parameters: Parameters) -> float:
        return self.prior(parameters)

    def size(self, data: Rows) -> float:
        return float(data.member_weights.sum()) if isinstance(data, GroupedRows) else super().size(data)


@dataclass(frozen=True)
class OwnEM(_ProgramEM):
    extra_counts: Tensor  # from a Dirichlet prior on the weights

    def estimate(self, statistics: MixtureStatistics, previous: Components | None = None) -> Parameters:
        return super().estimate(replace(statistics, counts=statistics.counts + self.extra_counts), previous)


@dataclass(frozen=True)
class NumericalEM(_ProgramEM):
    """Generalised EM: each M-step raises the expected log joint, so the objective never falls."""

    m_step: Callable[[Parameters, Sequence[tuple[DenseRows, Tensor]]], Parameters]

    can_leap = False

    def update(
        self, parameters: Parameters, statistics: MixtureStatistics, generator: torch.Generator
    ) -> Parameters:
        return self.m_step(parameters, statistics.components.parts)


def _summed(summarise: Callable[[Tensor], object], rows: DenseRows, responsibilities: Tensor) -> object:
    if isinstance(rows, GroupedRows):
        responsibilities = responsibilities[:, rows.group] * rows.members.weights
    return additive(summarise(responsibilities))


def _guarded(m_step: Callable[..., Components], *arguments: object) -> Components:
    try:
        return m_step(*arguments)
    except torch.linalg.LinAlgError as error:
        raise BreakdownError("a matrix became singular in the M-step") from error
