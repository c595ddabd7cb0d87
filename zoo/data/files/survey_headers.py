"""The header of a survey's export, which may take two or three rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

from zoo.basics.notes import Notes, some
from zoo.data.files.bookkeeping import LIME_SURVEY, QUALTRICS, SURVEY_MONKEY, Platform, platform_of
from zoo.data.files.captions import count_captions, count_echoes
from zoo.data.files.cells import is_amount
from zoo.data.files.missing_marks import is_gap
from zoo.data.files.tick_boxes import Question, option_column

_WHOLE_ANSWER = ("Response", "Open-Ended Response")  # SurveyMonkey's second row, under a question of one part
_IMPORT_ID = ('{"ImportId"', "{'ImportId'")
_UNNAMED = re.compile(r"(Unnamed: \d+)?")  # as pandas saves a blank name
_PART = re.compile(r"(.+)(?:_\d+|\[\w+\])")  # Q3_1 in Qualtrics, Q3[SQ001] in LimeSurvey
_FEWEST_ECHOES = 3


@dataclass
class Heading:
    """What the top of a table says about its columns."""

    names: list[str]
    n_rows: int = 0  # that it takes under the first
    platform: Platform | None = None
    questions: list[Question] = field(default_factory=list)  # those that take several columns


def read_heading(header: list[str], rows: list[list[str]], lines: list[int], notes: Notes) -> Heading:
    """Interpret the header and the first `rows` under it, which are on these `lines`."""
    platform = platform_of(header)
    if n_rows := _count_qualtrics_rows(header, rows, platform):
        notes.add(f"skipped Qualtrics' labels under the header (line {some(lines[:n_rows])})")
        labels = rows[0]
        # The legacy format calls its own columns V1 to V10, and names them in the labels.
        is_legacy = _is_legacy_qualtrics(header, labels)
        names = [
            label if is_legacy and re.fullmatch(r"V\d+", name) else name
            for name, label in zip(header, labels, strict=True)
        ]
        return Heading(names, n_rows, QUALTRICS, _questions_by_name(names, labels))
    if len(rows) > 1 and _is_second_header(header, rows[0], rows[1:], platform):
        return _merged(header, rows[0], lines[0], platform, notes)
    n_rows = count_captions(header, rows, lines, notes)
    questions = _questions_by_name(header, header) if platform in (QUALTRICS, LIME_SURVEY) else []
    return Heading(header, n_rows, platform, questions)


def _count_qualtrics_rows(header: list[str], rows: list[list[str]], platform: Platform | None) -> int:
    """Qualtrics writes each question's text under its name, and in a CSV file a row of IDs under that."""
    for place, row in enumerate(rows[:3]):
        if any(cell.startswith(_IMPORT_ID) for cell in row):
            return place + 1
    if not rows:
        return 0
    has_labels = platform is QUALTRICS and count_echoes(rows[0], header) >= _FEWEST_ECHOES
    return int(has_labels or _is_legacy_qualtrics(header, rows[0]))


def _is_legacy_qualtrics(header: list[str], labels: list[str]) -> bool:
    return header[:2] == ["V1", "V2"] and labels[:2] == ["ResponseID", "ResponseSet"]


def _questions_by_name(names: list[str], labels: list[str]) -> list[Question]:
    """Group the columns whose names differ only in the number of the part."""
    parts: dict[str, dict[int, str]] = {}
    for at, name in enumerate(names):
        if found := _PART.fullmatch(name):
            parts.setdefault(found[1], {})[at] = labels[at]
    return [Question(name, options) for name, options in parts.items() if len(options) > 1]


def _spans(header: list[str]) -> Iterator[tuple[str, list[int]]]:
    """Yield each name with its columns. A merged cell leaves the later ones blank, or repeats its name."""
    filled: list[str] = []
    for name in header:
        filled.append(filled[-1] if filled and _UNNAMED.fullmatch(name) else name)
    for name, places in groupby(range(len(header)), filled.__getitem__):
        yield name, list(places)


def _is_second_header(
    header: list[str], row: list[str], body: list[list[str]], platform: Platform | None
) -> bool:
    """Return whether the row names the parts of the questions above it."""

    def values_below(at: int) -> set[str]:
        return {cell for other in body if not is_gap(cell := other[at])}

    def is_label(at: int) -> bool:
        """It is a word that no row below has, or else a tick box's option, which is all that they have."""
        below = values_below(at)
        if below == {row[at]}:
            return not all(other[at] for other in body)
        return not is_gap(row[at]) and not is_amount(row[at]) and row[at] not in below

    if platform is SURVEY_MONKEY and not row[0] and all(other[0] for other in body):
        return True
    merged = [places for name, places in _spans(header) if name and len(places) > 1]
    if any(cell in _WHOLE_ANSWER for cell in row):
        parts = {at for places in merged for at in places}
        single = [at for at, cell in enumerate(row) if cell and (cell in _WHOLE_ANSWER or at not in parts)]
        return all(map(is_label, single))
    if not merged or not all(row[at] for places in merged for at in places):
        return False
    if not all(is_label(at) for at, cell in enumerate(row) if cell):
        return False
    if any(len({row[at] for at in places}) < len(places) for places in merged):
        return False
    # A first row of people's names is unlike the others too, but then there are no numbers or levels below.
    columns = (values_below(at) for at, cell in enumerate(row) if cell)
    if any(values and all(map(is_amount, values)) for values in columns):
        return True
    return all(2 * len(values_below(at)) <= len(body) for places in merged for at in places)


def _merged(header: list[str], row: list[str], line: int, platform: Platform | None, notes: Notes) -> Heading:
    """Name each column by its question and, if that has several, by its part."""
    names, questions = [], []
    for name, places in _spans(header):
        parts = {at: row[at] for at in places if row[at] and row[at] not in _WHOLE_ANSWER}
        for at in places:
            if at not in parts:
                names.append(header[at])
            else:
                names.append(option_column(name, parts[at]) if name else parts[at])
        if parts:
            questions.append(Question(name, parts))
    if platform is None and any(cell in _WHOLE_ANSWER for cell in row):
        platform = SURVEY_MONKEY
    said = f"line {line} is a second row of the header, and is joined to the columns' names"
    if platform is None:
        notes.doubt(f"{said}; if it is data, give each column a name of its own")
    else:
        notes.add(said)
    return Heading(names, 1, platform, questions)
