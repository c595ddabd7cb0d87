"""Tables for other programs."""

import json
from typing import Any

import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def records(table: pd.DataFrame) -> Any:
    """A table as plain values, with null for what is not finite."""
    return json.loads(table.to_json(orient="records", double_precision=15))


def to_csv(table: pd.DataFrame, float_format: str | None = None, header: bool = True) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    inert = table.rename(columns=_inert)
    for place, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            inert.isetitem(place, table.iloc[:, place].astype(object).map(_inert))
    return inert.to_csv(index=False, header=header, float_format=float_format, lineterminator="\n")


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value
