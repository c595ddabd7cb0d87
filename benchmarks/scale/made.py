"""Data of any size, with known components. Each seed gives other rows from the same ones."""

import numpy as np
from scipy import sparse

WORDS_IN_A_DOCUMENT = 100


def corpus(n_rows: int, n_words: int, seed: int = 0, n_topics: int = 50) -> sparse.csr_matrix:
    """Each document is on three topics, and each topic is Zipf's law on its own order of the words."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng([1, seed])
    orders = np.array([fixed.permutation(n_words) for _ in range(n_topics)])
    shape = n_rows, WORDS_IN_A_DOCUMENT
    topics = np.take_along_axis(rng.integers(n_topics, size=(n_rows, 3)), rng.integers(3, size=shape), 1)
    words = orders[topics, (n_words ** rng.random(shape)).astype(int) - 1].ravel()
    rows = np.arange(n_rows).repeat(WORDS_IN_A_DOCUMENT)
    return sparse.csr_matrix((np.ones(len(words), np.float32), (rows, words)), (n_rows, n_words))


def table(n_rows: int, n_columns: int, seed: int = 0, n_groups: int = 20) -> np.ndarray:
    centres, rng = (
        np.random.default_rng(0).normal(0, 2, (n_groups, n_columns)),
        np.random.default_rng([1, seed]),
    )
    return centres[rng.integers(n_groups, size=n_rows)] + rng.normal(size=(n_rows, n_columns))
