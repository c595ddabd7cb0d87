"""Training and held-out rows, the same for every model."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.utils import get_tags

from zoo.basics.arguments import require_integer
from zoo.data.tables.checks import row_weights
from zoo.data.tables.encoding import Data, count_rows, in_memory, is_text, take_rows
from zoo.data.tables.frames import as_pandas
from zoo.data.text.documents import Texts
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.program_mixture import ProgramMixture

FIT_ERRORS = (ValueError, ArithmeticError, RuntimeError, MemoryError)  # those that mark a row and end no run
MOST_RESPONDENTS = 5_000_000


class Split(NamedTuple):
    train: Data
    train_labels: Data
    test: Data
    test_labels: Data
    test_groups: np.ndarray | None = None  # numbered from 0, if the rows are in groups
    train_weights: np.ndarray | None = None
    test_weights: np.ndarray | None = None


def splits(
    X: Data,
    y: Data,
    *,
    cv: int | None = None,
    test_size: float = 0.2,
    random_state: int = 0,
    estimators: Iterable[AnyEstimator] = (),
    sample_weight: ArrayLike | None = None,
) -> list[Split]:
    """`cv` folds, or one split that holds out `test_size` of the rows. If one of the `estimators` puts the
    rows in groups, then whole groups are held out."""
    X, y, weights = respondents(X, y, sample_weight)
    n_rows = count_rows(X)
    grouped = (each.row_groups(X) for each in estimators if isinstance(each, ProgramMixture))
    units, what = next(
        ((each, "groups") for each in grouped if each is not None), (np.arange(n_rows), "rows")
    )
    size = int(units.max(initial=-1)) + 1
    if cv is not None:
        require_integer("cv", cv, least=2)
        if cv > size:
            raise ValueError(f"cv={cv} is more than the {size} {what}.")
        splitter = KFold(cv, shuffle=True, random_state=random_state)
    elif 0 < test_size < 1 and 0 < round(test_size * size) < size:
        splitter = ShuffleSplit(1, test_size=round(test_size * size), random_state=random_state)
    else:
        raise ValueError(f"test_size={test_size!r} of {size} {what} leaves none to hold out, or none to fit.")

    def split(test: np.ndarray) -> Split:
        groups = np.unique(units[test], return_inverse=True)[1] if what == "groups" else None
        parts = (None, None) if weights is None else (weights[~test], weights[test])
        return Split(*_part(X, y, np.flatnonzero(~test)), *_part(X, y, np.flatnonzero(test)), groups, *parts)

    return [split(np.isin(units, held)) for _, held in splitter.split(np.arange(size))]


def all_rows(X: Data, y: Data, sample_weight: ArrayLike | None = None) -> Split:
    """With none held out."""
    X, y, weights = respondents(X, y, sample_weight)
    return Split(*_part(X, y, np.arange(count_rows(X))), None, None, train_weights=weights)


def respondents(X: Data, y: Data, sample_weight: ArrayLike | None) -> tuple[Data, Data, np.ndarray | None]:
    """Rows whose weights are all whole numbers are repeated, and need them no more. To hold out a row of a
    frequency table would hide every respondent who gave those answers."""
    X, y = in_memory(X), as_pandas(y)
    n_rows = count_rows(X)
    if y is not None and len(y) != n_rows:
        raise ValueError(f"y has {len(y)} labels, but the data has {n_rows} rows.")
    if sample_weight is None:
        return X, y, None
    weights = row_weights(sample_weight, n_rows)
    if (weights % 1).any():
        return *_part(X, y, np.flatnonzero(weights)), weights[weights > 0]
    if weights.sum() > max(MOST_RESPONDENTS, n_rows):
        raise ValueError(
            f"Whole weights count rows, and {weights.sum():,.0f} are too many to split; if they are survey "
            "weights, divide them by their mean."
        )
    return *_part(X, y, np.repeat(np.arange(n_rows), weights.astype(int))), None


def _part(X: Data, y: Data, rows: np.ndarray) -> tuple[Data, Data]:
    chosen = take_rows(X, rows)
    return Texts(chosen) if is_text(chosen) else chosen, None if y is None else take_rows(y, rows)


def fit_labels(estimator: AnyEstimator, y: Data) -> Data:
    """Labels score every model, but only those that are built on labels are fitted to them."""
    wanted = is_classifier(estimator) or get_tags(estimator).target_tags.required
    return y if wanted or estimator.get_params(deep=False).get("use_labels") is True else None
