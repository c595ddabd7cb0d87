"""Data, timing and tables that several benchmarks use."""

import multiprocessing
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import zoo

DOCS = Path(__file__).parent.parent / "docs"
Results = Iterator[str | pd.DataFrame]

NEWSGROUPS = (
    "All 20 newsgroups without headers, 20,000 words, 18,000 documents for fitting and 1,997 held out, "
    "in float32."
)


@cache
def newsgroups() -> tuple[Any, Any]:
    """Training and held-out counts. The vocabulary comes from the training documents."""
    texts = zoo.datasets.load("newsgroups").X.sample(frac=1, random_state=0)
    counter = zoo.WordCounter(max_words=20_000)
    train = counter.fit_transform(texts[:18_000])
    return train.astype(np.float32), counter.transform(texts[18_000:]).astype(np.float32)


def perplexity_of(loadings: np.ndarray, alpha: float = 0.1) -> float:
    """Anyone's topics for the newsgroups, scored as ours are."""
    train, test = newsgroups()
    holder = zoo.LDA(len(loadings), alpha=alpha, init="random", max_iter=1, tol=0).fit(train[:1000])
    holder.components_ = loadings / loadings.sum(axis=1, keepdims=True)
    return zoo.perplexity(holder, test)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def per_iteration(fit: Callable[[int], Any], n_iterations: int) -> tuple[float, Any]:
    """Seconds an iteration, from fits of two lengths so that the set-up drops out; and the longer fit."""
    (short, _), (long, model) = (timed(lambda n=n: fit(n)) for n in (1, 1 + n_iterations))
    return (long - short) / n_iterations, model


def own_iteration(estimator: Any) -> float:
    """The mean seconds of a fitted estimator's iterations after its start."""
    return float(estimator.history_["seconds"].diff().mean())


def in_new_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result, and the process's peak resident memory in GB, imports included. Needs Linux."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_after, work, *arguments).result()


def _peak_after(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    return work(*arguments), int(
        re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    ) * 1024 / 1e9


def spread(values: Any, digits: int = 3) -> str:
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1):.{digits}f}"


def ratio(value: float) -> str:
    return f"{value:.{1 if value >= 1 else 2}f}"


def league(ours: tuple[float, Any], peers: dict[str, tuple[float, Any]], quality: str) -> pd.DataFrame:
    """A row for each library, from its seconds and the quality of its result."""
    rows = [("mixture-zoo", *ours, "")]
    for name, (seconds, value) in sorted(peers.items(), key=lambda item: item[1][0]):
        rows.append((name, seconds, value, ratio(seconds / ours[0])))
    return pd.DataFrame(rows, columns=["library", "seconds", quality, "we are faster by"])


def in_turns(
    works: dict[str, Callable[[], tuple[float, Any]]], repeats: int = 3
) -> dict[str, tuple[float, Any]]:
    """The quickest of each one's (seconds, result). They take turns, since a machine's speed drifts."""
    rounds = [{name: work() for name, work in works.items()} for _ in range(repeats)]
    return {name: min((each[name] for each in rounds), key=lambda outcome: outcome[0]) for name in works}


def markdown(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"
        return str(value)

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)
