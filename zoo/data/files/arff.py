"""Weka's ARFF, dense or sparse. SciPy's reader takes neither sparse rows nor strings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.basics.memory import require_spare_memory
from zoo.basics.notes import Notes
from zoo.data.files.header import column_names
from zoo.data.tables.identifiers import index_by_identifiers
from zoo.data.tables.sparse_table import SparseTable

Cells = dict[int, str | None]  # a column's values by their lines, with None for a missing one

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
# Weka parts values by commas or spaces. Outside quotes, % starts a comment, even straight after a value.
_TOKEN = re.compile(rf"{_QUOTED}|%.*|[{{}}]|[^\s,{{}}%]+")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


@dataclass
class _Column:
    name: str
    is_numeric: bool
    levels: list[str] | None
    cells: Cells


def is_arff(start: str) -> bool:
    return bool(re.match(r"(\s*+%.*\n)*+\s*+@relation\b", start, re.IGNORECASE))


def read_arff(text: str, notes: Notes) -> pd.DataFrame | SparseTable:
    n_lines, n_commas = text.count("\n"), text.count(",")
    n_separators = n_commas if n_commas > n_lines / 2 else text.count(" ") + text.count("\t")
    n_cells = n_separators + n_lines
    require_spare_memory(150 * n_cells, "Reading it", "split it into shards")
    lines = _tokenised(text)
    columns = _read_header(lines, notes)
    rows, any_sparse, weighted = [], False, False
    for number, tokens in lines:
        if len(tokens) > 3 and tokens[-3] == "{" and tokens[-1] == "}":
            tokens, weighted = tokens[:-3], True
        for place, token in _places(tokens, len(columns), number):
            columns[place].cells[number] = None if token == "?" else _unquoted(token)
        rows.append(number)
        any_sparse |= tokens[0] == "{"
    if not rows:
        raise ValueError("the file has no rows after @data")
    if weighted:
        notes.doubt("the rows' weights, in braces, are left out")
    if any_sparse and (table := _sparse_table(columns, rows, notes)) is not None:
        return table
    job = f"A table of {len(rows):,} rows and {len(columns):,} columns"
    require_spare_memory(
        16 * len(rows) * len(columns), job, "leave out its strings, so that it can stay sparse"
    )
    return index_by_identifiers(pd.DataFrame({each.name: _dense(each, rows) for each in columns}), notes)


def _tokenised(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        tokens = [token for token in _TOKEN.findall(line) if token[0] != "%"]
        if any(token[0] in "'\"" and not re.fullmatch(_QUOTED, token) for token in tokens):
            raise ValueError(f"line {number} has a quotation mark that is not closed")
        if tokens:
            yield number, tokens


def _unquoted(token: str) -> str:
    if token[0] not in "'\"":
        return token
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), token[1:-1])


def _read_header(lines: Iterator[tuple[int, list[str]]], notes: Notes) -> list[_Column]:
    columns: list[_Column] = []
    for number, (keyword, *rest) in lines:
        if keyword.lower() == "@data" and columns:
            for column, name in zip(columns, column_names([c.name for c in columns], notes), strict=True):
                column.name = name
            return columns
        if keyword.lower() == "@attribute" and len(rest) > 1:
            name, kind = _unquoted(rest[0]), rest[1].lower()
            is_numeric = kind.partition("[")[0] in ("numeric", "real", "integer")
            if not (is_numeric or kind in ("string", "date") or (kind, rest[-1]) == ("{", "}")):
                raise ValueError(
                    f"line {number}: {name!r} is not numeric, a string, a date or levels in braces"
                )
            levels = list(dict.fromkeys(map(_unquoted, rest[2:-1]))) if kind == "{" else None
            columns.append(_Column(name, is_numeric, levels, {}))
        elif keyword.lower() != "@relation":
            raise ValueError(f"line {number} ({keyword!r:.40}) should declare an @attribute's name and type")
    raise ValueError("there is no @data line")


def _places(tokens: list[str], width: int, number: int) -> list[tuple[int, str]]:
    """Each of a row's values, after the number of its column."""
    if tokens[0] != "{":
        if len(tokens) != width:
            raise ValueError(f"there are {width} attributes, but line {number} has {len(tokens)} values")
        return list(enumerate(tokens))
    places = [int(token) for token in tokens[1:-1:2] if token.isdecimal()]
    if tokens[-1] != "}" or 2 * len(set(places)) != len(tokens) - 2 or max(places, default=0) >= width:
        raise ValueError(f"line {number} should pair distinct columns, from 0 to {width - 1}, with values")
    return list(zip(places, tokens[2:-1:2], strict=True))


def _numbers(column: _Column) -> np.ndarray:
    numbers = []
    for number, cell in column.cells.items():
        try:
            numbers.append(np.nan if cell is None else float(cell))
        except ValueError:
            raise ValueError(f"line {number}, column {column.name!r}: {cell!r:.40} is not a number") from None
    return np.array(numbers)


def _dense(column: _Column, rows: list[int]) -> pd.Series:
    """A value that a sparse row leaves out is 0, or the first of the levels."""
    if column.is_numeric:
        numbers = np.zeros(len(rows))
        numbers[np.searchsorted(rows, list(column.cells))] = _numbers(column)
        is_whole = (np.abs(numbers) < 2**53).all() and not (numbers % 1).any()
        return pd.Series(numbers.astype(np.int64) if is_whole else numbers)
    if column.levels is None:
        return pd.Series([column.cells.get(number) for number in rows])
    allowed = {None, *column.levels}
    for number, cell in column.cells.items():
        if cell not in allowed:
            raise ValueError(f"line {number}: {cell!r:.40} is not among the levels of {column.name!r}")
    first = next(iter(column.levels), None)
    values = pd.Categorical([column.cells.get(number, first) for number in rows], column.levels)
    return pd.Series(values.remove_unused_categories())


def _sparse_table(columns: list[_Column], rows: list[int], notes: Notes) -> SparseTable | None:
    """It holds only numbers and labels, so other files get None."""

    def holds_numbers(column: _Column) -> bool:
        return column.is_numeric or (
            column.levels == ["0", "1"] and column.name.strip("@").lower() != "class"
        )

    features = [column for column in columns if holds_numbers(column)]
    others = [column for column in columns if not holds_numbers(column)]
    if not features or len(others) > 1 or any(column.levels is None for column in others):
        return None
    row = np.searchsorted(rows, [number for column in features for number in column.cells])
    place = np.repeat(np.arange(len(features)), [len(column.cells) for column in features])
    values = np.concatenate(list(map(_numbers, features)))
    matrix = sparse.csr_matrix((values, (row, place)), shape=(len(rows), len(features)))
    matrix.eliminate_zeros()
    table = SparseTable.of(matrix, [column.name for column in features])
    for label in others:
        notes.add(f"{label.name!r} is taken as the labels")
        table.labels, table.attrs["label"] = _dense(label, rows).to_numpy(object, na_value=None), label.name
    return table
