"""From NumPy and SciPy to the kernels' tensors, and back."""

from collections.abc import Mapping

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from inference.data import SparseRows
from zoo.basics.numbers import TensorMaker
from zoo.data.tables.encoding import Matrix


def sparse_rows(
    matrix: Matrix, weights: np.ndarray, tensor: TensorMaker, missing: Matrix | None = None
) -> SparseRows:
    matrix, row_weights = sparse.csr_matrix(matrix), tensor(weights)
    offsets, column = (
        torch.tensor(index, dtype=torch.int64, device=row_weights.device)
        for index in (matrix.indptr, matrix.indices)
    )
    absent = sparse_rows(missing, weights, tensor) if missing is not None and missing.nnz else None
    return SparseRows(row_weights, offsets, column, tensor(matrix.data), matrix.shape[1], absent)


def split_missing(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """Two CSR matrices: the observed values, and ones where the cells are missing."""
    observed = sparse.csr_matrix(matrix, copy=True)
    missing = observed.copy()
    missing.data = np.isnan(observed.data).astype(float)
    observed.data[missing.data > 0] = 0
    observed.eliminate_zeros()
    missing.eliminate_zeros()
    return observed, missing


def to_numpy(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy().copy()


def to_arrays(tensors: Mapping[str, Tensor]) -> dict[str, np.ndarray]:
    return {name: to_numpy(tensor) for name, tensor in tensors.items()}


def rows_with_gaps(matrix: Matrix, weights: np.ndarray, tensor: TensorMaker) -> SparseRows:
    observed, missing = split_missing(matrix)
    return sparse_rows(observed, weights, tensor, missing)


def observed_means(matrix: Matrix, weights: np.ndarray) -> np.ndarray:
    """Each column's weighted mean, over the cells that are not missing."""
    observed, missing = split_missing(matrix)
    return weights @ observed / np.maximum(weights.sum() - weights @ missing, 1e-300)


def to_scipy(rows: SparseRows) -> Matrix:
    parts = tuple(map(to_numpy, (rows.values, rows.column, rows.offsets)))
    return sparse.csr_matrix(parts, shape=(len(rows), rows.n_columns))
