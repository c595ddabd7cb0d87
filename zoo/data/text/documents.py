"""Documents as people hold them: texts, or lists of tokens."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Protocol, TypeAlias, cast

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

Document: TypeAlias = str | Sequence[str]
ROWS = (list, tuple, np.ndarray, set, frozenset)  # what a document's tokens may come in


class Counter(Protocol):
    """What an encoding needs of a vectoriser."""

    vocabulary_: list[str]

    def get_params(self) -> Mapping[str, object]: ...

    def learn(self, documents: "Texts") -> sparse.csr_matrix:
        """Choose the vocabulary, and count its words."""

    def count(self, documents: "Texts") -> sparse.csr_matrix: ...


class Texts(list[Document]):
    """Checked documents that remember their counts, so that a comparison reads them once for all its models.
    A missing one is empty."""

    def __init__(self, documents: Iterable[object]) -> None:
        items = _items(documents)
        self.name = getattr(documents, "name", None)
        self.are_tokens = isinstance(next((each for each in items if not _is_missing(each)), ""), ROWS)
        super().__init__(map(_tokens if self.are_tokens else _text, items, range(len(items))))
        self._learnt: dict[str, tuple[Counter, sparse.csr_matrix]] = {}
        self._counted: list[tuple[Counter, sparse.csr_matrix]] = []

    def counted_by(self, counter: Counter) -> tuple[Counter, sparse.csr_matrix]:
        """The counter, fitted to these texts unless it is already, and the counts."""
        if "vocabulary_" not in vars(counter):
            if (key := str((type(counter), counter.get_params()))) not in self._learnt:
                self._learnt[key] = counter, counter.learn(self)
            return self._learnt[key]
        for known in (*self._learnt.values(), *self._counted):
            if known[0] is counter:
                return known
        self._counted.append((counter, counter.count(self)))
        return self._counted[-1]

    @property
    def are_blank(self) -> np.ndarray:
        return np.array([not (each.strip() if isinstance(each, str) else each) for each in self], dtype=bool)


def as_texts(documents: Iterable[object]) -> Texts:
    return documents if isinstance(documents, Texts) else Texts(documents)


def holds_documents(items: Collection[object], expected: bool = False) -> bool:
    """Whether these are texts or lists of tokens. A table of numbers that are written as text is neither,
    unless documents are `expected`."""
    first = next((item for item in items if isinstance(item, ROWS) and np.iterable(item) and len(item)), None)
    if first is None:
        return any(isinstance(item, str) for item in items)
    if expected or not isinstance(next(iter(first)), str):
        return isinstance(next(iter(first)), str)
    try:
        np.array(items, dtype=float)
    except (ValueError, TypeError):
        return True
    return False


def word_list(words: object) -> object:
    """Any collection of words as a list, in an order that is the same in every process. Anything else stays
    as it is."""
    if isinstance(words, str | list) or not (np.iterable(words) and hasattr(words, "__len__")):
        return words
    items = _items(cast(Iterable[object], words))
    if not all(isinstance(item, str) for item in items):
        return items
    return sorted(map(str, items)) if isinstance(words, set | frozenset) else list(map(str, items))


def _items(documents: Iterable[object]) -> list[object]:
    if isinstance(documents, str | bytes):
        raise ValueError("Expected a list of texts, but got a single string; pass [text].")
    if nw.dependencies.is_polars_lazyframe(documents):
        documents = documents.collect()
    shape: tuple[int, ...] = getattr(documents, "shape", (0,))
    if len(shape) == 2:
        if shape[1] != 1:
            raise ValueError(f"Expected one column of texts, but got {shape[1]} columns; select one.")
        if not isinstance(documents, pd.DataFrame) and nw.dependencies.is_into_dataframe(documents):
            return nw.from_native(documents, eager_only=True)[:, 0].to_list()
        return list(np.asarray(documents).ravel())
    for method in ("to_pylist", "to_list"):  # PyArrow's and Polars' own items are not Python's
        if hasattr(documents, method):
            return list(getattr(documents, method)())
    return list(documents)


def _is_missing(item: object) -> bool:
    return not isinstance(item, (str, *ROWS)) and pd.isna(item) is True


def _text(item: object, row: int) -> Document:
    if isinstance(item, str):
        return item
    if not _is_missing(item):
        raise ValueError(f"Expected texts, but row {row} is of type {type(item).__name__}: {item!r:.40}.")
    return ""


def _tokens(item: object, row: int) -> Document:
    if _is_missing(item):
        return []
    if not isinstance(item, ROWS):
        raise ValueError(
            f"Expected lists of tokens, but row {row} is of type {type(item).__name__}: {item!r:.40}."
        )
    for token in item:
        if not isinstance(token, str):
            raise ValueError(f"A token must be text, but row {row} holds {token!r:.40}.")
    return sorted(map(str, item)) if isinstance(item, set | frozenset) else list(map(str, item))
