"""Tell what a file or a folder holds, and hand it to its reader."""

import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from zoo.basics.memory import TooLargeError
from zoo.basics.notes import Notes, some
from zoo.data.files import sparse_formats
from zoo.data.files.arrays import read_npy, read_npz
from zoo.data.files.compression import uncompressed, unzipped
from zoo.data.files.decoding import read_text
from zoo.data.files.delimited import read_delimited
from zoo.data.files.folders import read_folder
from zoo.data.files.formats import FORMATS, NAMES, format_of
from zoo.data.files.header import names_a_column
from zoo.data.files.json_lines import read_json_lines
from zoo.data.files.json_tables import read_json
from zoo.data.files.lines import is_one_column_of_words, is_prose, is_sentence, read_lines
from zoo.data.files.missing import Declared, MissingCodes
from zoo.data.files.options import Options
from zoo.data.files.parquet import read_parquet
from zoo.data.files.paths import expanded
from zoo.data.files.rows import first_lines
from zoo.data.files.spaces import is_spaced_table
from zoo.data.files.triples import naming_columns, to_ratings
from zoo.data.files.vocabularies import find_vocabulary, with_vocabulary
from zoo.data.files.workbooks import read_excel
from zoo.data.tables.identifiers import holds_dates
from zoo.data.tables.sparse_table import SparseTable

Table: TypeAlias = pd.DataFrame | SparseTable

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_MOVIELENS = re.compile(r"\w+::\w+::[-\d.]+(::\d+)?$", re.MULTILINE)
_SNIFFED_CHARACTERS = 100_000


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
) -> Any:
    """Read a file, or a folder of texts, as a DataFrame, a `SparseTable` or `Ratings`.

    Options left as None are worked out from the file. An ID column becomes the index, and `attrs["notes"]`
    lists what was unusual; a note that may mean a wrong reading is also a warning.

    Parameters
    ----------
    path : str or path
        A folder gives a row for each file, with the columns `text` and, if it has sub-folders, `label`.
    format : str, optional
        "csv", "json-lines", "excel", "parquet", "lines", "npy", "npz", "matrix-market", "uci", "lda-c",
        "svmlight", or "ratings" for a table of (user, item, rating) rows.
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
        The name of a workbook's sheet, or of an array in an .npz file.
    vocabulary : str or path, optional
        For a sparse format: a file with each column's word on a line, or gensim's dictionary as text.
    missing : a number or a text, a list of them, or a dict of them by column, optional
        Codes that stand for a missing answer, such as `[99, "refused"]` or `{"q3": -9}`. A list may hold
        such a dict too. The codes for all columns leave IDs alone.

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
    options = Options(encoding, separator, decimal, header, multiline, sheet, codes)
    try:
        if path.is_dir():
            data, found = read_folder(path, notes, encoding=encoding), "folder"
        else:
            with unzipped(path) as plain:
                data, found = _read_file(plain, format, notes, options)
        if sheet is not None and found not in ("excel", "npz"):
            raise ValueError("the sheet option is for Excel and .npz files")
        if isinstance(data, SparseTable) and (vocabulary := vocabulary or find_vocabulary(path, found)):
            data = with_vocabulary(data, found, expanded(vocabulary), encoding, notes)
        elif vocabulary is not None:
            raise ValueError("the vocabulary option is for sparse formats")
        if isinstance(data, SparseTable):
            data = codes.blank_sparse(data)
        else:
            data = codes.blank_table(data, spared=naming_columns(data, "ratings" in (format, found)))
        codes.report(notes)
        if "ratings" in (format, found):
            data, found = to_ratings(pd.DataFrame(data), notes), "ratings"
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{path}: {' '.join(str(error).split()).rstrip('.')}.") from None
    if isinstance(data, pd.DataFrame) and (dates := [name for name in data if holds_dates(data[name])]):
        notes.add(f"dates or times: {some(dates)}")
    for doubt in notes.doubts:
        warnings.warn(doubt, stacklevel=2)
    data.attrs |= {"notes": notes.remarks, "format": NAMES[found]}
    return data


def _read_file(path: Path, format: str | None, notes: Notes, options: Options) -> tuple[Table, str]:
    ratings = format == "ratings"
    format = format_of(path) if format is None or ratings else format
    binary: dict[str, Callable[[Path], Table]] = {
        "excel": lambda plain: read_excel(plain, notes, options),
        "parquet": lambda plain: read_parquet(plain, notes),
        "npy": lambda plain: read_npy(plain, notes),
        "npz": lambda plain: read_npz(plain, notes, options.sheet),
    }
    if format is not None and format in binary:
        with uncompressed(path) as plain:
            return binary[format](plain), format

    text = read_text(path, options.encoding, notes)
    start = text if len(text) < _SNIFFED_CHARACTERS else text[: text.rfind("\n", 0, _SNIFFED_CHARACTERS)]
    if format is None and _MOVIELENS.match(start) and not options.separator:
        tabbed = replace(options, separator="\t", decimal=".", header=False)
        return read_delimited(text.replace("::", "\t"), notes, tabbed), "ratings"
    if format is None and not ratings and not options.separator and options.header is None:
        format, lines = sparse_formats.sniff(start), first_lines(start)
        if format is None and not is_spaced_table(lines, options.missing.all):
            one_column = is_one_column_of_words(lines)
            if one_column and not names_a_column(lines[0], lines[1:]):
                return _as_lines(text, notes)
            if one_column or is_prose(start):
                return _table_or_lines(text, notes, options)
    readers: dict[str, Callable[[], Table]] = {
        "csv": lambda: read_delimited(text, notes, options),
        "json": lambda: read_json(text, notes, options),
        "json-columns": lambda: read_json(text, notes, options, by_row=False),
        "json-index": lambda: read_json(text, notes, options, by_row=True),
        "json-lines": lambda: read_json_lines(text, notes, options),
        "lines": lambda: read_lines(text, notes),
        "matrix-market": lambda: sparse_formats.read_matrix_market(text, notes),
        "uci": lambda: sparse_formats.read_uci(text, notes),
        "lda-c": lambda: sparse_formats.read_lda_c(text, notes),
        "svmlight": lambda: sparse_formats.read_svmlight(text, notes),
        "low": lambda: sparse_formats.read_low(text),
    }
    return readers[format or "csv"](), format or "csv"


def _table_or_lines(text: str, notes: Notes, options: Options) -> tuple[pd.DataFrame, str]:
    """Lines of words are a table only if they read as one, under a header of short names."""
    own = Notes()
    with suppress(ValueError):
        frame = read_delimited(text, own, options)
        headless = "x0" in frame and not len(frame.select_dtypes("number").columns)
        if not headless and not any(map(is_sentence, frame.columns)):
            notes.remarks += own.remarks
            notes.doubts += own.doubts
            return frame, "csv"
    return _as_lines(text, notes)


def _as_lines(text: str, notes: Notes) -> tuple[pd.DataFrame, str]:
    notes.add("read as one document a line; if it is a table, set the format option to csv")
    return read_lines(text, notes), "lines"
