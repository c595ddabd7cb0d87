"""Delimited text to rows of strings."""

import csv
import re
from collections import Counter
from functools import cache
from itertools import islice

from zoo.basics.memory import require_spare_memory
from zoo.basics.notes import Notes
from zoo.data.files.cells import is_number
from zoo.data.files.options import Options
from zoo.data.files.quotes import Rows, parse, split
from zoo.data.files.spaces import is_spaced_table

_SEPARATORS = "\t;|,"  # on a tie the earlier wins: commas are the likeliest to be part of a value
_SNIFFED_CHARACTERS = 1_000_000
_SNIFFED_ROWS = 200
_BYTES_A_CELL = 80  # beside its characters; a row costs as much as five more


def split_rows(text: str, options: Options, notes: Notes) -> tuple[Rows, str]:
    """The rows, with spaces trimmed from their cells, and the separator."""
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?$', text, re.MULTILINE):  # Excel's convention
        text, separator = text[declared.end() :], separator or declared[1]
    limit = csv.field_size_limit(2**31 - 1)
    try:
        if separator is None:
            separator = _find_separator(text[:_SNIFFED_CHARACTERS], options)
            if separator not in ",\t" and separator in text:
                notes.add(f"read with {separator!r} as the separator")
        if separator == " ":  # spaces at the end of a line part nothing
            text = "\n".join(line.rstrip(" ") for line in text.split("\n"))
        n_cells = text.count(separator) + text.count("\n") * 6
        n_bytes = 2 * len(text) + _BYTES_A_CELL * n_cells
        require_spare_memory(n_bytes, "Reading it", "split it into shards, or save it as Parquet")
        return split(text, separator, options.multiline, notes), separator
    finally:
        csv.field_size_limit(limit)


def _find_separator(text: str, options: Options) -> str:
    """The separator that most often gives rows of one width."""

    def sample(separator: str) -> list[list[str]]:
        rows = (row for _, row in parse(text, separator, strict=False) if any(row))
        return list(islice(rows, _SNIFFED_ROWS))

    @cache
    def agreement(separator: str) -> float:
        if separator not in text:
            return 0.0
        rows = sample(separator)
        if any("\n" in "".join(row) for row in rows):  # stray quotation marks may hide separators
            counts = {line.count(separator) for line in first_lines(text)}
            if len(counts) == 1 and min(counts) > 0:
                return 1.0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values()) / len(rows) if widths else 0.0

    if options.decimal == "," and all(len(row) == 1 and is_number(row[0]) for row in sample(";")[1:]):
        return ";"  # a single column
    best = max(_SEPARATORS, key=agreement)
    if agreement(best) > 0.25:
        return best
    return " " if is_spaced_table(first_lines(text), options.missing.all) else ","


def first_lines(text: str) -> list[str]:
    return [line for line in text.split("\n", _SNIFFED_ROWS)[:_SNIFFED_ROWS] if line.strip()]
