"""Columns of strings to numbers, truth values and text.

A wide file has tens of thousands of columns, so they are held as plain sequences and arrays: making even one
pandas Series for each would take longer than parsing it.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.basics.notes import Notes, some
from zoo.data.files.missing_marks import MISSING, SPREADSHEET_ERRORS, is_gap, missing_dots
from zoo.data.files.options import Options
from zoo.data.tables.identifiers import holds_codes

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
_TO_PLAIN = {mark: str.maketrans(mark + _MINUS, ".-", thousands) for mark, thousands in _THOUSANDS.items()}
_WHOLE_NUMBERS = re.compile(r"-?[0-9]{1,18}+(?:\n-?[0-9]{1,18}+)*+")
_AS_NAN = dict.fromkeys(MISSING, "nan")

Readings = dict[str, np.ndarray]  # a column's numbers, under each decimal mark that explains all of its cells


class Column(NamedTuple):
    """The cells of a column as they are written, and the number of the line, or other `unit`, of each."""

    cells: Sequence[str]
    lines: Sequence[int]
    unit: str = "line"

    def place_of(self, cell: str) -> str:
        """Return where the cell first stands, such as "line 7"."""
        return f"{self.unit} {self.lines[self.cells.index(cell)]}"


def is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_amount(cell: str) -> bool:
    """Whether the cell is a number, bare or dressed as in $5, 12%, (3.5) or <0.1."""
    return is_number(cell.strip("-()<>'%$€£¥ \N{NO-BREAK SPACE}"))


def parse_columns(
    columns: Iterable[tuple[str, Column]], options: Options, notes: Notes, *, point_is_usual: bool = True
) -> dict[str, np.ndarray]:
    """Give each column its type, with one decimal mark for the whole file.

    Unless `point_is_usual`, a file whose only evidence is a value such as 1.234 is ambiguous.
    """
    names: list[str] = []
    typed: dict[str, np.ndarray] = {}
    unsettled: dict[str, Column] = {}  # text, and numbers that wait for the decimal mark
    readings: dict[str, Readings] = {}
    with_errors: list[str] = []
    for name, column in columns:
        names.append(name)
        if name in options.verbatim:
            typed[name] = _without(column.cells, {""})
            continue
        cells = _without_declared_words(name, column.cells, options)
        joined = "\n".join(cells)
        if ("#" in joined or ":" in joined) and not SPREADSHEET_ERRORS.isdisjoint(cells):
            with_errors.append(name)
        if name in options.as_text:
            typed[name] = _without(cells, MISSING)
            continue
        readings[name] = {} if holds_codes(name, cells) else _readings(cells, joined)
        if (numbers := _settled(readings[name], options.decimal)) is not None:
            typed[name] = numbers
        else:
            unsettled[name] = Column(cells, column.lines, column.unit)

    mark = options.decimal or _decimal_mark(unsettled, readings, point_is_usual)
    if mark == "," and not options.decimal:
        notes.add("read with decimal commas")
    if with_errors:
        notes.add(f"a spreadsheet's errors, such as #DIV/0!, are read as missing in {some(with_errors)}")
    for name, column in unsettled.items():
        typed[name] = readings[name][mark] if mark in readings[name] else _words(name, column, notes)
    return {name: typed[name] for name in names}


def _settled(readings: Readings, decimal: str | None) -> np.ndarray | None:
    """Return a column's numbers, if no other column can change how they are read."""
    if decimal is not None:
        return readings.get(decimal)
    if len(readings) == 2 and readings["."] is not readings[","]:
        return None
    return next(iter(readings.values()), None)


def _without_declared_words(name: str, cells: Sequence[str], options: Options) -> Sequence[str]:
    """Return the cells, with NA for each word that the missing option declares."""
    words = {code for code in options.missing_in(name) if not is_number(code)}
    if not words or words.isdisjoint(cells):
        return cells
    written = pd.Series(cells, dtype=object)
    blanked = options.missing.blank_words(name, written)
    return written.mask(blanked != written, "NA").tolist()


def _without(cells: Sequence[str], marks: Iterable[str]) -> np.ndarray:
    """Return the cells as an array of objects, with NaN for these marks."""
    gaps = dict.fromkeys(marks, np.nan)
    return np.fromiter(map(gaps.get, cells, cells) if gaps else cells, object, len(cells))


def _readings(cells: Sequence[str], joined: str) -> Readings:
    """`joined` is the cells with line ends between them."""
    if not is_number(cells[0]) and not is_gap(cells[0]):
        return {}
    mark, other = (",", ".") if "," in joined else (".", ",")
    numbers = _plain_numbers(cells, joined, mark)
    if numbers is None:
        found = {mark: _written_numbers(cells, mark) for mark in _NUMBER}
    elif mark in joined:
        found = {mark: numbers, other: _written_numbers(cells, other)}
    else:
        found = {mark: numbers, other: numbers}
    return {mark: numbers for mark, numbers in found.items() if numbers is not None}


