"""Distributions of observed words, rows and cells, whose cost follows what is stored of them."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Size, Tensor


class Word(TorchDistribution):
    """Categorical(loadings[component]), without a copy of the vocabulary for every word.

    With groups, `slot` says which group each word is drawn from, and `group` which each column is in.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.nonnegative_integer

    def __init__(self, log_loadings: Tensor, component: Tensor, group: Tensor, slot: Tensor) -> None:
        self.log_loadings, self.component, self.group, self.slot = log_loadings, component, group, slot
        super().__init__(torch.broadcast_shapes(component.shape, slot.shape), validate_args=False)

    def sample(self, sample_shape: Any = ()) -> Tensor:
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


class Row(TorchDistribution):
    """A row of data given its component. Subclasses work out every component's log-probability."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.dependent

    def __init__(self, component: Tensor, n_rows: int, event_shape: tuple[int, ...] = ()) -> None:
        self.component, self.n_rows = component, n_rows
        super().__init__(
            torch.broadcast_shapes(component.shape, (n_rows,)), Size(event_shape), validate_args=False
        )

    def expand(self, batch_shape: Any, _instance: Any = None) -> Any:
        return self  # it already has the shape of its plate

    def log_prob(self, value: Tensor) -> Tensor:
        return self.by_component(value)[self.component, torch.arange(self.n_rows, device=value.device)]

    def by_component(self, value: Tensor) -> Tensor:
        """(components, rows)."""
        raise NotImplementedError


class SparseRow(Row):
    """`family(theta[component])` in every column, for rows that are given by their non-zero cells.

    A value is a sparse COO matrix that holds NaN in a missing cell. Draws are dense.
    """

    def __init__(
        self, family: Callable[[Tensor], Any], theta: Tensor, component: Tensor, n_rows: int
    ) -> None:
        self.family, self.theta = family, theta
        super().__init__(component, n_rows, theta.shape[1:2])

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return self.family(self.theta[self.component]).sample(sample_shape)

    def by_component(self, value: Tensor) -> Tensor:
        cells = value.to_sparse().coalesce()
        (row, column), x = cells.indices(), cells.values()
        at_zero = self.family(self.theta).log_prob(x.new_zeros(()))
        changes = (
            self.family(self.theta[:, column]).log_prob(x.nan_to_num()) * ~x.isnan() - at_zero[:, column]
        )
        return at_zero.sum(1, keepdim=True).expand(-1, self.n_rows).index_add(1, row, changes)


class PoissonRow(Row):
    """Poisson(exposure x rates[component]) in every column, with values as for `SparseRow`."""

    def __init__(self, rates: Tensor, exposure: Tensor, component: Tensor) -> None:
        self.rates, self.exposure = rates, exposure
        super().__init__(component, len(exposure), rates.shape[1:])

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return torch.poisson(self.exposure[:, None] * self.rates[self.component])

    def by_component(self, value: Tensor) -> Tensor:
        cells = value.to_sparse().coalesce()
        (row, column), x = cells.indices(), cells.values()
        means = self.exposure[row] * self.rates[:, column]
        changes = torch.distributions.Poisson(means, validate_args=False).log_prob(x) + means
        return (-self.rates.sum(1, keepdim=True) * self.exposure).index_add(1, row, changes)


class Bag(Row):
    """Multinomial(lengths, probabilities[component]), with values as for `SparseRow`."""

    def __init__(self, probabilities: Tensor, component: Tensor, lengths: Tensor) -> None:
        self.probabilities, self.lengths = probabilities, lengths
        super().__init__(component, len(lengths), probabilities.shape[1:])

    def sample(self, sample_shape: Any = ()) -> Tensor:
        row = torch.repeat_interleave(self.lengths.long())
        group = row.new_zeros(self.probabilities.shape[1])
        words = Word(self.probabilities.log(), self.component[row], group, torch.zeros_like(row)).sample()
        counts = self.lengths.new_zeros(self.n_rows, len(group))
        return counts.index_put_((row, words), counts.new_ones(()), accumulate=True)

    def by_component(self, value: Tensor) -> Tensor:
        cells = value.to_sparse().coalesce()
        (row, column), x = cells.indices(), cells.values()
        terms = x * self.probabilities[:, column].log() - (x + 1).lgamma()
        return (self.lengths + 1).lgamma().expand(len(terms), -1).index_add(1, row, terms)


def cell_log_probs(cells: Any, sites: Mapping[str, Tensor], x: Tensor) -> Tensor:
    """(components, cells): log p(x | component), each cell by its column's family."""
    parts = [
        (chosen, block.family.at(places).distribution(sites[block.site][:, places]).log_prob(x[chosen]))
        for block, chosen, places in cells.each_block()
    ]
    numbers, logs = zip(*parts, strict=True)
    return torch.cat(logs, 1)[:, torch.cat(numbers).argsort()]


class Cell(Row):
    """The observed cells of a table, each from its own component."""

    def __init__(self, cells: Any, sites: Mapping[str, Tensor], component: Tensor) -> None:
        self.cells, self.sites = cells, sites
        super().__init__(component, len(cells.x))

    def sample(self, sample_shape: Any = ()) -> Tensor:
        x = torch.empty_like(self.cells.x)
        for block, chosen, places in self.cells.each_block():
            theta = self.sites[block.site][self.component[chosen], places]
            x[chosen] = block.family.at(places).distribution(theta).sample().to(x)
        return x

    def by_component(self, value: Tensor) -> Tensor:
        return cell_log_probs(self.cells, self.sites, value)


class TableRow(Row):
    """The same cells, with one component for each row. A value is still the vector of all the cells."""

    def __init__(self, cells: Any, sites: Mapping[str, Tensor], component: Tensor) -> None:
        self.cells, self.sites = cells, sites
        super().__init__(component, len(cells))

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return Cell(self.cells, self.sites, self.component[self.cells.row]).sample()

    def by_component(self, value: Tensor) -> Tensor:
        logs = cell_log_probs(self.cells, self.sites, value)
        return logs.new_zeros(len(logs), self.n_rows).index_add(1, self.cells.row, logs)
