"""NumPy's .npy and .npz files, and SciPy's sparse .npz."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.basics.memory import require_shape
from zoo.basics.notes import Notes, some
from zoo.data.files.archives import DAMAGE, read_array, read_member, require_honest_sizes
from zoo.data.tables.identifiers import index_by_identifiers
from zoo.data.tables.sparse_table import SparseTable


def read_npy(path: Path, notes: Notes) -> pd.DataFrame:
    with path.open("rb") as file:
        return _frame(read_array(file, path.stat().st_size), notes)


def read_npz(path: Path, notes: Notes, sheet: str | None = None) -> pd.DataFrame | SparseTable:
    try:
        with zipfile.ZipFile(path) as archive:
            require_honest_sizes(archive, path.stat().st_size)
            arrays = {name.removesuffix(".npy"): read_member(archive, name) for name in archive.namelist()}
    except DAMAGE as error:
        raise ValueError(f"it is not an .npz archive, or is cut short or damaged ({error})") from None
    if {"format", "shape", "data"} <= arrays.keys():
        return _sparse(path, arrays["shape"])
    name = sheet or next((name for name in arrays if name in ("X", "x") or len(arrays) == 1), None)
    if name is None or name not in arrays:
        raise ValueError(f"it holds the arrays {some(list(arrays))}; choose one with the sheet option")
    frame = _frame(arrays.pop(name), notes)
    if name in ("X", "x") and "y" in arrays and arrays["y"].shape == (len(frame),):
        frame["label"], frame.attrs["label"] = _plain(arrays.pop("y")), "label"
    if arrays:
        notes.add(f"read the array {name!r}, and not {some(list(arrays))}")
    return frame


def _frame(array: np.ndarray, notes: Notes) -> pd.DataFrame:
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"the array has shape {array.shape}; it should be rows x columns")
    if array.dtype.names and array.ndim == 1:
        return index_by_identifiers(pd.DataFrame({n: _plain(array[n]) for n in array.dtype.names}), notes)
    if array.ndim == 1 and array.dtype.kind in "SU":
        return pd.DataFrame({"text": _plain(array)})
    return pd.DataFrame(_plain(array), copy=False).add_prefix("x")  # as in a table without a header


def _plain(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "biufSUM":
        raise ValueError(f"an array holds {array.dtype}, and not real numbers or text")
    return np.char.decode(array) if array.dtype.kind == "S" else array.astype(array.dtype.newbyteorder("="))


def _sparse(path: Path, shape: np.ndarray) -> SparseTable:
    if shape.shape != (2,) or shape.dtype.kind not in "iu":
        raise ValueError(f"the sparse matrix has the shape {shape.tolist()}; it should be rows x columns")
    require_shape(int(shape[0]), int(shape[1]), 0)
    try:
        matrix = sparse.load_npz(path)
        if matrix.format in ("csr", "csc", "bsr"):  # SciPy trusts the indices, and would write outside them
            matrix.check_format(full_check=True)
    except (ValueError, KeyError, TypeError, NotImplementedError) as error:
        raise ValueError(f"the sparse matrix is damaged ({error})") from None
    return SparseTable.of(matrix)
