"""Named data sets: `names()` lists them and `load(name)` returns one."""

import os
import socket
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path

import pandas as pd
from sklearn.datasets import get_data_home

from zoo.data.named.catalogue import CATALOGUE, Entry, Parts

__all__ = ["Dataset", "DatasetNotFoundError", "load", "names"]

_TIMEOUT_SECONDS = 10


class DatasetNotFoundError(FileNotFoundError):
    """A data set is not on this machine and could not be fetched."""


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A named data set.

    Attributes
    ----------
    name : str
    X : DataFrame or Series
        A table, or the texts of a corpus.
    y : Series or None
        The label of each row.
    extra : DataFrame or None
        What else is known of the rows or the columns.
    source : str
        Whom to credit.
    """

    name: str
    X: pd.DataFrame | pd.Series
    y: pd.Series | None
    extra: pd.DataFrame | None
    source: str

    def __repr__(self) -> str:
        size = "texts" if self.X.ndim == 1 else f"rows x {self.X.shape[1]} columns"
        classes = "" if self.y is None else f", {self.y.nunique()} classes"
        return f"<Dataset {self.name}: {len(self.X):,} {size}{classes}>"


def names() -> list[str]:
    """The names that `load` accepts."""
    return sorted(CATALOGUE)


def load(name: str) -> Dataset:
    """Load a data set from `$ZOO_DATA`, the user's cache or, failing those, its publisher.

    Iris, wine, wdbc and digits come with scikit-learn and always load. Any other set that cannot be had
    raises `DatasetNotFoundError`, which says what file to put where.
    """
    if name not in CATALOGUE:
        raise ValueError(f"Unknown data set {name!r}; the names are {', '.join(names())}.")
    entry = CATALOGUE[name]
    X, y, extra, edition = _find(name, entry)
    return Dataset(name, X, y, extra, f"{entry.source}; {edition}" if edition else entry.source)


def _folders() -> list[Path]:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "mixture-zoo")
    return [Path(folder).expanduser() for folder in (os.environ.get("ZOO_DATA"), cache) if folder]


def _find(name: str, entry: Entry) -> Parts:
    folders = _folders()
    for folder in folders:
        paths = [folder / file for file in entry.files]
        if all(path.is_file() for path in paths):
            return entry.read(*paths)

    first, *others = (file for file in entry.files if not (folders[0] / file).is_file())
    files = f"{first} and {len(others)} more" if others else first
    advice = f"put {files} in {folders[0]}, or set ZOO_DATA to the folder that has the data"
    if entry.fetch is None:
        raise DatasetNotFoundError(f"Data set {name!r} was not found: {advice}.")
    try:
        return _download(entry.fetch)
    except (OSError, HTTPException, ValueError, EOFError) as error:
        cause = "its checksum is wrong" if "checksum" in str(error) else type(error).__name__
        raise DatasetNotFoundError(
            f"Data set {name!r} could not be downloaded ({cause}): {advice}."
        ) from error


def _download(fetch: Callable[[], Parts]) -> Parts:
    """scikit-learn's fetchers compare checksums. But they take no time-out, without which they hang behind a
    firewall, and they may leave what they had so far in their cache."""
    home, previous = Path(get_data_home()), socket.getdefaulttimeout()
    before = set(home.rglob("*"))
    socket.setdefaulttimeout(previous or _TIMEOUT_SECONDS)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*(Retry|Invalid cache)")
            return fetch()
    except BaseException:
        for path in filter(Path.is_file, set(home.rglob("*")) - before):
            path.unlink()
        raise
    finally:
        socket.setdefaulttimeout(previous)
