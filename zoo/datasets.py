"""Named data sets: `names()` lists them and `load(name)` returns one."""

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from zoo.data.named import catalogue, fetching
from zoo.data.named.catalogue import CATALOGUE, Entry
from zoo.data.named.publishers import PUBLICATIONS

__all__ = ["Dataset", "DatasetNotFoundError", "availability", "load", "names"]

_SHIPPED = Path(catalogue.__file__).with_name("shipped")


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


def availability(name: str) -> str:
    """How a data set can be had: it is "included", it is a "download", or it has "no source"."""
    if _is_in(_SHIPPED, _entry(name)):
        return "included"
    return "download" if name in PUBLICATIONS else "no source"


def load(name: str) -> Dataset:
    """Load a data set from `$ZOO_DATA`, the user's cache, the package or, failing those, its publisher.

    A download is kept in the cache, and `ZOO_OFFLINE=1` forbids it. A set that cannot be had raises
    `DatasetNotFoundError`, which gives the publisher's address if there is one, and says what to put where.
    """
    entry = _entry(name)
    folder = next((each for each in [*_folders(), _SHIPPED] if _is_in(each, entry)), None) or _fetch(name)
    return Dataset(name, *entry.read(*(folder / file for file in entry.files)), entry.source)


def _entry(name: str) -> Entry:
    if name not in CATALOGUE:
        raise ValueError(f"Unknown data set {name!r}; the names are {', '.join(names())}.")
    return CATALOGUE[name]


def _cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "mixture-zoo").expanduser()


def _folders() -> list[Path]:
    return [Path(folder).expanduser() for folder in (os.environ.get("ZOO_DATA"), _cache()) if folder]


def _is_in(folder: Path, entry: Entry) -> bool:
    return all((folder / file).is_file() for file in entry.files)


def _fetch(name: str) -> Path:
    """Put the set in the cache, and return that folder."""
    files, by_hand = CATALOGUE[name].files, _cache() / "downloads"
    if name not in PUBLICATIONS:
        raise DatasetNotFoundError(
            f"Data set {name!r} has no source to download it from. If you have a copy, {_advice(files)}."
        )
    try:
        fetching.fetch(PUBLICATIONS[name], [_cache() / file for file in files], by_hand)
    except fetching.FetchError as error:
        raise DatasetNotFoundError(
            f"Data set {name!r} is not on this machine, and {error}. "
            f"You can save {' and '.join(PUBLICATIONS[name].urls)} in {by_hand} yourself. "
            f"If you have a converted copy, {_advice(files)}."
        ) from error
    return _cache()


def _advice(files: tuple[str, ...]) -> str:
    folder = _folders()[0]
    first, *others = (file for file in files if not (folder / file).is_file())
    absent = f"{first} and {len(others)} more" if others else first
    return f"put {absent} in {folder}, or set ZOO_DATA to the folder that has the data"
