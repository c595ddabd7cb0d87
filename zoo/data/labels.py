"""Class labels of any type, as numbers."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d


def encode_labels(y: ArrayLike | None, n_rows: int, model: str) -> tuple[np.ndarray, np.ndarray]:
    """The classes in sorted order, and each row's place among them: -1 where its label is missing."""
    if y is None:
        raise ValueError(f"{model} requires y to be passed, but the target y is None.")
    if isinstance(y, list | tuple) and any(isinstance(label, str) for label in y):
        y = np.array(y, dtype=object)  # or NaN would become the text "nan"
    labels = np.asarray(y)
    labels = labels if labels.ndim == 1 else column_or_1d(labels, warn=True)
    if len(labels) != n_rows:
        raise ValueError(f"y has {len(labels)} labels, but the data has {n_rows} rows.")
    known = ~pd.isna(labels)
    if not known.any():
        raise ValueError("Every label in y is missing (NaN).")
    present = labels[known]
    if present.dtype == object and not all(isinstance(label, str) for label in present):
        if any(isinstance(label, str) for label in present):
            raise ValueError("y mixes text with other labels; give them all one type.")
        present = np.array(present.tolist())
    check_classification_targets(present)
    codes = np.full(n_rows, -1)
    classes, codes[known] = np.unique(present, return_inverse=True)
    return classes, codes
