"""Sparse matrices as text: Matrix Market, UCI bag-of-words, LDA-C, svmlight and lists of words."""

import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.io
from scipy import sparse

from zoo.basics.memory import require_shape, require_spare_memory
from zoo.basics.notes import Notes
from zoo.data.files.decoding import lines_of
from zoo.data.tables.sparse_table import SparseTable

_WHOLE = r"[0-9]{1,15}"
_NUMBER = r"(?>[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|nan|NaN|inf))"
_PAIRS = rf"((?:(?:^|[ \t]+){_WHOLE}:{_NUMBER})*+)"
_LDA_C = re.compile(rf"({_WHOLE}){_PAIRS}")
_SVMLIGHT = re.compile(rf"([^\s:]+(?!\S))?(?:[ \t]+qid:[0-9]+)?{_PAIRS}")
_TRIPLE = re.compile(rf"{_WHOLE}[ \t]+{_WHOLE}[ \t]+{_NUMBER}")
_BANNER = re.compile(
    r"%%MatrixMarket +matrix +(coordinate|array) +(real|integer|pattern) +(general|symmetric|skew-symmetric)",
    re.IGNORECASE,
)
_SNIFFED_LINES = 200


def sniff(start: str) -> str | None:
    """The format that these first lines are in, if it is one of the four."""
    if start.lstrip().lower().startswith("%%matrixmarket"):
        return "matrix-market"
    lines = [line for _, line in islice(_lines(start, "#"), _SNIFFED_LINES)]
    if len(lines) > 3 and all(map(str.isdecimal, lines[:3])) and _TRIPLE.fullmatch(lines[3]):
        return "uci"
    if 2 * sum(":" in line and bool(_SVMLIGHT.fullmatch(line)) for line in lines) < max(len(lines), 1):
        return None
    if max(line.count(":") for line in lines) < 2:  # times of day look the same
        return None
    counted = sum(line.split()[0] == str(line.count(":")) for line in lines)
    return "lda-c" if counted > 0.6 * len(lines) else "svmlight"


def read_matrix_market(text: str, notes: Notes) -> SparseTable:
    if not (banner := _BANNER.match(text.lstrip())):
        raise ValueError("it does not start with a %%MatrixMarket line for a real, integer or pattern matrix")
    layout, field, symmetry = map(str.lower, banner.groups())
    lines = _lines(text, "%")
    number, line = next(lines, (2, ""))
    if not re.fullmatch(r"[ \t]+".join([_WHOLE] * (2 if layout == "array" else 3)), line):
        raise ValueError(f"line {number} ({line!r:.40}) should give the matrix's sizes")
    n_rows, n_columns, *n_values = map(int, line.split())
    if symmetry != "general" and n_rows != n_columns:
        raise ValueError(f"a {symmetry} matrix cannot have {n_rows} rows and {n_columns} columns")
    if layout == "array":
        return _read_array(lines, (n_rows, n_columns), symmetry)
    if field == "pattern":
        lines = ((number, f"{line} 1") for number, line in lines)
    matrix = _read_triples(lines, n_rows, n_columns, n_values[0], notes)
    if symmetry != "general":
        matrix += (matrix - sparse.diags(matrix.diagonal())).T * (1 if symmetry == "symmetric" else -1)
    return SparseTable.of(matrix)


def read_uci(text: str, notes: Notes) -> SparseTable:
    lines = _lines(text, "#")
    sizes = [line for _, line in islice(lines, 3)]
    if len(sizes) < 3 or not all(re.fullmatch(_WHOLE, size) for size in sizes):
        raise ValueError("the first three lines should be the numbers of documents, words and counts")
    n_rows, n_columns, n_values = map(int, sizes)
    return SparseTable.of(_read_triples(lines, n_rows, n_columns, n_values, notes))


def read_lda_c(text: str, notes: Notes) -> SparseTable:
    _require_pairs(text)
    rows = []
    for number, line in _lines(text, "#"):
        if not (found := _LDA_C.fullmatch(line)):
            raise ValueError(f"line {number} ({line!r:.40}) is not a number and then word:count pairs")
        if int(found[1]) != line.count(":"):
            raise ValueError(f"line {number} promises {found[1]} words but has {line.count(':')}")
        rows.append(found[2])
    matrix = _read_pairs(rows, notes)
    return SparseTable.of(matrix, [f"x{column}" for column in range(matrix.shape[1])])


def read_svmlight(text: str, notes: Notes) -> SparseTable:
    """Files count columns from 0 or from 1 and do not say which, so each is named by its number."""
    _require_pairs(text)
    labels, rows = [], []
    for number, line in _lines(text, "#"):
        if not (found := _SVMLIGHT.fullmatch(line.partition("#")[0].rstrip())):
            raise ValueError(f"line {number} ({line!r:.40}) is not a label and then column:value pairs")
        labels.append(found[1])
        rows.append(found[2])
    matrix = _read_pairs(rows, notes)
    first = min(1, matrix.indices.min())
    names = [f"x{column}" for column in range(first, matrix.shape[1])]
    return SparseTable.of(matrix[:, first:], names, _labels(labels))


