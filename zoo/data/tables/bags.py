"""gensim's corpora, in which a document is a list of (word number, count) pairs."""

import warnings
from collections.abc import Sequence
from numbers import Real

import numpy as np
from scipy import sparse

from zoo.basics.memory import require_shape
from zoo.data.tables.sparse_table import SparseTable
from zoo.data.text.unknown import warn_of_unknown


class Bags(SparseTable):
    """A corpus does not say how many words there are, so this ends at the last one that it uses."""

    def widened(self, n_words: int) -> sparse.csr_matrix:
        """With a column for each of a model's words, and none for later ones."""
        counts = sparse.csr_matrix(self, copy=True)
        counts.resize(self.shape[0], n_words)
        are_blank, lost = self.getnnz(axis=1) == 0, self.getnnz(axis=1) > counts.getnnz(axis=1)
        if (lost & (counts.getnnz(axis=1) == 0)).any():
            warn_of_unknown(counts, are_blank)
        elif lost.any():
            warnings.warn(
                f"The model knows the words 0 to {n_words - 1}, so later ones are left out of "
                f"{lost.sum():,} of {len(lost):,} documents.",
                stacklevel=2,
            )
        return counts


def holds_bags(rows: Sequence[object]) -> bool:
    first = next((row for row in rows if not isinstance(row, list | tuple) or row), None)
    return isinstance(first, list | tuple) and isinstance(first[0], list | tuple) and len(first[0]) == 2


def as_bags(documents: Sequence[Sequence[tuple[int, float]]]) -> Bags:
    for row, document in enumerate(documents):
        for pair in document if isinstance(document, list | tuple) else [document]:
            if not _is_entry(pair):
                raise ValueError(
                    f"A corpus must hold (word number, count) pairs, but row {row} holds {pair!r:.40}."
                )
    words, counts = np.array([pair for document in documents for pair in document], dtype=float).T
    shape = len(documents), int(words.max()) + 1
    require_shape(*shape, len(words))
    rows = np.repeat(np.arange(len(documents)), list(map(len, documents)))
    return Bags.of(sparse.csr_matrix((counts, (rows, words.astype(np.int64))), shape=shape))


def _is_entry(pair: object) -> bool:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        return False
    word, count = pair
    return isinstance(word, int | Real) and isinstance(count, int | Real) and not (word < 0 or word % 1)
