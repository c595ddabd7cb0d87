"""The covariates and outcomes of a three-step analysis, from the user's columns to numbers."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.data.tables.encoding import Data, count_rows, listing
from zoo.data.tables.frames import as_pandas

Columns: TypeAlias = str | Sequence[str] | pd.DataFrame | pd.Series | ArrayLike

MOST_LEVELS = 30


class External(NamedTuple):
    name: str
    levels: list[str]  # none for a number
    values: np.ndarray  # (rows, 1), or an indicator for each level

    @classmethod
    def of(cls, column: pd.Series) -> "External":
        """From a column without gaps. Text, categories and booleans are levels, and numbers are numbers."""
        name = str(column.name)
        if column.nunique() < 2:
            raise ValueError(f"{name!r} does not vary among the {len(column)} rows that can be used.")
        if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
            if not np.isfinite(values := column.to_numpy(float)).all():
                raise ValueError(f"{name!r} has a value that is not finite.")
            return cls(name, [], values[:, None])
        codes, levels = pd.factorize(column, sort=True)
        if len(levels) > MOST_LEVELS:
            raise ValueError(
                f"{name!r} has {len(levels)} levels, and the most is {MOST_LEVELS}; is it a number?"
            )
        return cls(name, list(map(str, levels)), np.eye(len(levels))[codes])

    def against_first_level(self) -> "External":
        return self._replace(levels=self.levels[1:], values=self.values[:, 1:]) if self.levels else self

    @property
    def items(self) -> list[str]:
        return [f"{self.name}, {level}" for level in self.levels] or [self.name]


def table_of(given: Columns | None, X: Data, role: str) -> pd.DataFrame:
    """`given` names columns of X, or is the values themselves, in the order of its rows."""
    if given is None:
        return pd.DataFrame(index=range(count_rows(X)))
    given = [given] if isinstance(given, str) else as_pandas(given)
    if (
        isinstance(given, list | tuple)
        and len(given) != count_rows(X)
        and all(isinstance(each, str) for each in given)
    ):
        frame: pd.DataFrame = as_pandas(X)
        if absent := [name for name in given if name not in getattr(frame, "columns", ())]:
            raise ValueError(
                f"X has no column {listing(absent)} to take as {role}s; name its columns, or pass values."
            )
        given = frame[list(given)] if given else pd.DataFrame(index=range(count_rows(X)))
    table = pd.DataFrame(given).infer_objects()
    if len(table) != count_rows(X):
        raise ValueError(f"The {role}s have {len(table)} rows, but the data has {count_rows(X)}.")
    _require_same_order(given, X, role)
    table = table.rename(columns=lambda name: name if isinstance(name, str) else f"{role} {name}")
    if table.columns.has_duplicates:
        raise ValueError(f"Two of the {role}s have the same name.")
    return table.reset_index(drop=True)


def _require_same_order(given: object, X: Data, role: str) -> None:
    if not isinstance(given, pd.DataFrame | pd.Series) or not isinstance(X, pd.DataFrame):
        return
    if not given.index.equals(X.index) and given.index.isin(X.index).all():
        raise ValueError(f"The {role}s have the rows of X in another order; sort them alike.")
