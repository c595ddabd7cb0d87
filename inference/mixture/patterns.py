"""The distinct rows of a table. A survey has far fewer patterns of answers than respondents."""

from dataclasses import replace
from typing import TypeVar

import torch
from torch import Tensor

from inference.columns.cells import Cells
from inference.data import DenseRows, Rows, SparseRows
from inference.groups import GroupedRows

R = TypeVar("R", bound=Rows)

MOST_CELLS = 2**25  # a wider table is left as it is, since its rows are unlikely to repeat
MOST_CODES = 2**62


def cells_of(rows: Rows) -> Tensor:
    """Rows x columns, with NaN in the gaps."""
    if isinstance(rows, Cells):
        empty = rows.x.new_full((len(rows), rows.n_columns), torch.nan)
        return empty.index_put_((rows.row, rows.column), rows.x)
    if isinstance(rows, SparseRows) and rows.missing is not None:
        return rows.dense().masked_fill_(rows.missing.dense() > 0, torch.nan)
    return rows.dense()


def refilled(rows: R, x: Tensor) -> R:
    """The same rows, with the same gaps, but with the values of the dense matrix `x`."""
    if isinstance(rows, GroupedRows):
        new = GroupedRows.of(refilled(rows.members, x), rows.group)
        return replace(rows, values=new.values, members=new.members)
    if isinstance(rows, Cells):
        return replace(rows, x=x[rows.row, rows.column].to(rows.x))
    x = torch.where(cells_of(rows).isnan(), torch.nan, x.to(rows.weights))
    if isinstance(rows, DenseRows):
        return replace(rows, values=x)
    assert isinstance(rows, SparseRows)
    sparse = SparseRows.from_dense(x.nan_to_num())
    return replace(rows, offsets=sparse.offsets, column=sparse.column, values=sparse.values)


def distinct(rows: R) -> tuple[R, Tensor]:
    """One of each kind of row, with the weight of them all; and which of those each row is."""
    numbers = torch.arange(len(rows), device=rows.weights.device)
    if isinstance(rows, GroupedRows) or len(rows) * rows.n_columns > MOST_CELLS:
        return rows, numbers
    parts = [part for part in (cells_of(rows), rows.labels, rows.covariates) if part is not None]
    pattern = numbered(torch.cat(parts, 1))
    examples = numbers.new_zeros(int(pattern.max()) + 1).scatter_reduce_(0, pattern, numbers, "amax")
    weights = rows.weights.new_zeros(len(examples)).index_add_(0, pattern, rows.weights)
    return replace(rows.take(examples), weights=weights), pattern


def numbered(x: Tensor) -> Tensor:
    """The same number for equal rows, from 0 up. It is many times quicker than `unique(dim=0)`."""
    codes, size = x.new_zeros(len(x), dtype=torch.int64), 1
    for column in x.nan_to_num(torch.inf).T:
        values, own = column.unique(return_inverse=True)
        if size * len(values) > MOST_CODES:
            codes, size = codes.unique(return_inverse=True)[1], len(x)
        codes, size = codes * len(values) + own, size * len(values)
    return codes.unique(return_inverse=True)[1]
