"""Text to word counts."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from itertools import filterfalse
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd
import snowballstemmer
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS, CountVectorizer
from sklearn.utils.validation import check_is_fitted

from zoo.data.text.scripts import lacks_spaces, words_of
from zoo.data.text.usenet import message_text

# scikit-learn's list lacks some auxiliaries, and holds some nouns that topics are about.
_AUXILIARIES = """did does doing having shall ain't aren't can't couldn't didn't doesn't don't hadn't hasn't
    haven't isn't mightn't mustn't needn't shan't shouldn't wasn't weren't won't wouldn't"""
_ENGLISH = ENGLISH_STOP_WORDS.union(_AUXILIARIES.split()) - {"bill", "fire", "interest", "mill", "system"}
_HEADERS = re.compile(r"[\w-]+: .*\n([ \t].*\n)*[\w-]+: ")  # two fields, at the very start
_SNIFFED_TEXTS = 1000


class WordCounter(TransformerMixin, BaseEstimator):
    """Turn texts into a sparse matrix of word counts: a row a text, a column a word.

    A word is two or more letters of any script, with their combining marks, in lower case. Tokens that hold
    a digit are left out. An apostrophe ends a word ("we've" counts as "we"), except in "don't" and its kind.

    Parameters
    ----------
    max_words : int or None
        Keep at most this many words: the most frequent, with ties broken alphabetically.
    min_documents : int or "auto"
        Drop words found in fewer documents. "auto" is 2, or 1 for a tiny corpus: one with fewer than 100
        non-empty documents or fewer than 500 distinct words.
    max_share : float or "auto"
        Drop words found in more than this share of the non-empty documents. "auto" is 0.5, or 1 for a tiny
        corpus.
    stop_words : "english", list of str or None
        Words to leave out.
    stemmer : str or None
        "porter", or a language such as "english" or "german": count Snowball's stems in place of words.
    strip_headers : bool
        Drop the header block of texts that are e-mail or Usenet messages, and keep the subject.
    letter_pairs : bool or "auto"
        In Chinese, Japanese, Thai, Lao, Khmer and Burmese, count each two neighbouring letters as a word.
        "auto" does so unless the texts have been split into words already.

    Attributes
    ----------
    vocabulary_ : list of str
        The word of each column, in alphabetical order.
    letter_pairs_ : bool
    """

    vocabulary_: list[str]

    def __init__(
        self,
        *,
        max_words: int | None = 20_000,
        min_documents: int | str = "auto",
        max_share: float | str = "auto",
        stop_words: str | list[str] | None = "english",
        stemmer: str | None = None,
        strip_headers: bool = False,
        letter_pairs: bool | str = "auto",
    ) -> None:
        self.letter_pairs = letter_pairs
        self.stemmer = stemmer
        self.strip_headers = strip_headers
        self.max_words = max_words
        self.min_documents = min_documents
        self.max_share = max_share
        self.stop_words = stop_words

    def fit(self, X: Iterable[str | None], y: object = None) -> Self:
        """Choose the vocabulary."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Iterable[str | None], y: object = None) -> sparse.csr_matrix:
        """Choose the vocabulary and count its words, reading each text once."""
        self._check_parameters()
        texts = _as_texts(X)
        sample = texts[:: 1 + len(texts) // _SNIFFED_TEXTS]
        self.letter_pairs_ = lacks_spaces(sample) if self.letter_pairs == "auto" else bool(self.letter_pairs)
        if not any(words_of(text, self.letter_pairs_) for text in texts):
            raise ValueError(f"No words to count: none of the {len(texts)} texts has a word of 2+ letters.")
        analyser = self._analyser()
        if not any(map(analyser, texts)):
            raise ValueError("No words to count: every word is a stop word; set stop_words to None.")
        vectorizer = CountVectorizer(analyzer=analyser)
        counts = sparse.csr_matrix(vectorizer.fit_transform(texts))
        words, columns = vectorizer.get_feature_names_out(), self._choose(counts)
        self.vocabulary_ = words[columns].tolist()
        return counts[:, columns].sorted_indices()

    def transform(self, X: Iterable[str | None]) -> sparse.csr_matrix:
        """Count the vocabulary's words. A text that is missing, or has none of them, gets a row of zeros."""
        check_is_fitted(self)
        vectorizer = CountVectorizer(analyzer=self._analyser(), vocabulary=self.vocabulary_)
        return sparse.csr_matrix(vectorizer.transform(_as_texts(X)))

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """The word of each column."""
        check_is_fitted(self)
        return np.array(self.vocabulary_, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = True
        tags.input_tags.two_d_array = False
        return tags

    def _check_parameters(self) -> None:
        def positive(value: Any, kind: type, most: float = np.inf) -> bool:
            return isinstance(value, kind) and 0 < float(value) <= most  # type: ignore[arg-type]

        if self.max_words is not None and not positive(self.max_words, Integral):
            raise ValueError(f"max_words must be a positive integer or None, not {self.max_words!r}.")
        if self.min_documents != "auto" and not positive(self.min_documents, Integral):
            raise ValueError(
                f"min_documents must be a positive integer or 'auto', not {self.min_documents!r}."
            )
        if self.max_share != "auto" and not positive(self.max_share, Real, most=1):
            raise ValueError(f"max_share must be in (0, 1] or 'auto', not {self.max_share!r}.")
        if self.stemmer is not None and self.stemmer not in snowballstemmer.algorithms():
            known = ", ".join(snowballstemmer.algorithms())
            raise ValueError(f"stemmer must be None or one of {known}, not {self.stemmer!r}.")
        if self.letter_pairs not in (True, False, "auto"):
            raise ValueError(f"letter_pairs must be True, False or 'auto', not {self.letter_pairs!r}.")
        if isinstance(self.stop_words, str) and self.stop_words != "english":
            raise ValueError(
                f"stop_words must be 'english', a list of words or None, not {self.stop_words!r}."
            )

    def _analyser(self) -> Callable[[str], list[str]]:
        pairs = getattr(self, "letter_pairs_", False)  # a file from before the setting has none
        listed = () if self.stop_words is None else words_of(" ".join(self.stop_words), pairs)
        stop_words = _ENGLISH if isinstance(self.stop_words, str) else frozenset(listed)
        stem = cache(snowballstemmer.stemmer(self.stemmer).stemWord) if self.stemmer else None

        def analyse(text: str) -> list[str]:
            words = words_of(_body(text) if self.strip_headers else text, pairs)
            kept = filterfalse(stop_words.__contains__, words)
            return list(kept if stem is None else map(stem, kept))

        return analyse

    def _choose(self, counts: sparse.csr_matrix) -> np.ndarray:
        """The columns that pass the limits, in order."""
        n_documents = np.count_nonzero(counts.getnnz(axis=1))
        tiny = n_documents < 100 or counts.shape[1] < 500
        fewest = (1 if tiny else 2) if self.min_documents == "auto" else self.min_documents
        share = (1.0 if tiny else 0.5) if self.max_share == "auto" else self.max_share
        documents = counts.getnnz(axis=0)
        columns = np.flatnonzero((documents >= fewest) & (documents / n_documents <= share))
        if not columns.size:
            raise ValueError(
                f"No words to count: none is in at least {fewest} and at most {share:.0%} of the "
                f"{n_documents} documents; lower min_documents or raise max_share."
            )
        totals = np.asarray(counts.sum(axis=0)).ravel()[columns]
        return np.sort(columns[np.argsort(-totals, kind="stable")[: self.max_words]])


class Texts(list[Any]):
    """Texts that remember their counts, so that a comparison reads them once for all its models."""

    def __init__(self, texts: Iterable[Any]) -> None:
        super().__init__(texts)
        self.name = getattr(texts, "name", None)
        self._counted: dict[str, tuple[WordCounter, sparse.csr_matrix]] = {}

    def counted_by(self, counter: WordCounter) -> tuple[WordCounter, sparse.csr_matrix]:
        """The counter, fitted to these texts unless it is already, and the counts."""
        fitted = "vocabulary_" in vars(counter)
        key = str((counter.get_params(), fitted and hash(tuple(counter.vocabulary_))))
        if key not in self._counted:
            self._counted[key] = counter, counter.transform(self) if fitted else counter.fit_transform(self)
        return self._counted[key]


def _as_texts(X: Any) -> list[str]:
    """One string a document, empty where the text is missing."""
    if isinstance(X, str | bytes):
        raise ValueError("Expected a list of texts, but got a single string; pass [text].")
    if getattr(X, "ndim", 1) == 2:
        if X.shape[1] != 1:
            raise ValueError(f"Expected one column of texts, but got {X.shape[1]} columns; select one.")
        X = np.asarray(X).ravel()
    texts = list(X)
    for row, text in enumerate(texts):
        if not isinstance(text, str) and pd.isna(text) is not True:
            raise ValueError(f"Expected texts, but row {row} is of type {type(text).__name__}: {text!r:.40}.")
    return [text if isinstance(text, str) else "" for text in texts]


def _body(text: str) -> str:
    return message_text(text) if _HEADERS.match(text) else text
