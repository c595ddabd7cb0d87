"""Levels are kept as text. A file that holds only some of them may be read as numbers or truth values, so
that `07` arrives as 7 and `true` as True. These functions find the levels again."""

import re
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from zoo.basics.notes import some

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_WHOLE = re.compile(r"[-+]?\d{1,30}")  # as a float, a long one would equal its neighbours


def meaning(text: str) -> float | str:
    """The number that the text spells, or else the text, with one spelling for each truth value."""
    if _WHOLE.fullmatch(text):
        return int(text)
    if _THOUSANDS.fullmatch(text):
        return float(text.replace(",", ""))
    if _NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    return text.lower() if text.lower() in ("true", "false") else text


def level_numbers(column: pd.Series, levels: list[str]) -> np.ndarray:
    """Each cell's place among the levels, or -1. A cell that is spelt like none takes the one that means the
    same."""
    cells, texts = pd.factorize(column.astype("string"))
    places = pd.Index(levels, dtype="string").get_indexer(texts)
    is_typed = pd.api.types.is_numeric_dtype(column)  # so its spelling is lost
    if is_typed or (places < 0).any():
        alike = _by_meaning(levels)
        for number, text in enumerate(texts):
            found = alike.get(meaning(text), [])
            if found and (is_typed or places[number] < 0):
                places[number] = levels.index(_plainest(found, text, column.name))
    return np.append(places, -1)[cells]


def spelt_levels(column: pd.Series) -> list[str]:
    """The distinct values as sorted texts. Where files were joined, 7.0 from one is the `07` of another."""
    values = column.dropna().drop_duplicates()
    is_text = np.array([isinstance(value, str) for value in values], dtype=bool)
    if is_text.all() or not is_text.any():
        return sorted(values.astype("string").unique())
    written = set(values[is_text])
    known = _by_meaning(written)
    others = (str(value).removesuffix(".0") for value in values[~is_text])
    return sorted(written | {text for text in others if meaning(text) not in known})


def _by_meaning(levels: Iterable[str]) -> dict[float | str, list[str]]:
    alike: dict[float | str, list[str]] = {}
    for level in levels:
        alike.setdefault(meaning(level), []).append(level)
    return alike


def _plainest(levels: list[str], text: str, name: object) -> str:
    level = min(levels, key=len)
    if len(levels) > 1:
        warnings.warn(
            f"In column {name!r}, {text} could be any of the levels {some(levels)}, and is taken as "
            f"{level!r}; keep the column as text, with zoo.read(path, as_text=[{name!r}]).",
            stacklevel=2,
        )
    return level
