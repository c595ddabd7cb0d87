"""One fit of a comparison: timed, kept within a budget, and scored as it goes."""

import math
import mmap
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from zoo.estimators.estimator import AnyEstimator, Progress
from zoo.evaluation.metrics import evaluate
from zoo.evaluation.splits import Split, fit_labels

FEWEST_ITERATIONS = {"gibbs": 100, "nuts": 50, "svi": 8}  # with fewer, a method has not had a fair try
PLANNING_SHARE = 0.1  # of the budget, after which the pace is judged
STATM = Path("/proc/self/statm")


class TooSlowError(Exception):
    """The budget leaves room for only this many iterations."""

    def __init__(self, affordable: int) -> None:
        super().__init__(affordable)
        self.affordable = affordable

    def __str__(self) -> str:
        return f"too slow at this size, with time for about {self.affordable} iterations"


class Trial(NamedTuple):
    fit: AnyEstimator
    row: dict[str, Any]
    curve: list[tuple[float, float]]  # seconds and held-out score


class Watch:
    """Sees every iteration. Scores are taken each time the seconds have doubled, with the clock stopped."""

    def __init__(self, score: Callable[[AnyEstimator], float], budget: float, judge_pace: bool) -> None:
        self.score, self.budget, self.judge_pace = score, budget, judge_pace
        self.began, self.stopped = time.perf_counter(), False
        self.times: list[float] = []
        self.curve: list[tuple[float, float]] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def __call__(self, model: AnyEstimator, progress: Progress) -> bool:
        """Whether to stop. A chain cannot stop early, so one that is too long is refused, to be shortened."""
        self.times.append(seconds := self.seconds)
        if self.judge_pace and len(self.times) > 1 and seconds - self.times[0] > PLANNING_SHARE * self.budget:
            self.judge_pace, pace = False, float(np.median(np.diff(self.times)))
            affordable = max(0, int((self.budget - self.times[0]) / pace))
            needed = model.fit_plan().max_iter * model.n_init
            if affordable < (
                needed
                if model.fit_method.samples
                else min(needed, FEWEST_ITERATIONS.get(model.fit_method.kind, 0))
            ):
                raise TooSlowError(affordable // model.n_init)
        if not self.curve or seconds > 2 * self.curve[-1][0]:
            self.curve.append((seconds, self.score(progress.so_far())))
            self.began += self.seconds - seconds
        self.stopped = seconds > self.budget and not model.fit_method.samples
        return self.stopped


def run_trial(
    estimator: AnyEstimator, split: Split, score: Callable[[AnyEstimator], float], budget: float | None
) -> Trial:
    try:
        return _attempt(clone(estimator), split, Watch(score, budget or math.inf, judge_pace=True))
    except TooSlowError as slow:
        if slow.affordable < FEWEST_ITERATIONS[estimator.fit_method.kind]:
            raise
        shorter = clone(estimator).set_params(max_iter=slow.affordable, burn_in=None)
    trial = _attempt(shorter, split, Watch(score, math.inf, judge_pace=False))
    trial.row["note"] = f"Shortened to fit the time budget. {trial.row['note']}".strip()
    return trial


def _attempt(model: AnyEstimator, split: Split, watch: Watch) -> Trial:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        with _resident_bytes() as sizes:
            model.fit(split.train, fit_labels(model, split.train_labels), watch=partial(watch, model))
        row = {"components": len(model.weights_), "seconds": watch.seconds, "iterations": model.n_iter_}
        row |= {"held_out": watch.score(model), "peak_mb": (max(sizes) - sizes[0]) / 1e6}
        if split.test_labels is not None:
            row |= evaluate(model, split.test, split.test_labels).to_dict()
    notes = [
        str(warning.message)
        for warning in caught
        if not (watch.stopped and "converge" in str(warning.message))
    ]
    note = " ".join(dict.fromkeys(["Stopped at the time budget."] * watch.stopped + notes))
    return Trial(model, row | {"note": note}, [*watch.curve, (row["seconds"], row["held_out"])])


@contextmanager
def _resident_bytes() -> Iterator[list[float]]:
    """The process's memory at the start, and every 20 ms. NaN where the system does not tell."""

    def size() -> float:
        return int(STATM.read_text().split()[1]) * mmap.PAGESIZE if STATM.exists() else math.nan

    def poll() -> None:
        while not done.wait(0.02):
            sizes.append(size())

    sizes, done = [size()], threading.Event()
    threading.Thread(target=poll, daemon=True).start()
    try:
        yield sizes
    finally:
        done.set()
        sizes.append(size())
