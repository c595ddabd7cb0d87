"""What travels in an iteration on a Dask cluster."""

import pickle
from typing import Any

import dask
import dask.array
import pandas as pd
import psutil
from distributed import Client, LocalCluster

import zoo
from benchmarks.common import Results
from benchmarks.scale import made
from zoo.estimators.estimator import Progress

N_BLOCKS, ITERATIONS = 4, 6


def measure(
    model: zoo.LDA | zoo.GaussianMixture, make: Any, shape: tuple[int, int], client: Client
) -> dict[str, float]:
    first, sent, sizes = make(*shape), [], []
    blocks = [
        dask.array.from_delayed(dask.delayed(make)(*shape, seed), shape, meta=first[:0, :0])
        for seed in range(N_BLOCKS)
    ]

    def watch(progress: Progress) -> None:
        step = progress.step
        sent.append(psutil.net_io_counters(pernic=True)["lo"].bytes_sent)
        sizes[:] = (len(pickle.dumps(each)) for each in (step.parameters, step.state.statistics))

    model.set_params(max_iter=ITERATIONS, tol=0, random_state=0).fit(
        dask.array.concatenate(blocks), watch=watch
    )
    return {
        "parameters, MB": sizes[0] / 1e6,
        "statistics, MB": sizes[1] / 1e6,
        "all traffic, MB": pd.Series(sent).diff().median() / 1e6,
        "seconds": model.history_["seconds"].diff().median(),
        "100 workers and blocks, MB": 100 * sum(sizes) / 1e6,
    }


def run() -> Results:
    jobs = {
        "LDA, K = 50, 80,000 documents, 20,000 words, float32": (
            zoo.LDA(50, dtype="float32"),
            made.corpus,
            (20_000, 20_000),
        ),
        "full Gaussians, K = 20, 800,000 x 16": (zoo.GaussianMixture(20), made.table, (200_000, 16)),
    }
    with (
        LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        rows = [{"job": job, **measure(*parts, client)} for job, parts in jobs.items()]
    yield (
        f"For an iteration, on two worker processes and {N_BLOCKS} blocks. "
        f"The last column is worked out, not run."
    )
    yield pd.DataFrame(rows)
