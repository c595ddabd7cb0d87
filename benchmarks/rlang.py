"""Time a call of R's mclust (Debian: r-cran-mclust)."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np


def in_r(X: np.ndarray, call: str, value: str = "0", repeats: int = 2) -> tuple[float, float]:
    """The seconds of the quickest call, and a number about its `result`."""
    script = f"""seconds <- Inf
        for (i in 1:{repeats}) seconds <- min(seconds, system.time(result <- {call})[["elapsed"]])"""
    seconds, number = numbers_from_r(X, f"{{{script}\nc(seconds, {value})}}")
    return seconds, number


def numbers_from_r(X: np.ndarray, expression: str) -> np.ndarray:
    """The value of an expression in the matrix `X`, flattened by columns."""
    with tempfile.TemporaryDirectory() as folder:
        np.asarray(X, dtype=float).T.tofile(Path(folder, "X"))
        script = f"""suppressMessages(library(mclust))
            X <- matrix(readBin("X", "double", {X.size}), {len(X)})
            writeBin(as.double({expression}), "found")"""
        subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, check=True)
        return np.fromfile(Path(folder, "found"))
