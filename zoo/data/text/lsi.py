"""Texts as short vectors, for the Gaussian models."""

from typing import Any, Self

import numpy as np
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from zoo.data.text.counting import WordCounter


class _SparseInside(Pipeline):
    def set_output(self, *, transform: str | None = None) -> Self:
        """Only the last step gives a frame, since the others pass sparse matrices along."""
        self[-1].set_output(transform=transform)
        return self


def lsi_pipeline(
    n_dimensions: int = 50, *, vectorizer: WordCounter | None = None, random_state: Any = 0
) -> Pipeline:
    """Latent semantic indexing: log(1 + count) x idf, each text scaled to unit length, then a truncated
    SVD."""
    logarithm = FunctionTransformer(np.log1p, accept_sparse=True).set_output(transform="default")
    reduction = TruncatedSVD(n_dimensions, random_state=random_state)
    counter = vectorizer or WordCounter().set_output(transform="default")
    return _SparseInside(make_pipeline(counter, logarithm, TfidfTransformer(), reduction).steps)
