"""Read a file or a folder into a DataFrame."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from zoo.data.decoding import read_text
from zoo.data.delimited import read_delimited
from zoo.data.folders import read_folder
from zoo.data.json_lines import read_json_lines
from zoo.data.notes import Notes

_READERS: dict[str, Callable[..., pd.DataFrame]] = {
    **dict.fromkeys(["", ".csv", ".tsv", ".tab", ".txt", ".dat", ".data"], read_delimited),
    **dict.fromkeys([".jsonl", ".ndjson"], read_json_lines),
}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV or JSON Lines, gzipped or not, or a folder of text files.

    Options left as None are worked out from the file. An ID column becomes the index, and
    `frame.attrs["notes"]` lists what was unusual; a note that may mean a wrong reading is also a warning.

    Parameters
    ----------
    path : str or path
        A folder gives a row for each file, with the columns `text` and, if it has sub-folders, `label`.
    encoding : str, optional
        Such as "cp1250". A file that marks its own encoding is read in that one.
    separator : str, optional
        One character, "tab" or "space".
    decimal : "." or ",", optional
    header : bool, optional
        Whether the table starts with column names. Without them the columns are x0, x1, ...

    Raises
    ------
    FileNotFoundError
    ValueError
        If the file is malformed or ambiguous. The message names the place and the fix.
    """
    path = Path(path).expanduser()
    if separator is not None and len(separator := _SEPARATOR_NAMES.get(separator, separator)) != 1:
        raise ValueError(f"The separator must be one character, 'tab' or 'space', not {separator!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    if not isinstance(header, bool | None):
        raise ValueError(f"header must be True, False or None, not {header!r}.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file or folder at {path}.")

    notes = Notes()
    try:
        if path.is_dir():
            frame = read_folder(path, notes, encoding=encoding)
        else:
            reader = _reader(path)
            text = read_text(path, encoding, notes)
            frame = reader(text, notes, separator=separator, decimal=decimal, header=header)
    except ValueError as error:
        raise ValueError(f"{path}: {error}.") from None
    for doubt in notes.doubts:
        warnings.warn(doubt, stacklevel=2)
    frame.attrs["notes"] = notes.remarks
    return frame


def _reader(path: Path) -> Callable[..., pd.DataFrame]:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in _READERS:
        raise ValueError(f"{suffix} files are not supported; save it as CSV (.csv) or JSON Lines (.jsonl)")
    return _READERS[suffix]
