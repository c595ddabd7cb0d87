"""Find a column's gross outliers, so that they can be left out of its mean and variance.

The values are ordered by their distance from the median. Where one is over `GAP` times as far as the one
before it, it and all beyond it are outliers, if they have at most `LARGEST_SHARE` of the weight. Values equal
to the median are not counted, so a column that is mostly one value keeps its other values.

A long tail has no such gap. So unlike the median absolute deviation, this rule leaves the variance of clean
data exactly as it is, whatever its distribution.
"""

import numpy as np

GAP = 5.0
LARGEST_SHARE = 0.25
GROUP_SIZE, GROUP_RATIO = 10, 2.0  # so many distinct distances within this ratio make a group
ROUNDING = 4 * np.finfo(float).eps  # relative; values that differ by less are taken to be equal


def find_outliers(values: np.ndarray, weights: np.ndarray, keep_groups: bool = False) -> np.ndarray:
    """Return a mask of the gross outliers among one column's values.

    NaN is a missing value, and a weight counts as so many copies. With `keep_groups`, far values that lie
    close together are not outliers, and neither are any that are nearer than those.
    """
    none = np.zeros(len(values), dtype=bool)
    counted = ~np.isnan(values) & (weights > 0)
    if not counted.any():
        return none
    ordered, cumulative = _sort_with_weights(values, weights, counted)
    if not _has_wide_gap(ordered, cumulative):  # a quick answer for most columns
        return none
    median = ordered[np.searchsorted(cumulative, cumulative[-1] / 2)]

    distances = np.abs(values - median)
    counted &= distances > ROUNDING * abs(median)
    if not counted.any():
        return none
    ordered, cumulative = _sort_with_weights(distances, weights, counted)
    tail = ordered[np.searchsorted(cumulative, (1 - LARGEST_SHARE) * cumulative[-1]) :]
    for last in np.flatnonzero(tail[1:] / GAP > tail[:-1]):
        if not (keep_groups and _holds_group(tail[last + 1 :])):
            return distances > tail[last]
    return none


def mask_outliers(matrix: np.ndarray, weights: np.ndarray, keep_groups: bool = False) -> np.ndarray:
    """Return the matrix with NaN in place of its columns' gross outliers. It is copied only if it has any."""
    masked = matrix
    for number, column in enumerate(matrix.T):
        outliers = find_outliers(np.ascontiguousarray(column), weights, keep_groups)
        if outliers.any():
            if masked is matrix:
                masked = matrix.astype(float)
            masked[outliers, number] = np.nan
    return masked


def clip_outliers(matrix: np.ndarray, weights: np.ndarray, margin: float = 0.0) -> np.ndarray:
    """Return the matrix with each gross outlier clipped to the range of its column's other values, widened
    on each side by `margin` times that range. A far group stays where it is."""
    inliers = mask_outliers(matrix, weights, keep_groups=True)
    if inliers is matrix:
        return matrix
    lows, highs = np.nanmin(inliers, axis=0), np.nanmax(inliers, axis=0)
    return matrix.clip(lows - margin * (highs - lows), highs + margin * (highs - lows))


def _has_wide_gap(ordered: np.ndarray, cumulative: np.ndarray) -> bool:
    """Whether any two neighbouring values are as far apart as an outlier and its inner neighbour must be.

    Outliers are too few to cover a quartile, so the other values reach at least half the interquartile range
    from the median.
    """
    shares = 0.5 + 0.99 * (0.5 - LARGEST_SHARE) * np.array([-1, 1])  # just within the quartiles
    low, high = ordered[np.searchsorted(cumulative, shares * cumulative[-1])]
    return bool(np.diff(ordered).max(initial=0) > (GAP - 1) * (high - low) / 2)


def _holds_group(distances: np.ndarray) -> bool:
    distinct = np.unique(distances)
    return bool((distinct[GROUP_SIZE - 1 :] / GROUP_RATIO < distinct[: 1 - GROUP_SIZE]).any())


def _sort_with_weights(
    values: np.ndarray, weights: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the chosen values in rising order, and their cumulative weights up to a constant factor."""
    if not chosen.all():
        values, weights = values[chosen], weights[chosen]
    if weights.min() == weights.max():  # `sort` is several times faster than `argsort`
        return np.sort(values), np.arange(1.0, len(values) + 1)
    order = values.argsort()
    return values[order], weights[order].cumsum()
