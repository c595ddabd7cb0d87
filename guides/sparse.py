"""For the compact forms of the programs: likelihoods whose cost follows the entries that are stored."""

from collections.abc import Callable, Sequence
from typing import ClassVar, Protocol, Self

import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Size, Tensor
from torch.distributions.constraints import Constraint


class Weighted(Protocol):
    """Rows that each have a weight."""

    @property
    def weights(self) -> Tensor: ...
    def __len__(self) -> int: ...


class Entries(Weighted, Protocol):
    """Sparse rows, as the `row`, `column` and `values` of their entries."""

    @property
    def row(self) -> Tensor: ...
    @property
    def column(self) -> Tensor: ...
    @property
    def values(self) -> Tensor: ...
    @property
    def lengths(self) -> Tensor: ...
    @property
    def missing(self) -> "Entries | None": ...
    @property
    def tokens(self) -> Self: ...
    def take(self, rows: Tensor | None) -> Self: ...


def independent_cells(law: Callable[[Tensor], TorchDistribution], theta: Tensor, rows: Entries) -> Tensor:
    """(components, rows), where each cell is `law(theta[component, column])` and an absent one is zero."""
    at_zero = law(theta).log_prob(theta.new_zeros(()))
    changes = law(theta[:, rows.column]).log_prob(rows.values) - at_zero[:, rows.column]
    logs = at_zero.sum(1, keepdim=True).expand(-1, len(rows)).index_add(1, rows.row, changes)
    gaps = rows.missing
    return logs if gaps is None else logs.index_add(1, gaps.row, -at_zero[:, gaps.column])


def poisson_rows(rates: Tensor, exposure: Tensor, rows: Entries) -> Tensor:
    """(components, rows), where each cell is Poisson(exposure[row] rates[component, column])."""
    means = exposure[rows.row] * rates[:, rows.column]
    changes = dist.Poisson(means, validate_args=False).log_prob(rows.values) + means
    return (-rates.sum(1, keepdim=True) * exposure).index_add(1, rows.row, changes)


def multinomial_rows(probabilities: Tensor, rows: Entries) -> Tensor:
    """(components, rows), where each row is Multinomial(its length, probabilities[component])."""
    terms = rows.values * probabilities[:, rows.column].log() - (rows.values + 1).lgamma()
    return (rows.lengths + 1).lgamma().expand(len(terms), -1).index_add(1, rows.row, terms)


class Word(TorchDistribution):
    """Categorical(loadings[component]), without a copy of the vocabulary for every word.

    With groups, `slot` says which group each word is drawn from, and `group` which each column is in.
    """

    arg_constraints: ClassVar[dict[str, Constraint]] = {}
    support = constraints.nonnegative_integer

    def __init__(self, log_loadings: Tensor, component: Tensor, group: Tensor, slot: Tensor) -> None:
        self.log_loadings, self.component, self.group, self.slot = log_loadings, component, group, slot
        super().__init__(torch.broadcast_shapes(component.shape, slot.shape), validate_args=False)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        # Laid end to end, every component's every group takes up one unit of cumulative probability.
        order = self.group.argsort(stable=True)
        cumulative = self.log_loadings.detach().double().exp()[:, order].flatten().cumsum(0)
        ends = self.group.bincount().cumsum(0)
        last = self.component * len(order) + ends[self.slot] - 1
        top = cumulative[last].expand(self.shape(Size(sample_shape)))
        found = torch.searchsorted(cumulative, top - torch.rand_like(top) * (1 - 1e-6))
        return order[found % len(order)]

    def log_prob(self, value: Tensor) -> Tensor:
        return self.log_loadings[self.component, value]
