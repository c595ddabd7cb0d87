"""scikit-learn's vectorisers as plain values, for the model file."""

import warnings
from collections.abc import Mapping

import numpy as np
from sklearn.base import BaseEstimator

from zoo.data.text.documents import word_list
from zoo.data.text.vectorizers import SAVABLE, brings_its_words, why_unsavable


def describe(vectorizer: BaseEstimator) -> dict[str, object]:
    if reason := why_unsavable(vectorizer):
        raise ValueError(f"This model cannot be saved: {reason}.")
    settings = vectorizer.get_params()
    settings |= {"dtype": np.dtype(vectorizer.dtype).name, "stop_words": word_list(vectorizer.stop_words)}
    given = vectorizer.vocabulary
    settings["vocabulary"] = dict(given) if isinstance(given, Mapping) else word_list(given)
    fitted = brings_its_words(vectorizer)
    return {
        "kind": type(vectorizer).__name__,
        "settings": settings,
        "words": vectorizer.get_feature_names_out().tolist() if fitted else None,
        "idf": vectorizer.idf_ if fitted and settings.get("use_idf") else None,
    }


def rebuild(
    kind: str, settings: Mapping[str, object], words: list[str] | None, idf: np.ndarray | None
) -> BaseEstimator:
    vectorizer = SAVABLE[kind](**settings)
    vectorizer.set_params(dtype=np.dtype(vectorizer.dtype).type, ngram_range=tuple(vectorizer.ngram_range))
    if reason := why_unsavable(vectorizer):
        raise ValueError(reason)
    if words is not None:
        with warnings.catch_warnings():  # whatever there is to say of the settings was said at the fit
            warnings.simplefilter("ignore", UserWarning)
            vectorizer.set_params(vocabulary=words).fit([""])
        if idf is not None:
            vectorizer.idf_ = idf
    return vectorizer.set_params(vocabulary=settings["vocabulary"])
