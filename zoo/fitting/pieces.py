"""Measure and join pieces of data, in whichever form they come."""

from collections.abc import Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.data.tables.encoding import is_text
from zoo.data.tables.sparse_table import SparseTable


def n_bytes(X: Any) -> float:
    """About what the values take, with eight for a number and one for a letter."""
    if sparse.issparse(X):
        return 8.0 * (X.nnz + X.shape[0])
    return float(sum(len(text) for text in X if isinstance(text, str))) if is_text(X) else 8.0 * np.size(X)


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
