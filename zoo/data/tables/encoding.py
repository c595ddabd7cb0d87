"""From what a user passes to a matrix of numbers, in a way that is frozen at fit."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Set, Sized
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from sklearn.utils import check_array

from zoo.basics.memory import require_memory, require_shape
from zoo.data.tables.bags import Bags, as_bags, holds_bags
from zoo.data.tables.frames import as_pandas
from zoo.data.tables.identifiers import holds_amounts, holds_dates
from zoo.data.tables.indicators import from_indicators, indicator_levels
from zoo.data.tables.missing import Declared, MissingCodes
from zoo.data.tables.ratings import Ratings
from zoo.data.tables.sparse_table import SparseTable
from zoo.data.tables.spellings import level_numbers, spelt_levels
from zoo.data.tables.strays import LONGEST_SCALE
from zoo.data.tables.text_columns import texts_or_table
from zoo.data.text.counting import WordCounter
from zoo.data.text.documents import Counter, Texts, as_texts, holds_documents
from zoo.data.text.unknown import warn_of_unknown
from zoo.data.text.vectorizers import Vectorizer, counter_for, warn_if_unsavable

# pandas and SciPy have no types that mypy can read, so these two say in words what they are.
Data: TypeAlias = Any  # what a user passes: an array, a table, a sparse matrix, a tensor, texts or `Ratings`
Matrix: TypeAlias = Any  # a float64 array or CSR matrix, with NaN in missing cells
Kind = Literal["real", "binary", "counts", "mixed"]
ColumnChoice: TypeAlias = Callable[[list[str]], list[str]]  # chooses among the names of a table's columns


class ColumnError(ValueError):
    """A column that the model cannot take, and that the user may not have meant to include."""


@dataclass
class Encoding:
    """How inputs become the matrix's columns.

    "real" takes numbers and, where the model allows categories, an indicator for each level but the first.
    "binary" also takes text, and columns of two levels, of which the
    later is the one. "counts" takes text, and gives each level a column of its own.
    "mixed" numbers the levels, and gives a CSR matrix that stores the observed cells, zeros too.
    Levels are in sorted order, or in that of an ordered categorical. Indicators follow any categorical.
    """

    kind: Kind
    n_inputs: int
    names: list[str] | None = None  # of the inputs, if they had any
    levels: dict[str, list[str]] = field(default_factory=dict)  # of the inputs that are not numbers
    counter: Counter | None = None
    text_column: str | None = None  # the name that the texts had, by which a table can stand for them
    ratings: bool = False  # were the columns the items of `Ratings`?
    missing: Declared | None = None  # codes that stand for a missing answer
    orders: dict[str, list[str]] = field(default_factory=dict)  # the levels of categoricals, as declared

    @classmethod
    def learn(
        cls,
        X: Data,
        kind: Kind,
        vectorizer: Vectorizer | None = None,
        missing: Declared | None = None,
        categorical: ColumnChoice = lambda names: [],
    ) -> tuple[Self, Matrix]:
        """Return the encoding of X, and its matrix. `categorical` chooses the columns that may become
        indicators under the kind "real"."""
        if missing is None:
            return cls._learn(X, kind, vectorizer, categorical)
        X, codes = in_memory(X), MissingCodes.of(missing)
        encoding, matrix = cls._learn(_without_codes(X, codes), kind, vectorizer, categorical)
        codes.require_columns(encoding.features)
        for doubt in codes.doubts():
            warnings.warn(f"{doubt}.", stacklevel=2)
        return replace(encoding, missing=codes.declared()), matrix

    @classmethod
    def _learn(
        cls, X: Data, kind: Kind, vectorizer: Vectorizer | None, categorical: ColumnChoice
    ) -> tuple[Self, Matrix]:
        X, counter = in_memory(X), counter_for(vectorizer)
        if kind in ("binary", "counts") and isinstance(X, pd.DataFrame):
            X = texts_or_table(X)
        warn_if_unsavable(vectorizer)
        if isinstance(X, Ratings):
            encoding = cls(kind, X.shape[1], [str(item) for item in X.items], ratings=True)
            return encoding, encoding.encode(X, "")
        if is_text(X, vectorizer is not None):
            if kind in ("real", "mixed"):
                raise ValueError("This model takes numbers, not text; try LDA or BernoulliMixture.")
            return cls._of_texts(as_texts(X), kind, vectorizer)
        if kind == "counts" and isinstance(X, np.ndarray) and X.ndim == 2 and is_text(X[:1].tolist()):
            raise ValueError("This array holds words. If each row is a document's tokens, pass X.tolist().")
        if kind == "counts" and is_text(X, expected=True):
            warnings.warn(
                "Every row is the same number of numerals, so they are taken as counts; "
                "if they are tokens, pass vectorizer=zoo.WordCounter().",
                stacklevel=6,
            )
        unnamed = not isinstance(X, pd.DataFrame) and getattr(X, "columns", None) is None
        if unnamed and hasattr(counter, "vocabulary_"):
            return cls._of_counts(X, kind, counter)
        if isinstance(X, SparseTable):
            encoding = cls(kind, X.shape[1], X.columns)
            return encoding, encoding.encode(X, "")
        X = as_table(X)
        if not isinstance(X, pd.DataFrame):
            matrix = _stored(_numbers(X), kind)
            return cls(kind, matrix.shape[1]), matrix
        X = _with_names(X)
        if kind == "real":
            chosen = [name for name in categorical(list(X.columns)) if _holds_categories(X[name])]
        else:
            chosen = [name for name in X if not _is_numeric(X[name])]
        levels = {name: _levels(X[name], kind) for name in chosen}
        orders = {name: _in_own_order(X[name]) for name in levels if _declares_order(X[name])}
        encoding = cls(kind, X.shape[1], list(X.columns), levels, orders=orders)
        return encoding, encoding.encode(X, "")

    @classmethod
    def _of_texts(cls, texts: Texts, kind: Kind, vectorizer: Vectorizer | None) -> tuple[Self, Matrix]:
        counter, counts = texts.counted_by(counter_for(vectorizer, texts))
        if not counts.nnz:
            raise ValueError(f"No words to count: the {len(texts)} texts have none of the vectorizer's.")
        name = None if texts.name is None else str(texts.name)
        return cls(kind, counts.shape[1], counter=counter, text_column=name), _numbers(counts)

    @classmethod
    def _of_counts(cls, X: Data, kind: Kind, counter: Counter) -> tuple[Self, Matrix]:
        """For counts whose columns are the words of a dictionary, or of a fitted vectoriser."""
        encoding = cls(kind, len(counter.vocabulary_), counter=counter)
        if isinstance(X, Bags) and X.shape[1] > encoding.n_inputs:
            raise ValueError(
                f"The corpus has the word number {X.shape[1] - 1}, but the vectorizer has only "
                f"{encoding.n_inputs} words."
            )
        return encoding, encoding.encode(X, "the vectorizer")

    def without_codes(self, X: Data) -> Data:
        """X with gaps in place of the codes for a missing answer."""
        if self.missing is None:
            return X
        X, codes = in_memory(X), MissingCodes.of(self.missing)
        if self.names is None and isinstance(X, pd.DataFrame) and X.shape[1] == self.n_inputs:  # by position
            return codes.blank_columns(X.set_axis(self.features, axis=1)).set_axis(X.columns, axis=1)
        return _without_codes(X, codes, self.names, self.levels)

    def encode(self, X: Data, model: str) -> Matrix:
        X = self.without_codes(X)
        if not isinstance(X, Ratings):
            return _stored(self._encode(in_memory(X), model), self.kind)
        if self.kind != "mixed":
            raise ValueError("Ratings are for NaiveBayesMixture, MMNB and DMMNB.")
        return X.over(self.features)

    def _encode(self, X: Data, model: str) -> Matrix:
        if self.counter is not None and isinstance(X, pd.DataFrame):
            X = self._texts_or_counts(X, model)
        if is_text(X, self.counter is not None) or (self.counter is not None and _all_empty(X)):
            if self.counter is None:
                raise ValueError(f"{model} was fitted on numbers, so it has no vocabulary to read text with.")
            texts = as_texts(X)
            matrix = _numbers(texts.counted_by(self.counter)[1])
            warn_of_unknown(matrix, texts.are_blank)
            return matrix
        if self.kind in ("counts", "binary") and _all_empty(X) and all(isinstance(row, list) for row in X):
            X = Bags.of((len(X), 1))
        if isinstance(X, Bags):
            if isinstance(self.counter, WordCounter):
                raise ValueError(
                    f"{model} numbered its own words, so it cannot read a corpus of word numbers; "
                    "pass texts or lists of tokens."
                )
            X = SparseTable.of(X.widened(len(self.features)))
        if isinstance(X, SparseTable):
            X = self._from_sparse(X)
        X = as_table(X)
        if isinstance(X, pd.DataFrame) and self.names is not None:
            X = _with_names(X)
            if absent := [name for name in self.names if name not in X]:
                raise ValueError(f"The data lacks columns that {model} was fitted on: {listing(absent)}.")
            return _numbers(self._columns(X[self.names]))
        matrix = _numbers(X)
        if matrix.shape[1] != len(self.features):
            raise ValueError(
                f"X has {matrix.shape[1]} features, but {model} is expecting "
                f"{len(self.features)} features as input."
            )
        return matrix

    @cached_property
    def features(self) -> list[str]:
        """A name for each column of the matrix."""
        if self.counter is not None:
            return self.counter.vocabulary_
        if self.names is None:
            return [f"x{index}" for index in range(self.n_inputs)]
        return [
            name if level is None else f"{name}={level}" for name in self.names for level in self.coded(name)
        ]

    def coded(self, name: str) -> list[str] | list[None]:
        """The levels of an input that have a column of the matrix; [None] for a number."""
        if name not in self.levels or self.kind == "mixed":
            return [None]
        if self.kind == "real":  # a single level is a constant column
            return self.levels[name][1:] or self.levels[name]
        return self.levels[name][-1:] if self.kind == "binary" else self.levels[name]

    def column_number(self, column: str | int) -> int:
        """Return the place in the matrix of a column of the data, from its name or its number in the data."""
        names = self.names if self.kind == "real" and self.names is not None else self.features
        is_number = isinstance(column, Integral) and not isinstance(column, bool)
        if is_number and -len(names) <= int(column) < len(names):
            column = names[int(column)]
        if isinstance(column, str) and column in self.features:
            return self.features.index(column)
        raise ValueError(f"The data has no column {column!r}; it has {listing(names, 12)}.")

    def with_categories(self, matrix: np.ndarray) -> pd.DataFrame:
        """Return the table that a "real" matrix encodes, with categoricals in place of the indicators."""
        encoded = pd.DataFrame(matrix, columns=self.features)
        columns = {}
        for name in self.names or self.features:
            if name in self.levels:
                indicators = encoded[[f"{name}={level}" for level in self.levels[name][1:]]]
                columns[name] = from_indicators(indicators.to_numpy(), self.levels[name])
            else:
                columns[name] = encoded[name]
        return pd.DataFrame(columns)

    def _texts_or_counts(self, frame: pd.DataFrame, model: str) -> Data:
        """The part of a table that a model of texts reads."""
        frame, numbered = _with_names(frame), isinstance(frame.columns, pd.RangeIndex)
        if set(frame) == set(self.features) and all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
            return self._columns(frame[self.features])
        if self.text_column in frame:
            return frame[self.text_column].astype(object)
        if self.text_column is None and frame.shape[1] == 1 and is_text(frame.iloc[:, 0]):
            return frame.iloc[:, 0]
        if self.text_column is None and isinstance(texts := texts_or_table(frame), pd.Series):
            return texts
        if frame.shape[1] != len(self.features):
            raise ValueError(f"{model} was fitted on texts, and the data has no column {self.text_column!r}.")
        if not numbered:
            warnings.warn("The columns are not the model's words, so they are taken in order.", stacklevel=2)
        return frame

    def _from_sparse(self, table: SparseTable) -> Matrix:
        """Unlike any sparse matrix, it is known to mean zero by an absent cell, so it can be made dense."""
        matrix = table.over(self.features) if self.names or self.counter else table
        if self.kind not in ("real", "mixed"):
            return matrix
        job = f"A dense table of {matrix.shape[0]:,} rows and {matrix.shape[1]:,} columns"
        require_memory(32.0 * matrix.shape[0] * matrix.shape[1], job, "use a model for counts, such as LDA")
        return matrix.toarray()

    def _columns(self, frame: pd.DataFrame) -> Data:
        if not self.levels and all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes):
            return frame.sparse.to_coo() if all(d.fill_value == 0 for d in frame.dtypes) else frame.to_numpy()
        if not self.levels and all(map(pd.api.types.is_any_real_numeric_dtype, frame.dtypes)):
            return frame.to_numpy(float, na_value=np.nan)
        job = f"A table of {len(frame):,} rows and {len(self.features):,} columns and levels"
        require_memory(
            16 * len(frame) * len(self.features), job, "leave out the columns that have many levels"
        )
        return np.column_stack([self._column(name, frame[name]) for name in frame])

    def _column(self, name: str, column: pd.Series) -> np.ndarray:
        if name not in self.levels:
            return _as_numbers(column)
        numbers = level_numbers(column, self.levels[name])
        known = numbers >= 0
        if unseen := sorted(column[~known].dropna().astype("string").unique()):
            if self.kind == "real":  # an input is not modelled, so it cannot count as missing
                raise ValueError(f"Column {name!r} has levels not seen in training: {listing(unseen)}.")
            message = f"Column {name!r} has levels not seen in training, which count as missing: "
            warnings.warn(f"{message}{listing(unseen)}.", stacklevel=2)
        if self.kind == "mixed":
            return np.where(known, numbers, np.nan)
        coded = np.arange(len(self.levels[name]))[-len(self.coded(name)) :]
        return np.where(known[:, None], numbers[:, None] == coded, np.nan)


def in_memory(X: Data) -> Data:
    """X in a form that can be read again and again. Any data frame or series becomes pandas' own, a stream
    of documents a list, and a gensim corpus a sparse table."""
    if isinstance(X, tuple) and len(X) == 2 and len(getattr(X[0], "shape", ())) == 2:
        raise ValueError(
            "Expected data, but got a pair whose first item is a table. If it came from `sample`, which also "
            "returns what generated each row, pass its first item."
        )
    X = as_pandas(X)
    has_own_form = isinstance(X, str | bytes | list | tuple | Mapping | Set) or hasattr(X, "__array__")
    if isinstance(X, Iterable) and not has_own_form and not hasattr(X, "shape"):
        once, X = isinstance(X, Iterator), list(X)
        if once and not X:
            raise ValueError("The data has no rows. An iterator can be read only once, so make it a list.")
    rows = X.tolist() if isinstance(X, pd.Series) and X.dtype == object else X
    return as_bags(rows) if isinstance(rows, list | tuple) and holds_bags(rows) else X


def is_text(X: Data, expected: bool = False) -> bool:
    """Whether X holds texts, or lists of tokens."""
    if isinstance(X, str):
        raise ValueError("Expected data, but got a single string: pass [text], or zoo.read(path).")
    if not isinstance(X, list | tuple | pd.Series | np.ndarray) or getattr(X, "ndim", 1) != 1:
        return False
    return holds_documents(X.tolist() if isinstance(X, pd.Series) else X, expected)


def as_table(X: Data) -> Data:
    """Tensors become NumPy or SciPy, and a frame whose columns are only numbered becomes an array."""
    X = in_memory(X)
    if isinstance(X, torch.Tensor):
        X = X.detach().cpu().double()
        if X.layout == torch.strided:
            return X.numpy()
        cells = X.to_sparse().coalesce()
        return sparse.csr_matrix((cells.values().numpy(), tuple(cells.indices().numpy())), shape=X.shape)
    if isinstance(X, pd.DataFrame) and isinstance(X.columns, pd.RangeIndex):
        return X.to_numpy(float, na_value=np.nan) if all(_is_numeric(X[name]) for name in X) else X
    return X


def take_rows(X: Data, rows: np.ndarray) -> Data:
    X = as_table(X)
    if isinstance(X, Ratings):
        return X[rows]
    if isinstance(X, SparseTable):
        return X.take(rows)
    if isinstance(X, pd.DataFrame | pd.Series):
        return X.iloc[rows]
    if isinstance(X, list | tuple):
        return [X[row] for row in rows]
    return (X.tocsr() if sparse.issparse(X) else np.asarray(X))[rows]


def with_absent(X: Data, names: list[str], optional: list[int]) -> Data:
    """X with the `optional` ones of these columns, as NaN if it lacks them."""
    X = as_table(X)
    if isinstance(X, pd.DataFrame):
        return X.assign(**{names[at]: np.nan for at in optional if names[at] not in map(str, X.columns)})
    if np.shape(X)[1:] != (len(names) - len(optional),):
        return X
    whole = np.full((len(X), len(names)), np.nan, dtype=np.result_type(np.asarray(X), float))
    whole[:, [at for at in range(len(names)) if at not in optional]] = X
    return whole


def count_rows(X: Data) -> int:
    X = in_memory(X)
    return X.shape[0] if hasattr(X, "shape") else len(X if isinstance(X, list | tuple) else np.asarray(X))


def listing(names: Sequence[object], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def _all_empty(X: Data) -> bool:
    """Whether X is documents that are all empty or missing, which do not show what kind they are."""
    if not isinstance(X, list | tuple | pd.Series) or not len(X):
        return False
    return all(not len(row) if isinstance(row, Sized) else pd.isna(row) for row in X)


def _without_codes(
    X: Data, codes: MissingCodes, names: list[str] | None = None, as_text: Collection[str] = ()
) -> Data:
    """`names` are for the columns of an array."""
    if isinstance(X, Ratings):
        return codes.blank_ratings(X)
    if is_text(X) or sparse.issparse(X := as_table(X)):
        return X
    if isinstance(X, pd.DataFrame):
        return codes.blank_columns(_with_names(X), as_text=as_text).set_axis(X.columns, axis=1)
    matrix = _numbers(X)
    if names is None or len(names) != matrix.shape[1]:
        names = [f"x{place}" for place in range(matrix.shape[1])]
        codes.number_columns(len(names))
    return codes.blank_columns(pd.DataFrame(matrix, columns=names, copy=True)).to_numpy(float)


def _with_names(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        raise ValueError(f"Columns share a name: {listing(list(frame.columns[frame.columns.duplicated()]))}.")
    return frame


def _is_numeric(column: pd.Series) -> bool:
    numeric = {"integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty"}
    return pd.api.types.infer_dtype(column) in numeric or column.isna().all()


def _holds_categories(column: pd.Series) -> bool:
    """Return whether a column is a categorical, or text other than measurements that are written as text."""
    if _is_numeric(column) or pd.api.types.infer_dtype(column) not in ("categorical", "string"):
        return False
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    numbers = pd.to_numeric(column.dropna().drop_duplicates().astype(object), errors="coerce")
    if numbers.count() < len(numbers):  # a few words among many numbers are a mistake, which gets an error
        return numbers.count() <= max(LONGEST_SCALE, len(numbers) / 2)
    if (numbers % 1).any() or len(numbers) > len(column) / 2:
        return False
    if len(numbers) > LONGEST_SCALE:
        warnings.warn(
            f"Column {column.name!r} holds numbers as text, so its {len(numbers)} values are taken as "
            "categories. If they are amounts, convert it with pandas.to_numeric.",
            stacklevel=2,
        )
    return True


def _declares_order(column: pd.Series) -> bool:
    """Return whether someone chose the order of a column's categories, which pandas sorts by default."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return False
    texts = list(map(str, column.cat.categories))
    return column.cat.ordered or texts != sorted(texts)


