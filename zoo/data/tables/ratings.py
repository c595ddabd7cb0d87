"""A table that is mostly missing, given by the cells that are not."""

import copy
import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from zoo.data.tables.frames import as_pandas


class Ratings:
    """Users x items, from (user, item, value) triples. An absent pair is missing, and 0 is a value.

    Attributes
    ----------
    users, items : pandas.Index
        The names of the rows and of the columns, in sorted order.
    attrs : dict
        After `zoo.read`, its "notes" say how the file was read.
    """

    def __init__(self, users: ArrayLike, items: ArrayLike, values: ArrayLike) -> None:
        users, items, values = as_pandas(users), as_pandas(items), as_pandas(values)
        (row, self.users), (column, self.items) = (
            pd.factorize(pd.Index(n), sort=True) for n in (users, items)
        )
        try:
            numbers = pd.Series(values).to_numpy(float, na_value=np.nan)
        except (ValueError, TypeError) as error:
            raise ValueError(f"Ratings must be numbers: {error}.") from None
        if not len(row) == len(column) == len(numbers) > 0:
            raise ValueError(f"Ratings has {len(row)} users, {len(column)} items and {len(numbers)} values.")
        if len(wrong := np.flatnonzero((row < 0) | (column < 0))):
            raise ValueError(f"The rating in row {wrong[0]} has no user, or no item.")
        row, column, numbers = (part[~np.isnan(numbers)] for part in (row, column, numbers))
        if len(again := np.flatnonzero(pd.Index(row * len(self.items) + column).duplicated())):
            user, item = self.users[row[again[0]]], self.items[column[again[0]]]
            raise ValueError(f"User {user} has more than one rating of item {item}.")
        self.stored = sparse.csr_matrix((numbers, (row, column)), shape=self.shape)
        self.attrs: dict[str, Any] = {}

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.users), len(self.items)

    def __len__(self) -> int:
        return len(self.users)

    def __getitem__(self, rows: Any) -> Self:
        """The users in these positions."""
        rows = rows[0] if isinstance(rows, tuple) else rows
        part = copy.copy(self)
        part.users, part.stored = self.users[rows], self.stored[rows]
        return part

    def __repr__(self) -> str:
        return f"<Ratings: {self.stored.nnz:,} of {len(self.users):,} users x {len(self.items):,} items>"

    def over(self, names: list[str]) -> sparse.csr_matrix:
        """The matrix with these items as its columns. It stores the observed cells, zeros too."""
        cells, place = self.stored.tocoo(), pd.Index(names).get_indexer(self.items.astype(str))
        known = place[cells.col] >= 0
        if not known.all():
            unknown = self.items[cells.col[~known][0]]
            message = f"{(~known).sum()} ratings are of items not seen in training, such as {unknown}"
            warnings.warn(f"{message}; they count as missing.", stacklevel=2)
        entries = cells.data[known], (cells.row[known], place[cells.col[known]])
        return sparse.csr_matrix(entries, shape=(len(self), len(names)))
