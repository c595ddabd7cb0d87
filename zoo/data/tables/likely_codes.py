"""The warning that a table holds undeclared codes for a missing value, such as -999."""

import warnings
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy import sparse

from zoo.data.tables.encoding import Encoding, listing
from zoo.data.tables.families import Families, column_values, given_families
from zoo.data.tables.spellings import meaning
from zoo.data.tables.strays import (
    FEWEST_IN_A_HEAP,
    FEWEST_USES,
    is_code,
    is_plain_code,
    strays_among,
    written,
)

MOST_NAMED = 8  # sets of codes, in one warning
SMALLEST_LONE_COUNT = 999  # a count of 99 that occurs once is often real


def warn_of_likely_codes(
    encoding: Encoding, matrix: np.ndarray | sparse.csr_matrix, weights: np.ndarray, families: Families
) -> None:
    """Warn of the likely codes in the rows of positive weight. `families` matters only for mixed columns."""
    if encoding.counter is not None:  # the words of texts were counted, and not typed in
        return
    if not weights.all():
        matrix, weights = matrix[weights > 0], weights[weights > 0]
    if encoding.kind == "mixed":
        codes = dict(_in_mixed_columns(encoding, matrix, weights, families))
        warn_of_codes(codes, "declare them with `missing`, or with --missing on the command line")
    else:
        found = likely_codes(matrix, are_counts=encoding.kind != "real")
        codes = {encoding.features[column]: values for column, values in found.items()}
        warn_of_codes(codes, "replace them with NaN, as zoo.read(path, missing=...) and --missing do")


def likely_codes(matrix: np.ndarray | sparse.csr_matrix, are_counts: bool = False) -> dict[int, np.ndarray]:
    """Return the likely codes in a matrix of numbers, by the number of their column.

    Measurements and counts have long tails, so a value needs more evidence here than on a scale of answers.
    That evidence is the rows that hold it, whatever their weights.
    """
    found = {}
    for column in _columns_to_search(matrix, is_plain_code if are_counts else is_code):
        x = matrix[:, column] if isinstance(matrix, np.ndarray) else matrix[:, column].toarray().ravel()
        x = x[np.isfinite(x)]
        strays = zip(*strays_among(x, np.ones(len(x))), strict=True)
        if codes := [value for value, uses in strays if _is_likely(value, uses, are_counts)]:
            found[int(column)] = np.array(codes)
    return found


def warn_of_codes(codes: Mapping[str, np.ndarray], advice: str) -> None:
    """Name each column's codes, if any has some, and say what to do about them."""
    places: dict[str, list[str]] = {}
    for name, values in codes.items():
        if len(values):
            places.setdefault(" and ".join(map(written, values)), []).append(name)
    if not places:
        return
    where = [f"{values} in {listing(names)}" for values, names in places.items()]
    if len(where) > MOST_NAMED:
        where[MOST_NAMED:] = ["and others"]
    warnings.warn(
        "Some values look like codes for a missing value, and are modelled as they stand: "
        f"{'; '.join(where)}. If they mean that there is no answer, {advice}.",
        stacklevel=2,
    )


def _is_likely(value: float, uses: float, are_counts: bool) -> bool:
    if not are_counts or value < 0:
        fewest = FEWEST_IN_A_HEAP if 0 < value < 10 else FEWEST_USES
        return is_plain_code(value) or (is_code(value) and uses >= fewest)
    return is_plain_code(value) and (uses >= FEWEST_USES or value >= SMALLEST_LONE_COUNT)


def _columns_to_search(matrix: np.ndarray | sparse.csr_matrix, test: Callable[[float], bool]) -> np.ndarray:
    """Return the columns that may hold a code, so that most need not be sorted."""
    if not isinstance(matrix, np.ndarray):
        cells = np.flatnonzero(np.abs(matrix.data) >= 99)
        return np.unique(matrix.indices[cells[_pass(test, matrix.data[cells])]])
    lows, highs = np.fmin.reduce(matrix), np.fmax.reduce(matrix)
    is_suspect = _pass(is_code, lows) | _pass(test, highs)
    for code in (-99, -999, -9999):  # which may lie within a wide column's range
        if (lows < code).any():
            is_suspect |= (matrix == code).any(axis=0)
    return np.flatnonzero(is_suspect)


def _pass(test: Callable[[float], bool], values: np.ndarray) -> np.ndarray:
    return np.isin(values, [value for value in np.unique(values).tolist() if test(value)])


def _in_mixed_columns(
    encoding: Encoding, matrix: sparse.csr_matrix, weights: np.ndarray, families: Families
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each column's stray values. Naming a column as categorical says that they are meant."""
    meant = given_families(families, encoding) if isinstance(families, Mapping) else {}
    columns = dict(zip(encoding.features, column_values(matrix, weights), strict=True))
    if encoding.ratings:  # the items share a scale
        columns = {"the ratings": (matrix.data, np.repeat(weights, np.diff(matrix.indptr)))}
    for name, (x, own_weights) in columns.items():
        if meant.get(name) != "categorical":
            yield name, strays_among(_spelt_numbers(x, encoding.levels.get(name)), own_weights)[0]


def _spelt_numbers(x: np.ndarray, levels: list[str] | None) -> np.ndarray:
    """Return the numbers that a column's cells spell, or none if some are words."""
    if levels is None:
        return x
    numbers = [meaning(level) for level in levels]
    if any(isinstance(number, str) for number in numbers):
        return x[:0]
    return np.array(numbers, float)[x.astype(int)]
