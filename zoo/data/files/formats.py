"""The formats that `zoo.read` knows. It imports nothing slow, so that the command's help can list them."""

from pathlib import Path

NAMES = {
    "csv": "a delimited table",
    "json": "JSON",
    "json-columns": "JSON",
    "json-index": "JSON",
    "json-lines": "JSON Lines",
    "excel": "Excel",
    "parquet": "Parquet",
    "lines": "one document a line",
    "npy": "a NumPy array",
    "npz": "a NumPy archive",
    "matrix-market": "Matrix Market",
    "uci": "UCI bag-of-words",
    "lda-c": "LDA-C",
    "svmlight": "svmlight",
    "ratings": "ratings",
    "folder": "a folder of texts",
}
FORMATS = [name for name in NAMES if name != "folder"]
COMPRESSED = (".gz", ".bz2", ".xz", ".zip")

_SUFFIXES = {
    None: ("", ".txt", ".text", ".dat", ".data", ".train", ".test"),  # their content has to tell
    "csv": (".csv", ".tsv", ".tab"),
    "json": (".json",),
    "json-lines": (".jsonl", ".ndjson"),
    "excel": (".xlsx", ".xlsm", ".xls"),
    "parquet": (".parquet", ".pq"),
    "npy": (".npy",),
    "npz": (".npz",),
    "matrix-market": (".mtx", ".mm"),
    "uci": (".uci", ".bow"),
    "lda-c": (".ldac", ".lda-c"),
    "svmlight": (".svm", ".svmlight", ".libsvm"),
}


def plain_name(path: Path) -> str:
    """The file's name without the ending that says how it is compressed."""
    return path.stem if path.suffix.lower() in COMPRESSED else path.name


def format_of(path: Path) -> str | None:
    suffix = Path(plain_name(path)).suffix.lower()
    for name, suffixes in _SUFFIXES.items():
        if suffix in suffixes:
            return name
    raise ValueError(f"{suffix} files are not supported; if it is in a format that is, set the format option")
