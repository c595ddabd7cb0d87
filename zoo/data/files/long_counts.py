"""From a table of (document, term, count) rows, as tidytext writes, to a sparse table of counts."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.basics.notes import Notes, some
from zoo.data.tables.sparse_table import SparseTable

# Names are matched in lower case, with only their letters and digits.
_NUMBERED = r"s?(id|idx|index|name|no|num|number)?"
_DOCUMENT = re.compile(
    rf"(doc|document|text|article|book|chapter|file|paper|post|review|tweet|title){_NUMBERED}|id"
)
_TERM = re.compile(rf"(term|word|token|feature|lemma|stem|ngram|bigram|trigram|keyword){_NUMBERED}")
_COUNT = re.compile(r"(term|word|token|n|num)?(counts?|cnt|freq|frequency|occurrences)|n")
_AMOUNT = re.compile(r"tf|value|weight|tfidf")  # these are the counts only if no column says that it is
_DERIVED = re.compile(r"tf|idf|tfidf|total|rank|share|proportion")
_LABEL = re.compile(r"label|class|category|group")


class CountColumns(NamedTuple):
    document: str
    term: str
    value: str


def count_columns(frame: pd.DataFrame) -> CountColumns | None:
    """The three columns, if their names and values say that the table is a list of counts."""
    frame = _flat(frame)
    terms = _named(frame, _TERM)
    if len(terms) != 1:
        return None
    values = _named(frame, _COUNT) or _named(frame, _AMOUNT)[:1]
    if len(values) != 1 or frame[values[0]].dtype.kind not in "iuf":
        return None
    rest = [name for name in frame if name not in (*terms, *values, *_named(frame, _DERIVED))]
    documents = [name for name in rest if name not in _named(frame, _LABEL)] or rest
    if len(documents) != 1 or (frame[values[0]] < 0).any():
        return None
    found = CountColumns(documents[0], terms[0], values[0])
    if (
        _plain(found.term) == "term"
        and _plain(found.document) == "id"
        and frame[found.term].dtype.kind in "iuf"
    ):
        return None  # the term of a loan, or of a school
    return found if found.document in _named(frame, _DOCUMENT) or _lists_pairs(frame, found) else None


def is_named_like_counts(frame: pd.DataFrame) -> bool:
    """Whether there are columns named for all three roles, and the terms are words."""
    frame = _flat(frame)
    has_words = any(frame[name].dtype.kind not in "iuf" for name in _named(frame, _TERM))
    return has_words and bool(_named(frame, _DOCUMENT) and _named(frame, _COUNT))


def asked_columns(frame: pd.DataFrame) -> CountColumns:
    """For a table that is said to list counts. Columns not named for their roles go by their order."""
    frame = _flat(frame)
    if frame.shape[1] < 3:
        raise ValueError(
            f"counts need a document, a term and a count, but the columns are {some(list(frame))}"
        )
    named = [next(iter(_named(frame, role)), None) for role in (_DOCUMENT, _TERM, _COUNT)]
    others = (name for name in frame if name not in named)
    return CountColumns(*(name or next(others) for name in named))


def lost_names(frame: pd.DataFrame, columns: CountColumns) -> tuple[str, ...]:
    """The columns in which a word such as "null" may have been read as a missing value."""
    return tuple(name for name in (columns.document, columns.term) if _flat(frame)[name].isna().any())


def to_counts(frame: pd.DataFrame, columns: CountColumns, notes: Notes, *, guessed: bool) -> SparseTable:
    """The documents keep the order in which they first appear, and the terms are sorted."""
    frame = _flat(frame)
    document, term, value = columns
    if frame[value].dtype.kind not in "iuf":
        raise ValueError(f"the counts in column {value!r} should all be numbers")
    said = f"documents are in {document!r}, terms in {term!r} and counts in {value!r}"
    said += "; for the plain table, set the format option to the file's own" * guessed
    (notes.doubt if guessed and document not in _named(frame, _DOCUMENT) else notes.add)(said)
    if (nameless := frame[document].isna()).any():
        raise ValueError(f"row {nameless.argmax() + 1} has no document")
    row, documents = pd.factorize(frame[document])
    column, terms = pd.factorize(frame[term], sort=True)
    if not len(terms):
        raise ValueError(f"column {term!r} holds no terms")
    if not (kept := column >= 0).all():
        notes.doubt(f"{(~kept).sum():,} rows have no term, and are left out")
    values = frame[value].to_numpy(float, na_value=np.nan)[kept]
    matrix = sparse.csr_matrix((values, (row[kept], column[kept])), shape=(len(documents), len(terms)))
    if matrix.nnz < len(values):
        notes.doubt(f"{len(values) - matrix.nnz:,} values repeat a cell, and are added to it")
    matrix.eliminate_zeros()

    table = SparseTable.of(matrix, list(map(str, terms)))
    table.attrs["documents"] = pd.Index(documents, name=document)
    others = [name for name in frame if name not in columns]
    for label in _named(frame[others], _LABEL)[:1]:
        if (frame[label].groupby(row).nunique() <= 1).all():
            table.labels, table.attrs["label"] = frame[label].groupby(row).first().to_numpy(), label
            others.remove(label)
    if others:
        notes.add(f"left out {some(others)}")
    return table


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Documents that each have one term may have been taken for the rows' IDs."""
    levels = [name for name in frame.index.names if name and name not in frame]
    return frame.reset_index(levels) if levels else frame


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, str(name))).lower()


def _named(frame: pd.DataFrame, role: re.Pattern[str]) -> list[str]:
    return [name for name in frame.columns.tolist() if role.fullmatch(_plain(name))]


def _lists_pairs(frame: pd.DataFrame, columns: CountColumns) -> bool:
    """Whether documents and words each recur, though no pair of them does."""
    document, term = frame[columns.document], frame[columns.term]
    if pd.api.types.infer_dtype(term) not in ("string", "categorical") or document.dtype.kind == "f":
        return False
    pairs = pd.concat([document.astype(str), term], axis=1).dropna()
    return not (pairs.duplicated().any() or pairs.iloc[:, 0].is_unique or pairs.iloc[:, 1].is_unique)
