"""The data files of SPSS, Stata and SAS, with their value labels and declared missing codes."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from zoo.basics.extras import import_extra
from zoo.basics.memory import TooLargeError, require_spare_memory
from zoo.basics.notes import Notes, some
from zoo.data.files.bookkeeping import without_bookkeeping
from zoo.data.files.date_formats import with_dates
from zoo.data.files.formats import NAMES, plain_name
from zoo.data.files.header import column_names
from zoo.data.files.options import Options
from zoo.data.tables.identifiers import index_by_identifiers

Labels = dict[float | str, str]  # by code


def read_statistical(path: Path, format: str, beside: Path, notes: Notes, options: Options) -> pd.DataFrame:
    """`beside` is where the file came from, if `path` is an unpacked copy."""
    library = import_extra("pyreadstat", "stats", f"Reading {NAMES[format]} files")
    kind = _kind(path, format)
    reader = getattr(library, f"read_{kind}")
    settings = {"encoding": options.encoding} if options.encoding and kind != "por" else {}
    with _errors(f"it is not a file of {NAMES[format]}, or is damaged, or needs the encoding option"):
        # The library blanks the declared codes itself, and lists them only when it is asked not to.
        listing = {"user_missing": True} if kind == "sav" else {}
        about = reader(str(path), metadataonly=True, **settings, **listing)[1]
        n_rows, n_columns = max(about.number_rows or 0, 0), about.number_columns or 0
        job = f"A table of {n_rows:,} rows and {n_columns:,} columns"
        require_spare_memory(24 * n_rows * n_columns, job, "split it into shards")
        frame, whole = reader(str(path), **settings)
    if frame.empty:
        raise ValueError("the file has no values")
    if about.missing_ranges:
        notes.add(
            f"the codes that the file declares as missing are read so in {some(list(about.missing_ranges))}"
        )

    labels: dict[str, Labels] = whole.variable_value_labels
    if format == "sas" and (catalogue := _find_catalogue(beside)):
        with _errors(f"{catalogue.name} is not a SAS catalogue, or is damaged"):
            formats = library.read_sas7bcat(str(catalogue), **settings)[1].value_labels
        labels = {name: formats[key] for name, key in whole.variable_to_label.items() if key in formats}
        notes.add(f"the value labels are from {catalogue.name}")
    frame = with_dates(frame, whole.original_variable_types, format, notes)
    frame.columns = column_names([name if isinstance(name, str) else "" for name in frame], notes)
    frame = pd.DataFrame({name: _plain(column) for name, column in frame.items()})
    frame = without_bookkeeping(frame, options.wanted(), notes)
    return index_by_identifiers(_with_labels(frame, labels, notes, options), notes)


def _kind(path: Path, format: str) -> str:
    """SPSS and SAS each have a second format, for moving data between machines."""
    with path.open("rb") as file:
        start = file.read(13)
    if format == "spss":
        return "sav" if start.startswith(b"$FL") or path.suffix.lower() in (".sav", ".zsav") else "por"
    return "dta" if format == "stata" else "xport" if start == b"HEADER RECORD" else "sas7bdat"


@contextmanager
def _errors(message: str) -> Iterator[None]:
    try:
        yield
    except TooLargeError:
        raise
    except Exception as error:  # the library's own, and those of its decoding and its dates
        raise ValueError(f"{message} ({error})") from None


def _find_catalogue(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    names = (f"{Path(plain_name(path)).stem}.sas7bcat", "formats.sas7bcat")
    return next(filter(Path.is_file, map(path.with_name, names)), None)


def _plain(column: pd.Series) -> pd.Series:
    """These programs write whole numbers as reals, and a missing text as an empty one."""
    if pd.api.types.infer_dtype(column) == "string":
        column = column.str.strip()
        return column.mask(column == "")
    if pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float", "empty"):
        column = pd.to_numeric(column)
        if (column.abs() < 2**53).all() and not (column % 1).any():
            return column.astype("int64")
    return column


def _with_labels(
    frame: pd.DataFrame, labels: dict[str, Labels], notes: Notes, options: Options
) -> pd.DataFrame:
    """A column becomes its labels if each of its values has one. Otherwise they are remarks on a number."""
    whole, partly = [], []
    for name in (name for name in frame if labels.get(name)):
        own = labels[name]
        column = options.missing.blank(name, frame[name])
        worded = column.map(own)  # the caller may name a code by its label
        column = column.mask(options.missing.blank_words(name, worded).ne(worded) & worded.notna())
        present = set(column.dropna())
        if present and present <= own.keys():
            column = _as_levels(column, own)
            whole.append(name)
        elif marked := sorted(present & own.keys(), key=str):
            partly.append(f"{name}: {_spelt(marked[-1])} is {own[marked[-1]]}")
        frame[name] = column
    if whole:
        notes.add(f"read as their value labels: {some(whole)}")
    if partly:
        notes.doubt(
            f"columns with labels for only some values keep their codes ({some(partly)}); "
            "if a code stands for no answer, declare it with the missing option"
        )
    return frame


def _as_levels(column: pd.Series, labels: Labels) -> pd.Series:
    """In the order of the codes. Codes that share a label stay apart."""
    uses = Counter(labels.values())
    names = {
        code: labels[code] if uses[labels[code]] == 1 else f"{labels[code]} ({_spelt(code)})"
        for code in sorted(set(column.dropna()))
    }
    return column.map(names).astype(pd.CategoricalDtype(list(names.values())))


def _spelt(code: float | str) -> str:
    return str(code).removesuffix(".0")