def read_low(text: str) -> SparseTable:
    """The number of documents, and then each one's words on a line. They are counted just as they are."""
    _require_reading(120 * (text.count(" ") + 3 * text.count("\n")))
    size, *lines = text.removesuffix("\n").split("\n")
    if not re.fullmatch(_WHOLE, size.strip()):
        raise ValueError(f"line 1 ({size!r:.40}) should be the number of documents")
    while len(lines) > int(size) and not lines[-1].strip():
        lines.pop()
    if len(lines) != int(size):
        raise ValueError(f"line 1 promises {int(size):,} documents but there are {len(lines):,}")
    documents = [line.split() for line in lines]
    if not any(documents):
        raise ValueError("the file has no values")
    words = sorted(set[str]().union(*documents))
    place = {word: column for column, word in enumerate(words)}
    column = [place[word] for document in documents for word in document]
    row = np.repeat(np.arange(len(documents)), list(map(len, documents)))
    matrix = sparse.csr_matrix((np.ones(len(row)), (row, column)), shape=(len(documents), len(words)))
    return SparseTable.of(matrix, words)


def _lines(text: str, comment: str) -> Iterator[tuple[int, str]]:
    stripped = enumerate(map(str.strip, lines_of(text.replace("\N{NO-BREAK SPACE}", " "))), 1)
    return ((number, line) for number, line in stripped if line and not line.startswith(comment))


def _read_triples(
    lines: Iterator[tuple[int, str]], n_rows: int, n_columns: int, n_values: int, notes: Notes
) -> sparse.csr_matrix:
    """Rows and columns count from 1."""
    require_shape(n_rows, n_columns, n_values)
    _require_reading(80 * n_values)
    blocks = [np.empty((0, 3))]
    while block := list(islice(lines, 100_000)):
        for number, line in block:
            if not _TRIPLE.fullmatch(line):
                raise ValueError(f"line {number} ({line!r:.40}) should be a row, a column and a value")
        blocks.append(np.loadtxt([line for _, line in block], ndmin=2))
        outside = ((blocks[-1][:, :2] < 1) | (blocks[-1][:, :2] > (n_rows, n_columns))).any(axis=1)
        if outside.any():
            number, line = block[outside.argmax()]
            raise ValueError(
                f"line {number} ({line!r:.40}) is outside rows 1 to {n_rows} and columns 1 to {n_columns}"
            )
    row, column, values = np.concatenate(blocks).T
    if len(values) != n_values:
        raise ValueError(f"the header promises {n_values:,} values but there are {len(values):,}; is it cut?")
    return _summed(values, row - 1, column - 1, (n_rows, n_columns), notes)


def _read_array(lines: Iterator[tuple[int, str]], shape: tuple[int, int], symmetry: str) -> SparseTable:
    require_shape(*shape, shape[0] * shape[1])
    _require_reading(120 * shape[0] * shape[1])
    values = []
    for number, line in lines:
        if not re.fullmatch(_NUMBER, line):
            raise ValueError(f"line {number} ({line!r:.40}) should be one number")
        values.append(line.lstrip("+"))
    triangle = shape[0] * (shape[0] + (1 if symmetry == "symmetric" else -1)) // 2
    if len(values) != (expected := shape[0] * shape[1] if symmetry == "general" else triangle) or not values:
        raise ValueError(f"the header promises {expected:,} values but there are {len(values):,}; is it cut?")
    head = f"%%MatrixMarket matrix array real {symmetry}\n{shape[0]} {shape[1]}"
    return SparseTable.of(scipy.io.mmread(io.BytesIO("\n".join([head, *values, ""]).encode())))


def _require_pairs(text: str) -> None:
    _require_reading(3 * len(text) + 64 * text.count(":") + 120 * text.count("\n"))


def _require_reading(n_bytes: int) -> None:
    require_spare_memory(n_bytes, "Reading it", "split it into shards")


def _read_pairs(rows: list[str], notes: Notes) -> sparse.csr_matrix:
    sizes = [row.count(":") for row in rows]
    if not any(sizes):
        raise ValueError("the file has no values")
    column, values = np.fromstring(" ".join(rows).replace(":", " "), sep=" ").reshape(-1, 2).T
    shape = len(rows), int(column.max()) + 1
    require_shape(*shape, len(values))
    return _summed(values, np.repeat(np.arange(len(rows)), sizes), column, shape, notes)


def _summed(
    values: np.ndarray, row: np.ndarray, column: np.ndarray, shape: tuple[int, int], notes: Notes
) -> sparse.csr_matrix:
    matrix = sparse.csr_matrix((values, (row.astype(np.int64), column.astype(np.int64))), shape=shape)
    if matrix.nnz < len(values):
        notes.doubt(f"{len(values) - matrix.nnz:,} values repeat a cell, and are added to it")
    return matrix


def _labels(labels: list[str | None]) -> np.ndarray | None:
    if not any(labels):
        return None
    if all(label and re.fullmatch(rf"[-+]?{_WHOLE}(\.0*)?", label) for label in labels):
        return np.array(labels, dtype=float).astype(np.int64)
    return np.array(labels, dtype=object)
