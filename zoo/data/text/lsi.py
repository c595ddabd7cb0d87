"""Texts as short vectors, for the Gaussian models."""

from typing import Any

import numpy as np
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from zoo.data.text.counting import WordCounter


def lsi_pipeline(
    n_dimensions: int = 50, *, vectorizer: WordCounter | None = None, random_state: Any = 0
) -> Pipeline:
    """Latent semantic indexing: log(1 + count) x idf, each text scaled to unit length, then a truncated
    SVD."""
    logarithm = FunctionTransformer(np.log1p, accept_sparse=True)
    reduction = TruncatedSVD(n_dimensions, random_state=random_state)
    return make_pipeline(vectorizer or WordCounter(), logarithm, TfidfTransformer(), reduction)
