"""Columns of strings to numbers, truth values and text. A column's index holds its line numbers."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from zoo.basics.notes import Notes, some
from zoo.data.files.options import Options
from zoo.data.tables.identifiers import holds_codes

MISSING = frozenset({"", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"})
# These mean "missing" among numbers, but can be real levels among words.
_NO_NUMBER = {"-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "na", "n/a", "n.a.", "nan", "none", "null"}
_MINUS = "\N{MINUS SIGN}"
_GAPS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_THOUSANDS = {".": "," + _GAPS, ",": "." + _GAPS}  # by decimal mark
_NUMBER = {
    mark: re.compile(
        rf"[-+{_MINUS}]?(?:(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{thousands}]\d{{2,3}})*[{thousands}]\d{{3}})"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?|inf|infinity)",
        re.IGNORECASE,
    )
    for mark, thousands in _THOUSANDS.items()
}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_gap(cell: str) -> bool:
    """Whether the cell would count as missing in a column of numbers."""
    return cell in MISSING or cell.lower() in _NO_NUMBER


def parse_columns(
    columns: dict[str, pd.Series], options: Options, notes: Notes, *, point_is_usual: bool = True
) -> dict[str, pd.Series]:
    """Give each column its type, with one decimal mark for the whole file.

    Unless `point_is_usual`, a file whose only evidence is a value such as 1.234 is ambiguous.
    """
    written = columns
    columns = {
        name: options.missing.blank_words(name, cells)
        for name, cells in written.items()
        if name not in options.verbatim
    }
    levels = {name: _present(columns.pop(name)) for name in options.as_text if name in columns}
    readings = {name: {} if holds_codes(name, cells) else _readings(cells) for name, cells in columns.items()}
    mark = options.decimal or _decimal_mark(columns, readings, point_is_usual)
    if mark == "," and not options.decimal:
        notes.add("read with decimal commas")
    typed = levels | {
        name: readings[name][mark].reindex(cells.index)
        if mark in readings[name]
        else _words(name, cells, notes)
        for name, cells in columns.items()
    }
    return {
        name: typed[name] if name in typed else cells.mask(cells == "") for name, cells in written.items()
    }


def _present(cells: pd.Series) -> pd.Series:
    return cells.mask(cells.isin(MISSING)).infer_objects()


def _readings(cells: pd.Series) -> dict[str, pd.Series]:
    """The column's numbers, under each decimal mark that explains all of its cells."""
    cells = cells[~cells.isin(MISSING)]
    joined = "".join(cells.to_numpy())
    with suppress(ValueError):
        if "_" not in joined:  # Python would take 1_0 for 10
            plain = _convert(cells)
            with_comma = _numbers(cells, ",") if "." in joined else plain
            return {".": plain} if with_comma is None else {".": plain, ",": with_comma}
    readings = {mark: _numbers(cells, mark) for mark in _NUMBER}
    return {mark: numbers for mark, numbers in readings.items() if numbers is not None}


def _numbers(cells: pd.Series, mark: str) -> pd.Series | None:
    if not all(_NUMBER[mark].fullmatch(cell) or is_gap(cell) for cell in cells):
        return None
    plain = str.maketrans(mark + _MINUS, ".-", _THOUSANDS[mark])
    numbers = cells[~cells.map(is_gap)]
    return _convert(numbers.str.translate(plain)) if len(numbers) else None


def _convert(cells: pd.Series) -> pd.Series:
    try:
        return pd.Series(cells.to_numpy().astype(np.int64), cells.index)
    except (ValueError, OverflowError):
        return pd.Series(cells.to_numpy().astype(np.float64), cells.index)


def _decimal_mark(
    columns: dict[str, pd.Series], readings: dict[str, dict[str, pd.Series]], point_is_usual: bool
) -> str:
    proven = {next(iter(reading)): name for name, reading in readings.items() if len(reading) == 1}
    if len(proven) == 2:
        raise ValueError(
            f"column {proven['.']!r} has decimal points but column {proven[',']!r} has decimal commas; "
            "use one mark, or set the decimal option"
        )
    if proven:
        return next(iter(proven))
    for name, reading in readings.items():
        if not reading:
            continue
        for line in reading["."].index[(reading["."] - reading[","]).abs() > 0]:
            cell = columns[name][line]
            if "," in cell or not point_is_usual:
                raise ValueError(
                    f"{_place(columns[name], line)}, column {name!r}: {cell!r} could be "
                    f"{reading['.'][line]:.12g} or "
                    f"{reading[','][line]:.12g}; set the decimal option to '.' or ','"
                )
    return "."


def _words(name: str, cells: pd.Series, notes: Notes) -> pd.Series:
    present = cells[~cells.isin(MISSING)]
    levels = present.unique()
    if all(level.lower() in ("true", "false") for level in levels):
        return (present.str.lower() == "true").reindex(cells.index)
    numeric = [level for level in levels if is_amount(level)]
    if present.isin(numeric).mean() > 0.5 and not holds_codes(name, present):
        _doubt_numbers(name, present[~present.map(is_gap)], notes)
    if len(levels) < max(20, len(present) / 2):  # otherwise these are names or texts, not levels
        _doubt_case(name, levels, notes)
    return present.reindex(cells.index).infer_objects()


def is_amount(cell: str) -> bool:
    """Whether the cell is a number, bare or dressed as in $5, 12%, (3.5) or <0.1."""
    return is_number(cell.strip("-()<>'%$€£¥ \N{NO-BREAK SPACE}"))


def _place(cells: pd.Series, number: int) -> str:
    """An index that counts something other than lines is named for it."""
    return f"{cells.index.name or 'line'} {number}"


def _doubt_numbers(name: str, cells: pd.Series, notes: Notes) -> None:
    odd = cells[~cells.map(is_number)]
    if len(odd):
        problem = f"{odd.iloc[0]!r:.40} on {_place(odd, odd.index[0])} is not a number"
    else:
        cell = cells[cells.str.contains("[.,]")]
        example = f"{cell.iloc[0]!r} on {_place(cell, cell.index[0])}"
        problem = f"its decimal marks, as in {example}, do not fit the rest"
    notes.doubt(f"column {name!r} looks numeric but is read as text: {problem}")


def _doubt_case(name: str, levels: np.ndarray, notes: Notes) -> None:
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault(level.casefold(), []).append(level[:40])
    if alike := [level for group in spellings.values() if len(group) > 1 for level in group]:
        notes.doubt(f"column {name!r} has levels that differ only in case, which stay apart: {some(alike)}")
