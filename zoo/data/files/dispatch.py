"""Tell which format a file is in, and hand it to its reader."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from zoo.basics.notes import Notes
from zoo.data.files import sparse_formats
from zoo.data.files.arff import is_arff, read_arff
from zoo.data.files.arrays import read_npy, read_npz
from zoo.data.files.compression import uncompressed, unzipped
from zoo.data.files.decoding import read_text
from zoo.data.files.delimited import read_delimited
from zoo.data.files.formats import format_of
from zoo.data.files.h5ad import read_h5ad
from zoo.data.files.header import names_a_column
from zoo.data.files.json_lines import read_json_lines
from zoo.data.files.json_tables import read_json
from zoo.data.files.lines import is_one_column_of_words, is_prose, is_sentence, read_lines
from zoo.data.files.options import Options
from zoo.data.files.parquet import read_parquet
from zoo.data.files.rows import first_lines
from zoo.data.files.spaces import is_spaced_table
from zoo.data.files.statistical import read_statistical
from zoo.data.files.workbooks import read_excel
from zoo.data.tables.sparse_table import SparseTable

Table: TypeAlias = pd.DataFrame | SparseTable

_MOVIELENS = re.compile(r"\w+::\w+::[-\d.]+(::\d+)?$", re.MULTILINE)
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_SNIFFED_CHARACTERS = 100_000


def read_file(path: Path, format: str | None, notes: Notes, options: Options) -> tuple[Table, str]:
    """The file's table, and its format. Ratings and counts come as the table that lists them."""
    with unzipped(path) as plain:
        return _read(plain, path, format, notes, options)


def _read(path: Path, origin: Path, format: str | None, notes: Notes, options: Options) -> tuple[Table, str]:
    is_table = format in ("ratings", "counts")
    format = format_of(path) if format is None or is_table else format
    binary: dict[str, Callable[[Path], Table]] = {
        "excel": lambda plain: read_excel(plain, notes, options),
        "parquet": lambda plain: read_parquet(plain, notes, options),
        "npy": lambda plain: read_npy(plain, notes),
        "npz": lambda plain: read_npz(plain, notes, options.sheet),
        "h5ad": lambda plain: read_h5ad(plain, notes, options),
        "spss": lambda plain: read_statistical(plain, "spss", origin, notes, options),
        "stata": lambda plain: read_statistical(plain, "stata", origin, notes, options),
        "sas": lambda plain: read_statistical(plain, "sas", origin, notes, options),
    }
    if format is not None and format in binary:
        with uncompressed(path) as plain:
            return binary[format](plain), format

    text = read_text(path, options.encoding, notes)
    start = text if len(text) < _SNIFFED_CHARACTERS else text[: text.rfind("\n", 0, _SNIFFED_CHARACTERS)]
    if format is None and _MOVIELENS.match(start) and not options.separator:
        tabbed = replace(options, separator="\t", decimal=".", header=False)
        return read_delimited(text.replace("::", "\t"), notes, tabbed), "ratings"
    if format is None and not is_table and not options.separator and options.header is None:
        format, lines = _sniff(start), first_lines(start)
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
        "arff": lambda: read_arff(text, notes),
        "lines": lambda: read_lines(text, notes),
        "matrix-market": lambda: sparse_formats.read_matrix_market(text, notes),
        "uci": lambda: sparse_formats.read_uci(text, notes),
        "lda-c": lambda: sparse_formats.read_lda_c(text, notes),
        "svmlight": lambda: sparse_formats.read_svmlight(text, notes),
        "low": lambda: sparse_formats.read_low(text),
    }
    return readers[format or "csv"](), format or "csv"


def _sniff(start: str) -> str | None:
    if is_arff(start):
        return "arff"
    return "json" if _JSON.match(start) else sparse_formats.sniff(start)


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
