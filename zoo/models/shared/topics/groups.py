"""Groups of words (section IV D): which column is in which, and which groups a document lacks."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.data.tables.conversion import split_missing
from zoo.data.tables.encoding import Encoding, Matrix


def number_groups(groups: Any, encoding: Encoding) -> np.ndarray:
    """Each feature's group. By default the levels of a column are one group, and all counts another."""
    n_features = len(encoding.features)
    if groups is None and encoding.names is not None:
        names = enumerate(encoding.names)
        groups = [i if name in encoding.levels else -1 for i, name in names for _ in encoding.coded(name)]
    if groups is None:
        return np.zeros(n_features, dtype=np.int64)
    if np.ndim(groups) != 1 or len(groups) != n_features:
        raise ValueError(f"groups must name a group for each of the {n_features} features.")
    return pd.factorize(np.asarray(groups, dtype=object), use_na_sentinel=False)[0].astype(np.int64)


def split_groups(matrix: Matrix, group: np.ndarray, names: list[str]) -> tuple[Matrix, Matrix]:
    """The counts, and documents x groups with a one where a group is missing."""
    counts, gaps = split_missing(matrix)
    missing = sparse.csr_matrix(gaps @ membership(group, group.max() + 1))
    partial = np.flatnonzero(missing.data < np.bincount(group)[missing.indices])
    if partial.size:
        row = np.searchsorted(missing.indptr, partial[0], side="right") - 1
        column = next(j for j in gaps[row].indices if group[j] == missing.indices[partial[0]])
        raise ValueError(f"A count can be NaN only if all its group is: row {row}, column {names[column]!r}.")
    return counts, missing.sign()


def membership(group: np.ndarray, n_groups: int) -> Matrix:
    """Words x groups, with a one for each word's group."""
    return sparse.csr_matrix((np.ones(len(group)), (np.arange(len(group)), group)), (len(group), n_groups))


def with_labels(matrix: Matrix, codes: np.ndarray, n_classes: int) -> Matrix:
    """The matrix with the class as one more group, which is missing where the code is -1."""
    columns = np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(n_classes))
    return sparse.hstack([sparse.csr_matrix(matrix), sparse.csr_matrix(columns)], format="csr")
