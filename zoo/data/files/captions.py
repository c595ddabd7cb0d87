"""Rows under the header that describe the columns: units, or the questions of a survey."""

import re

from zoo.basics.notes import Notes, some
from zoo.data.files.cells import is_amount, is_number
from zoo.data.files.missing_marks import is_gap

_MOST_ROWS = 3
_UNIT = re.compile(
    r"[(\[].+[)\]]|.*[%°‰µμ²³$€£¥^].*|\w{1,6}(/\w{1,6})+|[kcmdn]?[mgls][23]?|[kMG]?(Hz|Pa|W|Wh|V|J|B)|[CFK]"
    r"|(year|yr|month|week|day|hour|hr|minute|min|second|sec|degree|deg|lb|unit|point|count|met(er|re))s?"
    r"|h|in|ft|oz|mL|ha|hPa|mmHg|bpm|ppm|ppb|mph|kcal|percent|USD|EUR|GBP"
    r"|(?i:deg(rees)?[ _]?[CF]|celsius|fahrenheit|kelvin|(kilo|milli|centi)?(gram|met(er|re)|lit(er|re))s?"
    r"|dollars|euros|pounds|inches|feet|miles|[ymd]{2,4}([-/.][ymd]{2,4}){2}|hh:mm(:ss)?)"
)
_NO_ANSWER = re.compile(r"unknown|missing|refused|no answer|not (known|applicable)|don.t know", re.IGNORECASE)


def count_captions(header: list[str], rows: list[list[str]], lines: list[int], notes: Notes) -> int:
    """How many of the first `rows`, which are on these `lines`, are not data."""
    for n_rows in range(min(_MOST_ROWS, len(rows) - 1), 0, -1):
        if all(_is_caption(row, header, rows[n_rows:]) for row in rows[:n_rows]):
            shown = some([cell[:20] for cell in rows[0] if cell])
            notes.doubt(
                f"line {some(lines[:n_rows])} ({shown}) looks like units or labels, and is left out; "
                "if it is data, declare its words with the missing option"
            )
            return n_rows
    return 0


def _is_caption(row: list[str], header: list[str], body: list[list[str]]) -> bool:
    """It has words where the rows below have numbers, and none of their levels."""
    if row == header:
        return False
    words: list[str] = []  # its cells above numbers
    beside: list[str] = []  # and above text
    n_units = sum(bool(_UNIT.fullmatch(cell)) and not is_amount(cell) for cell in row)
    for cell, *below in zip(row, *body, strict=True):
        present = [value for value in below if not is_gap(value)]
        if is_gap(cell) or (cell == "1" and n_units > 1):  # 1 is the unit of a pure number
            continue
        if cell in present or is_amount(cell) or _NO_ANSWER.fullmatch(cell):
            return False
        is_numeric = present and sum(map(is_number, present)) >= 0.9 * len(present)
        (words if is_numeric else beside).append(cell)
    if count_echoes(row, header) > 1 or len(set(words)) > 1:
        return True
    is_alone = len(row) > 1 and sum(map(bool, row)) == 1
    is_question = any(cell.endswith("?") for cell in words + beside)
    return bool(words) and (is_alone or is_question or bool(_UNIT.fullmatch(words[0])))


def count_echoes(row: list[str], header: list[str]) -> int:
    """Count the cells that repeat their column's name, as "Start Date" does under "StartDate"."""
    return sum(_letters(cell) == _letters(name) != "" for cell, name in zip(row, header, strict=True))


def _letters(cell: str) -> str:
    return "".join(filter(str.isalnum, cell)).lower()
