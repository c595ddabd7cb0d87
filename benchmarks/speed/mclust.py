"""Merging under VVV, and the search over families and counts, beside R's mclust (Debian: r-cran-mclust)."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import zoo
from benchmarks.common import Results, ratio, timed
from inference.hierarchy.items import Items
from inference.hierarchy.merging import agglomerate


def in_r(X: Any, call: str, value: str = "0") -> tuple[float, float]:
    """The seconds that the faster of two calls takes, and a number about its `result`."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "X.txt"), X)
        script = f"""suppressMessages(library(mclust)); X <- as.matrix(read.table("X.txt"))
            seconds <- Inf; for (i in 1:2) seconds <- min(seconds, system.time(result <- {call})[["elapsed"]])
            cat(seconds, format({value}, digits = 10))"""
        printed = subprocess.run(
            ["Rscript", "-e", script], cwd=folder, capture_output=True, check=True
        ).stdout
    seconds, number = map(float, printed.split())
    return seconds, number


def run() -> Results:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 50))[rng.integers(20, size=1000)] + rng.normal(size=(1000, 50))
    ours = min(timed(lambda: agglomerate(Items(np.ones(len(X)), X), "VVV"))[0] for _ in range(3))
    theirs = in_r(X, 'hc(X, modelName = "VVV", use = "VARS")')[0]
    yield "Seconds to build the whole tree of 1,000 x 50 under VVV."
    yield pd.DataFrame([{"ours": ours, "mclust's `hc`": theirs, "times faster": ratio(theirs / ours, 5)}])
    rows = []
    for name in ("faithful", "iris"):
        X = zoo.datasets.load(name).X.to_numpy()
        ours, found = min(
            (timed(lambda X=X: zoo.select(zoo.GaussianMixture(), X)) for _ in range(2)), key=lambda t: t[0]
        )
        theirs, bic = in_r(X, "Mclust(X, verbose = FALSE)", "-result$bic")
        verdict = f"{ours / theirs:.1f} (target at most 2{', **missed**' * (ours > 2 * theirs)})"
        rows.append((name, f"{found.table['bic'][0]:.3f}", f"{bic:.3f}", ours, theirs, verdict))
    yield "The search over 14 families and 1 to 9 components. Smaller BICs are better."
    yield pd.DataFrame(rows, columns=["data", "our BIC", "Mclust's", "our seconds", "its", "times as long"])
