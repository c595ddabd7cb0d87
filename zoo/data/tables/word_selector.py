"""Li and Zha's pre-selection of words (section 5.2)."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from zoo.basics.arguments import require_integer
from zoo.data.tables.encoding import Data
from zoo.data.tables.frames import as_pandas
from zoo.data.tables.labels import encode_labels
from zoo.data.text.output import as_configured


class WordSelector(SelectorMixin, BaseEstimator):
    """Keep the `n_words` words whose total counts vary most from class to class.

    Attributes
    ----------
    scores_ : (words,), the variance over the classes of each word's total count
    """

    def __init__(self, n_words: int = 5000) -> None:
        self.n_words = n_words

    def fit(self, X: Any, y: Any) -> Self:
        require_integer("n_words", self.n_words)
        counts = validate_data(self, as_pandas(X), accept_sparse="csr")
        classes, codes = encode_labels(y, counts.shape[0], type(self).__name__)
        members = sparse.csr_matrix(np.arange(len(classes))[:, None] == codes, dtype=float)
        self.scores_ = (members @ sparse.csr_matrix(counts)).toarray().var(axis=0)
        return self

    def transform(self, X: Data) -> Data:
        """The columns of the words that are kept."""
        return super().transform(as_configured(X, self, X) if sparse.issparse(X) else as_pandas(X))

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return np.argsort(-self.scores_, kind="stable").argsort() < self.n_words

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        return tags
