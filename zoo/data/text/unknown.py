"""The warning about documents of which a model knows no word."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from scipy import sparse

_SAID: ContextVar[list[bool] | None] = ContextVar("said", default=None)


def warn_of_unknown(counts: sparse.csr_matrix, are_blank: np.ndarray) -> None:
    rows, said = np.flatnonzero((counts.getnnz(axis=1) == 0) & ~are_blank), _SAID.get()
    if not len(rows) or said:
        return
    if said is not None:
        said.append(True)
    warnings.warn(
        f"In {len(rows):,} of {len(are_blank):,} documents every word is unknown to the model, so "
        f"{'they count' if len(rows) > 1 else 'it counts'} as empty; the first is row {rows[0]}.",
        stacklevel=2,
    )


@contextmanager
def warning_once(at_all: bool = True) -> Iterator[None]:
    """For a job that reads the same documents several times."""
    outer = _SAID.get()
    token = _SAID.set(([] if outer is None else outer) if at_all else [True])
    try:
        yield
    finally:
        _SAID.reset(token)
