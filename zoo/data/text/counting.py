"""Text to word counts."""

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Self, cast

import numpy as np
import snowballstemmer
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.utils.validation import check_is_fitted

from zoo.data.text import analysers
from zoo.data.text.documents import Document, Texts, as_texts, word_list
from zoo.data.text.output import as_configured
from zoo.data.text.phrases import find_phrases
from zoo.data.text.scripts import RUN, Splitter, lacks_spaces
from zoo.data.text.spelling import has_dotless_i
from zoo.data.text.stop_lists import stop_list
from zoo.data.text.usenet import message_text

RULES = 2  # the edition of the rules for splitting texts; a saved counter keeps the one that it had
_HEADERS = re.compile(r"[\w-]+: .*\n([ \t].*\n)*[\w-]+: ")  # two fields, at the very start
_SNIFFED_TEXTS = 1000


class WordCounter(TransformerMixin, BaseEstimator):
    """Turn texts into a sparse matrix of word counts: a row a text, a column a word.

    A word is two or more letters of any script, with their combining marks, in lower case. Tokens that hold
    a digit are left out. An apostrophe ends a word ("we've" counts as "we"), except in "don't" and its kind.
    One Chinese, Japanese or Korean letter is a word too. Lists of tokens are counted as they are given.

    Parameters
    ----------
    max_words : int or None
        Keep at most this many words: the most frequent, with ties broken alphabetically.
    min_documents : int or "auto"
        Drop words found in fewer documents. "auto" is 2, or 1 for a tiny corpus: one with fewer than 100
        non-empty documents or fewer than 500 distinct words. For lists of tokens it is 1.
    max_share : float or "auto"
        Drop words found in more than this share of the non-empty documents. "auto" is 0.5, or 1 for a tiny
        corpus or lists of tokens.
    stop_words : "auto", a language, any collection of str, or None
        Words and phrases to leave out. "auto" is "english" for texts, and None for lists of tokens.
    token_pattern : str or None
        A regular expression that finds the words in the lower-case text: r"\\w+" keeps co2 and new_york.
    phrases : a collection of str, or bool
        Runs of words to count as one, so that "New York" gives new_york. True finds pairs in the texts.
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
    stop_words_, phrases_ : list of str
        Those that were given, looked up or found.
    letter_pairs_ : bool
    dotless_i_ : bool
        Whether the texts seemed Turkish, so that the small form of I has no dot.
    tokens_ : bool
        Whether it was fitted to lists of tokens.
    """

    vocabulary_: list[str]

    def __init__(
        self,
        *,
        max_words: int | None = 20_000,
        min_documents: int | str = "auto",
        max_share: float | str = "auto",
        stop_words: str | Collection[str] | None = "auto",
        token_pattern: str | None = None,
        phrases: Collection[str] | bool | None = False,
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
        self.token_pattern = token_pattern
        self.phrases = phrases

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """Collections of words come as lists, which can be copied, compared and saved."""
        lists = {"stop_words": word_list(self.stop_words), "phrases": word_list(self.phrases)}
        return super().get_params(deep) | lists

    def fit(self, X: Iterable[Document | None], y: object = None) -> Self:
        """Choose the vocabulary."""
        self.learn(as_texts(X))
        return self

    def fit_transform(self, X: Iterable[Document | None], y: object = None) -> sparse.csr_matrix:
        """Choose the vocabulary and count its words, reading each text once."""
        return as_configured(self.learn(as_texts(X)), self, X)

    def transform(self, X: Iterable[Document | None]) -> sparse.csr_matrix:
        """Count the vocabulary's words. A text that is missing, or has none of them, gets a row of zeros."""
        return as_configured(self.count(as_texts(X)), self, X)

    def learn(self, documents: Texts) -> sparse.csr_matrix:
        """`fit_transform`, whose result is a sparse matrix whatever scikit-learn's settings are."""
        self.check_parameters()
        self._settle_rules(documents)
        analyser = self._analyser()
        if not any(map(analyser, documents)):
            raise ValueError(f"No words to count: {self._why_no_words(documents)}.")
        vectorizer = CountVectorizer(analyzer=analyser)
        counts = sparse.csr_matrix(vectorizer.fit_transform(documents))
        words, columns = vectorizer.get_feature_names_out(), self._choose(counts)
        self.vocabulary_ = words[columns].tolist()
        return counts[:, columns].sorted_indices()

    def count(self, documents: Texts) -> sparse.csr_matrix:
        """`transform`, in the same way."""
        check_is_fitted(self, "vocabulary_")
        vectorizer = CountVectorizer(analyzer=self._analyser(), vocabulary=self.vocabulary_)
        if getattr(self, "tokens_", False):
            return sparse.csr_matrix(vectorizer.transform(split_at_spaces(documents)))
        texts = map(" ".join, documents) if documents.are_tokens else documents
        return sparse.csr_matrix(vectorizer.transform(texts))

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """The word of each column."""
        check_is_fitted(self)
        return np.array(self.vocabulary_, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = True
        tags.input_tags.two_d_array = False
        return tags

    def check_parameters(self) -> None:
        """Raise for the first argument that is wrong."""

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
        self._stop_words(tokens=False)
        self._phrases()
        if self.token_pattern is not None:
            _check_pattern(self.token_pattern)

    def _stop_words(self, tokens: bool) -> list[str]:
        if not isinstance(self.stop_words, str):
            return [] if self.stop_words is None else _words("stop_words", self.stop_words)
        if self.stop_words == "auto":
            return [] if tokens else stop_list("english")
        return stop_list(self.stop_words)

    def _phrases(self) -> list[str]:
        return [] if isinstance(self.phrases, bool | None) else _words("phrases", self.phrases)

    def _settle_rules(self, documents: Texts) -> None:
        """Fix all that splitting depends on, so that no later list of a library's can change a prediction."""
        if documents.are_tokens and self.token_pattern is not None:
            raise ValueError("token_pattern splits texts, but these are lists of tokens already.")
        texts = [] if documents.are_tokens else cast(list[str], documents)
        sample = texts[:: 1 + len(texts) // _SNIFFED_TEXTS]
        self.rules_, self.tokens_, self.dotless_i_ = RULES, documents.are_tokens, has_dotless_i(sample)
        self.letter_pairs_ = lacks_spaces(sample) if self.letter_pairs == "auto" else bool(self.letter_pairs)
        self.stop_words_, self.phrases_ = self._stop_words(self.tokens_), self._phrases()
        if self.phrases is True:
            self.phrases_ = self._found_phrases(documents)

    def _found_phrases(self, documents: Texts) -> list[str]:
        analyse = self._analyser()

        def is_wanted(piece: str) -> bool:
            if self.tokens_:
                return piece.split() == [piece] and bool(analyse([piece]))
            return bool(analyse(piece)) and not (self.letter_pairs_ and RUN.match(piece))

        texts = map(self._body, cast(list[str], documents))
        pieces = documents if self.tokens_ else map(self._splitter.pieces, texts)
        return list(map(" ".join, find_phrases(pieces, is_wanted)))

    @property
    def _splitter(self) -> Splitter:
        return Splitter(self.letter_pairs_, self.dotless_i_, self.token_pattern)

    def _body(self, text: str) -> str:
        return message_text(text) if self.strip_headers and _HEADERS.match(text) else text

    def _analyser(self) -> Callable[[Document], list[str]]:
        if not hasattr(self, "rules_"):
            pairs = getattr(self, "letter_pairs_", False)  # a file from before the setting has none
            analyse = analysers.by_first_rules(pairs, self.stop_words, self.stemmer)
        elif self.tokens_:
            return analysers.for_tokens(self.stop_words_, self.phrases_, self.stemmer)
        else:
            analyse = analysers.for_texts(self._splitter, self.stop_words_, self.phrases_, self.stemmer)
        return lambda text: analyse(self._body(cast(str, text)))

    def _why_no_words(self, documents: Texts) -> str:
        if any(documents if self.tokens_ else map(self._splitter.words, cast(list[str], documents))):
            return "every word is a stop word; set stop_words to None"
        wanted = "a word of 2+ letters" if self.token_pattern is None else "a match for token_pattern"
        return f"none of the {len(documents)} texts has {'a token' if self.tokens_ else wanted}"

    def _choose(self, counts: sparse.csr_matrix) -> np.ndarray:
        """The columns that pass the limits, in order."""
        n_documents = np.count_nonzero(counts.getnnz(axis=1))
        spared = self.tokens_ or n_documents < 100 or counts.shape[1] < 500
        fewest = (1 if spared else 2) if self.min_documents == "auto" else self.min_documents
        share = (1.0 if spared else 0.5) if self.max_share == "auto" else self.max_share
        documents = counts.getnnz(axis=0)
        columns = np.flatnonzero((documents >= fewest) & (documents / n_documents <= share))
        if not columns.size:
            raise ValueError(
                f"No words to count: none is in at least {fewest} and at most {share:.0%} of the "
                f"{n_documents} documents; lower min_documents or raise max_share."
            )
        totals = np.asarray(counts.sum(axis=0)).ravel()[columns]
        return np.sort(columns[np.argsort(-totals, kind="stable")[: self.max_words]])


def split_at_spaces(documents: Texts) -> Sequence[Document]:
    """For a vocabulary of tokens, which does not say how a text was split."""
    if documents.are_tokens:
        return documents
    if any(documents):
        warnings.warn(
            "The vocabulary is of tokens, so these texts are only split at spaces; pass lists of tokens.",
            stacklevel=2,
        )
    return [text.split() for text in cast(list[str], documents)]


def _words(name: str, given: object) -> list[str]:
    if not isinstance(words := word_list(given), list):
        raise ValueError(f"{name} must be a collection of words, such as a list or a set, not {given!r:.40}.")
    for word in words:
        if not isinstance(word, str):
            raise ValueError(f"{name} must hold only text, but holds {word!r:.40}.")
    return list(words)


def _check_pattern(pattern: object) -> None:
    if not isinstance(pattern, str):
        raise ValueError(f"token_pattern must be a regular expression as text, or None, not {pattern!r}.")
    try:
        n_groups = re.compile(pattern).groups
    except re.error as error:
        raise ValueError(f"token_pattern is not a regular expression: {error}.") from None
    if n_groups:
        raise ValueError("token_pattern must have no capturing group; write (?:...) in place of (...).")
