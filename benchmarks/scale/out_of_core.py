"""`zoo fit` on shards, in a process that may hold 2 GB."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from scipy import sparse

import zoo
from benchmarks.common import Results, own_iteration, timed
from benchmarks.scale import made

CAP = 2 * 10**9
N_SHARDS, ITERATIONS = 50, 5


def capped(line: str, folder: str) -> float:
    """Run the command, and return its peak resident memory in GB."""
    process = subprocess.Popen(
        [sys.executable, "-m", "zoo", *line.split()],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP)),
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"zoo {line} failed")
    return usage.ru_maxrss * 1024 / 1e9


def run() -> Results:
    jobs = {
        "LDA, K = 50, on 1,000,000 documents and 20,000 words, in float32": (
            "lda *.npz -k 50 -s dtype=float32",
            lambda seed: made.corpus(20_000, 20_000, seed),
            lambda X, path: sparse.save_npz(f"{path}.npz", X, compressed=False),
        ),
        "full Gaussians, K = 20, on 10,000,000 x 16, in float64": (
            "gaussian-mixture *.parquet -k 20",
            lambda seed: pd.DataFrame(made.table(200_000, 16, seed)).add_prefix("x"),
            lambda X, path: X.to_parquet(f"{path}.parquet"),
        ),
    }
    rows = []
    for job, (line, make, write) in jobs.items():
        with tempfile.TemporaryDirectory() as folder:
            for seed in range(N_SHARDS):
                write(make(seed), Path(folder, str(seed)))
            whole = f"fit {line} -s max_iter={ITERATIONS} -s tol=0 -o m.zoo"
            seconds, peak = timed(lambda whole=whole, folder=folder: capped(whole, folder))
            model = zoo.load(Path(folder, "m.zoo"))
        rows.append((job, f"{model.n_samples_seen_:,.0f}", seconds, own_iteration(model), peak))
    yield f"{ITERATIONS} iterations over {N_SHARDS} shards, with `ulimit -d` at 2 GB."
    yield pd.DataFrame(rows, columns=["job", "rows fitted", "seconds in all", "an iteration", "peak GB"])
