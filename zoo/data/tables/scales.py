"""The scales of real-valued columns. NaN is a missing cell."""

import numpy as np


def column_moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted means and variances. A constant column's variance is exactly 0."""
    seen = ~np.isnan(values)
    anchor, totals = values[seen.argmax(axis=0), np.arange(values.shape[1])], weights @ seen
    offset = weights @ np.where(seen, values - anchor, 0) / totals
    return anchor + offset, weights @ np.where(seen, values - anchor - offset, 0) ** 2 / totals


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
        gaps = np.diff(distinct[~np.isnan(distinct)])
        squared[column] = min(variances[column], (np.median(gaps) * (len(gaps) + 1)) ** 2)
    if varying.size:
        squared[variances == 0] = squared[varying].min()
    return squared * max(1e-6, 1000 * float(np.finfo(dtype).eps))
