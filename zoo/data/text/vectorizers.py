"""What `vectorizer=` takes besides a `WordCounter`: scikit-learn's vectorisers, and gensim's dictionaries."""

import warnings
from collections.abc import Mapping
from copy import deepcopy
from numbers import Integral
from typing import TypeAlias

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer
from sklearn.utils.validation import check_is_fitted

from zoo.data.text.counting import WordCounter, split_at_spaces
from zoo.data.text.documents import Counter, Texts, word_list

Vectorizer: TypeAlias = WordCounter | BaseEstimator | Mapping[int, str]
SAVABLE = {kind.__name__: kind for kind in (CountVectorizer, TfidfVectorizer)}


class DictionaryCounter:
    """Counts tokens in the columns that a dictionary gives them."""

    def __init__(self, words: list[str]) -> None:
        self.vocabulary_ = words

    def get_params(self) -> Mapping[str, object]:
        return {"words": self.vocabulary_}

    def count(self, documents: Texts) -> sparse.csr_matrix:
        counter = CountVectorizer(analyzer=list, vocabulary=self.vocabulary_)
        return sparse.csr_matrix(counter.transform(split_at_spaces(documents)))

    learn = count


class ScikitCounter:
    """Holds a vectoriser of scikit-learn's kind. One that is fitted already keeps its vocabulary."""

    vocabulary_: list[str]

    def __init__(self, vectorizer: BaseEstimator) -> None:
        self.vectorizer = vectorizer
        if _is_fitted(vectorizer):
            self._take_words()

    def get_params(self) -> Mapping[str, object]:
        return {"kind": type(self.vectorizer), **self.vectorizer.get_params()}

    def learn(self, documents: Texts) -> sparse.csr_matrix:
        with config_context(transform_output="default"):
            counts = self.vectorizer.fit_transform(self._readable(documents))
        self._take_words()
        return sparse.csr_matrix(counts)

    def count(self, documents: Texts) -> sparse.csr_matrix:
        with config_context(transform_output="default"):
            return sparse.csr_matrix(self.vectorizer.transform(self._readable(documents)))

    def _take_words(self) -> None:
        self.vocabulary_ = list(map(str, self.vectorizer.get_feature_names_out()))

    def _readable(self, documents: Texts) -> Texts:
        if documents.are_tokens and why_unsavable(self.vectorizer) is None:  # so it has no code of its own
            raise ValueError(
                f"This {type(self.vectorizer).__name__} takes texts, and not lists of tokens; "
                "for those, use a zoo.WordCounter or no vectorizer."
            )
        return documents


def counter_for(vectorizer: Vectorizer | None, documents: Texts | None = None) -> Counter:
    """A counter of the estimator's own, so that the user's vectoriser is never changed."""
    if vectorizer is None:
        return WordCounter(max_words=None) if documents and documents.are_tokens else WordCounter()
    if isinstance(vectorizer, WordCounter):
        vectorizer.check_parameters()
        return clone(vectorizer)
    if isinstance(vectorizer, Mapping):
        return DictionaryCounter(words_in_order(vectorizer))
    needed = ("get_params", "transform", "get_feature_names_out")
    steps = [step for _, step in getattr(vectorizer, "steps", ())][:1]
    if isinstance(vectorizer, type) or not all(
        hasattr(each, name) for each in (vectorizer, *steps) for name in needed
    ):
        raise ValueError(
            "vectorizer must be a zoo.WordCounter, a gensim Dictionary, or a vectoriser that names its words "
            f"as scikit-learn's CountVectorizer does, not {' '.join(repr(vectorizer).split()):.60}."
        )
    own = deepcopy(vectorizer)
    if isinstance(own, CountVectorizer):
        own.stop_words = word_list(own.stop_words)
        own.vocabulary = own.vocabulary if isinstance(own.vocabulary, Mapping) else word_list(own.vocabulary)
    return ScikitCounter(own)


def brings_its_words(vectorizer: object) -> bool:
    """Whether it is one of scikit-learn's that was fitted beforehand, which `clone` would undo."""
    theirs = isinstance(vectorizer, BaseEstimator) and not isinstance(vectorizer, WordCounter)
    return theirs and _is_fitted(vectorizer)


def words_in_order(dictionary: Mapping[int, str]) -> list[str]:
    numbers, words = list(dictionary), list(dictionary.values())
    if not all(isinstance(each, Integral) for each in numbers) or not all(isinstance(w, str) for w in words):
        raise ValueError("A dictionary given as vectorizer must map each number to its word.")
    if not numbers or sorted(numbers) != list(range(len(numbers))) or len(set(words)) < len(words):
        raise ValueError("A dictionary given as vectorizer must number distinct words from 0, with no gaps.")
    return [str(words[place]) for place in np.argsort(numbers)]


def why_unsavable(vectorizer: object) -> str | None:
    if vectorizer is None or isinstance(vectorizer, WordCounter | Mapping):
        return None
    if not isinstance(vectorizer, CountVectorizer) or type(vectorizer) not in SAVABLE.values():
        return f"a model file holds no code, and its vectorizer is a {type(vectorizer).__name__}"
    for name in ("analyzer", "preprocessor", "tokenizer", "strip_accents"):
        if callable(getattr(vectorizer, name)):
            return f"a model file holds no code, and its vectorizer's {name} is a function"
    if not isinstance(vectorizer.token_pattern, str | None):
        return "its vectorizer's token_pattern is not text"
    return None if vectorizer.input == "content" else "its vectorizer opens files"


def warn_if_unsavable(vectorizer: Vectorizer | None) -> None:
    if reason := why_unsavable(vectorizer):
        warnings.warn(
            f"This model can be fitted but cannot be saved: {reason}. "
            "To save it, split the texts yourself and pass lists of tokens.",
            stacklevel=6,
        )


def _is_fitted(vectorizer: BaseEstimator) -> bool:
    try:
        check_is_fitted(vectorizer)
    except NotFittedError:
        return False
    return True
