"""Models whose components are distributions over words."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from inference.data import SparseRows
from inference.tensors import new_seed
from inference.topics.kernel import Split
from zoo.basics.arguments import require_integer
from zoo.data.tables.checks import refuse_cells
from zoo.data.tables.conversion import sparse_rows, to_scipy
from zoo.estimators.estimator import Estimator

WORD_COMPLETION = "probability of a word given half of its document"


def complete_documents(
    model: Estimator,
    next_word_shares: Callable[[SparseRows], Tensor],
    by_word: Callable[[], Tensor],
    X: Any,
    generator: torch.Generator,
) -> tuple[float, float]:
    """Document completion: a coin decides whether each word is shown or has to be predicted."""
    matrix = model._matrix(X)
    refuse_cells(matrix, model.encoding_.features, lambda x: x % 1 > 0, "Held-out words must be whole counts")
    data: Any = model._rows(matrix, np.ones(matrix.shape[0]))
    counts = to_scipy(data)
    half = counts.copy()
    half.data = 1.0 * np.random.default_rng(new_seed(generator)).binomial(counts.data.astype(np.int64), 0.5)
    half.eliminate_zeros()
    shown, hidden = (sparse_rows(part, np.ones(len(data)), model._tensor) for part in (half, counts - half))
    shares = next_word_shares(replace(shown, missing=data.missing))
    logs = Split.of(hidden, shares.contiguous(), by_word()).log_normalisers()
    return float(logs.sum(dtype=torch.float64)), float(hidden.values.sum(dtype=torch.float64))


class Wordy(Estimator):
    components_: np.ndarray

    _score_kind = WORD_COMPLETION

    def top_words(self, n_words: int = 10) -> pd.DataFrame:
        """Components x ranks: each component's likeliest words."""
        check_is_fitted(self)
        require_integer("n_words", n_words)
        return self._words_by(self.components_, n_words)

    @abstractmethod
    def _next_word_shares(self, shown: SparseRows) -> Tensor:
        """Documents x components: where a further word would come from, given half of the words."""

    @abstractmethod
    def _word_table(self) -> Tensor:
        """(words, components)."""

    def _held_out(self, X: Any, generator: torch.Generator) -> tuple[float, float]:
        return complete_documents(self, self._next_word_shares, self._word_table, X, generator)

    def _words_by(self, scores: np.ndarray, n_words: int) -> pd.DataFrame:
        words = np.array(self.encoding_.features)[np.argsort(-scores, axis=1, kind="stable")[:, :n_words]]
        return pd.DataFrame(words, columns=range(1, words.shape[1] + 1)).rename_axis(
            "component", columns="rank"
        )

    def _telling_words(self) -> pd.DataFrame:
        """Words by their term of the divergence from the corpus, which puts those of every topic last."""
        loadings = np.maximum(self.components_.astype(float), 1e-300)
        words = self._words_by(loadings * np.log(loadings / (self.weights_ @ loadings)), 10)
        return words.agg(" ".join, axis=1).to_frame("telling words")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags
