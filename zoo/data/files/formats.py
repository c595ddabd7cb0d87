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
    "arff": "ARFF",
    "spss": "SPSS",
    "stata": "Stata",
    "sas": "SAS",
    "lines": "one document a line",
    "npy": "a NumPy array",
    "npz": "a NumPy archive",
    "matrix-market": "Matrix Market",
    "uci": "UCI bag-of-words",
    "lda-c": "LDA-C",
    "svmlight": "svmlight",
    "low": "GibbsLDA++ lists of words",
    "10x": "10x Genomics counts",
    "h5ad": "AnnData",
    "counts": "a list of counts",
    "ratings": "ratings",
    "folder": "a folder of texts",
}
FORMATS = [name for name in NAMES if name != "folder"]
NAME_THEIR_COLUMNS = ("arff", "counts", "low", "10x", "h5ad")  # of the sparse formats
NEIGHBOURS = (".vocab", ".index")  # what gensim writes beside a corpus
COMPRESSED = (".gz", ".bz2", ".xz", ".zip")

_SUFFIXES = {
    None: ("", ".txt", ".text", ".dat", ".data", ".train", ".test"),  # their content has to tell
    "csv": (".csv", ".tsv", ".tab"),
    "json": (".json",),
    "json-lines": (".jsonl", ".ndjson"),
    "excel": (".xlsx", ".xlsm", ".xls"),
    "parquet": (".parquet", ".pq"),
    "arff": (".arff",),
    "spss": (".sav", ".zsav", ".por"),
    "stata": (".dta",),
    "sas": (".sas7bdat", ".xpt"),
    "npy": (".npy",),
    "npz": (".npz",),
    "matrix-market": (".mtx", ".mm"),
    "uci": (".uci", ".bow"),
    "lda-c": (".ldac", ".lda-c", ".blei"),
    "svmlight": (".svm", ".svmlight", ".libsvm"),
    "low": (".low",),
    "h5ad": (".h5ad",),
}


def plain_name(path: Path) -> str:
    """The file's name without the ending that says how it is compressed."""
    return path.stem if path.suffix.lower() in COMPRESSED else path.name


def owner_of(path: Path) -> Path | None:
    """The corpus, without its ending for compression, that a file such as corpus.mm.index would go with."""
    plain = path.with_name(plain_name(path))
    return plain.with_suffix("") if plain.suffix in NEIGHBOURS else None


def format_of(path: Path) -> str | None:
    suffix = Path(plain_name(path)).suffix.lower()
    for name, suffixes in _SUFFIXES.items():
        if suffix in suffixes:
            return name
    if suffix in NEIGHBOURS:
        raise ValueError("this file goes with a corpus, and holds no documents; read the corpus beside it")
    raise ValueError(f"{suffix} files are not supported; if it is in a format that is, set the format option")
