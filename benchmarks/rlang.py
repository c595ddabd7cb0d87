"""Time a call of R's mclust (Debian: r-cran-mclust)."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np


def in_r(X: np.ndarray, call: str, value: str = "0", repeats: int = 2) -> tuple[float, float]:
    """The seconds of the quickest call, and a number about its `result`."""
    with tempfile.TemporaryDirectory() as folder:
        np.asarray(X, dtype=float).T.tofile(Path(folder, "X"))
        script = f"""suppressMessages(library(mclust))
            X <- matrix(readBin("X", "double", {X.size}), {len(X)})
            seconds <- Inf
            for (i in 1:{repeats}) seconds <- min(seconds, system.time(result <- {call})[["elapsed"]])
            cat(seconds, format({value}, digits = 12))"""
        printed = subprocess.run(
            ["Rscript", "-e", script], cwd=folder, capture_output=True, check=True
        ).stdout
    seconds, number = map(float, printed.split())
    return seconds, number