def _in_own_order(column: pd.Series) -> list[str]:
    """Return the levels that occur in a categorical, in the order of its categories."""
    return list(column.drop_duplicates().sort_values().astype("string").dropna().unique())


def _levels(column: pd.Series, kind: Kind) -> list[str]:
    if kind == "real":
        levels = indicator_levels(column)
    elif isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        levels = _in_own_order(column)
    else:
        levels = spelt_levels(column)
    if kind == "binary" and len(levels) > 2:
        raise ColumnError(f"Column {column.name!r} has more than two levels: {listing(levels)}.")
    if len(levels) > max(20, len(column) / 2):
        if holds_amounts(column):
            raise ColumnError(
                f"Column {column.name!r} holds numbers that are written as text, such as {levels[0]!r}. "
                "Take out the signs and any separators of thousands, or leave the column out."
            )
        raise ColumnError(
            f"Column {column.name!r} has {len(levels)} levels in {len(column)} rows, like an ID, dates or "
            "free text. Leave it out, or pass it alone as a list of texts."
        )
    if holds_dates(column):
        warnings.warn(f"Column {column.name!r} holds dates, and each is modelled as a level.", stacklevel=2)
    return levels


def _as_numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "mM":
        raise ColumnError(f"Column {column.name!r} must hold numbers, but holds dates or times.")
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    if len(wrong := np.flatnonzero(np.isnan(numbers) & column.notna().to_numpy())):
        value = f"{column.iloc[wrong[0]]!r:.40}"
        raise ColumnError(f"Column {column.name!r} must hold numbers, but row {wrong[0]} holds {value}.")
    return numbers


def _numbers(X: Data) -> Matrix:
    if getattr(X, "shape", (1,))[:1] == (0,):
        raise ValueError("The data has no rows.")
    if type(X) is np.ndarray and X.dtype == np.float64 and X.ndim == 2 and X.size:
        return np.ascontiguousarray(X)  # `check_array` would take as long as a small prediction
    if sparse.issparse(X) and X.ndim == 2:
        require_shape(X.shape[0], X.shape[1], X.nnz)
    matrix = check_array(X, accept_sparse="csr", dtype=np.float64, order="C", ensure_all_finite=False)
    if sparse.issparse(matrix):
        matrix = sparse.csr_matrix(matrix, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def _stored(matrix: Matrix, kind: Kind) -> Matrix:
    if kind != "mixed":
        return matrix
    if sparse.issparse(matrix):
        raise TypeError(
            "A sparse matrix does not say whether an absent cell is zero or missing: "
            "pass its toarray(), or zoo.Ratings(rows, columns, values)."
        )
    observed = ~np.isnan(matrix)
    offsets = np.append(0, observed.sum(axis=1).cumsum())
    return sparse.csr_matrix((matrix[observed], observed.nonzero()[1], offsets), shape=matrix.shape)
