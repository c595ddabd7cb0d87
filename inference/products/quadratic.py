"""Products with rows expanded to [1, x, upper triangle of xx']. The expansion is made a block of rows at a
time, so that it never leaves the cache, and BLAS is slow on matrices this thin."""

import numpy as np
import torch
from torch import Tensor

from inference.compiled import compiled
from inference.products.lanes import BYTES, add_product, load, repeated, store, width_for
from inference.products.threads import in_threads

BLOCK = 64  # rows that are summed at a time
TILE = 4  # rows of a product that are summed in registers, two vectors of each


def project(coefficients: Tensor, values: Tensor, centre: Tensor) -> Tensor:
    """(components, features) to (components, rows)."""
    n_components = len(coefficients)
    left = torch.nn.functional.pad(coefficients, (0, 0, 0, -n_components % TILE)).contiguous()
    result = values.new_empty(n_components, len(values))
    arrays = [each.contiguous().numpy() for each in (values, centre, left, result)]
    in_threads(lambda _, start, stop: _project(*arrays, start, stop), _edges(len(values)))
    return result


def accumulate(shares: Tensor, values: Tensor, centre: Tensor) -> Tensor:
    """(components, rows) to (components, features)."""
    edges, n_features = _edges(len(values)), (len(centre) + 1) * (len(centre) + 2) // 2
    sums = values.new_zeros(len(edges) - 1, len(shares) + -len(shares) % TILE, width_for(n_features, values))
    arrays = [each.contiguous().numpy() for each in (values, centre, shares)]
    in_threads(lambda number, start, stop: _accumulate(*arrays, sums[number].numpy(), start, stop), edges)
    return sums.sum(0)[: len(shares), :n_features]


def _edges(n_rows: int) -> list[int]:
    return [n_rows * part // torch.get_num_threads() for part in range(torch.get_num_threads() + 1)]


@compiled
def _aligned(n_rows: int, n_columns: int, like: np.ndarray) -> np.ndarray:
    """Zeros. A vector that straddles two lines of the cache takes twice as long."""
    room = np.zeros(n_rows * n_columns + BYTES, like.dtype)
    first = (BYTES - np.int64(room.ctypes.data) % BYTES) // like.itemsize
    return room[first : first + n_rows * n_columns].reshape(n_rows, n_columns)


@compiled
def _expand_down(
    values: np.ndarray, centre: np.ndarray, first: int, n_rows: int, features: np.ndarray
) -> None:
    """Into (features, rows)."""
    n_columns, zeros = len(centre), repeated(values.dtype.type(0))
    features[0] = 1
    for row in range(n_rows):
        for a in range(n_columns):
            features[np.uint64(1 + a), row] = values[np.uint64(first + row), a] - centre[a]
    feature = 1 + n_columns
    for a in range(1, n_columns + 1):
        for b in range(a, n_columns + 1):
            for row in range(0, features.shape[1], BYTES // values.itemsize):
                store(
                    features, feature, row, add_product(zeros, load(features, a, row), load(features, b, row))
                )
            feature += 1


@compiled
def _expand_across(
    values: np.ndarray, centre: np.ndarray, first: int, x: np.ndarray, features: np.ndarray
) -> None:
    """Into (rows, features). `x` has room for 1, a row, and zeros: a last vector runs over, into what is
    written next."""
    size, lanes, zeros = len(centre) + 1, BYTES // values.itemsize, repeated(values.dtype.type(0))
    x[:, 0] = 1
    for row in range(len(features)):
        for a in range(len(centre)):
            x[row, np.uint64(a + 1)] = values[np.uint64(first + row), a] - centre[a]
    for row in range(len(features)):
        feature = 0
        for a in range(size):
            factor = repeated(x[row, a])
            for b in range(a, size, lanes):
                store(features, row, feature + b - a, add_product(zeros, factor, load(x, row, b)))
            feature += size - a


@compiled
def _add_matrix_product(result: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    lanes, width = BYTES // result.itemsize, result.shape[1]
    for j in range(0, width, 2 * lanes):
        k = min(j + lanes, width - lanes)  # an odd last vector is done twice over
        for i in range(0, len(result), TILE):
            u, v, w, x = np.uint64(i), np.uint64(i + 1), np.uint64(i + 2), np.uint64(i + 3)
            uj, vj, wj, xj = load(result, u, j), load(result, v, j), load(result, w, j), load(result, x, j)
            uk, vk, wk, xk = load(result, u, k), load(result, v, k), load(result, w, k), load(result, x, k)
            for n in range(len(right)):
                one, other = load(right, n, j), load(right, n, k)
                a, b, c, d = (
                    repeated(left[u, n]),
                    repeated(left[v, n]),
                    repeated(left[w, n]),
                    repeated(left[x, n]),
                )
                uj, uk = add_product(uj, a, one), add_product(uk, a, other)
                vj, vk = add_product(vj, b, one), add_product(vk, b, other)
                wj, wk = add_product(wj, c, one), add_product(wk, c, other)
                xj, xk = add_product(xj, d, one), add_product(xk, d, other)
            for row, at_j, at_k in ((u, uj, uk), (v, vj, vk), (w, wj, wk), (x, xj, xk)):
                store(result, row, j, at_j)
                store(result, row, k, at_k)


@compiled
def _project(
    values: np.ndarray, centre: np.ndarray, left: np.ndarray, result: np.ndarray, start: int, stop: int
) -> None:
    size = 2 * BYTES // values.itemsize
    features, block = _aligned(left.shape[1], size, values), _aligned(len(left), size, values)
    for first in range(start, stop, size):
        n_rows = min(size, stop - first)
        _expand_down(values, centre, first, n_rows, features)
        block[:] = 0
        _add_matrix_product(block, left, features)
        for k in range(len(result)):
            for row in range(n_rows):
                result[k, np.uint64(first + row)] = block[k, row]


@compiled
def _accumulate(
    values: np.ndarray, centre: np.ndarray, shares: np.ndarray, sums: np.ndarray, start: int, stop: int
) -> None:
    lanes, block = BYTES // values.itemsize, _aligned(len(sums), BLOCK, values)
    x, features = (
        _aligned(BLOCK, len(centre) + 1 + lanes, values),
        _aligned(BLOCK, sums.shape[1] + lanes, values),
    )
    for first in range(start, stop, BLOCK):
        n_rows = min(BLOCK, stop - first)
        _expand_across(values, centre, first, x, features[:n_rows])
        for k in range(len(shares)):
            for row in range(n_rows):
                block[k, row] = shares[k, np.uint64(first + row)]
        _add_matrix_product(sums, block, features[:n_rows])
