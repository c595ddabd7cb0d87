"""Single-cell counts as 10x Genomics' Cell Ranger writes them: a matrix, its features and its barcodes."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from zoo.basics.notes import Notes, some
from zoo.data.files.compression import unzipped
from zoo.data.files.decoding import read_text
from zoo.data.files.formats import COMPRESSED, plain_name
from zoo.data.files.header import column_names
from zoo.data.files.options import Options
from zoo.data.files.paths import is_visible
from zoo.data.files.sparse_formats import read_matrix_market
from zoo.data.tables.sparse_table import SparseTable

_MATRIX = re.compile(r"(.*)matrix\.mtx")  # repositories such as GEO put the sample's name in front
_GENES = "Gene Expression"
_FOLDERS = ("*", "*/*", "*/*/*")  # as deep as run/outs/filtered_gene_bc_matrices/hg19


def find_10x_matrix(path: Path) -> Path | None:
    """Return the matrix, if the path is one in the 10x layout, or is a folder that holds one."""
    if not path.is_dir():
        return path if _features_file(path) and _beside(path, "barcodes") else None
    nested = [each for folder in _FOLDERS for each in sorted(path.glob(f"{folder}/*matrix.mtx*"))]
    found = [*sorted(path.glob("*matrix.mtx*")), *filter(_features_file, nested)]
    matrices = [each for each in found if is_visible(each.name) and _MATRIX.fullmatch(plain_name(each))]
    distinct = {each.with_name(plain_name(each)): each for each in matrices}  # unpacking may leave two copies
    if len(distinct) > 1:
        names = [each.relative_to(path).as_posix() for each in distinct.values()]
        raise ValueError(f"the folder holds {len(names)} matrices ({some(names)}); give the path of one")
    return next(iter(distinct.values()), None)


def read_10x(path: Path, notes: Notes, options: Options) -> SparseTable:
    """Return a row for each cell and a column for each gene. The file has them the other way round."""
    features_file, barcodes_file = _features_file(path), _beside(path, "barcodes")
    if features_file is None or barcodes_file is None:
        absent = "features.tsv or genes.tsv" if features_file is None else "barcodes.tsv"
        raise ValueError(f"there is no {absent} beside {path.name}; for the matrix alone, give its own path")
    matrix = read_matrix_market(_text(path, notes, options), notes)
    features = _listed(features_file, matrix.shape[0], "rows", notes, options)
    barcodes = _listed(barcodes_file, matrix.shape[1], "columns", notes, options)

    chosen = _of_one_type(features, options.sheet, notes)
    symbols = [_symbol(features[row]) for row in chosen]
    table = SparseTable.of(matrix[chosen].T, gene_names(symbols, notes))
    table.attrs["documents"] = pd.Index([row[0] for row in barcodes], name="barcode")
    notes.add(
        f"the rows are the cells of {barcodes_file.name}, and the columns are named by {features_file.name}"
    )
    return table


def gene_names(symbols: list[str], notes: Notes) -> list[str]:
    """Return distinct names, with one note for all the symbols that several genes share."""
    if repeated := [symbol for symbol, n in Counter(symbols).items() if n > 1]:
        notes.add(f"genes that share a symbol stay apart, as {repeated[0] + '.1'!r} does: {some(repeated)}")
    return column_names(symbols, Notes())


def _symbol(feature: list[str]) -> str:
    """Return a gene's symbol, or its ID if it has none."""
    return feature[1] if len(feature) > 1 and feature[1] else feature[0]


def _features_file(matrix: Path) -> Path | None:
    return _beside(matrix, "features") or _beside(matrix, "genes")  # the name before Cell Ranger 3


def _beside(matrix: Path, kind: str) -> Path | None:
    if not (found := _MATRIX.fullmatch(plain_name(matrix))):
        return None
    paths = (matrix.with_name(f"{found[1]}{kind}.tsv{ending}") for ending in ("", *COMPRESSED))
    return next(filter(Path.is_file, paths), None)


def _text(path: Path, notes: Notes, options: Options) -> str:
    try:
        with unzipped(path) as plain:
            return read_text(plain, options.encoding, notes)
    except ValueError as error:
        error.args = (f"in {path.name}, {error}",)
        raise


def _listed(path: Path, n_expected: int, side: str, notes: Notes, options: Options) -> list[list[str]]:
    """Return the cells of each line of a file that names one side of the matrix."""
    lines = [line for line in _text(path, notes, options).split("\n") if line.strip()]
    if len(lines) != n_expected:
        raise ValueError(
            f"the matrix has {n_expected:,} {side}, but {path.name} has {len(lines):,} lines; "
            "it should have one for each, and no header"
        )
    return [[cell.strip().strip('"') for cell in line.split("\t")] for line in lines]


def _of_one_type(features: list[list[str]], asked: str | None, notes: Notes) -> np.ndarray:
    """Return the positions of the features to read. Antibodies' counts, say, would swamp those of genes."""
    types = [row[2] if len(row) > 2 else _GENES for row in features]
    present = list(dict.fromkeys(types))
    if not present:
        raise ValueError("the file has no values")
    if asked is not None and asked not in present:
        raise ValueError(f"there are no features of the type {asked!r}, only {some(present)}")
    chosen = asked or (_GENES if _GENES in present else present[0])
    if asked is None and len(present) > 1:
        others = [each for each in present if each != chosen]
        notes.add(
            f"read the features of the type {chosen!r}, and not {some(others)}; the sheet option chooses"
        )
    return np.flatnonzero(np.array(types) == chosen)
