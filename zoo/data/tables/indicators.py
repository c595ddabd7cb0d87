"""Treatment coding: categories enter a regression as an indicator of each level but the first."""

import numpy as np
import pandas as pd


def indicator_levels(column: pd.Series) -> list[str]:
    """Return the levels that occur, in a categorical's own order or else sorted."""
    return list(map(spelt, column.dropna().drop_duplicates().sort_values()))


def from_indicators(indicators: np.ndarray, levels: list[str]) -> pd.Categorical:
    """Return the categories that the rows of `indicators`, (rows, levels - 1), stand for."""
    codes = indicators @ np.arange(1, len(levels))
    return pd.Categorical.from_codes(codes.astype(int), levels)


def spelt(value: object) -> str:
    """Return a level's name, in which a whole number has no decimal point."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
