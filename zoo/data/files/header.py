"""Whether a table's first row is its header, and what its columns are called."""

import re
from itertools import count, islice

from zoo.basics.notes import Notes
from zoo.data.files.cells import is_number
from zoo.data.files.missing_marks import is_gap

SNIFFED_ROWS = 1000

_SNIFFED_COLUMNS = 100
_SENTENCE_SPACES = 4
_COLUMN_NAME = re.compile(
    r"((full|raw|clean|cleaned|search|review|user|customer|product|item|first|last|job|tweet|message) )?"
    r"(text|document|doc|sentence|review|comment|tweet|message|query|queries|title|headline|abstract|content"
    r"|body|description|response|answer|question|name|word|term|keyword|phrase|label|class|category|value)s?"
    r"|[a-z]\w*_\w+|[a-z]\d*",
    re.IGNORECASE,
)


def has_header(rows: list[list[str]], line: int, notes: Notes) -> bool:
    """Judge by whether the first row, which is on `line`, looks like the rows under it."""
    tops = []  # the first cell of each column of numbers
    levels = []  # of each column of levels: its first cell, and the cells below
    for at in _telling_columns(rows[0]):
        top, *rest = (row[at] for row in rows)
        below = [cell for cell in rest if not is_gap(cell)]
        if is_gap(top):
            continue
        if 2 * sum(map(is_number, below)) > len(below) or (is_number(top) and not below):
            if not is_number(top):
                return True
            tops.append(top)
        elif 2 * len(set(below)) <= len(below) or top in below:
            levels.append((top, below))

    ambiguous = ValueError(f"line {line} could be column names or data; turn the header option on or off")
    recurs = [top in below for top, below in levels if below]
    if tops:
        if _are_labels(tops) and not rows[0][0]:
            return True  # as pandas saves an array
        if not any(recurs) and (_are_labels(tops) or (recurs and len(rows) > 20)):
            raise ambiguous
        return False
    if not recurs and any(cell.count(" ") >= _SENTENCE_SPACES for cell in rows[0]):
        raise ambiguous
    if not recurs and len(rows) > 1:
        notes.add(f"line {line} is taken as the header; if it is data, turn the header option off")
    return 2 * sum(recurs) <= len(recurs)


def _telling_columns(top: list[str]) -> list[int]:
    """Return the columns to judge the header by: the first ones, and some more that start with words."""
    later = range(_SNIFFED_COLUMNS, len(top))
    worded = (at for at in later if not is_number(top[at]) and not is_gap(top[at]))
    return [*range(min(len(top), _SNIFFED_COLUMNS)), *islice(worded, _SNIFFED_COLUMNS)]


def names_a_column(top: str, below: list[str]) -> bool:
    """Whether a single column's first line is a usual name for one, or a word above levels that recur."""
    levels = set(below)
    if top in levels:
        return False
    above_levels = " " not in top and len(levels) < len(below) and not any(" " in level for level in levels)
    return above_levels or bool(_COLUMN_NAME.fullmatch(top.strip('"')))


def opens_with_a_phrase(rows: list[list[str]]) -> bool:
    """Whether this is one column of short texts, of which the first row is one."""
    if len(rows[0]) > 1 or len(rows) < 2:
        return False
    top, *below = (row[0] for row in rows)
    n_phrases = sum(_is_phrase(cell) and cell[0].isalpha() for cell in below)
    are_levels = 2 * len(set(below)) <= len(below) and top not in below
    return _is_phrase(top) and 2 * n_phrases >= len(below) and not (are_levels or names_a_column(top, below))


def _is_phrase(cell: str) -> bool:
    return 1 <= cell.count(" ") < _SENTENCE_SPACES


def _are_labels(cells: list[str]) -> bool:
    """Whether these numbers are column positions or rising years."""
    if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
        return False
    numbers = list(map(int, cells))
    years = numbers == sorted(set(numbers)) and 1900 <= numbers[0] <= numbers[-1] <= 2100
    return years or numbers == list(range(len(numbers)))


def column_names(header: list[str], notes: Notes) -> list[str]:
    """Distinct names: x<position> for a blank, and a numbered suffix for a repeat."""
    names: dict[str, None] = {}
    written = set(header)
    for position, cell in enumerate(header):
        name = stem = " ".join(cell.split()) or f"x{position}"
        if name in names or (not cell and name in written):
            name = next(new for n in count(1) if (new := f"{stem}.{n}") not in names and new not in written)
            notes.add(f"a second column called {stem!r} is renamed {name!r}")
        names[name] = None
    return list(names)
