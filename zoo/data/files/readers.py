"""`zoo.read`: check the options, read the file or the folder, and say what was unusual."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from zoo.basics.memory import TooLargeError
from zoo.basics.notes import Notes, some
from zoo.data.files.dispatch import Table, read_file
from zoo.data.files.folders import read_folder
from zoo.data.files.formats import FORMATS, NAMES
from zoo.data.files.long_counts import (
    asked_columns,
    count_columns,
    is_named_like_counts,
    lost_names,
    to_counts,
)
from zoo.data.files.options import Options
from zoo.data.files.paths import expanded
from zoo.data.files.single_cell import find_10x_matrix, read_10x
from zoo.data.files.triples import naming_columns, to_ratings
from zoo.data.files.vocabularies import find_vocabulary, with_vocabulary
from zoo.data.tables.identifiers import date_columns
from zoo.data.tables.missing import Declared, MissingCodes
from zoo.data.tables.sparse_table import SparseTable

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    multiline: bool | None = None,
    sheet: str | None = None,
    vocabulary: str | os.PathLike[str] | None = None,
    missing: Declared | None = None,
    as_text: str | Iterable[str] = (),
    keep: str | Iterable[str] = (),
) -> Any:
    """Read a file, or a folder, as a DataFrame, a `SparseTable` or `Ratings`.

    Options left as None are worked out from the file. An ID column becomes the index, and `attrs["notes"]`
    lists what was unusual; a note that may mean a wrong reading is also a warning.

    Parameters
    ----------
    path : str or path
        A folder gives a row for each file, with the columns `text` and, if it has sub-folders, `label`.
        A folder of 10x Genomics counts gives a row for each cell.
    format : str, optional
        "csv", "json", "json-lines", "excel", "parquet", "arff", "spss", "stata", "sas", "lines", "npy",
        "npz", "matrix-market", "uci", "lda-c", "svmlight", "low", "10x" or "h5ad". "json-columns" and
        "json-index" say which way round a JSON table is. "ratings" is for a table of (user, item, rating)
        rows, and "counts" for one of (document, term, count) rows.
    encoding : str, optional
        Such as "cp1250". A file that marks its own encoding is read in that one.
    separator : str, optional
        One character, "tab" or "space".
    decimal : "." or ",", optional
    header : bool, optional
        Whether the table starts with column names. Without them the columns are x0, x1, ...
    multiline : bool, optional
        Whether a value in quotes may run over several lines. If not, each line is a row.
    sheet : str, optional
        The name of a workbook's sheet, an .npz file's array, an .h5ad file's layer, or a type of 10x feature.
    vocabulary : str or path, optional
        For a sparse format: a file with each column's word on a line, or gensim's dictionary as text.
    missing : a number or a text, a list of them, or a dict of them by column, optional
        Codes that stand for a missing answer, such as `[99, "refused"]` or `{"q3": -9}`. A list may hold
        such a dict too. The codes for all columns leave IDs alone.
    as_text : a column's name, or several, optional
        Columns whose cells stay as they are written, so that `07` is not 7. A format that stores its
        columns' types, such as Parquet, keeps them.
    keep : a column's name, or several, optional
        Columns that the result must have. A survey export's bookkeeping column is then not set aside, a
        tick-all-that-apply column stays whole, and "question: option" gets its column even if nobody
        ticked it. An annotation of an .h5ad file's cells becomes a column, or a sparse table's labels.

    Raises
    ------
    FileNotFoundError
    ValueError
        If the file is malformed, ambiguous or too large. The message names the place and the fix.
    """
    path = expanded(path)
    if format is not None and format not in FORMATS:
        raise ValueError(f"The format must be one of {', '.join(FORMATS)}, not {format!r}.")
    if separator is not None and len(separator := _SEPARATOR_NAMES.get(separator, separator)) != 1:
        raise ValueError(f"The separator must be one character, 'tab' or 'space', not {separator!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    for name, switch in (("header", header), ("multiline", multiline)):
        if not isinstance(switch, bool | None):
            raise ValueError(f"{name} must be True, False or None, not {switch!r}.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file or folder at {path}.")

    notes, codes = Notes(), MissingCodes.of(missing)
    as_text, keep = _names(as_text), _names(keep)
    options = Options(
        encoding, separator, decimal, header, multiline, sheet, as_text=as_text, keep=keep, missing=codes
    )
    try:
        data, found = _read_table(path, format, notes, options)
        if isinstance(data, SparseTable) and (vocabulary := vocabulary or find_vocabulary(path, found)):
            data = with_vocabulary(data, found, expanded(vocabulary), encoding, notes)
        elif vocabulary is not None:
            raise ValueError("the vocabulary option is for sparse formats")
        if isinstance(data, SparseTable):
            data = codes.blank_sparse(data)
        else:
            for name in data.attrs.get("set_aside", ()):
                codes.by_column.pop(name, None)
            data = codes.blank_table(data, naming_columns(data, "ratings" in (format, found)), as_text)
            present = {*data.columns.tolist(), *data.index.names}
            for purpose, names in (("read as text", as_text), ("kept", keep)):
                if absent := [name for name in names if name not in present]:
                    notes.doubt(f"to be {purpose}, but not found: {some(absent)}")
        codes.report(notes)
        if "ratings" in (format, found):
            data, found = to_ratings(pd.DataFrame(data), notes), "ratings"
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{path}: {' '.join(str(error).split()).rstrip('.')}.") from None
    except MemoryError:  # for what the readers' estimates miss
        raise TooLargeError(f"{path}: reading it ran out of memory; split it into shards.") from None
    if isinstance(data, pd.DataFrame) and (dates := date_columns(data)):
        notes.add(f"dates or times: {some(dates)}")
    for doubt in notes.doubts:
        warnings.warn(doubt, stacklevel=2)
    data.attrs |= {"notes": notes.remarks, "format": NAMES[found]}
    return data


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


def _read_table(path: Path, format: str | None, notes: Notes, options: Options) -> tuple[Table, str]:
    """The file's table, which is sparse if it lists documents, terms and counts."""
    if format in (None, "10x") and (matrix := find_10x_matrix(path)):
        return read_10x(matrix, notes, options), "10x"
    if format == "10x":
        raise ValueError(
            "10x counts need matrix.mtx, barcodes.tsv, and features.tsv or genes.tsv, in one folder"
        )
    if path.is_dir():
        data, found = read_folder(path, notes, encoding=options.encoding), "folder"
    else:
        data, found = read_file(path, format, notes, options)
    if options.sheet is not None and found not in ("excel", "npz", "h5ad"):
        raise ValueError("the sheet option is for Excel and .npz files, and for single-cell data")
    if isinstance(data, SparseTable) or format not in (None, "counts") or found == "ratings":
        return data, found
    columns = count_columns(data) or (asked_columns(data) if format else None)
    if columns is None:
        if is_named_like_counts(data):
            notes.doubt(
                "read as a plain table; if it lists the counts of terms, set the format option to counts"
            )
        return data, found
    if lost := lost_names(data, columns):
        notes.remarks, notes.doubts = [], []
        data, _ = read_file(path, format, notes, replace(options, verbatim=lost))
    notes.remarks = [remark for remark in notes.remarks if "named like an ID" not in remark]
    return to_counts(data, columns, notes, guessed=format is None), "counts"
