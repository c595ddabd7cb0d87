"""Codes, such as 99 or "refused", that the caller says stand for a missing answer."""

import copy
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.basics.notes import Notes, some
from zoo.data.tables.identifiers import named_like_an_id
from zoo.data.tables.ratings import Ratings
from zoo.data.tables.sparse_table import SparseTable

Code: TypeAlias = str | float
ByColumn: TypeAlias = Mapping[str, Code | Iterable[Code]]
Declared: TypeAlias = Code | ByColumn | Iterable[Code | ByColumn]

MOST_LEVELS = 11  # a scale from 0 to 10; a column with more values is a measurement


@dataclass
class MissingCodes:
    """The codes of one reading of a file or a table, and where they were found. 99 and "99" are the same."""

    everywhere: list[str] = field(default_factory=list)
    by_column: dict[str, list[str]] = field(default_factory=dict)
    found: dict[str, dict[str, int]] = field(default_factory=dict)  # of each code, its cells in each column
    doubtful: dict[str, list[str]] = field(default_factory=dict)  # the columns where it may be a real value

    @classmethod
    def of(cls, declared: Declared | None) -> Self:
        codes = cls()
        for item in [] if declared is None else _listed(declared):
            if isinstance(item, Mapping):
                for name, own in item.items():
                    codes.by_column.setdefault(str(name), []).extend(map(_spelt, _listed(own)))
            else:
                codes.everywhere.append(_spelt(item))
        return codes

    @property
    def all(self) -> list[str]:
        return list(dict.fromkeys([*self.everywhere, *(c for own in self.by_column.values() for c in own)]))

    def declared(self) -> list[str | dict[str, list[str]]]:
        """The codes as `of` takes them."""
        return [*self.everywhere, self.by_column]

    def number_columns(self, n_columns: int) -> None:
        """For an array, whose column 2 is called x2."""
        for place in range(n_columns):
            if str(place) in self.by_column:
                self.by_column.setdefault(f"x{place}", []).extend(self.by_column.pop(str(place)))

    def blank(self, name: str, column: pd.Series, *, spared: bool = False) -> pd.Series:
        """The column without its codes. One that is `spared`, or named like an ID, has only its own."""
        shared = [] if spared or named_like_an_id(name) else self.everywhere
        for code in [*shared, *self.by_column.get(name, [])]:
            if (hits := _matches(column, code)).any():
                self.found.setdefault(code, {})[name] = int(hits.sum())
                column = column.mask(hits)
        for code in shared:
            if (
                name in self.found.get(code, ())
                and code not in self.by_column.get(name, ())
                and _is_ordinary(code, column)
            ):
                self.doubtful.setdefault(code, []).append(name)
        return column

    def doubts(self) -> list[str]:
        return [
            f"{code} is read as missing in every column, but lies among the ordinary values of "
            f"{some(names)}; if it is real there, declare it by column, as in missing={{column: {code}}} or "
            f"--missing COLUMN={code}"
            for code, names in self.doubtful.items()
        ]

    def blank_words(self, name: str, cells: pd.Series) -> pd.Series:
        """Cells that are yet to be typed, emptied of the codes that would keep them from being numbers."""
        for code in [*self.everywhere, *self.by_column.get(name, [])]:
            if _number(code) is None and (hits := cells == code).any():
                self.found.setdefault(code, {})[name] = int(hits.sum())
                cells = cells.mask(hits, "")
        return cells

    def blank_table(
        self, frame: pd.DataFrame, spared: Collection[str] = (), as_text: Collection[str] = ()
    ) -> pd.DataFrame:
        """`blank_columns`, for a table that must have every column that has codes of its own."""
        self.require_columns([*frame.columns, *filter(None, frame.index.names)])
        return self.blank_columns(frame, spared, as_text)

    def blank_columns(
        self, frame: pd.DataFrame, spared: Collection[str] = (), as_text: Collection[str] = ()
    ) -> pd.DataFrame:
        for name in list(frame) if self.all else []:
            column = frame[name]
            if (blanked := self.blank(name, column, spared=name in spared)) is not column:
                had_words = any(name in cells and _number(code) is None for code, cells in self.found.items())
                frame[name] = _retyped(blanked, had_words and name not in as_text)
        return frame

    def blank_ratings(self, ratings: Ratings) -> Ratings:
        """A copy, without the ratings that are codes. The items are the columns."""
        cells, names, blanked = ratings.stored.tocoo(), ratings.items.astype(str), copy.copy(ratings)
        kept = np.ones(cells.nnz, dtype=bool)
        for code in self.all:
            kept &= ~(_matches(pd.Series(cells.data), code) & self._applies(code, names)[cells.col])
        entries = cells.data[kept], (cells.row[kept], cells.col[kept])
        blanked.stored = sparse.csr_matrix(entries, shape=cells.shape)
        return blanked

    def blank_sparse(self, table: SparseTable) -> SparseTable:
        """A missing cell is stored as NaN, since an absent one is a zero."""
        if not self.all:
            return table
        if 0 in map(_number, self.all):
            raise ValueError("0 cannot stand for a missing value in a sparse table, which does not store it")
        names = table.columns or [f"x{column}" for column in range(table.shape[1])]
        self.require_columns(names)
        table.data = table.data.astype(float)
        for code in self.all:
            hits = _matches(pd.Series(table.data), code) & self._applies(code, names)[table.indices]
            table.data[hits] = np.nan
            for column, n_cells in zip(*np.unique(table.indices[hits], return_counts=True), strict=True):
                self.found.setdefault(code, {})[names[column]] = int(n_cells)
        return table

    def report(self, notes: Notes) -> None:
        for code, cells in self.found.items():
            n_cells = sum(cells.values())
            notes.add(f"{code!r} is read as missing in {some(list(cells))} ({n_cells:,} in all)")
        for doubt in self.doubts():
            notes.add(doubt)
        if unused := [code for code in self.all if code not in self.found]:
            notes.add(f"declared as missing, but not found: {some(unused)}")

    def _applies(self, code: str, names: Iterable[str]) -> np.ndarray:
        return np.array([code in (*self.everywhere, *self.by_column.get(name, [])) for name in names])

    def require_columns(self, names: list[str]) -> None:
        if unknown := [name for name in self.by_column if name not in names]:
            raise ValueError(f"the missing option names {some(unknown)}, but the columns are {some(names)}")


