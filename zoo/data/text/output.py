"""Sparse results, in the container that scikit-learn's `set_output` or `set_config` asks for."""

import pandas as pd
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator

from zoo.basics.memory import require_memory


def as_configured(counts: sparse.csr_matrix, transformer: BaseEstimator, X: object) -> sparse.csr_matrix:
    """scikit-learn makes no frame of a sparse matrix, but it will name the columns of what this returns."""
    own = vars(transformer).get("_sklearn_output_config", {})
    container = own.get("transform", get_config()["transform_output"])
    if container == "default":
        return counts
    if container == "pandas":
        columns = sparse.csc_matrix(counts)
        frame = pd.DataFrame.sparse.from_spmatrix(
            columns, index=X.index if isinstance(X, pd.Series | pd.DataFrame) else None
        )
        return frame if counts.dtype.kind in "iu" else frame.fillna(0)  # pandas 3 takes a gap as NaN
    job = f"A dense frame of {counts.shape[0]:,} rows and {counts.shape[1]:,} columns"
    require_memory(16.0 * counts.shape[0] * counts.shape[1], job, "use set_output(transform='default')")
    return counts.toarray()
