"""A column of identifiers, which says which rows belong together."""

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.data.tables.encoding import Data, as_table, in_memory, listing


def numbered(X: Data, column: str | int | None) -> Data:
    """X, with numbers in place of any identifiers that are not small whole numbers already."""
    if column is None or sparse.issparse(X):
        return X
    X = in_memory(X)
    frame = _frame(X)
    place = _place(frame, column)
    ids, numbers = frame.iloc[:, place], numbers_of(frame, place)
    if pd.api.types.is_any_real_numeric_dtype(ids) and (ids.abs() < 2**24).all() and not (ids % 1).any():
        return X
    frame = frame.copy(deep=False)
    frame.isetitem(place, numbers)
    return frame


def numbers_of(X: Data, column: str | int) -> np.ndarray:
    """Each row's group, from 0."""
    frame = _frame(X)
    ids = frame.iloc[:, _place(frame, column)]
    for row in np.flatnonzero(ids.isna())[:1]:
        raise ValueError(f"Every row needs a group, but row {row} has none (NaN) in column {column!r}.")
    return pd.factorize(ids if pd.api.types.is_any_real_numeric_dtype(ids) else ids.astype(str), sort=True)[0]


def _frame(X: Data) -> pd.DataFrame:
    X = in_memory(X)
    return X if isinstance(X, pd.DataFrame) else pd.DataFrame(np.asarray(as_table(X)))


def _place(frame: pd.DataFrame, column: str | int) -> int:
    names = [f"x{name}" if isinstance(frame.columns, pd.RangeIndex) else str(name) for name in frame.columns]
    if column in names:
        return names.index(str(column))
    if column in (written := list(map(str, frame.columns))):
        return written.index(str(column))
    if isinstance(column, int | np.integer) and -len(names) <= column < len(names):
        return int(column)
    raise ValueError(f"The data has no column {column!r} for the groups; it has {listing(names, 12)}.")
