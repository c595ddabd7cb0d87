"""The three products of `SparseRows`. Threads share out the rows, with about as many entries each."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from inference.compiled import compiled, inlined, prefetch
from inference.products.lanes import BYTES, add_product, load, padded, repeated, store, total
from inference.products.threads import in_threads

LOOK_AHEAD = 8  # entries
MOST_PREFETCHED = 4  # vectors of a row; the processor follows a longer one by itself


def project(offsets: Tensor, column: Tensor, values: Tensor, matrix: Tensor) -> Tensor:
    table = padded(matrix)
    result = matrix.new_empty(len(offsets) - 1, table.shape[1])
    arrays = *_arrays(offsets, column, values), table, result.numpy()
    in_threads(lambda _, start, stop: _gather(*arrays, start, stop), _edges(offsets))
    return result[:, : matrix.shape[1]]


def accumulate(offsets: Tensor, column: Tensor, values: Tensor, matrix: Tensor, n_columns: int) -> Tensor:
    """Each thread adds into a table of its own, so the pattern need not be transposed."""
    edges, arrays = _edges(offsets), (*_arrays(offsets, column, values), padded(matrix))
    tables = matrix.new_empty(len(edges) - 1, n_columns, arrays[3].shape[1])
    in_threads(
        lambda number, start, stop: _scatter(*arrays, tables[number].numpy(), start, stop),
        edges,
    )
    first, *others = tables[:, :, : matrix.shape[1]]
    return sum(others, first)


def quotients(
    offsets: Tensor, column: Tensor, values: Tensor, by_row: Tensor, by_column: Tensor, summed: bool
) -> tuple[Tensor, Tensor]:
    """The inner products at the entries, kept above zero; and, if `summed`, `project` of values / those."""
    products, table = by_row.new_empty(len(column)), padded(by_column)
    result = by_row.new_empty(len(by_row), table.shape[1] * summed)
    arrays = *_arrays(offsets, column, values), padded(by_row), table, products.numpy(), result.numpy()
    in_threads(lambda _, start, stop: _quotients(*arrays, start, stop), _edges(offsets))
    return products, result[:, : by_row.shape[1]]


def _arrays(*vectors: Tensor) -> list[np.ndarray]:
    return [vector.contiguous().numpy() for vector in vectors]


def _edges(offsets: Tensor) -> list[int]:
    n_threads, ends = torch.get_num_threads(), offsets.numpy()
    return [0, *ends.searchsorted(np.arange(1, n_threads) * ends[-1] // n_threads).tolist(), len(ends) - 1]


@inlined
def _ask_for(table: np.ndarray, width: int, column: np.ndarray, entry: int) -> None:
    ahead: Any = min(np.int64(entry) + LOOK_AHEAD, len(column) - 1)
    lanes, j = BYTES // table.itemsize, column[np.uint64(ahead)]
    for k in range(0, min(width, MOST_PREFETCHED * lanes), lanes):
        prefetch(table, j, k)


@compiled
def _gather(
    offsets: np.ndarray,
    column: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    result: np.ndarray,
    start: int,
    stop: int,
) -> None:
    lanes, zeros = BYTES // table.itemsize, repeated(table.dtype.type(0))
    width = table.shape[1]
    for i in range(start, stop):
        for k in range(0, width, 2 * lanes):
            first, second, other = zeros, zeros, min(k + lanes, width - lanes)
            for entry in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
                if k == 0:
                    _ask_for(table, width, column, entry)
                j, value = column[entry], repeated(values[entry])
                first = add_product(first, value, load(table, j, k))
                second = add_product(second, value, load(table, j, other))
            store(result, i, k, first)
            store(result, i, other, second)


@compiled
def _scatter(
    offsets: np.ndarray,
    column: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    table: np.ndarray,
    start: int,
    stop: int,
) -> None:
    lanes = BYTES // table.itemsize
    table[:] = 0
    width = table.shape[1]
    for i in range(start, stop):
        for entry in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            _ask_for(table, width, column, entry)
            j, value = column[entry], repeated(values[entry])
            for k in range(0, width, lanes):
                store(table, j, k, add_product(load(table, j, k), value, load(rows, i, k)))


@compiled
def _quotients(
    offsets: np.ndarray,
    column: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    table: np.ndarray,
    products: np.ndarray,
    result: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """A row's words are fetched once, and are still in the cache when they are summed."""
    lanes, zeros, tiny = BYTES // table.itemsize, repeated(table.dtype.type(0)), np.finfo(table.dtype).tiny
    width = table.shape[1]
    for i in range(start, stop):
        entries = range(np.uint64(offsets[i]), np.uint64(offsets[i + 1]))
        for entry in entries:
            _ask_for(table, width, column, entry)
            sums, j = zeros, column[entry]
            for k in range(0, width, lanes):
                sums = add_product(sums, load(rows, i, k), load(table, j, k))
            products[entry] = max(total(sums), tiny)
        for k in range(0, result.shape[1], 2 * lanes):
            first, second, other = zeros, zeros, min(k + lanes, width - lanes)
            for entry in entries:
                j, value = column[entry], repeated(values[entry] / products[entry])
                first = add_product(first, value, load(table, j, k))
                second = add_product(second, value, load(table, j, other))
            store(result, i, k, first)
            store(result, i, other, second)
