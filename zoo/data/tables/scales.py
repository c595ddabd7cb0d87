"""The scales of real-valued columns. NaN is a missing cell."""

from typing import NamedTuple

import numpy as np

from inference.outliers import mask_outliers

MOST_ROWS = 10_000
MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def column_moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted means and variances. A constant column's variance is exactly 0, and a column with no
    values has 0 for both."""
    if not (gaps := np.isnan(values)).any():
        shifted = values - values[0]
        offset = weights @ shifted / weights.sum()
        shifted -= offset
        return values[0] + offset, weights @ np.square(shifted, out=shifted) / weights.sum()
    seen = ~gaps
    anchor = np.nan_to_num(values[seen.argmax(axis=0), np.arange(values.shape[1])])
    totals = np.maximum(weights @ seen, np.finfo(float).tiny)
    offset = weights @ np.where(seen, values - anchor, 0) / totals
    return anchor + offset, weights @ np.where(seen, values - anchor - offset, 0) ** 2 / totals


def robust_moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's weighted mean and variance without its gross outliers."""
    return column_moments(mask_outliers(values, weights), weights)


def robust_spreads(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a scale for each column that neither outliers nor the distance between groups can inflate.

    It is the standard deviation without gross outliers or, if less, the span of `Spacings`. It is 0 for a
    constant column.
    """
    inliers = mask_outliers(values, weights)
    return np.minimum(np.sqrt(column_moments(inliers, weights)[1]), Spacings.of(inliers).spans)


class Spacings(NamedTuple):
    """Two scales for each column, from the gaps between its distinct values. Unlike the standard deviation,
    they do not grow as its groups move apart. Both are 0 for a constant column."""

    spans: np.ndarray  # the range that the values would cover at their median gap
    widths: np.ndarray  # the standard deviation of a normal distribution that has the same entropy

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Spacings":
        some = _some_rows(matrix)
        columns = [np.sort(column) for column in some.T]
        for number, column in enumerate(columns if len(some) < len(matrix) else ()):
            if (column[1:] > column[:-1]).sum() < MOST_ROWS / 100:  # the sample may lack its rarer values
                columns[number] = np.sort(matrix[:, number])
        return cls(*np.array(list(map(_spacing, columns)), dtype=float).T)


def _some_rows(matrix: np.ndarray) -> np.ndarray:
    """About `MOST_ROWS` of them, chosen by a hash of their values, so that their order plays no part."""
    if len(matrix) <= 2 * MOST_ROWS:
        return matrix
    bits = np.ascontiguousarray(matrix, dtype=float).view(np.uint64)
    keys = np.einsum("ij,j->i", bits, np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint64))
    return matrix[((keys ^ keys >> 32) * MIXER >> 32) < 2**32 * MOST_ROWS // len(matrix)]


def _spacing(ordered: np.ndarray) -> tuple[float, float]:
    """The entropy is Vasicek's (1976) estimate, from gaps that each span several values."""
    rises = ordered[1:] > ordered[:-1]  # which leaves out NaN
    distinct = ordered if rises.all() else np.append(ordered[0], ordered[1:][rises])
    if (size := len(distinct)) < 2:
        return 0.0, 0.0
    step = max(1, int(size**0.5 / 2))
    entropy = np.log(np.diff(distinct[::step].astype(float))).mean() + np.log(size / step)
    return np.median(np.diff(distinct)) * size, np.exp(entropy) / np.sqrt(2 * np.pi * np.e)


def automatic_ridge(spans: np.ndarray, variances: np.ndarray, dtype: str) -> np.ndarray:
    """A millionth of each column's squared scale (more in float32, to stay above its rounding).

    The scale is the standard deviation or, if less, the span of `Spacings`. Narrow clusters that lie far
    apart make the first far too large. A constant column takes the smallest scale of the others.
    """
    squared, varying = np.minimum(variances, spans**2), variances > 0
    squared[~varying] = squared[varying].min() if varying.any() else 1
    return squared * max(1e-6, 1000 * float(np.finfo(dtype).eps))
