"""Values such as 99 and -9, which lie far from the rest of their column and may stand for no answer."""

import re

import numpy as np

MOST_CODES = 4  # at one end of a column, as in 96, 97, 98 and 99
LONGEST_SCALE = 11  # from 0 to 10
FEWEST_USES = 3  # of a code that is not very far off; a rarer value may be the tail of a count
_CODE = re.compile(r"-[1-9]|-?(9*[6-9]|([678])\2+)")


def stray_values(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which of a column's distinct values, given in order with how often each occurs, are like codes."""
    usual = np.ones(len(values), dtype=bool)
    while len(found := _strays_at_an_end(values[usual], counts[usual])):
        usual[np.flatnonzero(usual)[found]] = False
    return values[~usual]


def _strays_at_an_end(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Their places. At least two values are left."""
    places = np.arange(len(values))
    for size in range(min(MOST_CODES, len(values) - 2), 0, -1):
        for end, rest in ((places[-size:], values[:-size]), (places[:size], values[size:])):
            if _stand_apart(values[end], rest, counts[end].sum()):
                return end
    return places[:0]


def _stand_apart(end: np.ndarray, rest: np.ndarray, n_cells: float) -> bool:
    if (end % 1).any():
        return False
    gap, span = max(end[0] - rest[-1], rest[0] - end[-1]), rest[-1] - rest[0]
    is_scale = len(rest) <= LONGEST_SCALE and not (rest % 1).any() and span <= len(rest)
    if not all(_CODE.fullmatch(f"{value:.0f}") for value in end):
        return is_scale and len(end) == 1 and gap >= max(10, 3 * span)
    if end[-1] < rest[0] and end[-1] > 0:  # a positive code lies above the answers
        return False
    if gap >= max(5, 3 * span):
        return True
    if end[-1] < 0 <= rest[0]:  # unless the scale is one such as -2, -1, 1, 2
        is_mirrored = np.array_equal(-end[::-1], rest[rest > 0])
        return gap > 1 and not is_mirrored and (is_scale or n_cells >= FEWEST_USES)
    return n_cells >= FEWEST_USES and gap >= max(3 * span / (len(rest) - 1), span / 4)