def _plain_numbers(cells: Sequence[str], joined: str, mark: str) -> np.ndarray | None:
    """Convert cells that Python can parse as they are, but for decimal commas. Other columns give None."""
    if "_" in joined or (mark == "," and "." in joined):  # Python would take 1_0 for 10
        return None
    if _WHOLE_NUMBERS.fullmatch(joined) and joined.count("\n") < len(cells):
        return np.fromstring(joined, np.int64, sep="\n")
    plain = joined.replace(",", ".").split("\n") if mark == "," else cells
    if len(plain) != len(cells):
        return None
    try:
        return _convert(plain, may_be_whole=mark not in joined)
    except ValueError:
        pass
    try:
        return _convert(list(map(_AS_NAN.get, plain, plain)), may_be_whole=False)
    except ValueError:
        return None


def _written_numbers(cells: Sequence[str], mark: str) -> np.ndarray | None:
    """Convert cells that may have thousands separators and any mark of a gap. Other columns give None."""
    plain = []
    for cell in cells:
        if cell and _NUMBER[mark].fullmatch(cell):
            plain.append(cell.translate(_TO_PLAIN[mark]))
        elif is_gap(cell):
            plain.append("nan")
        else:
            return None
    return _convert(plain, may_be_whole=True) if plain.count("nan") < len(plain) else None


def _convert(cells: Sequence[str], *, may_be_whole: bool) -> np.ndarray:
    if may_be_whole:
        try:
            return np.array(cells, dtype=np.int64)
        except (ValueError, OverflowError):
            pass
    return np.array(cells, dtype=np.float64)


def _decimal_mark(columns: dict[str, Column], readings: dict[str, Readings], point_is_usual: bool) -> str:
    proven = {next(iter(reading)): name for name, reading in readings.items() if len(reading) == 1}
    if len(proven) == 2:
        raise ValueError(
            f"column {proven['.']!r} has decimal points but column {proven[',']!r} has decimal commas; "
            "use one mark, or set the decimal option"
        )
    if proven:
        return next(iter(proven))
    for name, column in columns.items():
        if not readings[name]:
            continue
        with_point, with_comma = readings[name]["."], readings[name][","]
        for row in np.flatnonzero((with_point != with_comma) & ~np.isnan(with_point)).tolist():
            cell = column.cells[row]
            if "," in cell or not point_is_usual:
                raise ValueError(
                    f"{column.place_of(cell)}, column {name!r}: {cell!r} could be "
                    f"{with_point[row]:.12g} or {with_comma[row]:.12g}; set the decimal option to '.' or ','"
                )
    return "."


def _words(name: str, column: Column, notes: Notes) -> np.ndarray:
    """Return a column that is not numbers as truth values or text."""
    written = Counter(column.cells)
    counts = {level: n for level, n in written.items() if level not in MISSING}
    if dots := missing_dots(counts):
        notes.add(f"{some(sorted(dots))} is read as missing in {name!r}, as Stata and SAS write it")
        counts = {level: n for level, n in counts.items() if level not in dots}
    if all(level.lower() in ("true", "false") for level in counts):
        truths = [cell.lower() == "true" if cell in counts else np.nan for cell in column.cells]
        return np.array(truths, dtype=object if np.nan in truths else bool)
    n_present = sum(counts.values())
    n_amounts = sum(n for level, n in counts.items() if is_amount(level))
    if n_amounts > n_present / 2 and not holds_codes(name, column.cells):
        _doubt_numbers(name, column, [level for level in counts if not is_gap(level)], notes)
    if len(counts) < max(20, n_present / 2):  # otherwise these are names or texts, not levels
        _doubt_case(name, list(counts), notes)
    return _without(column.cells, written.keys() - counts.keys())


def _doubt_numbers(name: str, column: Column, levels: list[str], notes: Notes) -> None:
    if odd := next((level for level in levels if not is_number(level)), None):
        problem = f"{odd!r:.40} on {column.place_of(odd)} is not a number"
    else:
        cell = next(level for level in levels if "." in level or "," in level)
        problem = f"its decimal marks, as in {cell!r} on {column.place_of(cell)}, do not fit the rest"
    notes.doubt(f"column {name!r} looks numeric but is read as text: {problem}")


def _doubt_case(name: str, levels: list[str], notes: Notes) -> None:
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault(level.casefold(), []).append(level[:40])
    if alike := [level for group in spellings.values() if len(group) > 1 for level in group]:
        notes.doubt(f"column {name!r} has levels that differ only in case, which stay apart: {some(alike)}")
