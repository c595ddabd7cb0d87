"""Texts with one document a line."""

import re
from statistics import median

import pandas as pd

from zoo.basics.memory import require_spare_memory
from zoo.basics.notes import Notes, some
from zoo.data.files.missing_marks import is_gap
from zoo.data.text.scripts import UNSPACED

_WORD = re.compile(rf"[{UNSPACED}]{{2}}|(?<!\S)[^\W\d_]\S*")
_FEWEST_WORDS = 3


def read_lines(text: str, notes: Notes) -> pd.DataFrame:
    """A blank line is an empty document, so that rows keep step with any file of labels."""
    require_spare_memory(3 * len(text) + 120 * text.count("\n"), "Reading it", "split it into shards")
    documents = [line.strip() for line in text.rstrip().split("\n")]
    if not any(documents):
        raise ValueError("the file has no values")
    if blank := [number for number, document in enumerate(documents, 1) if not document]:
        notes.add(f"blank lines are kept as empty documents (line {some(blank)})")
    return pd.DataFrame({"text": documents})


def is_sentence(text: str) -> bool:
    return len(_WORD.findall(text)) >= _FEWEST_WORDS


def is_one_column_of_words(lines: list[str]) -> bool:
    """Whether most of these lines hold a word, and nothing that could part them into columns."""
    if 2 * len(set(lines)) <= len(lines) and not any(" " in line for line in lines):
        return False  # these are the levels of a column
    worded = [line for line in lines if re.search(r"(?<![\w.:-])[^\W\d_]", line) and not is_gap(line)]
    n_plain = sum(not re.search(r"[\t;|,]", line) for line in worded)
    n_clauses = sum(bool(re.fullmatch(r"[^\t;|,\d]+(, [^\t;|,\d]+)+", line)) for line in worded)
    return 2 * n_plain > len(lines) or (
        n_plain + n_clauses == len(lines) and n_plain >= max(2, len(lines) / 3)
    )


def is_prose(start: str) -> bool:
    """Whether most of these lines are words, with no tabs to part them into columns."""
    lines = [line for line in start.split("\n") if line.strip()] or [""]
    worded = (is_sentence(line) and 2 * len(_WORD.findall(line)) > len(line.split()) for line in lines)
    return median(worded) >= 0.5 and median("\t" in line for line in lines) < 0.5
