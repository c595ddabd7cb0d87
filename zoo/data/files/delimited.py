"""CSV and its relatives: find the table among titles and blanks, and type its columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice

import pandas as pd

from zoo.basics.notes import Notes, some
from zoo.data.files.bookkeeping import platform_of, set_aside, with_set_aside
from zoo.data.files.cells import Column, is_number, parse_columns
from zoo.data.files.header import SNIFFED_ROWS, column_names, has_header, opens_with_a_phrase
from zoo.data.files.options import Options
from zoo.data.files.quotes import Rows
from zoo.data.files.rows import split_rows
from zoo.data.files.survey_headers import Heading, read_heading
from zoo.data.files.tick_boxes import mark_ticks, split_joined_options
from zoo.data.tables.identifiers import counts_rows, identifies, index_by_identifiers

_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)


def read_delimited(text: str, notes: Notes, options: Options) -> pd.DataFrame:
    rows, separator = split_rows(text, options, notes)
    return find_table(rows, notes, options, point_is_usual=separator != ";")


def find_table(rows: Rows, notes: Notes, options: Options, *, point_is_usual: bool = True) -> pd.DataFrame:
    header = options.header
    rows = _without_blank_rows(rows, notes)
    titles = _pop_titles(rows, header)
    rows = _without_blank_columns(_squared(rows, header), notes)

    first = next(iter(rows))
    unnamed = [""] * len(rows[first])
    if header is None and opens_with_a_phrase(_sample(rows, options)):
        header, unnamed = False, ["text"]
        notes.doubt(f"line {first} is taken as a text; if it names the column, turn the header option on")
    elif header is None:
        header = bool(platform_of(rows[first])) or has_header(_sample(rows, options), first, notes)
        _check_titles(titles, first, header)
        if not header:
            notes.add("no header found; the columns are named x0, x1, ...")
    if titles:
        notes.add(f"skipped the title above the table (line {some(list(titles))})")
    written = rows.pop(first) if header else unnamed
    lines = list(rows)
    heading = read_heading(written, _sample(rows, options), lines, notes) if header else Heading(written)
    for line in lines[: heading.n_rows]:
        del rows[line]
    _check_body(rows, written, notes)

    names = column_names(heading.names, notes)
    aside = set_aside(names, heading.platform, options.wanted(), notes)
    columns = _columns(rows, names, set(aside), heading, notes, options)
    frame = pd.DataFrame(parse_columns(columns, options, notes, point_is_usual=point_is_usual))
    is_index = identifies if header else counts_rows
    first_is_index = not heading.names[0] and is_index(frame.iloc[:, 0])
    return with_set_aside(index_by_identifiers(frame, notes, first_is_index=first_is_index), aside)


def _columns(
    rows: Rows, names: list[str], aside: set[str], heading: Heading, notes: Notes, options: Options
) -> Iterator[tuple[str, Column]]:
    """Cut the rows into columns one at a time, so that each is parsed while it is in the CPU's cache."""
    for question in heading.questions:
        mark_ticks(rows.values(), question, options, notes)
    lines = list(rows)
    by_column = zip(names, zip(*rows.values(), strict=True), strict=True)
    columns = ((name, Column(cells, lines)) for name, cells in by_column if name not in aside)
    return split_joined_options(columns, set(names), options, notes, is_export=heading.platform is not None)


def _sample(rows: Rows, options: Options) -> list[list[str]]:
    """The first rows, with the words that are declared missing marked as such."""
    words = {code for code in options.missing.all if not is_number(code)}
    return [
        row if not words or words.isdisjoint(row) else ["NA" if cell in words else cell for cell in row]
        for row in islice(rows.values(), SNIFFED_ROWS)
    ]


def _without_blank_rows(rows: Rows, notes: Notes) -> Rows:
    one_column = max(map(len, rows.values()), default=0) == 1  # there, "" is how a missing value is written
    kept = {line: row for line, row in rows.items() if any(row) or (one_column and row)}
    if not any(map(any, kept.values())):
        raise ValueError("the file has no values")
    first, last = min(kept), max(kept)
    if blank := [line for line, row in rows.items() if line not in kept and (row[1:] or first < line < last)]:
        notes.add(f"skipped blank rows (line {some(blank)})")
    return kept


