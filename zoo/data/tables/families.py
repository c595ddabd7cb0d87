"""Which family each column of a table gets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inference.columns.families import Categorical
from inference.columns.family import FAMILIES
from zoo.basics.arguments import require_choice
from zoo.data.tables.encoding import ColumnError, Encoding, Matrix, listing

MAX_POISSON_MEAN = 10  # larger whole numbers, such as ages, are more likely measurements than counts

Column = tuple[np.ndarray, np.ndarray]  # the observed values, and their rows' weights


def column_values(matrix: Matrix, weights: np.ndarray) -> list[Column]:
    by_column = matrix.tocsc()
    parts = (np.split(part, by_column.indptr[1:-1]) for part in (by_column.data, weights[by_column.indices]))
    return list(zip(*parts, strict=True))


def assign_families(families: Any, encoding: Encoding, columns: list[Column]) -> dict[str, str]:
    """`families` is None or "select" to go by the values, a family for every numeric column, or some by
    name."""
    names = encoding.features
    if isinstance(families, Mapping):
        given = {
            names[key]
            if isinstance(key, int) and not encoding.names and key < len(names)
            else str(key): family
            for key, family in families.items()
        }
    elif families is None or families == "select":
        given = {}
    else:
        given = {name: families for name in names if name not in encoding.levels}
    if unknown := [name for name in given if name not in set(names)]:
        raise ValueError(f"families names columns that the data lacks: {listing(unknown)}.")
    for name, family in given.items():
        require_choice(f"The family of {name!r}", family, FAMILIES)
        if name in encoding.levels and not issubclass(FAMILIES[family], Categorical):
            raise ColumnError(f"Column {name!r} holds levels and not numbers, so it cannot be {family}.")
    return {
        name: given.get(name) or _guess(name, encoding, *column)
        for name, column in zip(names, columns, strict=True)
    }


def _guess(name: str, encoding: Encoding, x: np.ndarray, weights: np.ndarray) -> str:
    """The columns of an array, and the items of ratings, are all alike, so only a table's are told apart."""
    if name in encoding.levels:
        return "categorical"
    if encoding.names is None or encoding.ratings or not len(x) or (x % 1).any() or x.min() < 0:
        return "gaussian"
    if x.max() <= 1:
        return "bernoulli"
    return "poisson" if x.min() == 0 and np.average(x, weights=weights) <= MAX_POISSON_MEAN else "gaussian"
