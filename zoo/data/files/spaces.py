"""Whether spaces part a table's columns, or only the words of its texts."""

import re
from collections import Counter

from zoo.data.files.cells import is_number
from zoo.data.files.missing_marks import is_gap

_CELL = re.compile(r'"[^"]*"(?!\S)|\S+')
_FEWEST_ROWS = 5  # fewer lines of text may have one length by chance


def is_spaced_table(lines: list[str], codes: list[str]) -> bool:
    """Judge by the first lines that are not blank. The `codes` stand for missing values."""
    rows = [_CELL.findall(line) for line in lines]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths or max(widths.values()) <= 0.9 * len(rows):
        return False
    width = max(widths, key=widths.__getitem__)
    body = [row for row in rows[1:] if len(row) == width] or rows
    if len(body) > 1 and not any(is_number(cell) or is_gap(cell) for cell in body[0]):
        body = body[1:]  # it may hold units
    columns = [
        [cell for cell in cells if not is_gap(cell) and cell not in codes]
        for cells in zip(*body, strict=True)
    ]
    n_numeric = sum(sum(map(is_number, cells)) >= 0.9 * len(cells) for cells in columns if cells)
    if 2 * (n_numeric + columns.count([])) > width:
        return True
    if len(widths) > 1 or len(rows[0]) != width:
        return False
    has_names, is_long = not any(map(is_number, rows[0])), len(rows) >= _FEWEST_ROWS
    if width == 2:
        return n_numeric > 0 and has_names and is_long
    has_marks = any("?" in row[:-1] for row in body)  # a question has its mark at the end
    return has_marks or (n_numeric > 0 and (is_long or (has_names and len(rows) > 2)))