def _listed(value: object) -> list[object]:
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
        return list(value)
    return [value]


def _spelt(code: object) -> str:
    if isinstance(code, bool) or not isinstance(code, str | Real):
        raise ValueError(f"missing takes numbers and texts, alone, in a list or by column, and not {code!r}.")
    return code.strip() if isinstance(code, str) else str(code).removesuffix(".0")


def _number(code: str) -> float | None:
    with suppress(ValueError):
        return None if "_" in code else float(code)
    return None


def _matches(column: pd.Series, code: str) -> np.ndarray:
    number = _number(code)
    if column.dtype.kind in "bmM" or (number is None and column.dtype.kind in "iuf"):
        return np.zeros(len(column), dtype=bool)
    if number is not None and column.dtype.kind in "iuf":
        # A file of single-precision numbers holds -99.9 only roughly.
        rounded = float(np.float32(number)) if number % 1 and abs(number) < 1e9 else number
        return column.isin([number, rounded]).to_numpy(bool)
    spelt = column.astype(object).map(lambda value: str(value).strip(), na_action="ignore")
    hits = spelt == code if number is None else pd.to_numeric(spelt, errors="coerce") == number
    return hits.to_numpy(bool)


def _is_ordinary(code: str, rest: pd.Series) -> bool:
    """Is it within a step of the range of a column of measurements?"""
    if (number := _number(code)) is None or rest.dtype.kind not in "iuf" or rest.nunique() <= MOST_LEVELS:
        return False
    return bool(rest.min() - 1 <= number <= rest.max() + 1)


def _retyped(column: pd.Series, may_be_numbers: bool) -> pd.Series:
    """A column may have been text only because of its codes."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    with suppress(ValueError, TypeError):
        return pd.to_numeric(column) if may_be_numbers else column
    return column
