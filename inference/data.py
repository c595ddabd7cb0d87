"""Weighted rows, dense or sparse: what kernels, programs and guides are given."""

import warnings
import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Any, Self

import torch
from torch import Tensor

from inference.products import worth_compiling
from inference.tensors import nonzero

MANY_ENTRIES = 10_000

# torch gives this notice, once a process, with the first CSR tensor. It is of no use to our users.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
    torch.zeros(1, 1).to_sparse_csr()


@dataclass(frozen=True)
class Rows(ABC):
    """A matrix X of rows x columns. A row of weight w counts as w copies of it."""

    weights: Tensor  # (rows,)
    labels: Tensor | None = field(default=None, kw_only=True)  # (rows, ...): what is known of their classes
    covariates: Tensor | None = field(default=None, kw_only=True)  # (rows, covariates): they are not modelled

    def __len__(self) -> int:
        return len(self.weights)

    @property
    @abstractmethod
    def n_columns(self) -> int: ...

    @property
    @abstractmethod
    def n_values(self) -> int:
        """How many numbers are stored."""

    @property
    @abstractmethod
    def observed(self) -> Tensor:
        """(rows,): how many cells are not missing."""

    def checksum(self) -> int:
        """The same for the same rows, by which a fit can know its training rows again."""
        total = 0
        for part in (getattr(self, each.name) for each in fields(self)):
            if isinstance(part, Tensor):
                total = zlib.crc32(part.detach().cpu().contiguous().numpy().data, total)
        return total

    @abstractmethod
    def take(self, rows: Tensor | None) -> Self:
        """The rows with these numbers; all of them for None."""

    @abstractmethod
    def project(self, matrix: Tensor) -> Tensor:
        """X @ matrix: (columns, K) to (rows, K)."""

    @abstractmethod
    def accumulate(self, matrix: Tensor) -> Tensor:
        """X' @ matrix: (rows, K) to (columns, K)."""

    @abstractmethod
    def dense(self) -> Tensor: ...

    @cached_property
    @abstractmethod
    def squared_norms(self) -> Tensor: ...

    def _per_row(self, rows: Tensor | slice) -> dict[str, Any]:
        each = {"weights": self.weights, "labels": self.labels, "covariates": self.covariates}
        return {name: None if values is None else values[rows] for name, values in each.items()}

    def evenly_spaced(self, most: int) -> Tensor:
        """Return the numbers of at most so many rows, evenly spaced."""
        return torch.arange(0, len(self), -(-len(self) // most), device=self.weights.device)

    def take_apart(self, n_parts: int) -> list[Self]:
        """Copies of consecutive rows. Views would each take all the rows along to another process."""
        numbers = torch.arange(len(self), device=self.weights.device)
        return [self.take(rows) for rows in numbers.tensor_split(min(n_parts, len(self)))]

    def split(self, size: int) -> list[Self]:
        """Consecutive chunks of at most `size` rows."""
        if size >= len(self):
            return [self]
        return [self.take(rows) for rows in torch.arange(len(self), device=self.weights.device).split(size)]


@dataclass(frozen=True)
class DenseRows(Rows):
    values: Tensor  # (rows, columns), with NaN in missing cells

    @cached_property
    def has_gaps(self) -> bool:
        return bool(self.values.isnan().any())

    @property
    def n_columns(self) -> int:
        return self.values.shape[1]

    @property
    def n_values(self) -> int:
        return self.values.numel()

    @property
    def observed(self) -> Tensor:
        return (~self.values.isnan()).sum(1)

    def take(self, rows: Tensor | None) -> Self:
        return self if rows is None else replace(self, values=self.values[rows], **self._per_row(rows))

    def split(self, size: int) -> list[Self]:
        chunks = [slice(start, start + size) for start in range(0, len(self), size)]  # views, not copies
        return [replace(self, values=self.values[chunk], **self._per_row(chunk)) for chunk in chunks]

    def project(self, matrix: Tensor) -> Tensor:
        return self.values @ matrix

    def accumulate(self, matrix: Tensor) -> Tensor:
        return self.values.T @ matrix

    def dense(self) -> Tensor:
        return self.values

    @cached_property
    def squared_norms(self) -> Tensor:
        return self.values.square().sum(1)


@dataclass(frozen=True)
class SparseRows(Rows):
    """The non-zero cells ("entries") in row order, and the cells that are missing, if any.

    The products take other `values` for the same entries, so that the pattern is built only once.
    """

    offsets: Tensor  # (rows + 1,): where each row's entries start
    column: Tensor  # (entries,)
    values: Tensor  # (entries,)
    width: int
    missing: "SparseRows | None" = None

    @classmethod
    def from_dense(cls, matrix: Tensor) -> Self:
        csr = matrix.to_sparse_csr()
        weights = matrix.new_ones(len(matrix))
        return cls(weights, csr.crow_indices(), csr.col_indices(), csr.values(), matrix.shape[1])

    @property
    def n_columns(self) -> int:
        return self.width

    @property
    def n_values(self) -> int:
        return len(self.values)

    @property
    def observed(self) -> Tensor:
        return (
            self.width
            - (torch.zeros_like(self.offsets) if self.missing is None else self.missing.offsets).diff()
        )

    @cached_property
    def row(self) -> Tensor:
        """The row of each entry."""
        return torch.repeat_interleave(self.offsets.diff())

    @cached_property
    def lengths(self) -> Tensor:
        return self.row_sums(self.values)

    @cached_property
    def log_factorials(self) -> Tensor:
        """(rows,): sum_j log x_ij!."""
        return self.row_sums((self.values + 1).lgamma())

    @cached_property
    def tokens(self) -> Self:
        """The same rows, with an entry of its own for each unit. A count that is not whole is shared evenly
        among as many entries as would hold it: 1.5 becomes two entries of 0.75."""
        copies = self.values.ceil().long()
        if (copies == 1).all():
            return self
        column, values = (each.repeat_interleave(copies) for each in (self.column, self.values / copies))
        return replace(self, offsets=offsets_of(self.row_sums(copies)), column=column, values=values)

    def row_sums(self, values: Tensor) -> Tensor:
        """(entries, ...) to (rows, ...)."""
        if values.dim() == 1 and values.is_floating_point() and len(values) > MANY_ENTRIES:
            return torch.segment_reduce(values, "sum", offsets=self.offsets, unsafe=True)
        return values.new_zeros(len(self), *values.shape[1:]).index_add_(0, self.row, values)

    def take(self, rows: Tensor | None) -> Self:
        if rows is None:
            return self
        starts = self.offsets[rows]
        sizes = self.offsets[rows + 1] - starts
        offsets = offsets_of(sizes)
        entries = torch.repeat_interleave(starts - offsets[:-1], sizes)
        entries += torch.arange(len(entries), device=entries.device)
        missing = None if self.missing is None else self.missing.take(rows)
        return replace(
            self, offsets=offsets, missing=missing, **self._per_row(rows), **self._entries(entries)
        )

    def _entries(self, chosen: Tensor) -> dict[str, Any]:
        return {"column": self.column[chosen], "values": self.values[chosen]}

    def project(self, matrix: Tensor, values: Tensor | None = None) -> Tensor:
        entries = self.offsets, self.column, self.values if values is None else values
        return (_compiled().project if self._is_large(matrix, entries[2]) else _product)(*entries, matrix)

    def accumulate(self, matrix: Tensor, values: Tensor | None = None) -> Tensor:
        values = self.values if values is None else values
        if self._is_large(matrix, values):
            return _compiled().accumulate(self.offsets, self.column, values, matrix, self.width)
        offsets, row, order = self._transposed
        return _product(offsets, row, values.index_select(0, order), matrix)

    def inner_products(self, by_row: Tensor, by_column: Tensor) -> Tensor:
        """`by_row @ by_column.T` at the entries alone, kept above zero."""
        if self._is_large(by_row, by_column):
            return _compiled().quotients(self.offsets, self.column, self.values, by_row, by_column, False)[0]
        pattern = _csr(self.offsets, self.column, self.values, self.width)
        return nonzero(torch.sparse.sampled_addmm(pattern, by_row, by_column.T, beta=0).values())

    def project_quotients(self, by_row: Tensor, by_column: Tensor) -> tuple[Tensor, Tensor]:
        """Those inner products, and (X / them) @ `by_column`."""
        if self._is_large(by_row, by_column):
            return _compiled().quotients(self.offsets, self.column, self.values, by_row, by_column, True)
        products = self.inner_products(by_row, by_column)
        return products, self.project(by_column, self.values / products)

    def _is_large(self, matrix: Tensor, other: Tensor) -> bool:
        return worth_compiling(len(self.column) * matrix.shape[1], matrix, other)

    def dense(self) -> Tensor:
        matrix = self.values.new_zeros(len(self), self.width)
        return matrix.index_put_((self.row, self.column), self.values, accumulate=True)

    @cached_property
    def squared_norms(self) -> Tensor:
        return self.row_sums(self.values.square())

    @cached_property
    def _transposed(self) -> tuple[Tensor, Tensor, Tensor]:
        order = self.column.argsort(stable=True)
        return offsets_of(self.column.bincount(minlength=self.width)), self.row[order], order


def offsets_of(sizes: Tensor) -> Tensor:
    return torch.cat([sizes.new_zeros(1), sizes.cumsum(0)])


def _compiled() -> ModuleType:
    return import_module("inference.products.sparse")


def _csr(offsets: Tensor, column: Tensor, values: Tensor, width: int) -> Tensor:
    shape = len(offsets) - 1, width
    return torch.sparse_csr_tensor(
        offsets, column, values, shape, device=values.device, check_invariants=False
    )


def _product(offsets: Tensor, column: Tensor, values: Tensor, matrix: Tensor) -> Tensor:
    if values.dtype == torch.float32:  # twice as fast as the CSR product; in float64 it is the slower one
        return torch.nn.functional.embedding_bag(
            column, matrix.contiguous(), offsets[:-1], mode="sum", per_sample_weights=values
        )
    return _csr(offsets, column, values, len(matrix)) @ matrix.contiguous()
