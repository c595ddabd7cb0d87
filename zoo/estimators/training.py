"""What goes into a fit, and what is said of it afterwards."""

import warnings
from dataclasses import dataclass
from os import PathLike
from typing import Generic

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator

from zoo.data.tables.encoding import Matrix
from zoo.fitting.checkpoints import fingerprint
from zoo.fitting.model import R
from zoo.fitting.plan import Plan

HISTORY = pd.Index(["iteration", "seconds", "objective"])
EMPTY_SHARE = 1e-6  # a component with less of the data than this is empty
IDENTICAL_DISTANCE = 1e-4  # relative to the length of the profiles
HASHED_ROWS = 2**16  # at a time, so that a matrix in column order is never copied whole


@dataclass(frozen=True)
class Training(Generic[R]):
    matrix: Matrix  # all the user's rows, encoded
    weights: np.ndarray  # theirs
    codes: np.ndarray | None  # each one's class or -1, if the fit is to labels
    rows: R  # those that take part, as the model takes them
    plan: Plan
    covariates: np.ndarray | None = None  # of all the user's rows, which `matrix` does not hold

    @property
    def mark(self) -> float:
        """A number by which a fit knows its data again, in any order of the rows."""
        matrix, factors = self.matrix, np.sqrt(np.arange(2, self.matrix.shape[1] + 2))
        if sparse.issparse(matrix):
            matrix = matrix.tocsr()
            matrix = sparse.csr_matrix(
                (np.nan_to_num(matrix.data, nan=np.pi), matrix.indices, matrix.indptr), matrix.shape
            )
        sums = matrix @ factors
        sums = np.nan_to_num(matrix, nan=np.pi) @ factors if np.isnan(sums).any() else sums
        if self.covariates is not None:
            sums = sums + self.covariates @ np.log(np.arange(2, self.covariates.shape[1] + 2))
        return float(
            self.weights @ (np.abs(sums) ** 0.5 * (1 if self.codes is None else np.sqrt(self.codes + 3)))
        )

    @property
    def row_fingerprint(self) -> str:
        """A hash of the rows in their order, whatever their weights and labels."""
        if sparse.issparse(self.matrix):
            return fingerprint([self.matrix, self.covariates])
        firsts = range(0, len(self.matrix), HASHED_ROWS)
        blocks = [self.matrix[first : first + HASHED_ROWS] for first in firsts]
        return fingerprint([*blocks, self.covariates])


class FitInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a fit.

    Attributes
    ----------
    estimator : the model, fitted as far as it got
    checkpoint : the path from which the same call would go on, or None
    """

    def __init__(self, estimator: BaseEstimator, checkpoint: str | PathLike[str] | None = None) -> None:
        resume = f" The same call will go on from {checkpoint}." if checkpoint else ""
        super().__init__(
            f"The {type(estimator).__name__} holds the best state so far, from iteration "
            f"{estimator.n_iter_}; it is also this exception's `estimator`.{resume}"
        )
        self.estimator, self.checkpoint = estimator, checkpoint


def history_table(history: list[tuple[int, float, float]]) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(map(np.array, zip(*history, strict=True)))), copy=False)
    table.columns = HISTORY  # naming them at once takes pandas several times as long
    return table


def warn_about_components(weights: np.ndarray, profiles: np.ndarray, spare: np.ndarray) -> None:
    """Nothing is said of the `spare` ones."""
    advice, empty = "; try fewer components or another start.", weights < EMPTY_SHARE
    if (empty & ~spare).any():
        warnings.warn(
            f"Components {np.flatnonzero(empty & ~spare).tolist()} ended empty{advice}", stacklevel=5
        )
    used = np.flatnonzero(~empty & ~spare)
    profile = profiles[used].astype(float, copy=False)
    squares = (products := profile @ profile.T).diagonal()
    close = squares[:, None] + squares - 2 * products <= IDENTICAL_DISTANCE**2 * squares
    if len(pairs := np.argwhere(np.triu(close, 1))):
        first, second = used[pairs[0]]
        warnings.warn(f"Components {first} and {second} ended identical{advice}", stacklevel=5)
