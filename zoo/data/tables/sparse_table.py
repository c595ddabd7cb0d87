"""A sparse matrix that knows its columns' names."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.basics.notes import some


class SparseTable(sparse.csr_matrix):
    """What `zoo.read` gives for a sparse format: a SciPy CSR matrix in which an absent cell is a zero.

    A model matches the columns by name, if they have names. SciPy's own operations give results without them.

    Attributes
    ----------
    columns : list of str, or None
    labels : array or None
        Of the rows, if the file has any.
    attrs : dict
        Its "notes" say how the file was read.
    """

    columns: list[str] | None = None
    labels: np.ndarray | None = None
    attrs: dict[str, Any]

    @classmethod
    def of(cls, matrix: Any, columns: list[str] | None = None, labels: np.ndarray | None = None) -> Self:
        table = cls(matrix)
        table.columns, table.labels, table.attrs = columns, labels, {}
        return table

    def take(self, rows: np.ndarray) -> Self:
        """These rows, with the names and their labels."""
        return self.of(self[rows], self.columns, None if self.labels is None else self.labels[rows])

    def over(self, names: list[str]) -> sparse.csr_matrix:
        """The matrix with these columns. One that the table lacks holds zeros."""
        if self.columns is None or self.columns == names:
            return sparse.csr_matrix(self)
        cells, place = self.tocoo(), pd.Index(names).get_indexer(self.columns)
        if (place < 0).all():
            raise ValueError(
                f"The data has none of the model's columns, {some(names)}, but {some(self.columns)}; "
                "read it with the vocabulary option."
            )
        known = place[cells.col] >= 0
        if not known.all():
            unknown = [self.columns[column] for column in np.unique(cells.col[~known])]
            warnings.warn(f"Columns not seen in training are left out: {some(unknown)}.", stacklevel=2)
        entries = cells.data[known], (cells.row[known], place[cells.col[known]])
        return sparse.csr_matrix(entries, shape=(self.shape[0], len(names)))
