"""From a publisher's files to ours, in the user's cache. Nothing is kept unless it has been checked."""

import gzip
import hashlib
import os
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from zoo.data.files.writing import atomically
from zoo.data.named.publishers import Publication

TIMEOUT_SECONDS = 30
_DAMAGED = (ValueError, EOFError, gzip.BadGzipFile, tarfile.TarError, zipfile.BadZipFile, zlib.error)


class FetchError(Exception):
    """The message is a clause that says what went wrong."""


def is_offline() -> bool:
    return os.environ.get("ZOO_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def fetch(publication: Publication, paths: Sequence[Path], by_hand: Path) -> None:
    """Write the data set to `paths`. A publisher's file that is in the folder `by_hand` is not downloaded."""
    try:
        downloads = [_content(url, publication.sha256, by_hand) for url in publication.urls]
        _warn_of_another_checksum(publication, downloads[0])
        _store(_checked(publication, downloads), paths, publication.label)
    except OSError as error:
        raise FetchError(f"the cache cannot be used ({error}); XDG_CACHE_HOME moves it") from error


def _warn_of_another_checksum(publication: Publication, download: bytes) -> None:
    if publication.reported_sha256 is None:
        return
    found = hashlib.sha256(download).hexdigest()
    if found != publication.reported_sha256:
        warnings.warn(
            f"The file from {publication.urls[0]} has the SHA-256 checksum {found}, where "
            f"{publication.reported_sha256} was expected. It is used only if it has the expected "
            f"{publication.rows:,} rows in {publication.classes} classes.",
            stacklevel=5,
        )


def _checked(publication: Publication, downloads: list[bytes]) -> pd.DataFrame:
    try:
        return publication.table(*downloads)
    except _DAMAGED as error:
        raise FetchError(f"the publisher's file is not as expected: {error}") from error


def _content(url: str, sha256: str | None, by_hand: Path) -> bytes:
    name = url.rpartition("/")[2]
    if (by_hand / name).is_file():
        return (by_hand / name).read_bytes()
    if is_offline():
        raise FetchError("ZOO_OFFLINE forbids downloading it, until you unset that variable")
    by_hand.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=by_hand) as folder:
        return _download(url, name, sha256, folder).read_bytes()


def _download(url: str, name: str, sha256: str | None, folder: str) -> Path:
    import pooch  # few runs download anything

    fetcher = pooch.Pooch(folder, base_url="", registry={name: sha256}, urls={name: url})
    downloader = pooch.HTTPDownloader(progressbar=True, chunk_size=2**16, timeout=TIMEOUT_SECONDS)
    try:
        return Path(fetcher.fetch(name, downloader=downloader))
    except OSError as error:  # the errors of requests are among these
        raise FetchError(f"the download failed ({_cause(error)})") from error
    except ValueError as error:
        raise FetchError("the download has the wrong checksum") from error


def _cause(error: OSError) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"the server answered {response.status_code} {response.reason}"
    if "timed out" in str(error):
        return f"the server was silent for {TIMEOUT_SECONDS} seconds"
    if "IncompleteRead" in str(error):
        return "it was cut short"
    return error.strerror or type(error).__name__


def _store(table: pd.DataFrame, paths: Sequence[Path], label: str) -> None:
    """A set of several files has one for each class, which is named after it."""
    for path in paths:
        rows = table if len(paths) == 1 else table[table[label] == path.name.removesuffix(".jsonl.gz")]
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomically(path) as file:
            if path.suffix == ".csv":
                file.write(rows.to_csv(index=False, float_format="%.15g").encode())
            else:
                file.write(gzip.compress(rows.to_json(orient="records", lines=True).encode(), 6))
