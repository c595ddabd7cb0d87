"""The file that names the columns of a sparse matrix: a word a line, or gensim's dictionary as text."""

import re
from pathlib import Path

from zoo.basics.memory import require_shape
from zoo.basics.notes import Notes, some
from zoo.data.files.compression import unzipped
from zoo.data.files.decoding import BinaryFileError, read_text
from zoo.data.files.formats import COMPRESSED, NAME_THEIR_COLUMNS, plain_name
from zoo.data.files.header import column_names
from zoo.data.tables.sparse_table import SparseTable

_ENTRY = re.compile(r"([0-9]{1,15})\t([^\t]*)(\t[0-9]+)?\s*")  # a word's number, the word, and its documents


def find_vocabulary(path: Path, format: str) -> Path | None:
    """Where the UCI repository, gensim and LDA-C's own corpora keep it."""
    if format in NAME_THEIR_COLUMNS:
        return None
    name = plain_name(path)
    names = [f"{name}.vocab", f"{Path(name).stem}.vocab"]
    names += [name.replace("docword", "vocab", 1)] * name.startswith("docword")
    names += ["vocab.txt"] * (format in ("lda-c", "uci"))
    found = (path.with_name(name + ending) for name in names for ending in ("", *COMPRESSED))
    return next(filter(Path.is_file, found), None)


def with_vocabulary(
    table: SparseTable, format: str, path: Path, encoding: str | None, notes: Notes
) -> SparseTable:
    lines = _lines(path, encoding, notes)
    numbered = _dictionary(lines, path)
    words = column_names(numbered or [line.partition("\t")[0].strip() for line in lines], notes)
    n_rows, n_columns = table.shape
    notes.add(f"the columns are named by {path.name}")
    if format in NAME_THEIR_COLUMNS:
        if unknown := sorted(set(table.columns or ()) - set(words)):
            raise ValueError(f"{path.name} lacks the words {some(unknown)}")
        named = SparseTable.of(table.over(words), words, table.labels)
        named.attrs = table.attrs
        return named
    # gensim states the width only up to the last word that is used.
    from_gensim = bool(numbered) or (format == "uci" and plain_name(path).endswith(".vocab"))
    if (table.columns is not None or from_gensim) and len(words) >= n_columns:
        table.resize(n_rows, len(words))
    elif table.columns is None and n_columns != len(words) == n_rows:
        notes.add("the file has a row for each word, so it is transposed")
        return SparseTable.of(table.T, words)
    elif len(words) != n_columns:
        raise ValueError(f"there are {n_columns:,} columns, but {path.name} has {len(words):,} words")
    return SparseTable.of(table, words, table.labels)


def _lines(path: Path, encoding: str | None, notes: Notes) -> list[str]:
    if not path.is_file():
        raise FileNotFoundError(f"There is no vocabulary file at {path}.")
    try:
        with unzipped(path) as plain:
            return read_text(plain, encoding, notes).rstrip().split("\n")
    except BinaryFileError:
        raise ValueError(
            f"{path.name} is not text; gensim's Dictionary.save writes a pickle, which could run code, "
            "so write it with save_as_text"
        ) from None
    except ValueError as error:
        raise type(error)(f"in {path.name}, {error}") from None


def _dictionary(lines: list[str], path: Path) -> list[str] | None:
    """The words in the order of their numbers, if the lines give numbers. A gap in them is a blank."""
    lines = [line for line in lines if line.strip()]
    entries = lines[1:] if lines and lines[0].strip().isdecimal() else lines  # the number of documents
    matches = [found for line in entries if (found := _ENTRY.fullmatch(line))]
    if 2 * len(matches) <= len(entries):
        return None
    if len(matches) < len(entries):
        odd = next(line for line in entries if not _ENTRY.fullmatch(line))
        raise ValueError(
            f"{path.name} is like gensim's dictionary, but {odd!r:.40} is not a number and a word"
        )
    words = {int(found[1]): found[2].strip() for found in matches}
    if len(words) < len(matches):
        raise ValueError(f"{path.name} gives one number to several words")
    require_shape(0, max(words) + 1, 0)
    return [words.get(number, "") for number in range(max(words) + 1)]
