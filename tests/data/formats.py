"""One small matrix of counts, written in every format by the library that people use for it."""

import gzip

import numpy as np
import pandas as pd
import scipy.io
import xlwt
from gensim import corpora, matutils
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

WORDS = ["cat", "dog", "fur", "judge", "law", "tax"]
COUNTS = np.array(
    [
        [3, 1, 2, 0, 0, 0],
        [1, 4, 1, 0, 0, 1],
        [2, 2, 0, 0, 0, 0],
        [0, 0, 0, 2, 3, 1],
        [0, 1, 0, 1, 2, 5],
        [0, 0, 0, 4, 1, 2],
    ]
)
LABELS = np.array([-1, -1, -1, 1, 1, 1])
FRAME = pd.DataFrame(COUNTS, columns=WORDS)


def _gensim(kind):
    corpus = matutils.Dense2Corpus(COUNTS, documents_columns=False)
    return lambda path: kind.serialize(str(path), list(corpus), dict(enumerate(WORDS)))


def _old_excel(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("counts")
    for (row, column), value in np.ndenumerate(np.array([WORDS, *COUNTS.tolist()], dtype=object)):
        sheet.write(row, column, value)
    book.save(path)


WRITERS = {
    "a.csv": lambda path: FRAME.to_csv(path, index=False),
    "a.tsv": lambda path: FRAME.to_csv(path, sep="\t", index=False),
    "a.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "a.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "a.xls": _old_excel,
    "a.parquet": FRAME.to_parquet,
    "a.npy": lambda path: np.save(path, COUNTS),
    "dense.npz": lambda path: np.savez_compressed(path, X=COUNTS),
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.csc_array(COUNTS)),
    "sparse.mtx": lambda path: scipy.io.mmwrite(path, sparse.coo_array(COUNTS)),
    "dense.mtx": lambda path: scipy.io.mmwrite(path, COUNTS),
    "gensim.mm": _gensim(corpora.MmCorpus),
    "docword.txt": _gensim(corpora.UciCorpus),
    "blei.dat": _gensim(corpora.BleiCorpus),
    "from0.svm": lambda path: dump_svmlight_file(COUNTS, LABELS, str(path), comment="counts"),
    "from1.txt": lambda path: dump_svmlight_file(COUNTS, LABELS, str(path), zero_based=False),
}
TEXT_FORMATS = [name for name in WRITERS if not name.endswith(("xlsx", "xls", "parquet", "npy", "npz"))]


def write(folder, name):
    path = folder / name.removesuffix(".gz")
    WRITERS[path.name](path)
    if name.endswith(".gz"):
        (folder / name).write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    return folder / name
