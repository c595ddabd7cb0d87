"""Which family each column of a table gets."""

import re
import warnings
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from inference.columns.families import Categorical
from inference.columns.family import FAMILIES
from inference.columns.ordinal import Ordinal
from zoo.basics.arguments import require_choice
from zoo.data.tables.encoding import ColumnError, Encoding, Matrix, listing
from zoo.data.tables.strays import LONGEST_SCALE, strays_among

MAX_POISSON_MEAN = 10  # larger whole numbers, such as ages, are more likely measurements than counts
FEWEST_ROWS_FOR_A_PAIR = 20  # in fewer, measurements may take just two values by chance
_LEADING_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")

Column = tuple[np.ndarray, np.ndarray]  # the observed values, and their rows' weights
Families: TypeAlias = str | Mapping[str | int, str] | None


def column_values(matrix: Matrix, weights: np.ndarray) -> list[Column]:
    by_column = matrix.tocsc()
    parts = (np.split(part, by_column.indptr[1:-1]) for part in (by_column.data, weights[by_column.indices]))
    return list(zip(*parts, strict=True))


def assign_families(families: Families, encoding: Encoding, columns: list[Column]) -> dict[str, str]:
    """`families` is None or "select" to go by the values, a family for every column that can have it, or
    some by name."""
    given = given_families(families, encoding)
    return {
        name: given.get(name) or _guess(name, encoding, *column)
        for name, column in zip(encoding.features, columns, strict=True)
    }


def given_families(families: Families, encoding: Encoding) -> dict[str, str]:
    """Of the columns for which the argument settles it."""
    names = encoding.features
    if families is None or families == "select":
        return {}
    if not isinstance(families, Mapping):
        require_choice("families", families, [*FAMILIES, "select"])
        return {name: families for name in names if name not in encoding.levels or has_levels(families)}
    given = {
        names[key] if isinstance(key, int) and not encoding.names and key < len(names) else str(key): family
        for key, family in families.items()
    }
    if unknown := [name for name in given if name not in set(names)]:
        raise ValueError(f"families names columns that the data lacks: {listing(unknown)}.")
    for name, family in given.items():
        require_choice(f"The family of {name!r}", family, FAMILIES)
        if name in encoding.levels and not has_levels(family):
            raise ColumnError(f"Column {name!r} holds levels and not numbers, so it cannot be {family}.")
    return given


def has_levels(family: str) -> bool:
    return issubclass(FAMILIES[family], Categorical)


def levels_in_order(name: str, family: str, encoding: Encoding, x: np.ndarray) -> list[float]:
    """A column's distinct values. On a scale they go in their declared order, or else by leading numbers."""
    values, texts = np.unique(x).tolist() or [0.0], encoding.levels.get(name, [])
    if not issubclass(FAMILIES[family], Ordinal) or len(texts) < 3:
        return values
    if name in encoding.orders:
        return sorted(values, key=lambda value: encoding.orders[name].index(texts[int(value)]))
    numbers = [float(found[0]) for text in texts if (found := _LEADING_NUMBER.match(text))]
    if len(numbers) == len(texts):
        return sorted(values, key=lambda value: numbers[int(value)])
    warnings.warn(
        f"Column {name!r} is ordinal, and its levels are taken in alphabetical order: {listing(texts)}. "
        "For another order, make it an ordered categorical.",
        stacklevel=2,
    )
    return values


def _guess(name: str, encoding: Encoding, x: np.ndarray, weights: np.ndarray) -> str:
    """The items of ratings are all alike, and each may have few cells, so they are not told apart."""
    if name in encoding.levels:
        return "categorical"
    if encoding.ratings or not len(x):
        return "gaussian"
    n_rows = max(len(x), weights.sum())  # a row of a frequency table stands for many
    if (x % 1).any():
        is_pair = n_rows >= FEWEST_ROWS_FOR_A_PAIR and ((x == x.min()) | (x == x.max())).all()
        return "categorical" if is_pair else "gaussian"
    if x.min() >= 0 and x.max() <= 1:
        return "bernoulli"
    n_values = len(np.unique(x)) - len(strays_among(x, weights)[0])
    if n_values <= min(LONGEST_SCALE, n_rows / 2):
        return "categorical"
    return "poisson" if x.min() == 0 and np.average(x, weights=weights) <= MAX_POISSON_MEAN else "gaussian"
