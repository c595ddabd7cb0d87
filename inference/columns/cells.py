"""A table as its observed cells, so that the cost follows those alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from inference.columns.blocks import Block, Blocks
from inference.data import SparseRows, offsets_of
from inference.emission import Words
from inference.starts import FAR, winsorise
from inference.tensors import exp_floored_


class Design(NamedTuple):
    """The cells' statistics as a sparse matrix, which has a row for each cell, or for each row."""

    by_cell: SparseRows
    by_row: SparseRows
    log_base: Tensor  # (rows,)


@dataclass(frozen=True)
class Cells(SparseRows):
    """An entry is an observed cell. Its value is 1, since it counts as one word, and `x` is what it holds."""

    x: Tensor = field(kw_only=True)
    table: "Table" = field(kw_only=True)

    @property
    def observed(self) -> Tensor:
        return self.offsets.diff()

    def each_block(self) -> Iterator[tuple[Block, Tensor, Tensor]]:
        """Each block with the numbers of its cells, and their columns within the block."""
        for block in self.table.blocks:
            place = self.column.new_full((self.width,), -1)
            place[block.columns] = torch.arange(len(block.columns), device=place.device)
            places = place[self.column]
            cells = (places >= 0).nonzero()[:, 0]
            yield block, cells, places[cells]

    @cached_property
    def design(self) -> Design:
        parts, log_base, first = [], torch.zeros_like(self.x), 0
        for (block, cells, places), width in zip(self.each_block(), self.table.widths, strict=True):
            family, x = block.family.at(places), self.x[cells]
            items, values = family.nonzero_statistics(x)
            parts.append((cells, first + width * places[:, None] + items, values))
            log_base[cells] = family.log_base(x)
            first += width * len(block.columns)
        by_cell = _by_cell(parts, self.values, first)
        by_row = replace(by_cell, weights=self.weights, offsets=by_cell.offsets[self.offsets])
        return Design(by_cell, by_row, self.row_sums(log_base))

    @cached_property
    def as_words(self) -> SparseRows:
        words = torch.arange(len(self.x), device=self.x.device)
        return SparseRows(self.weights, self.offsets, words, self.values, len(words))

    def standardised(self) -> SparseRows:
        """For k-means: numbers in standard units, levels as indicators, and zero in the gaps.

        Rows with gross outliers lie together, far from the others, so that one component starts with them.
        """
        parts, first = [], 0
        for block, cells, places in self.each_block():
            family, x, width = block.family.at(places), self.x[cells], block.family.n_levels or 1
            items, values = (
                (x.long(), self.values[cells]) if family.n_levels else (0, (x - family.mean) / family.scale)
            )
            parts.append((cells, (first + width * places + items)[:, None], values[:, None]))
            first += width * len(block.columns)
        space = replace(_by_cell(parts, self.values, first), weights=self.weights, offsets=self.offsets)
        return _gather_outliers(space)

    def keep(self, kept: Tensor) -> Self:
        """The same rows with only the cells where `kept` is True."""
        offsets = offsets_of(self.row_sums(kept.long()))
        return replace(self, offsets=offsets, **self._entries(kept))

    def _entries(self, chosen: Tensor) -> dict[str, Any]:
        return super()._entries(chosen) | {"x": self.x[chosen]}


class Table(Blocks):
    def project(self, coefficients: Tensor, rows: Cells) -> Tensor:
        return rows.design.by_row.project(coefficients)

    def log_orderings(self, rows: Cells, lengths_given: bool) -> Tensor:
        return rows.design.log_base

    def sums(self, rows: Cells, shares: Tensor) -> Tensor:
        return rows.design.by_row.accumulate(shares)

    def numbers_per_row(self, rows: SparseRows) -> float:
        return 8 * (1 + len(rows.values) / len(rows))  # several arrays, and they should stay in the cache

    def words(self, parameters: Tensor, rows: Cells) -> Words:
        logs = rows.design.by_cell.project(self.coefficients(parameters))
        peaks = logs.amax(1)
        log_scale = rows.row_sums(peaks)
        return Words(
            rows.as_words, exp_floored_(logs.sub_(peaks[:, None])), log_scale, rows.design.by_cell.accumulate
        )


def _gather_outliers(space: SparseRows) -> SparseRows:
    """Apply `winsorise` to each column's entries, and shift the rows that it changes."""
    far_columns = space.column[space.values.abs() > FAR].unique()
    if not len(far_columns):
        return space
    values, shifts = space.values.clone(), torch.zeros_like(space.weights)
    for column in far_columns:
        entries = (space.column == column).nonzero()[:, 0]
        rows = space.row[entries]
        clipped, moved = winsorise(values[entries, None], space.weights[rows])
        values[entries] = clipped[:, 0]
        shifts[rows] = torch.maximum(shifts[rows], moved)
    return replace(space, values=values + shifts[space.row])


def _by_cell(parts: list[tuple[Tensor, Tensor, Tensor]], ones: Tensor, width: int) -> SparseRows:
    """From each block's cells, with the columns and the values (cells, items) of their entries."""
    sizes = ones.new_zeros(len(ones), dtype=torch.int64)
    for cells, columns, _ in parts:
        sizes[cells] = columns.shape[1]
    offsets = offsets_of(sizes)
    column, values = sizes.new_empty(int(offsets[-1])), ones.new_empty(int(offsets[-1]))
    for cells, columns, numbers in parts:
        entries = offsets[cells, None] + torch.arange(columns.shape[1], device=ones.device)
        column[entries], values[entries] = columns, numbers
    return SparseRows(ones, offsets, column, values, width)
