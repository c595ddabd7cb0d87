"""Class labels of any type, as numbers."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from zoo.data.tables.checks import row_weights
from zoo.data.tables.frames import as_pandas
from zoo.data.tables.sparse_table import SparseTable


def labels_read_with(X: object) -> ArrayLike | None:
    """Return the labels that `zoo.read` found beside the data, if it found any."""
    if isinstance(X, SparseTable):
        return X.labels
    if isinstance(X, pd.DataFrame) and X.attrs.get("label") in X.columns:
        return X[X.attrs["label"]]
    return None


def encode_labels(y: ArrayLike | None, n_rows: int, model: str) -> tuple[np.ndarray, np.ndarray]:
    """The classes in sorted order, and each row's place among them: -1 where its label is missing."""
    if y is None:
        raise ValueError(f"{model} requires y to be passed, but the target y is None.")
    if isinstance(y, list | tuple) and any(isinstance(label, str) for label in y):
        y = np.array(y, dtype=object)  # or NaN would become the text "nan"
    labels = np.asarray(as_pandas(y))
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


def known_codes(y: ArrayLike, classes: np.ndarray, n_rows: int) -> np.ndarray:
    """Each row's place among classes that are already known, or -1."""
    codes = pd.Index(classes).get_indexer(np.asarray(as_pandas(y), dtype=object).ravel())
    if len(codes) != n_rows:
        raise ValueError(f"y has {len(codes)} labels, but the data has {n_rows} rows.")
    return codes


def require_known(y: ArrayLike, classes: np.ndarray) -> None:
    labels = pd.Series(blank_unknown(y).ravel()).dropna()
    if len(new := labels[~labels.isin(classes)]):
        raise ValueError(f"The class {new.iloc[0]!r} was not among those that the fit started with.")


def blank_unknown(y: ArrayLike) -> np.ndarray:
    """The labels with None in place of -1, which is scikit-learn's mark for an unknown one."""
    labels = np.array(np.asarray(as_pandas(y), dtype=object))
    labels[pd.isna(labels)] = None
    labels[labels == -1] = None
    return labels


def warn_if_one_class_is_left(y: ArrayLike) -> None:
    """Warn if -1, read as an unknown label, is more likely one of two classes, as in labels of -1 and 1."""
    labels = pd.Series(np.asarray(as_pandas(y), dtype=object).ravel()).dropna().unique().tolist()
    if len(labels) == 2 and -1 in labels:
        labels.remove(-1)
        warnings.warn(
            f"A label of -1 means unknown, which leaves y a single class, {labels[0]!r}. If -1 is a class, "
            "give it another label, such as 0; if it does mean unknown, NaN says so without this warning.",
            stacklevel=2,
        )


def accuracy(y: ArrayLike, predicted: np.ndarray, sample_weight: ArrayLike | None = None) -> float:
    """Return the share of the known labels that were predicted. Missing and masked ones are left out."""
    labels = np.asarray(as_pandas(y), dtype=object).ravel()
    if len(labels) != len(predicted):
        raise ValueError(f"y has {len(labels)} labels, but the data has {len(predicted)} rows.")
    known = ~pd.isna(labels)
    if not known.any():
        raise ValueError("Every label in y is missing (NaN).")
    weights = None if sample_weight is None else row_weights(sample_weight, len(labels))[known]
    return float(accuracy_score(labels[known].tolist(), predicted[known].tolist(), sample_weight=weights))


def allot(codes: np.ndarray, weights: np.ndarray, n_classes: int, n_components: int) -> np.ndarray:
    """Classes x components: a component for each class, and the rest in proportion to the classes' sizes.
    With too few components, classes share them."""
    if n_components < n_classes:
        return np.arange(n_classes)[:, None] % n_components == np.arange(n_components)
    sizes, owners = np.bincount(codes[codes >= 0], weights[codes >= 0], n_classes), list(range(n_classes))
    while len(owners) < n_components:
        owners.append(int(np.argmax(sizes / (np.bincount(owners) + 0.5))))
    return np.arange(n_classes)[:, None] == np.sort(owners)
