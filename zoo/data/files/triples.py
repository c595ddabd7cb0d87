"""From a table of (user, item, rating) rows to `Ratings`."""

import re

import pandas as pd

from zoo.basics.notes import Notes, some
from zoo.data.tables.ratings import Ratings

_ROLES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(user|customer|reviewer|rater)[\W_]?(id)?",
        r"(item|movie|film|product|book|joke|song|business)[\W_]?(id)?",
        r"ratings?|stars|score|value",
    )
]


def rating_columns(frame: pd.DataFrame) -> list[str] | None:
    """The columns of users, items and ratings, if their names say so and at most one other is there."""
    names = [*filter(None, frame.index.names), *frame.columns.tolist()]
    if len(names) > 4:
        return None
    found = [[name for name in names if role.fullmatch(str(name))] for role in _ROLES]
    return [each[0] for each in found] if all(len(each) == 1 for each in found) else None


def naming_columns(frame: pd.DataFrame, is_ratings: bool) -> list[str]:
    """The columns that hold users and items, where 99 is a name and no code for a missing answer."""
    if named := rating_columns(frame):
        return named[:2]
    return list(_with_users(frame, None).columns[:2]) if is_ratings else []


def to_ratings(frame: pd.DataFrame, notes: Notes) -> Ratings:
    """Columns that are not named for their roles are taken in that order."""
    named = rating_columns(frame)
    frame = _with_users(frame, named)
    if frame.shape[1] < 3:
        raise ValueError(f"ratings need a user, an item and a value, but the columns are {some(list(frame))}")
    user, item, value = columns = named or list(frame.columns[:3])
    others = [name for name in frame if name not in columns]
    notes.add(
        f"users are in {user!r}, items in {item!r} and ratings in {value!r}"
        + f", and {some(others)} is left out" * bool(others)
    )
    if n_blank := frame[value].isna().sum():
        notes.add(f"{n_blank:,} rows have no rating, and count as missing")
    return Ratings(frame[user], frame[item], frame[value])


def _with_users(frame: pd.DataFrame, named: list[str] | None) -> pd.DataFrame:
    """Users who each gave one rating may have been taken for the rows' IDs."""
    if any(frame.index.names) or (named is None and frame.shape[1] < 3):
        return frame.reset_index(drop=not any(frame.index.names) and frame.columns[0] != "x1")
    return frame
