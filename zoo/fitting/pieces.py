"""Sample and join pieces of data, in whichever form they come."""

from collections.abc import Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.data.tables.encoding import count_rows, is_text
from zoo.data.tables.sparse_table import SparseTable

MOST_LEVELS = 1000  # a column with more distinct values than this holds numbers or text


def n_bytes(X: Any) -> float:
    """About what the values take, with eight for a number and one for a letter."""
    if sparse.issparse(X):
        return 8.0 * (X.nnz + X.shape[0])
    return float(sum(len(text) for text in X if isinstance(text, str))) if is_text(X) else 8.0 * np.size(X)


def sample_rows(X: Any, y: Any, most_bytes: float, generator: np.random.Generator) -> np.ndarray:
    """The numbers of some rows, among which are every label, and every level of each column."""
    n_rows = count_rows(X)
    size = int(n_rows * most_bytes / max(n_bytes(X), 1))
    if size >= n_rows:
        return np.arange(n_rows)
    chosen = [generator.choice(n_rows, max(size, 1), replace=False)]
    columns = [] if sparse.issparse(X) or is_text(X) else [column for _, column in pd.DataFrame(X).items()]
    for column in [*columns, *([] if y is None else [pd.Series(np.asarray(y))])]:
        if column.head(2 * MOST_LEVELS).nunique() <= MOST_LEVELS:
            firsts = np.flatnonzero(~column.duplicated())
            chosen.append(firsts if len(firsts) <= MOST_LEVELS else firsts[:0])
    return np.unique(np.concatenate(chosen))


def _with_shared_categories(frames: Sequence[pd.DataFrame]) -> Sequence[pd.DataFrame]:
    """Give a categorical column the same categories in every piece, so that a join keeps their order."""
    shared = {}
    for name in frames[0].select_dtypes("category"):
        dtypes = [frame[name].dtype for frame in frames if name in frame and frame[name].notna().any()]
        if dtypes and all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
            with suppress(CycleError):  # the pieces disagree
                shared[name] = _merged(dtypes)
    if not shared:
        return frames
    return [
        frame.assign(
            **{
                name: frame[name].astype(object).astype(dtype)
                for name, dtype in shared.items()
                if name in frame
            }
        )
        for frame in frames
    ]


def _merged(dtypes: Sequence[pd.CategoricalDtype]) -> pd.CategoricalDtype:
    """Return all the categories, in an order that agrees with each of these."""
    ordered = all(dtype.ordered for dtype in dtypes)
    orders = [list(dtype.categories) for dtype in dtypes]
    if not ordered and all(order == sorted(order, key=str) for order in orders):
        return pd.CategoricalDtype(sorted(set().union(*orders), key=str))
    sorter = TopologicalSorter[object]()
    for order in orders:
        sorter.add(order[0])
        for earlier, later in pairwise(order):
            sorter.add(later, earlier)
    return pd.CategoricalDtype(list(sorter.static_order()), ordered)


def join(pieces: Sequence[Any]) -> Any:
    first = pieces[0]
    if first is None:
        return None
    if isinstance(first, pd.DataFrame):
        return pd.concat(_with_shared_categories(pieces), ignore_index=True)
    if isinstance(first, pd.Series):
        return pd.concat(pieces, ignore_index=True)
    if not sparse.issparse(first):
        return np.concatenate(pieces)
    if not isinstance(first, SparseTable):
        return sparse.vstack(pieces, format="csr")
    names = first.columns and list(dict.fromkeys(name for piece in pieces for name in piece.columns or ()))
    if names is None and len(widths := sorted({piece.shape[1] for piece in pieces})) > 1:
        raise ValueError(f"The shards have from {widths[0]:,} to {widths[-1]:,} columns, and no vocabulary.")
    return SparseTable.of(sparse.vstack([piece.over(names) for piece in pieces], format="csr"), names)
