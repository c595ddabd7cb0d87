"""The conditioning and the rank of a regression's design matrix.

Standardising each column is not enough when columns are nearly collinear, as a calendar year and its powers
are: the normal equations square the condition number, and lose the cubic term. So a column that the others
nearly determine is replaced by its residual on them, which spans the same space.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

NEARLY_COLLINEAR = 0.1  # a residual's share of its column's standard deviation: a variance inflation of 100
DOUBLE_ROUNDING = 100 * np.finfo(np.float64).eps  # which also covers numbers written with 15 digits
SINGLE_ROUNDING = np.finfo(np.float32).eps
LARGEST_ERROR = 1e-3  # that rounding may cause in a coordinate, whose standard deviation is one


@dataclass(frozen=True)
class Design:
    """Well-conditioned coordinates, `(x - means) @ basis`, for the columns of a regression with an intercept.

    Attributes
    ----------
    basis : (columns, columns)
        Lower triangular with a positive diagonal. Unless some columns are nearly collinear it is diagonal,
        and only standardises them.
    lows, highs : (columns,)
        The range of each coordinate.
    null_space : (columns, columns - rank)
        The combinations of standardised columns that are constant, to within rounding.
    """

    basis: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    null_space: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, means: np.ndarray, scales: np.ndarray) -> Self:
        """Analyse the finite rows `x`, whose columns have about these means and positive scales."""
        centred = x - x[0]  # so that a constant column is exactly zero
        centred -= centred.mean(axis=0)
        deviations = np.where(centred.any(axis=0), centred.std(axis=0), scales)
        factor = np.linalg.qr(centred / deviations, mode="r") / len(x) ** 0.5
        combinations, residuals, aliased = _gram_schmidt(factor, _rounding_errors(x) / deviations)

        basis = np.diag(1 / scales)
        replaced = ~aliased & (residuals < NEARLY_COLLINEAR)
        basis[:, replaced] = combinations[:, replaced] / residuals[replaced] / deviations[:, None]
        coordinates = (x - means) @ basis
        return cls(basis, coordinates.min(axis=0), coordinates.max(axis=0), combinations[:, aliased])


def needs_float64(x: np.ndarray) -> bool:
    """Return whether rounding to float32 would blur the design of these finite rows."""
    varying = x[:, np.ptp(x, axis=0) > 0]
    basis = Design.of(varying, varying.mean(axis=0), varying.std(axis=0)).basis
    errors = SINGLE_ROUNDING * np.abs(varying).max(axis=0) @ np.abs(basis)
    return bool((errors > LARGEST_ERROR).any())


def _gram_schmidt(columns: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Regress each column on the later ones.

    Returns the combination of columns that gives each residual, the residuals' lengths, and whether each is
    no longer than the columns' rounding `errors` could make it.
    """
    n_columns = columns.shape[1]
    combinations = np.eye(n_columns)
    lengths = np.zeros(n_columns)
    aliased = np.zeros(n_columns, dtype=bool)
    directions = np.zeros_like(columns)  # orthonormal, or zero for an aliased column
    inverse_lengths = np.zeros(n_columns)
    for column in reversed(range(n_columns)):
        residual = columns[:, column].copy()
        for _ in range(2):  # the second pass removes what rounding left of the first
            projections = residual @ directions
            residual -= directions @ projections
            combinations[:, column] -= combinations @ (projections * inverse_lengths)
        lengths[column] = np.linalg.norm(residual)
        aliased[column] = lengths[column] <= np.abs(combinations[:, column]) @ errors
        if not aliased[column]:
            directions[:, column] = residual / lengths[column]
            inverse_lengths[column] = 1 / lengths[column]
    return combinations, lengths, aliased


def _rounding_errors(x: np.ndarray) -> np.ndarray:
    """Bound the rounding error of each column's values, which is larger if they were stored as float32."""
    with np.errstate(over="ignore"):
        fits_single = (x == x.astype(np.float32)).all(axis=0)
    is_exact = ~(x * 256 % 1).any(axis=0)  # whole numbers, halves and so on were never rounded
    return np.abs(x).max(axis=0) * np.where(fits_single & ~is_exact, SINGLE_ROUNDING, DOUBLE_ROUNDING)
