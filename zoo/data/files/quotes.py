"""Split lines into cells, and tell quotation marks that enclose a value from stray ones.

Two stray marks on different lines look like one value that runs over those lines. They are found out when
each of the lines is a whole row by itself.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from zoo.basics.notes import Notes
from zoo.data.files.cells import is_number
from zoo.data.files.decoding import lines_of
from zoo.data.files.missing_marks import is_gap

Rows = dict[int, list[str]]  # by the line that each starts on

_QUOTED = r'"(?:[^"]|"")*+"'
_ASCII_SPACES = " \t\r\v\f\x1c\x1d\x1e\x1f"
_SNIFFED_ROWS = 1000


def parse(text: str, separator: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """The rows by the rules of CSV, each with the line that it starts on."""
    if '"' not in text and separator != " ":
        yield from _parse_unquoted(text, separator)
        return
    reader = csv.reader(lines_of(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            yield line, list(map(str.strip, row))
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"line {line} has a quotation mark that is not closed at the end of its value; "
            'put the whole value in quotes, with "" for each quote inside it, '
            "or turn the multiline option off"
        ) from None


def _parse_unquoted(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of text that has no quotation marks. This is twice as quick as the csv module."""
    spaces = [space for space in _ASCII_SPACES if space != separator]
    is_padded = not text.isascii() or any(space in text for space in spaces)
    for number, line in enumerate(lines_of(text), 1):
        row = line.removesuffix("\n").split(separator) if line != "\n" else []
        yield number, list(map(str.strip, row)) if is_padded else row


def split(text: str, separator: str, multiline: bool | None, notes: Notes) -> Rows:
    if multiline is False:
        return _row_a_line(text, separator)
    try:
        rows = dict(parse(text, separator))
    except ValueError:
        if separator == "\t" and not multiline:
            notes.add("quotation marks are read as part of the values, as they do not enclose them")
            return _row_a_line(text, separator)
        padding = rf'(?<=") +(?={re.escape(separator)}|$)'
        rows = dict(parse(re.sub(padding, "", text, flags=re.MULTILINE), separator))
    return rows if multiline or '"' not in text else _without_strays(rows, text, separator, notes)


def _row_a_line(text: str, separator: str) -> Rows:
    """No value runs past its line. Tabs are seldom quoted, so if they give even rows, every mark is kept."""
    lines = dict(enumerate(text.split("\n"), 1))
    if separator == "\t" and len({line.count("\t") for line in lines.values() if line.strip()}) == 1:
        return {number: list(map(str.strip, line.split("\t"))) for number, line in lines.items()}
    return {number: _cells(line, separator) for number, line in lines.items()}


def _cells(line: str, separator: str) -> list[str]:
    """The cells of one line, where a mark that encloses no whole cell is an ordinary character."""
    mark = re.escape(separator)
    found = re.findall(rf"{mark} *(?:({_QUOTED}) *(?={mark}|$)|([^{mark}]*))", separator + line)
    return [(quoted[1:-1].replace('""', '"') or bare).strip() for quoted, bare in found] if line else []


def _without_strays(rows: Rows, text: str, separator: str, notes: Notes) -> Rows:
    lines = text.removesuffix("\n").split("\n")
    ends = dict(zip(rows, [*list(rows)[1:], len(lines) + 1], strict=True))
    widths = Counter(len(row) for start, row in rows.items() if any(row) and ends[start] == start + 1)
    width = max(widths, key=widths.__getitem__, default=len(_cells(lines[0], separator)))
    runs_over_lines = len(rows) < len(lines)
    numeric = _numeric_columns([row for row in rows.values() if len(row) == width]) if runs_over_lines else []

    always_starts = all(row[0] for row in list(rows.values())[1:] if any(row))

    def fits(row: list[str]) -> bool:
        if always_starts and not row[0]:  # an indented line of a text
            return False
        return len(row) == width and all(is_number(row[at]) or is_gap(row[at]) for at in numeric)

    suspects, others = {}, []  # the lines of the values that may hold rows; the text of the other rows
    for start, end in ends.items():
        own = [line for line in lines[start - 1 : end - 1] if line.strip()]
        starts_whole = len(own) > 1 and len(_cells(own[0], separator)) == width
        if starts_whole and all(fits(_cells(line, separator)) for line in own[1:]):
            suspects[start] = own
        elif own:
            others.append("\n".join(own))
    if not suspects:
        return _with_tabs_freed(rows, text) if separator == "\t" and len(widths) > 1 else rows

    first = min(suspects)
    place = f"lines {first} and {ends[first] - 1}"
    inner = [line for own in suspects.values() for line in own[1:]]
    bare, needed = _quoting_habits(others, separator)
    is_prose = separator != "\t" and all(f"{separator} " in line for line in inner)  # as in "well, then"
    if is_prose and not any(f"{separator} " in line for line in others[:1]) and not (bare or numeric):
        return rows
    if width == 1:  # any line is a whole row, so that proves nothing
        needed = needed or any('""' in line for own in suspects.values() for line in own)
        if needed and not bare:
            return rows
        stray = bare
    else:
        levels = {cell for row in rows.values() for cell in row if cell}
        recurs = any(cell in levels for line in inner for cell in _cells(line, separator))
        stray = bare or (not needed and (separator == "\t" or bool(numeric) or recurs or len(inner) > 1))
    if not stray:
        notes.doubt(
            f"the quotation marks on {place} are taken to enclose one value; "
            "if each line is a row, turn the multiline option off"
        )
        return rows
    notes.doubt(
        f"the quotation marks on {place} are taken as part of the text, since each line is a whole row; "
        "if they enclose one value, turn the multiline option on"
    )
    for start in suspects:
        rows |= {number: _cells(lines[number - 1], separator) for number in range(start, ends[start])}
    return dict(sorted(rows.items()))


def _with_tabs_freed(rows: Rows, text: str) -> Rows:
    """Stray marks in two cells of one line swallow the tab between them, and leave that row short."""
    freed = _row_a_line(text, "\t")
    return freed if len({len(row) for row in freed.values() if any(row)}) == 1 else rows


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """The first row may be a header, so it has no say unless it is alone."""
    columns = zip(*(rows[1:_SNIFFED_ROWS] or rows), strict=True)
    present = ([cell for cell in column if not is_gap(cell)] for column in columns)
    return [at for at, cells in enumerate(present) if cells and all(map(is_number, cells))]


def _quoting_habits(records: list[str], separator: str) -> tuple[bool, bool]:
    """Whether these rows have a bare mark, which no program that quotes would write, and whether they have
    quotes that only such a program would: round a name in the header, a separator, a line end or a mark."""
    mark = re.escape(separator)
    cell = re.compile(rf"(?:^|(?<={mark})) *({_QUOTED}) *(?={mark}|\Z)")
    marked = [record for record in records if '"' in record]
    values = (quoted[1:-1] for record in marked for quoted in cell.findall(record))
    needed = any(map(cell.search, records[:1])) or any(re.search(rf'[{mark}"\n]', value) for value in values)
    return any('"' in cell.sub("", record) for record in marked), needed
