"""The scales of real-valued columns."""

from typing import Any

import numpy as np


def column_moments(values: Any, weights: Any) -> tuple[Any, Any]:
    """Weighted means and variances, of an array or a tensor. A constant column's variance is exactly 0."""
    shares, shifted = weights / weights.sum(), values - values[0]
    offset = shares @ shifted
    shifted -= offset
    shifted *= shifted
    return values[0] + offset, shares @ shifted


def automatic_ridge(matrix: np.ndarray, variances: np.ndarray, dtype: str) -> np.ndarray:
    """A millionth of each column's squared scale (more in float32, to stay above its rounding).

    The scale is the standard deviation or, if less, the range that the column's distinct values would
    cover at their median spacing. Narrow clusters that lie far apart make the first far too large.
    A constant column takes the smallest scale of the others.
    """
    varying = np.flatnonzero(variances)
    squared = np.ones(len(variances))
    for column in varying:
        distinct = np.unique(matrix[:, column])
        squared[column] = min(variances[column], (np.median(np.diff(distinct)) * len(distinct)) ** 2)
    if varying.size:
        squared[variances == 0] = squared[varying].min()
    return squared * max(1e-6, 1000 * float(np.finfo(dtype).eps))
