"""Values such as 99 and -9, which lie far from the rest of their column and may stand for no answer."""

import re

import numpy as np

MOST_CODES = 4  # at one end of a column, as in 96, 97, 98 and 99
LONGEST_SCALE = 11  # from 0 to 10
FEWEST_USES = 3  # of a code that is not very far off; a rarer value may be the tail of a count
FEWEST_IN_A_HEAP = 5
HEAP_RATIO = 5  # a heap occurs this many times as often as any value near it
NEIGHBOURS = 10  # distinct values on each side that are near it
HUGE = 1e20  # from here on, a value is a program's mark for no value, such as netCDF's 9.97e36
_CODE = re.compile(r"-[1-9]|-?(9*[6-9]|([678])\2+)")
# These are codes in any kind of data: 99, -999.9, the -999.25 of well logs, and the ends of 16-bit integers.
_PLAIN_CODE = re.compile(r"-?(9{2,}(\.9+)?|9\.9{2,})|-999\.25|-3276[78]|32767|65535")


def is_plain_code(value: float) -> bool:
    """Return whether a value is one that programs and instruments commonly write for a missing one."""
    return abs(value) >= HUGE or bool(_PLAIN_CODE.fullmatch(written(value)))


def is_code(value: float) -> bool:
    """Return whether a value is a plain code, or one that surveys use, such as 8, 77 or -1."""
    return bool(_CODE.fullmatch(written(value))) or is_plain_code(value)


def written(value: float) -> str:
    """Return a value as it was typed, without the digits that float32 adds to a fraction."""
    return f"{value:.7g}" if value % 1 or abs(value) >= HUGE else f"{value:.0f}"


def stray_values(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which of a column's distinct values, given in order with how often each occurs, are like codes."""
    usual = np.ones(len(values), dtype=bool)
    while len(found := _strays_at_an_end(values[usual], counts[usual])):
        usual[np.flatnonzero(usual)[found]] = False
    if len(values) > LONGEST_SCALE:
        usual[_heaped_codes(values, counts)] = False
    return values[~usual]


def _heaped_codes(values: np.ndarray, counts: np.ndarray) -> list[int]:
    """Return the places of plain codes that are not far from the rest, but are far too frequent.

    A positive one has to be the largest value, since prices are heaped at 99 and 999.
    """
    is_candidate = values <= -99
    is_candidate[-1] |= values[-1] >= 999
    places = []
    for place in np.flatnonzero(is_candidate & (counts >= FEWEST_IN_A_HEAP)):
        near = np.append(counts[:place][-NEIGHBOURS:], counts[place + 1 :][:NEIGHBOURS])
        if counts[place] >= HEAP_RATIO * near.max() and is_plain_code(values[place]):
            places.append(int(place))
    return places


def strays_among(x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stray values among a column's observed cells, and how often each occurs."""
    if not len(x) or (x.min() > -99 and all(end % 1 and not is_code(end) for end in (x.min(), x.max()))):
        return x[:0], x[:0]
    values, places = np.unique(x, return_inverse=True)
    counts = np.maximum(np.bincount(places), np.bincount(places, weights))
    is_stray = np.isin(values, stray_values(values, counts))
    return values[is_stray], counts[is_stray]


def _strays_at_an_end(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Their places. At least two values are left."""
    places = np.arange(len(values))
    for size in range(min(MOST_CODES, len(values) - 2), 0, -1):
        for end, rest in ((places[-size:], values[:-size]), (places[:size], values[size:])):
            if _stand_apart(values[end], rest, counts[end].sum()):
                return end
    return places[:0]


def _stand_apart(end: np.ndarray, rest: np.ndarray, n_cells: float) -> bool:
    gap, span = max(end[0] - rest[-1], rest[0] - end[-1]), rest[-1] - rest[0]
    is_scale = len(rest) <= LONGEST_SCALE and not (rest % 1).any() and span <= len(rest)
    if not all(map(is_code, end)):
        return is_scale and len(end) == 1 and not end[0] % 1 and gap >= max(10, 3 * span)
    if end[-1] < rest[0] and end[-1] > 0:  # a positive code lies above the answers
        return False
    if gap >= max(5, 3 * span):
        return True
    if end[-1] < 0 <= rest[0]:  # unless the scale is one such as -2, -1, 1, 2
        is_mirrored = np.array_equal(-end[::-1], rest[rest > 0])
        return gap > 1 and not is_mirrored and (is_scale or n_cells >= FEWEST_USES)
    return n_cells >= FEWEST_USES and gap >= max(3 * span / (len(rest) - 1), span / 4)
