"""Other libraries' data frames and series as pandas' own, with their names and the meaning of their types."""

import sys
from typing import TypeVar, cast

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

Given = TypeVar("Given")
_FAMILIAR = (np.ndarray, list, tuple, pd.DataFrame, pd.Series, sparse.spmatrix, sparse.sparray)


def as_pandas(data: Given) -> Given | pd.DataFrame | pd.Series | np.ndarray:
    """Return any library's frame or series as pandas' own, and a masked array with missing values in place
    of its mask. A lazy frame is collected. Anything else stays as it is."""
    if isinstance(data, np.ma.MaskedArray):
        return _unmasked(data)
    if isinstance(data, list | tuple) and data and isinstance(data[0], np.ma.MaskedArray):
        return cast(Given, [as_pandas(row) for row in data])
    if data is None or isinstance(data, _FAMILIAR):
        return data
    _refuse_dask(data)
    found = nw.from_native(_whole_arrow(data), pass_through=True, allow_series=True)
    found = found.collect() if isinstance(found, nw.LazyFrame) else found
    if isinstance(found, nw.Series):
        return pd.Series(_values(found), name=found.name or None)
    if isinstance(found, nw.DataFrame):
        return pd.DataFrame({name: _values(found.get_column(name)) for name in found.columns})
    return data


def _unmasked(array: np.ma.MaskedArray) -> np.ndarray:
    """Return the values with NaN where they are masked, or None if they are text or labels."""
    values, mask = np.asarray(array), np.ma.getmaskarray(array)
    if values.dtype.names is not None or not mask.any():
        return values
    if values.dtype.kind == "f" or (values.dtype.kind in "biu" and values.ndim > 1):
        return np.where(mask, np.nan, values)
    objects = values.astype(object)
    objects[mask] = None
    return objects


def _refuse_dask(data: object) -> None:
    dask = sys.modules.get("dask.dataframe")
    if dask is not None and isinstance(data, dask.DataFrame | dask.Series):
        raise ValueError(
            "A Dask data frame or series is not taken: pass its compute() if it fits in memory, or else "
            "write it with to_parquet() and pass zoo.Shards of those files."
        )


def _whole_arrow(data: object) -> object:
    """narwhals knows PyArrow's tables and columns, but not the chunks that they are made of."""
    if (arrow := sys.modules.get("pyarrow")) is None:
        return data
    if isinstance(data, arrow.RecordBatch):
        return arrow.Table.from_batches([data])
    return arrow.chunked_array([data]) if isinstance(data, arrow.Array) else data


def _values(column: nw.Series) -> np.ndarray | pd.Series:
    """Not narwhals' `to_pandas`, which needs PyArrow, nor always `to_numpy`, which fills in null levels."""
    kind = column.dtype
    if isinstance(kind, nw.Enum):
        return pd.Series(pd.Categorical(column.to_list(), kind.categories, ordered=True))
    if kind == nw.Categorical:
        ordered = column.implementation.is_pyarrow() and nw.is_ordered_categorical(column)
        levels = column.cat.get_categories().drop_nulls().to_list() if ordered else None
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=ordered))
    if kind == nw.Boolean and column.null_count():
        return pd.Series(column.to_list(), dtype="boolean")
    if kind.is_integer() or kind.is_float() or kind in (nw.Boolean, nw.Date, nw.Datetime, nw.Duration):
        return column.to_numpy()
    return pd.Series(column.to_list(), dtype=object)
