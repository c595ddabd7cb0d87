"""For tables in which each column has a family of its own.

The columns of one family make a block, whose parameters are one site: (components, columns, items). The site
has the family's name, with the number of levels if it has any, as in "gaussian" and "categorical3".
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from guides.charts import Chart, chart_for
from guides.distributions import Flat
from guides.point import Sites
from inference.columns.cells import Cells, Table
from inference.columns.families import Categorical
from inference.data import SparseRows
from zoo.modelling.linear import mixed_moments


class Columns(NamedTuple):
    """For a program: a table's columns of one family."""

    family: str
    distribution: Callable[[Tensor], TorchDistribution]  # of a cell, given its column's parameters
    x: Tensor  # (rows, columns), with NaN in the gaps


class FamilyCells(NamedTuple):
    """For a program: a table's observed cells of one family."""

    family: str
    distribution: Callable[[Tensor], TorchDistribution]  # of a cell, given its column's parameters
    x: Tensor  # (cells,)
    row: Tensor  # (cells,)
    column: Tensor  # (cells,): counted among the family's own columns


def priors(table: Table, n_components: int) -> dict[str, TorchDistribution]:
    """For a program: the prior of each family's site. It is flat if there is no smoothing, or no prior."""
    laws = {}
    for block in table.blocks:
        family, law = (
            block.family,
            block.family.prior_distribution(table.smoothing) if table.smoothing else None,
        )
        law = law or Flat(family.estimate(family.prior(1.0)), family.support)
        laws[block.site] = law.expand((n_components, len(block.columns))).to_event(2)
    return laws


def by_column(cells: Cells) -> list[Columns]:
    x = cells.x.new_full((len(cells), cells.n_columns), torch.nan).index_put_(
        (cells.row, cells.column), cells.x
    )
    return [
        Columns(block.site, block.family.distribution, x[:, block.columns]) for block in cells.table.blocks
    ]


def by_cell(cells: Cells) -> list[FamilyCells]:
    return [
        FamilyCells(
            block.site, block.family.at(places).distribution, cells.x[chosen], cells.row[chosen], places
        )
        for block, chosen, places in cells.each_block()
        if len(chosen)
    ]


def cell_log_probs(sites: Sites, cells: Cells) -> Tensor:
    """(cells, components): log p(x | component), each cell by its column's family."""
    parts = [
        (chosen, block.family.at(places).distribution(sites[block.site][:, places]).log_prob(cells.x[chosen]))
        for block, chosen, places in cells.each_block()
    ]
    numbers, logs = zip(*parts, strict=True)
    return torch.cat(logs, 1)[:, torch.cat(numbers).argsort()].T


def whole_rows(table: Table, x: Tensor) -> Cells:
    """From a dense matrix without gaps."""
    ones = SparseRows.from_dense(torch.ones_like(x))
    return Cells(ones.weights, ones.offsets, ones.column, ones.values, ones.width, x=x.flatten(), table=table)


def sites_at(table: Table, parameters: Tensor) -> dict[str, Tensor]:
    """From the kernels' (components, parameters)."""
    return {block.site: theta for block, theta in table.each_theta(parameters.T)}


def charts(table: Table, parameters: Tensor) -> dict[str, Chart]:
    return {
        block.site: chart_for(theta, block.family.support) for block, theta in table.each_theta(parameters.T)
    }


def moments(table: Table, parameters: Tensor, standardise: bool = True) -> Tensor:
    """Components x features: each column's mean and standard deviation, or its levels' probabilities."""
    parts = []
    for block, theta in table.each_theta(parameters.T):
        law, family = block.family.distribution(theta), block.family
        origin, unit = (family.mean, family.scale) if standardise else (0, 1)
        if isinstance(family, Categorical):
            parts.append(family.probabilities(theta).flatten(1))
        else:
            parts += [(law.mean - origin) / unit, law.stddev / unit]
    return torch.cat(parts, 1)


def predict_cells(table: Table, parameters: Tensor, shares: Tensor, column: Tensor) -> tuple[Tensor, Tensor]:
    """For cells in these columns, whose components have these `shares` (cells, components): a number's mean
    and standard deviation, or the number of the likeliest level and its probability of being wrong."""
    values, spread = shares.new_empty(len(column)), shares.new_empty(len(column))
    for block, theta in table.each_theta(parameters.T):
        here = torch.isin(column, block.columns)
        places = torch.searchsorted(block.columns, column[here])
        if isinstance(block.family, Categorical):
            probabilities = block.family.probabilities(theta)[:, places]
            likeliest = torch.einsum("ck,kcl->cl", shares[here], probabilities).max(1)
            values[here], spread[here] = likeliest.indices.to(values), 1 - likeliest.values
        else:
            law = block.family.distribution(theta)
            values[here], spread[here] = mixed_moments(
                shares[here], law.mean.T[places], law.variance.T[places]
            )
    return values, spread