def _usual_width(rows: Rows) -> int:
    widths = Counter(map(len, rows.values()))
    return max(widths, key=lambda width: (widths[width], width))


def _used_columns(rows: Collection[list[str]]) -> list[int]:
    """Return the positions at which any of these rows has a value."""
    width = max(map(len, rows))
    unused = list(range(width))
    for row in rows:
        unused = [at for at in unused if at >= len(row) or not row[at]]
        if not unused:
            break
    return sorted(set(range(width)).difference(unused))


def _pop_titles(rows: Rows, header: bool | None) -> Rows:
    """Remove and return the leading rows that are words, and too short to belong to the table."""
    width = _usual_width(rows)
    used = _used_columns(list(rows.values())[-100:])
    titles = {}
    for line, row in list(rows.items())[:-1]:
        filled = [at for at, cell in enumerate(row) if cell]
        if len(used) < 2 or is_number(row[filled[0]]) or (header is False and len(row) == width):
            break
        alone = len(filled) == 1 and filled[0] <= used[0]
        set_apart = 2 * len(filled) <= len(used) and line + 1 not in rows
        if not (alone or set_apart or (row[0].startswith("#") and len(row) != width)):
            break
        titles[line] = rows.pop(line)
    return titles


def _check_titles(titles: Rows, first: int, header: bool) -> None:
    """What looked like a title may be the header of a single column, or a row with missing values."""
    above = titles.get(first - 1)
    if (
        above
        and not above[0].startswith("#")
        and (not header or (above[0].isidentifier() and len(above) == 1))
    ):
        raise ValueError(
            f"line {first - 1} ({above[0]!r:.40}) could be a title or part of the table; set the header "
            "option if it is a title, or the decimal or separator option if there is only one column"
        )


def _squared(rows: Rows, header: bool | None) -> Rows:
    """Rows of one width. They may differ only by empty cells past the last column in use."""
    first, *body = rows
    if len(set(map(len, rows.values()))) == 1:
        return rows
    if header is not False and _lacks_corner(rows[first], [rows[line] for line in body]):
        return rows | {first: ["", *rows[first]]}
    width = max((at + 1 for at, cell in enumerate(rows[first]) if cell), default=1)
    width = max(width, min(len(rows[first]), _usual_width(rows)))
    for line, row in rows.items():
        if len(row) < width or any(row[width:]):
            fix = "add the missing ones, or remove the line"
            if len(row) > width:
                fix = "put quotes round values that hold the separator, or set the separator option"
            raise ValueError(f"line {first} has {width} values but line {line} has {len(row)}; {fix}")
    return {line: row[:width] for line, row in rows.items()}


def _lacks_corner(top: list[str], body: list[list[str]]) -> bool:
    """Whether the header has no cell above a column of row names, as R writes tables."""
    if len(top) < 2 or any(len(row) != len(top) + 1 for row in body) or not any(row[-1] for row in body):
        return False
    names = [row[0] for row in body]
    counted = names == [str(number + 1) for number in range(len(body))]
    worded = len(set(names)) == len(names) > 1 and not any(map(is_number, names))
    return not any(map(is_number, top)) and (counted or worded)


def _without_blank_columns(rows: Rows, notes: Notes) -> Rows:
    width = len(next(iter(rows.values())))
    used = _used_columns(rows.values())
    if len(used) == width:
        return rows
    blank = sorted(set(range(width)).difference(used))
    notes.add(f"skipped blank columns (column {some([at + 1 for at in blank])})")
    return {line: [row[at] for at in used] for line, row in rows.items()}


def _check_body(rows: Rows, header: list[str], notes: Notes) -> None:
    if not rows:
        raise ValueError(
            "the file has a header but no rows; if that line is data, turn the header option off"
        )
    if len(header) > 1 and not any(map(is_number, header)) and header in rows.values():
        line = next(line for line, row in rows.items() if row == header)
        raise ValueError(f"line {line} repeats the header; remove it")
    last = max(rows)
    label, *rest = rows[last]
    if _TOTAL.fullmatch(label) or (" " in label and len(rest) > 1 and not any(rest)):
        notes.doubt(f"line {last} ({label!r:.40}) looks like a total or a footnote, but is read as data")
