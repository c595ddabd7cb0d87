"""The file of words, one a line, that names the columns of a sparse matrix."""

from pathlib import Path

from zoo.basics.notes import Notes
from zoo.data.files.compression import unzipped
from zoo.data.files.decoding import read_text
from zoo.data.files.formats import COMPRESSED, plain_name
from zoo.data.files.header import column_names
from zoo.data.tables.sparse_table import SparseTable


def find_vocabulary(path: Path, format: str) -> Path | None:
    """Where the UCI repository, gensim and LDA-C's own corpora keep it."""
    name = plain_name(path)
    names = [f"{name}.vocab", f"{Path(name).stem}.vocab"]
    names += [name.replace("docword", "vocab", 1)] * name.startswith("docword")
    names += ["vocab.txt"] * (format in ("lda-c", "uci"))
    found = (path.with_name(name + ending) for name in names for ending in ("", *COMPRESSED))
    return next(filter(Path.is_file, found), None)


def with_vocabulary(table: SparseTable, path: Path, encoding: str | None, notes: Notes) -> SparseTable:
    with unzipped(path) as plain:
        lines = read_text(plain, encoding, notes).rstrip().split("\n")
    words = column_names([line.partition("\t")[0].strip() for line in lines], notes)
    n_rows, n_columns = table.shape
    notes.add(f"the columns are named by {path.name}")
    if table.columns is not None and len(words) >= n_columns:  # the format does not state its width
        table.resize(n_rows, len(words))
    elif table.columns is None and n_columns != len(words) == n_rows:
        notes.add("the file has a row for each word, so it is transposed")
        return SparseTable.of(table.T, words)
    elif len(words) != n_columns:
        raise ValueError(f"there are {n_columns:,} columns, but {path.name} has {len(words):,} words")
    return SparseTable.of(table, words, table.labels)
