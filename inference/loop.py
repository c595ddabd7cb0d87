"""The one fit loop: restarts, stopping, history and progress, for every model and method."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from tqdm import tqdm

from inference.kernel import BreakdownError
from inference.tensors import new_seed


@dataclass(frozen=True)
class Step:
    """Where a run stands after an iteration. The objective is that of these parameters."""

    parameters: Any
    objective: float
    converged: bool = False
    state: Any = None  # whatever else the driver needs in order to go on


Watch = Callable[[Step], bool]


class Driver(Protocol):
    """A way to move parameters: a kernel over chunks, SVI, NUTS. Starting is the first iteration."""

    def start(self, generator: torch.Generator) -> Step: ...

    def advance(self, step: Step, generator: torch.Generator) -> Step: ...


@dataclass(frozen=True)
class Run:
    last: Step
    history: list[tuple[int, float, float]]  # iteration, seconds since the run began, objective


def fit(
    driver: Driver,
    generator: torch.Generator,
    *,
    max_iter: int,
    n_init: int = 1,
    progress: bool = False,
    watch: Watch | None = None,
) -> list[Run]:
    """Make `n_init` runs and return, best first, those that did not break down.

    `watch` sees every step, off the clock, and ends a run by returning True.
    """
    runs, failures = [], []
    for restart in range(n_init):
        own_generator = torch.Generator().manual_seed(new_seed(generator))
        label = f"start {restart + 1}/{n_init}" if n_init > 1 else "fitting"
        try:
            with tqdm(total=max_iter, desc=label, disable=not progress, leave=False) as bar:
                runs.append(_run(driver, own_generator, max_iter, bar, watch))
        except BreakdownError as failure:
            failures.append(failure)
    if not runs:
        raise failures[0]
    return sorted(runs, key=lambda run: -run.last.objective)


def _run(driver: Driver, generator: torch.Generator, max_iter: int, bar: tqdm, watch: Watch | None) -> Run:
    began = time.perf_counter()
    history: list[tuple[int, float, float]] = []
    step = driver.start(generator)
    while True:
        if not math.isfinite(step.objective):
            raise BreakdownError(f"the objective became {step.objective} in iteration {len(history) + 1}")
        history.append((len(history) + 1, time.perf_counter() - began, step.objective))
        bar.set_postfix_str(f"objective {step.objective:.7g}", refresh=False)
        bar.update()
        paused = time.perf_counter()
        stop = watch is not None and watch(step)
        began += time.perf_counter() - paused
        if stop or step.converged or len(history) == max_iter:
            return Run(step, history)
        step = driver.advance(step, generator)
