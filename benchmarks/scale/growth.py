"""Time and memory at ten times the rows, the columns and the components."""

import numpy as np
import pandas as pd

import zoo
from benchmarks.common import Results, in_new_process
from benchmarks.scale import made

BASES = {"LDA": (20_000, 10_000, 20), "GaussianMixture": (100_000, 8, 10)}
N_ROUNDS = 5


def iteration(name: str, n_rows: int, n_columns: int, n_components: int) -> float:
    X = (made.corpus if name == "LDA" else made.table)(n_rows, n_columns)
    model = getattr(zoo, name)(n_components, init="random", max_iter=6, tol=0, random_state=0).fit(X)
    return float(model.history_["seconds"].diff().median())


def run() -> Results:
    rows = []
    for name, base in BASES.items():
        sizes = [
            base,
            *(tuple(size * (10 if at == axis else 1) for at, size in enumerate(base)) for axis in range(3)),
        ]
        # The sizes take turns, so that a slow spell of the machine falls on all of them.
        rounds = [[in_new_process(iteration, name, *size) for size in sizes] for _ in range(N_ROUNDS)]
        found = np.median(rounds, axis=0).tolist()
        for size, (seconds, peak) in zip(sizes, found, strict=True):
            rows.append((name, *(f"{each:,}" for each in size), seconds, seconds / found[0][0], peak))
    yield (
        f"The median of {N_ROUNDS} fits in float64, with 100 words a document, and full covariances. "
        "The peak is the whole process's."
    )
    columns = ["model", "rows", "words or columns", "K", "seconds an iteration", "times the first", "peak GB"]
    yield pd.DataFrame(rows, columns=columns)
