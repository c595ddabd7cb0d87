"""AnnData's .h5ad files, read with h5py by the format's specification."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.basics.extras import import_extra
from zoo.basics.memory import require_shape, require_spare_memory
from zoo.basics.notes import Notes, some
from zoo.data.files.options import Options
from zoo.data.files.single_cell import gene_names
from zoo.data.tables.sparse_table import SparseTable

if TYPE_CHECKING:
    from h5py import Dataset, File, Group

_SPARSE = {"csr": sparse.csr_matrix, "csc": sparse.csc_matrix}
_ADVICE = "split its cells into shards"


def read_h5ad(path: Path, notes: Notes, options: Options) -> pd.DataFrame | SparseTable:
    """Return a row for each cell: a sparse table if the file's matrix is sparse, and otherwise a frame."""
    h5py = import_extra("h5py", "h5ad", "Reading .h5ad files")
    try:
        with h5py.File(path, "r") as file:
            if "obs" not in file or "var" not in file:
                raise ValueError("it is an HDF5 file, but lacks AnnData's obs and var")
            key = _choose_matrix(file, options.sheet, notes)
            matrix = _matrix(file[key])
            cells = _annotations(file, "obs")
            names = _column_names(file, key, matrix.shape[1], notes)
    except (OSError, KeyError, TypeError, RuntimeError) as error:  # h5py's, for a part that it cannot read
        raise ValueError(f"it is not an AnnData file, or is cut short or damaged ({error})") from None
    if matrix.shape != (len(cells), len(names)):
        raise ValueError(
            f"{key} has the shape {matrix.shape}, for {len(cells):,} cells and {len(names):,} genes"
        )
    if 0 in matrix.shape:
        raise ValueError("the file has no values")

    kept = [name for name in cells if name in options.wanted()]
    if sparse.issparse(matrix):
        table = _sparse_table(matrix, names, cells, kept)
    else:
        columns = {name: cells[name].array for name in kept if name not in names}
        table = pd.DataFrame(matrix, cells.index, names, copy=False).assign(**columns)
    if aside := [name for name in cells if name not in kept]:
        table.attrs["set_aside"] = aside
        notes.add(f"set aside the cells' annotations, which the keep option reads: {some(aside)}")
    return table


def _sparse_table(
    matrix: sparse.spmatrix, names: list[str], cells: pd.DataFrame, kept: list[str]
) -> SparseTable:
    if len(kept) > 1:
        raise ValueError(f"a sparse table takes one annotation, as its labels, and not {some(kept)}")
    table = SparseTable.of(matrix, names)
    table.sum_duplicates()
    table.attrs["documents"] = cells.index
    for name in kept:
        column = cells[name]
        table.labels = column.to_numpy(object, na_value=None) if column.hasnans else np.asarray(column)
        table.attrs["label"] = name
    return table


def _choose_matrix(file: File, sheet: str | None, notes: Notes) -> str:
    """Return the path in the file of X, or of the layer or embedding that `sheet` names."""
    keys = {name: key for name, key in {"X": "X", "raw": "raw/X"}.items() if key in file}
    if "raw.X" in file:  # before anndata 0.7
        keys["raw"] = "raw.X"
    for group in ("layers", "obsm"):
        if group in file and not _is_array(file[group]):
            keys |= {name: f"{group}/{name}" for name in file[group] if name not in keys}
    if not keys:
        raise ValueError("it holds no matrix")
    name = sheet or "X"
    if name not in keys:
        raise ValueError(
            f"it has no matrix {name!r}; choose {', '.join(map(repr, keys))} with the sheet option"
        )
    if sheet is None and (others := [other for other in keys if other != name]):
        notes.add(f"read the matrix 'X', and not {some(others)}; the sheet option chooses")
    return keys[name]


def _matrix(node: Group | Dataset) -> np.ndarray | sparse.spmatrix:
    if _is_array(node):
        if node.ndim != 2 or node.dtype.kind not in "biuf":
            raise ValueError(f"{node.name} is not a matrix of numbers")
        return _array(node)
    encoding = _text(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format", "")))
    if (layout := encoding.removesuffix("_matrix")) not in _SPARSE:
        raise ValueError(f"{node.name} is not a dense, CSR or CSC matrix")
    n_rows, n_columns = map(int, node.attrs.get("shape", node.attrs.get("h5sparse_shape")))
    require_shape(n_rows, n_columns, node["data"].size)
    parts = tuple(_array(node[part]) for part in ("data", "indices", "indptr"))
    try:
        matrix = _SPARSE[layout](parts, shape=(n_rows, n_columns))
        matrix.check_format(full_check=True)  # SciPy trusts the indices, and would write outside them
    except ValueError as error:
        raise ValueError(f"the sparse matrix is damaged ({error})") from None
    return matrix


def _column_names(file: File, key: str, n_columns: int, notes: Notes) -> list[str]:
    if key.startswith("obsm/"):
        return [f"{key.removeprefix('obsm/')}{column}" for column in range(n_columns)]
    genes = _annotations(file, key.removesuffix("X") + "var" if key.startswith("raw") else "var")
    return gene_names(list(map(str, genes.index)), notes)


def _annotations(file: File, key: str) -> pd.DataFrame:
    """Return the table about the cells or the genes, indexed by their names."""
    node = file[key]
    if _is_array(node):  # before anndata 0.7 it was one array of records, with its categories in uns
        records = _array(node)
        columns = {name: _decoded(records[name]) for name in records.dtype.names or ()}
        for name in list(columns):
            if f"uns/{name}_categories" in file:
                columns[name] = _categorical(columns[name], file[f"uns/{name}_categories"], ordered=False)
        index = next(iter(columns), "index")
    else:
        index = _text(node.attrs["_index"])
        names = [index, *map(_text, node.attrs.get("column-order", ()))]
        columns = {name: _column(node[name]) for name in names}
    labels = pd.Index(columns.pop(index), name="cell" if index in ("_index", "index") else index)
    return pd.DataFrame(columns).set_axis(labels) if columns else pd.DataFrame(index=labels)


def _column(node: Group | Dataset) -> np.ndarray | pd.Categorical:
    if _is_array(node):
        if "categories" in node.attrs:  # anndata 0.7 stored a reference to them
            categories = node.file[node.attrs["categories"]]
            return _categorical(_array(node), categories, bool(categories.attrs.get("ordered", False)))
        return _decoded(_array(node))
    if "codes" in node:
        return _categorical(_array(node["codes"]), node["categories"], bool(node.attrs.get("ordered", False)))
    values, is_missing = _decoded(_array(node["values"])), _array(node["mask"])
    return pd.Series(values).mask(is_missing).to_numpy()


def _categorical(codes: np.ndarray, categories: Group | Dataset, ordered: bool) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, _column(categories), ordered).remove_unused_categories()


def _is_array(node: Group | Dataset) -> bool:
    return hasattr(node, "dtype")


def _array(node: Dataset) -> np.ndarray:
    """A compressed array may be far larger than its file."""
    require_spare_memory(
        2 * math.prod(node.shape) * node.dtype.itemsize, f"An array of shape {node.shape}", _ADVICE
    )
    return node[()]


def _decoded(values: np.ndarray) -> np.ndarray:
    return np.array(list(map(_text, values)), dtype=object) if values.dtype.kind in "OS" else values


def _text(value: str | bytes) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
