"""Tick-all-that-apply questions, read as a column of 0 and 1 for each option.

An export has them in one of two forms: a single column that joins the ticked options, as in "Bus;Train", or a
column for each option, which is blank where it was not ticked.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from zoo.basics.notes import Notes, some
from zoo.data.files.cells import Column
from zoo.data.files.joined_options import Ticks, find_ticks, may_join_options
from zoo.data.files.missing_marks import MISSING
from zoo.data.files.options import Options

WRITE_INS = "(other)"  # the option that stands for all answers in the respondents' own words

_NONE_OF_THESE = re.compile(r"none( of .*)?|neither|nothing", re.IGNORECASE)
_OTHER = re.compile(r"other\b.*", re.IGNORECASE)
_TICKS = ("1", "Y")  # as Qualtrics and LimeSurvey write one, when they export codes


class Question(NamedTuple):
    """A question that takes several columns, with the label of each by its position."""

    name: str
    labels: dict[int, str]


def option_column(question: str, option: str) -> str:
    """Return the name of the column for one option or part of a question."""
    return f"{question}: {option}"


def mark_ticks(rows: Collection[list[str]], question: Question, options: Options, notes: Notes) -> None:
    """Write 0 and 1 in the rows, if the question has a column for each of its tick boxes."""
    boxes = _tick_boxes(rows, question)
    if not boxes:
        return
    answered = [any(row[at] for at in question.labels) for row in rows]
    labels = [question.labels[at].rpartition(" - ")[2] for at in boxes]
    blank = _blank_answer(question.name, labels, options)
    for row, has_answer in zip(rows, answered, strict=True):
        for at in boxes:
            row[at] = str(int(bool(row[at]))) if has_answer else blank
    notes.add(
        f"the tick boxes of {question.name!r} are read as 0 and 1"
        + _about_blanks(answered.count(False), blank)
    )


def _tick_boxes(rows: Collection[list[str]], question: Question) -> list[int]:
    """Return the columns that hold nothing but their own option, or nothing but a tick's code."""
    labels = {at: label for at, label in question.labels.items() if not _OTHER.fullmatch(label)}
    worded, coded, empty = [], [], []
    for number, (at, label) in enumerate(question.labels.items(), 1):
        values = {row[at] for row in rows} - {""}
        if values in ({label}, {label.rpartition(" - ")[2]}):
            worded.append(at)
        elif len(values) == 1 and values <= {str(number), *_TICKS}:
            coded.append(at)
        elif not values and at in labels:
            empty.append(at)
    if worded:
        return sorted(worded + empty)
    has_blanks = not all(row[at] for row in rows for at in coded + empty)
    if coded and has_blanks and len(labels) > 1 and labels.keys() <= {*coded, *empty}:
        return sorted(coded + empty)
    return []


def split_joined_options(
    columns: Iterable[tuple[str, Column]],
    names: Collection[str],
    options: Options,
    notes: Notes,
    *,
    is_export: bool,
) -> Iterator[tuple[str, Column]]:
    """Yield the columns, with a column for each option in place of one that joins the ticked options.

    `names` are those of all the file's columns, and `is_export` says that a survey platform wrote it.
    """
    wanted = options.wanted()
    asked_for = [name for name in dict.fromkeys((*options.keep, *options.as_text)) if name not in names]
    for name, column in columns:
        prefix = option_column(name, "")
        known = [each.removeprefix(prefix) for each in asked_for if each.startswith(prefix)]
        ticks = None
        if known or (len(names) > 1 and name not in wanted and may_join_options(name, column.cells)):
            gaps = MISSING | options.missing_in(name)
            ticks = find_ticks(name, [cell for cell in column.cells if cell not in gaps], known, is_export)
        if ticks is None or any(option_column(name, option) in names for option in ticks.options):
            yield name, column
            continue
        if name in wanted:
            yield name, column
        for option, cells in _indicators(name, column.cells, ticks, options, notes, is_export).items():
            yield option_column(name, option), column._replace(cells=cells)
        if name not in wanted:
            options.missing.by_column.pop(name, None)  # its codes are applied, and the column is gone


def _indicators(
    name: str, cells: Sequence[str], ticks: Ticks, options: Options, notes: Notes, is_export: bool
) -> dict[str, list[str]]:
    """Return each option's cells, and say that the column was split."""
    listed = set(ticks.options)
    chosen = {
        answer: {option if option in listed else WRITE_INS for option in ticked}
        for answer, ticked in ticks.answers.items()
    }
    shown = list(ticks.options)
    if WRITE_INS not in listed and any(WRITE_INS in ticked for ticked in chosen.values()):
        shown.append(WRITE_INS)
    for code in options.missing_in(name).intersection(cells):
        options.missing.found.setdefault(code, {})[name] = cells.count(code)

    blank = _blank_answer(name, shown, options)
    remark = (
        f"{name!r} is read as a tick-all-that-apply question, with a column of 0 and 1 for each of "
        f"{some(shown)}{_about_blanks(cells.count(''), blank)}; the keep option leaves it whole"
    )
    if is_export:
        notes.add(remark)
    else:
        notes.doubt(remark)
    indicators = {}
    for option in shown:
        values = {answer: str(int(option in ticked)) for answer, ticked in chosen.items()} | {"": blank}
        indicators[option] = [values.get(cell, "NA") for cell in cells]
    return indicators


def _blank_answer(question: str, labels: list[str], options: Options) -> str:
    """Return the cell for someone who ticked nothing. If "none" was on offer, they skipped the question."""
    is_skipped = "" in options.missing_in(question) or any(map(_NONE_OF_THESE.fullmatch, labels))
    return "NA" if is_skipped else "0"


def _about_blanks(n_blank: int, blank: str) -> str:
    if not n_blank:
        return ""
    return f", and a blank answer ({n_blank:,} in all) as {'no ticks' if blank == '0' else 'missing'}"
