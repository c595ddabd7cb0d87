"""`impute`, for the estimators whose models can predict one cell from the rest of its row."""

import re
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy import sparse
from torch import Tensor

from inference.data import Rows
from zoo.basics.numbers import threads
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data, as_table, in_memory
from zoo.data.tables.frames import as_pandas
from zoo.data.tables.ratings import Ratings
from zoo.data.tables.spellings import level_numbers, meaning
from zoo.estimators.estimator import AnyEstimator

_PLAIN = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?|True|False")

Given = TypeVar("Given", contravariant=True)  # a model's parameters
Taken = TypeVar("Taken", contravariant=True)  # its rows


@runtime_checkable
class Imputes(Protocol[Given, Taken]):
    def predict_cells(
        self, parameters: Given, rows: Taken, row: Tensor, column: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The prediction and its uncertainty for each of these cells. A level is given by its number."""


def impute(
    self: AnyEstimator,
    X: Data,
    *,
    at: tuple[ArrayLike, ArrayLike] | None = None,
    return_uncertainty: bool = False,
) -> Data:
    """A copy of X with each missing cell predicted from the rest of its row.

    A number gets its predictive mean, and a level the likeliest one. True and False are numbers.
    A data frame of any library gives one of pandas'. A level that the fit never saw is left as it is.

    Parameters
    ----------
    at : (users, items), optional
        For `Ratings`: predict these pairs alone, and return a vector. Without it the result is the
        whole table of users x items.
    return_uncertainty : bool
        Also return, in the same shape, each predicted number's standard deviation and each predicted
        level's probability of being wrong. Observed cells have 0.
    """
    X = self.encoding_.without_codes(in_memory(X)) if self.is_fitted else X
    data, names = self.encode_rows(X), self.encoding_.features
    if at is not None:
        filled, uncertainty = _predict_cells(self, data, *_places(X, at, names))
    else:
        filled, uncertainty = _fill(self, data, _as_frame(self, X))
        if not isinstance(as_table(X), pd.DataFrame | Ratings):
            filled, uncertainty = filled.to_numpy(), uncertainty.to_numpy()
    return (filled, uncertainty) if return_uncertainty else filled


def _as_frame(estimator: AnyEstimator, X: Data) -> pd.DataFrame:
    X, names = as_table(X), estimator.encoding_.features
    if isinstance(X, Ratings):
        return pd.DataFrame(estimator.dense_rows(X), index=X.users, columns=names)
    return (
        X.copy()
        if isinstance(X, pd.DataFrame)
        else pd.DataFrame(X.toarray() if sparse.issparse(X) else X, dtype=float)
    )


def _fill(estimator: AnyEstimator, data: Rows, frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    names, by_name = estimator.encoding_.names, {str(label): label for label in frame}
    named = names is not None and all(name in by_name for name in names)
    labels = [by_name[name] for name in names or ()] if named else _modelled(estimator, frame)
    for label in labels:
        if (levels := estimator.encoding_.levels.get(str(label))) is not None:
            frame[label] = _respelt(frame[label], levels)
    column, row = frame[labels].isna().to_numpy().T.nonzero()
    values, spread = _predict_cells(estimator, data, row, column)
    uncertainty = np.zeros((len(frame), len(labels)))
    uncertainty[row, column] = spread
    for number in np.unique(column):
        label, here = labels[number], column == number
        levels = estimator.encoding_.levels.get(str(label))
        cells = frame[label].to_numpy(float if levels is None else object, copy=True, na_value=np.nan)
        cells[row[here]] = (
            values[here]
            if levels is None
            else _as_given(levels, frame[label])[values[here].round().astype(int)]
        )
        frame[label] = _like(frame[label], cells)
    return frame, pd.DataFrame(uncertainty, index=frame.index, columns=labels)


def _modelled(estimator: AnyEstimator, frame: pd.DataFrame) -> list[object]:
    covariates = getattr(estimator, "covariate_part", None)
    return list(frame if covariates is None else frame.drop(columns=frame.columns[covariates.places]))


def _like(column: pd.Series, cells: np.ndarray) -> np.ndarray | pd.Categorical:
    """A categorical column stays one, with its order."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return cells
    levels = column.cat.categories.union(pd.Index(cells).dropna().unique(), sort=False)
    return pd.Categorical(cells, levels, ordered=column.cat.ordered)


def _predict_cells(
    estimator: AnyEstimator, rows: Rows, row: np.ndarray, column: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The model's predictions, with levels as the encoding has them."""
    model, encoding = estimator.model_, estimator.encoding_
    assert isinstance(model, Imputes)
    places = (torch.tensor(each, device=rows.weights.device) for each in (row, column))
    with threads(estimator.n_jobs):
        predictions = model.predict_cells(estimator.fitted_parameters(), rows, *places)
    values, spread = (to_numpy(each).astype(float) for each in predictions)
    if encoding.kind == "binary" and encoding.levels:  # the model knows only of 0 and 1
        n_levels = np.array([len(encoding.levels.get(name, ())) for name in encoding.names or ()])[column]
        return np.where(n_levels == 1, 0, values), np.where(
            n_levels > 0, np.minimum(values, 1 - values), spread
        )
    for name, levels in estimator.fitted_results().get("levels", {}).items():
        here = column == encoding.features.index(name)
        values[here] = np.array(levels)[values[here].astype(int)]
    return values, spread


def _as_given(levels: list[str], column: pd.Series) -> np.ndarray:
    """Levels are kept as text; where the column has them as something else, use that."""
    values = column.dropna().drop_duplicates()
    given = dict(zip(level_numbers(values, levels).tolist(), values, strict=True))
    are_numbers = len(values) and pd.api.types.is_any_real_numeric_dtype(column)
    others = map(meaning, levels) if are_numbers else levels
    return np.array([given.get(number, level) for number, level in enumerate(others)], dtype=object)


def _respelt(column: pd.Series, levels: list[str]) -> pd.Series:
    """A column that was read as numbers gets the model's levels back, unless those are all plain numbers or
    truth values too."""
    if not pd.api.types.is_numeric_dtype(column) or all(map(_PLAIN.fullmatch, levels)):
        return column
    numbers = level_numbers(column, levels)
    return column.astype(object).mask(numbers >= 0, np.array(levels, dtype=object)[numbers])


def _places(X: Data, at: tuple[ArrayLike, ArrayLike], names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(X, Ratings):
        raise ValueError("`at` is for zoo.Ratings; in a table, leave the cells to be predicted missing.")
    users, items = (pd.Index(as_pandas(each)) for each in at)
    if len(users) != len(items):
        raise ValueError(f"`at` has {len(users)} users and {len(items)} items, but they must pair up.")
    row, column = X.users.get_indexer(users), pd.Index(names).get_indexer(items.astype(str))
    if (row < 0).any():
        raise ValueError(f"User {users[row.argmin()]} is not among the ratings.")
    if (column < 0).any():
        raise ValueError(f"Item {items[column.argmin()]} was not seen in training.")
    return row, column
