"""Checks on data, with errors that name the cause."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.data.tables.encoding import Matrix, listing
from zoo.data.tables.frames import as_pandas


def refuse_cells(matrix: Matrix, names: list[str], wrong: Callable[[Any], Any], rule: str) -> None:
    """Raise for the first cell for which `wrong` holds. Of a sparse matrix, only stored cells are tried."""
    values = matrix.data if sparse.issparse(matrix) else matrix.ravel()
    found = np.flatnonzero(wrong(values))
    if not found.size:
        return
    if sparse.issparse(matrix):
        row, column = np.searchsorted(matrix.indptr, found[0], side="right") - 1, matrix.indices[found[0]]
    else:
        row, column = divmod(found[0], matrix.shape[1])
    others = f" (and {found.size - 1} more cells)" if found.size > 1 else ""
    raise ValueError(f"{rule}: row {row}, column {names[column]!r} holds {values[found[0]]:g}{others}.")


def require_enough_rows(n_rows: int, n_components: int) -> None:
    if n_components > n_rows:
        raise ValueError(f"n_components={n_components} is more than the number of rows, n_samples={n_rows}.")


def require_distinct_rows(matrix: Matrix, n_components: int) -> None:
    require_enough_rows(matrix.shape[0], n_components)
    direction = np.random.default_rng(0).random(matrix.shape[1])
    for part in (matrix[: 10 * n_components], matrix):  # the first rows nearly always settle it
        if sparse.issparse(part):
            part = part.copy()
            part.data = np.nan_to_num(part.data, nan=-1.0) + np.pi  # a stored zero is not a gap
            n_distinct = len(np.unique(part @ direction))
        else:
            n_distinct = len(np.unique(np.nan_to_num(part, nan=-1.0), axis=0))
        if n_distinct >= n_components:
            return
    raise ValueError(f"n_components={n_components} is more than the {n_distinct} distinct rows of the data.")


def row_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    weights = (
        np.ones(n_rows)
        if sample_weight is None
        else np.array(np.asarray(as_pandas(sample_weight)), dtype=float)
    )
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but the data has {n_rows} rows.")
    if len(wrong := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        raise ValueError(
            f"sample_weight must be finite and not negative: row {wrong[0]} has {weights[wrong[0]]}."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero.")
    return weights


def starting_responsibilities(init: Any, n_rows: int, n_components: int) -> np.ndarray:
    """A row of zeros is allowed: that row has no say in the start."""
    init = as_pandas(init)
    if np.shape(init) == (n_rows,):  # labels
        codes, labels = pd.factorize(np.asarray(init), sort=True)
        if len(labels) != n_components:
            raise ValueError(f"init has {len(labels)} different labels, but n_components={n_components}.")
        return codes[:, None] == np.arange(n_components)
    start = np.array(init, dtype=float)
    if start.shape != (n_rows, n_components):
        raise ValueError(f"init has shape {start.shape}; rows x components is {(n_rows, n_components)}.")
    if not (np.isfinite(start) & (start >= 0)).all():
        raise ValueError("init must hold responsibilities: finite and not negative.")
    if len(empty := np.flatnonzero(~start.any(axis=0))):
        raise ValueError(f"init gives component {empty[0]} no rows.")
    return start


def refuse_negative(matrix: Matrix, names: list[str]) -> None:
    refuse_cells(matrix, names, lambda x: x < 0, "Negative values in data are not counts")


def constant_columns(matrix: Matrix) -> np.ndarray:
    """A sparse matrix's empty columns do not count: a vocabulary usually has some."""
    if matrix.shape[0] < 2:
        return np.arange(0)
    if not sparse.issparse(matrix):
        return np.flatnonzero(np.fmin.reduce(matrix) == np.fmax.reduce(matrix))
    full = np.flatnonzero(matrix.getnnz(axis=0) == matrix.shape[0])
    return full[constant_columns(matrix[:, full].toarray())] if len(full) else full


def warn_of_constants(names: list[str]) -> None:
    if names:
        warnings.warn(f"Constant columns say nothing about groups: {listing(names)}.", stacklevel=6)
