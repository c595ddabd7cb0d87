"""Excel workbooks. A sheet's cells become text, and are then read as those of a CSV file are."""

import datetime
import io
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from zoo.basics.extras import import_extra
from zoo.basics.memory import TooLargeError, require_spare_memory
from zoo.basics.notes import Notes, some
from zoo.data.files.archives import require_honest_sizes
from zoo.data.files.delimited import find_table
from zoo.data.files.options import Options
from zoo.data.files.quotes import Rows

Sheets = dict[str, Iterable[Iterable[Any]]]  # each gives its rows when asked

_OLD_FORMAT = b"\xd0\xcf\x11\xe0"
_BYTES_A_CELL = 100
_BYTES_AN_XML_BYTE = 3


def read_excel(path: Path, notes: Notes, options: Options) -> pd.DataFrame:
    sheet = options.sheet
    content = path.read_bytes()
    old = content.startswith(_OLD_FORMAT)
    library = import_extra("xlrd" if old else "openpyxl", "excel", "Reading Excel files")
    try:
        sheets = (_old_sheets if old else _sheets)(library, content)
        wanted = (name for name in sheets if sheet in (None, name))
        name, rows = next(((name, rows) for name in wanted if (rows := _rows(sheets[name]))), ("", {}))
    except TooLargeError:
        raise
    except Exception as error:  # the libraries pass on whatever their parsers raise
        raise ValueError(f"it is not an Excel workbook, or is damaged or locked ({error})") from None
    if not rows:
        raise ValueError(f"no sheet{f' called {sheet!r}' if sheet else ''} has values: {some(list(sheets))}")
    if sheet is None and (others := [other for other in sheets if other != name]):
        notes.add(f"read the sheet {name!r}, and not {some(others)}; the sheet option chooses")
    return find_table(rows, notes, options)


def _sheets(openpyxl: Any, content: bytes) -> Sheets:
    archive = zipfile.ZipFile(io.BytesIO(content))
    require_honest_sizes(archive, len(content))
    largest = max(member.file_size for member in archive.infolist())
    require_spare_memory(_BYTES_AN_XML_BYTE * largest, "The sheet", "save it as CSV or Parquet")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the size that a sheet states is often wrong
    return {sheet.title: sheet.values for sheet in book.worksheets}


def _old_sheets(xlrd: Any, content: bytes) -> Sheets:
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def values(sheet: Any) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    return {sheet.name: values(sheet) for sheet in book.sheets()}


def _rows(sheet: Iterable[Iterable[Any]]) -> Rows:
    """The rows and the columns that hold anything."""
    numbered = (
        (line, {at: text for at, value in enumerate(row) if value is not None and (text := _text(value))})
        for line, row in enumerate(sheet, 1)
    )
    filled = {line: cells for line, cells in numbered if cells}
    used = sorted(set().union(*filled.values()))
    require_spare_memory(_BYTES_A_CELL * len(filled) * len(used), "The sheet", "save it as Parquet")
    return {line: [cells.get(at, "") for at in used] for line, cells in filled.items()}


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return unicodedata.normalize("NFC", str(value).strip())
