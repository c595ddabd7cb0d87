"""A fit that is timed, measured as it goes, and kept within a number of seconds."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import psutil
from sklearn.base import clone

from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator, Progress

Measure = Callable[[AnyEstimator], dict[str, float]]

# With fewer, a method has not had a fair try.
FEWEST_ITERATIONS = {"gibbs": 100, "nuts": 50, "sampler": 20, "svi": 8, "guide": 4}
PLANNING_SHARE = 0.1  # of the budget, after which the pace is judged
SAFETY = 0.85  # of the pace of a burn-in, since keeping a draw takes time too


class TooSlowError(Exception):
    """The budget leaves room for only this many iterations."""

    def __init__(self, affordable: int) -> None:
        super().__init__(affordable)
        self.affordable = affordable

    def __str__(self) -> str:
        return f"too slow at this size, with time for about {self.affordable} iterations"


class Timed(NamedTuple):
    fit: AnyEstimator
    seconds: float
    spent: float  # with any first try that was given up
    peak_mb: float
    curve: list[dict[str, float]]
    note: str = ""


@dataclass
class Watch:
    """Sees every iteration. It measures the fit each time the seconds have doubled, with the clock
    stopped."""

    measure: Measure | None
    budget: float
    judge_pace: bool
    began: float = field(default_factory=lambda: time.perf_counter())
    stopped: bool = False
    times: list[float] = field(default_factory=list)
    curve: list[dict[str, float]] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def __call__(self, model: AnyEstimator, progress: Progress) -> bool:
        """Whether to stop, since one more iteration would go over. A guide is left the time for its draws,
        of which there are as many as it took steps, up to a thousand."""
        self.times.append(seconds := self.seconds)
        if self.judge_pace and len(self.times) > 1 and seconds - self.times[0] > PLANNING_SHARE * self.budget:
            self.judge_pace = False
            self._judge(model)
        if self.measure and (not self.curve or seconds > 2 * self.curve[-1]["seconds"]):
            self.curve.append({"seconds": seconds, **self.measure(progress.so_far())})
            self.began += self.seconds - seconds
        pace = seconds - self.times[-2] if len(self.times) > 1 else 0
        self.stopped = seconds + pace + min(0.6 * seconds, 12 * pace) * _is_guide(model) > self.budget
        return self.stopped

    def _judge(self, model: AnyEstimator) -> None:
        """A chain that would be too long is refused, to be started again shorter. If there is room, it is
        made short enough for a second one, which R-hat needs."""
        pace, method = float(np.mean(np.diff(self.times)[len(self.times) // 2 - 1 :])), model.fit_method
        length, fewest = (
            model.fit_plan().max_iter,
            FEWEST_ITERATIONS.get("guide" if _is_guide(model) else method.kind, 0),
        )

        def affordable(seconds: float, n_runs: int) -> int:
            return max(0, int((seconds / n_runs - self.times[0]) / pace))

        if not method.samples:
            if affordable(self.budget, 1) < min(length * model.fit_plan().n_init, fewest):
                raise TooSlowError(affordable(self.budget, 1))
            return
        for n_chains in (max(model.fit_plan().n_init, 2), model.fit_plan().n_init):
            if affordable(self.budget, n_chains) >= length:
                return
            if (shorter := int(SAFETY * affordable(self.budget - self.times[-1], n_chains))) >= fewest:
                break
        raise TooSlowError(shorter)


def fit_within(
    estimator: AnyEstimator,
    X: Data,
    y: Data,
    budget: float,
    measure: Measure | None = None,
    shorten: bool = True,
    weights: np.ndarray | None = None,
) -> Timed:
    """An optimiser stops at the budget. A chain is shortened so that it will end by then, and is stopped
    there if it has not."""
    watch = Watch(measure, budget, judge_pace=shorten)
    try:
        return _attempt(clone(estimator), X, y, weights, watch)
    except TooSlowError as slow:
        if (
            not estimator.fit_method.samples
            or watch.stopped
            or slow.affordable < FEWEST_ITERATIONS[estimator.fit_method.kind]
        ):
            raise
        plan, spent = estimator.fit_plan(), watch.seconds
        burn_in = plan.burn_in * slow.affordable // plan.max_iter
        shorter = clone(estimator).set_params(max_iter=slow.affordable, burn_in=burn_in)
    timed = _attempt(shorter, X, y, weights, Watch(measure, budget - spent, judge_pace=False))
    return timed._replace(spent=spent + timed.spent, note="Shortened to fit the time budget.")


def _is_guide(model: AnyEstimator) -> bool:
    return model.fit_method.kind == "svi" and model.fitted_by == "nuts"


def _attempt(model: AnyEstimator, X: Data, y: Data, weights: np.ndarray | None, watch: Watch) -> Timed:
    with _resident_bytes() as sizes:
        model.fit(X, y, weights, watch=partial(watch, model))
    seconds, stopped = (
        watch.seconds,
        watch.stopped and len(watch.times) < model.fit_plan().n_init * model.fit_plan().max_iter,
    )
    if model.fit_method.samples and "draws" not in model.fitted_results():
        raise TooSlowError(len(watch.times))
    note = "Stopped at the time budget." * (stopped and (model.fit_method.samples or not model.converged_))
    return Timed(model, seconds, seconds, (max(sizes) - sizes[0]) / 1e6, watch.curve, note)


@contextmanager
def _resident_bytes() -> Iterator[list[float]]:
    """The process's memory at the start, and every 20 ms."""
    process = psutil.Process()

    def size() -> float:
        return process.memory_info().rss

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
