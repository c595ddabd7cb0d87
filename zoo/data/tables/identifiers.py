"""Tell ID and date columns from data. IDs move into the table's index, where no model sees them."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from zoo.basics.notes import Notes, some

_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uuid)|respon(se|dent)id|index|idx|row|row[\W_]?names?|#|unnamed: 0)|.*[a-z]I[Dd]"
)
_CODE = re.compile(r"0\d+|\d{19,}")
_ADDRESS_NAME = re.compile(r"(?i)(.*[\W_])?(zip|(zip|post|postal)[\W_]?code|(tele)?phone([\W_]?number)?)")
_AMOUNT = re.compile(r"[-(]?[$€£¥]\s?-?[\d.,]+\)?|-?[\d.,]+\s?[$€£¥%]")
_DATE_NAME = re.compile(
    r"(?i:(.*[\W_])?(date|datetime|timestamp|time|day|created|updated)([\W_].*)?)|.*[a-z]Date"
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)? ?(z|utc|[a-z]{1,3}t|(gmt|utc)?[-+]\d\d?(:?\d\d)?)?"
_DATE = re.compile(
    rf"(\d{{4}}-\d\d|\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){{1,2}}"
    rf"|(\d\d?[- ])?{_MONTH},?[- ](\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}})([t ]{_TIME})?|{_TIME}",
    re.IGNORECASE,
)
_SNIFFED_ROWS = 200


def index_by_identifiers(frame: pd.DataFrame, notes: Notes, *, first_is_index: bool = False) -> pd.DataFrame:
    """Index by the columns that are named like IDs and tell the rows apart; otherwise count from 0."""
    named = [name for name in frame.columns.tolist() if _ID_NAME.fullmatch(name)]
    identifiers = [name for name in named if identifies(frame[name])]
    for name in named:
        if name not in identifiers:
            notes.add(
                f"column {name!r} is named like an ID but does not tell the rows apart; it stays as data"
            )
    if first_is_index:
        identifiers.insert(0, frame.columns[0])
    if len(identifiers) in (0, frame.shape[1]):
        return frame.reset_index(drop=True)
    notes.add(
        f"used as the index, not as data: {'the first column' if first_is_index else some(identifiers)}"
    )
    whole = {name: frame[name].astype("int64") for name in identifiers if frame[name].dtype.kind == "f"}
    frame = frame.assign(**whole).set_index(identifiers)
    return frame.rename_axis([None, *identifiers[1:]]) if first_is_index else frame


def identifies(column: pd.Series) -> bool:
    """Whether the values are whole numbers or strings, all present and all distinct."""
    kind = pd.api.types.infer_dtype(column)
    whole = kind == "floating" and (column % 1 == 0).all()
    return (whole or kind in ("integer", "string")) and column.notna().all() and column.is_unique


def holds_codes(name: str, cells: Iterable[str]) -> bool:
    """Whether these are IDs that would be spoilt as numbers: padded with zeros, or too long."""
    return bool(_ID_NAME.fullmatch(name)) and any(map(_CODE.fullmatch, cells))


def counts_rows(column: pd.Series) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..., and too many for that to be chance."""
    if len(column) < 5 or column.dtype.kind != "i":
        return False
    return column.iloc[0] in (0, 1) and (column.diff().iloc[1:] == 1).all()


def might_identify(column: pd.Series) -> bool:
    """Whether these are whole numbers, distinct for no other likely reason: in order, or packed closely."""
    if column.dtype.kind not in "iu" or len(column) < 20 or not identifies(column):
        return False
    # Measurements of this range would have about rows^2 / range / 2 ties.
    return column.is_monotonic_increasing or float(column.max()) - column.min() < len(column) ** 2 / 10


def holds_dates(column: pd.Series) -> bool:
    """Dates or times of day as such or as text or, under a name that says so, as 20240131 or Unix time."""
    cells = np.asarray(column.array[: 50 * _SNIFFED_ROWS])
    values = cells[pd.notna(cells)][:_SNIFFED_ROWS]
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    kind = "categorical" if is_categorical else pd.api.types.infer_dtype(values)
    if kind in ("integer", "floating") and len(values) and _DATE_NAME.fullmatch(str(column.name)):
        ranges = ((19_000_101, 21_001_231), (3e8, 4e9), (3e11, 4e12))
        serial = ((20_000, 60_000),) * ("date" in str(column.name).lower())  # as spreadsheets count days
        return any(low <= values.min() and values.max() <= high for low, high in ranges + serial)
    if kind in ("string", "categorical") and len(values):
        n_dates = sum(n for value, n in Counter(values.tolist()).items() if _DATE.fullmatch(str(value)))
        return n_dates > 0.9 * len(values)
    return kind in ("datetime64", "datetime", "date", "time", "period")


def date_columns(frame: pd.DataFrame) -> list[str]:
    """Return the names of the columns that hold dates. Most columns of a wide table need only a glance."""
    names = []
    for name, dtype in zip(frame.columns.tolist(), frame.dtypes, strict=True):
        if dtype.kind in "iufb" and not _DATE_NAME.fullmatch(str(name)):
            continue
        column = frame[name]
        if not _starts_with_words(column) and holds_dates(column):
            names.append(name)
    return names


def _starts_with_words(column: pd.Series) -> bool:
    """Whether its first cells alone are too many words for it to count as dates."""
    cells = set(np.asarray(column.array[: _SNIFFED_ROWS // 10]).tolist()) if column.dtype == "str" else {None}
    return all(isinstance(cell, str) and not _DATE.fullmatch(cell) for cell in cells)


def holds_amounts(column: pd.Series) -> bool:
    """Whether most of these are numbers with a sign of currency or percent, which makes them text."""
    cells = column.dropna().head(1000).astype("string")
    return len(cells) > 0 and bool(cells.str.fullmatch(_AMOUNT.pattern).mean() > 0.5)


def is_numbered_address(column: pd.Series) -> bool:
    """Whether these are postcodes or telephone numbers, which a model would take for measurements."""
    named = bool(_ADDRESS_NAME.fullmatch(str(column.name)))
    return named and column.dtype.kind in "iuf" and bool((column.dropna() >= 100).all())


def named_like_an_id(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))
