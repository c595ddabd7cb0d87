"""Filling in missing cells, for the models that can predict one cell from the rest of its row."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.data.tables.encoding import as_table
from zoo.data.tables.ratings import Ratings
from zoo.estimators.estimator import Estimator


class Imputing(Estimator):
    def impute(self, X: Any, *, at: Any = None, return_uncertainty: bool = False) -> Any:
        """A copy of X with each missing cell predicted from the rest of its row.

        A number gets its predictive mean, and a level the likeliest one. True and False are numbers.

        Parameters
        ----------
        at : (users, items), optional
            For `Ratings`: predict these pairs alone, and return a vector. Without it the result is the
            whole table of users x items.
        return_uncertainty : bool
            Also return, in the same shape, each predicted number's standard deviation and each predicted
            level's probability of being wrong. Observed cells have 0.
        """
        data, names = self._data(X), self.encoding_.features
        if at is not None:
            filled, uncertainty = self._predict_cells(data, *_places(X, at, names))
        else:
            filled, uncertainty = self._fill(data, self._as_frame(X))
            if not isinstance(as_table(X), pd.DataFrame | Ratings):
                filled, uncertainty = filled.to_numpy(), uncertainty.to_numpy()
        return (filled, uncertainty) if return_uncertainty else filled

    @abstractmethod
    def _predict_cells(self, data: Any, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prediction and its uncertainty for each of these cells. A level is given by its number."""

    def _as_frame(self, X: Any) -> pd.DataFrame:
        X, names = as_table(X), self.encoding_.features
        if isinstance(X, Ratings):
            return pd.DataFrame(self._dense(X), index=X.users, columns=names)
        return (
            X.copy()
            if isinstance(X, pd.DataFrame)
            else pd.DataFrame(X.toarray() if sparse.issparse(X) else X, dtype=float)
        )

    def _fill(self, data: Any, frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        names, by_name = self.encoding_.names, {str(label): label for label in frame}
        named = names is not None and all(name in by_name for name in names)
        labels = [by_name[name] for name in names or ()] if named else list(frame)
        column, row = frame[labels].isna().to_numpy().T.nonzero()
        values, spread = self._predict_cells(data, row, column)
        uncertainty = np.zeros((len(frame), len(labels)))
        uncertainty[row, column] = spread
        for number in np.unique(column):
            label, here = labels[number], column == number
            levels = self.encoding_.levels.get(str(label))
            cells = frame[label].to_numpy(float if levels is None else object, copy=True, na_value=np.nan)
            cells[row[here]] = (
                values[here]
                if levels is None
                else _as_given(levels, frame[label])[values[here].round().astype(int)]
            )
            frame[label] = cells
        return frame, pd.DataFrame(uncertainty, index=frame.index, columns=labels)


def _as_given(levels: list[str], column: pd.Series) -> np.ndarray:
    """Levels are kept as text; where the column has them as something else, use that."""
    given = {str(value): value for value in column.dropna().unique()}
    return np.array([given.get(level, level) for level in levels], dtype=object)


def _places(X: Any, at: Any, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(X, Ratings):
        raise ValueError("`at` is for zoo.Ratings; in a table, leave the cells to be predicted missing.")
    users, items = map(pd.Index, at)
    if len(users) != len(items):
        raise ValueError(f"`at` has {len(users)} users and {len(items)} items, but they must pair up.")
    row, column = X.users.get_indexer(users), pd.Index(names).get_indexer(items.astype(str))
    if (row < 0).any():
        raise ValueError(f"User {users[row.argmin()]} is not among the ratings.")
    if (column < 0).any():
        raise ValueError(f"Item {items[column.argmin()]} was not seen in training.")
    return row, column
