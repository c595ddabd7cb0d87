"""Delimited text to rows of strings."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from zoo.basics.memory import require_memory
from zoo.basics.notes import Notes
from zoo.data.files.cells import is_number
from zoo.data.files.options import Options

Rows = dict[int, list[str]]  # by the line that each starts on

_SEPARATORS = "\t;|,"  # on a tie the earlier wins: commas are the likeliest to be part of a value
_SNIFFED_CHARACTERS = 1_000_000
_SNIFFED_ROWS = 200
_BYTES_A_CELL = 80  # a row costs as much as three more


def split_rows(text: str, options: Options, notes: Notes) -> tuple[Rows, str]:
    """The rows, with spaces trimmed from their cells, and the separator."""
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?$', text, re.MULTILINE):  # Excel's convention
        text, separator = text[declared.end() :], separator or declared[1]
    limit = csv.field_size_limit(2**31 - 1)
    try:
        if separator is None:
            separator = _find_separator(text[:_SNIFFED_CHARACTERS], options.decimal)
            if separator not in ",\t" and separator in text:
                notes.add(f"read with {separator!r} as the separator")
        n_cells = text.count(separator) + text.count("\n") * 3
        require_memory(_BYTES_A_CELL * n_cells, "Reading it", "split it into shards, or save it as Parquet")
        return _split(text, separator, notes), separator
    finally:
        csv.field_size_limit(limit)


def _parse(text: str, separator: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            yield line, list(map(str.strip, row))
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"line {line} has a quotation mark that is not closed at the end of its value; "
            'put the whole value in quotes, with "" for each quote inside it'
        ) from None


def _split(text: str, separator: str, notes: Notes) -> Rows:
    try:
        return dict(_parse(text, separator))
    except ValueError:
        if separator == "\t":
            notes.add("quotation marks are read as part of the values, as they do not enclose them")
            return {
                line: list(map(str.strip, row.split("\t"))) for line, row in enumerate(text.split("\n"), 1)
            }
        padding = rf'(?<=") +(?={re.escape(separator)}|$)'
        return dict(_parse(re.sub(padding, "", text, flags=re.MULTILINE), separator))


def _find_separator(text: str, decimal: str | None) -> str:
    """The separator that most often gives rows of one width."""

    def sample(separator: str) -> list[list[str]]:
        rows = (row for _, row in _parse(text, separator, strict=False) if any(row))
        return list(islice(rows, _SNIFFED_ROWS))

    def agreement(separator: str) -> float:
        rows = sample(separator)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values()) / len(rows) if widths else 0.0

    if decimal == "," and all(len(row) == 1 and is_number(row[0]) for row in sample(";")[1:]):
        return ";"  # a single column
    best = max(_SEPARATORS, key=agreement)
    if agreement(best) > 0.25:
        return best
    if agreement(" ") > 0.9 and all(2 * sum(map(is_number, row)) > len(row) for row in sample(" ")[1:]):
        return " "
    return ","
