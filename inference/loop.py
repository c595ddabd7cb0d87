"""The one fit loop: restarts, stopping, history, progress, checkpoints and Ctrl-C, for every method."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import torch
from torch import Tensor
from tqdm import tqdm

from inference.kernel import BreakdownError
from inference.tensors import new_seed

P = TypeVar("P")  # a model's parameters

TIE = 1e-10  # relative; a learnt prior magnifies the rounding of the sums


@dataclass(frozen=True)
class Step(Generic[P]):
    """Where a run stands after an iteration. The objective is that of these parameters."""

    parameters: P
    objective: float
    converged: bool = False
    state: Any = None  # whatever else the driver needs in order to go on


Watch = Callable[[Step], bool]


class Driver(Protocol[P]):
    """A way to move parameters: a kernel over chunks, SVI, NUTS. Starting is the first iteration."""

    def start(self, generator: torch.Generator) -> Step[P]: ...

    def advance(self, step: Step[P], generator: torch.Generator) -> Step[P]: ...


@dataclass(frozen=True)
class Run(Generic[P]):
    last: Step[P]
    history: list[tuple[int, float, float]]  # iteration, seconds since the run began, objective


@dataclass
class Record:
    """All that a fit needs in order to go on as if it had never stopped."""

    seeds: list[int]  # of the runs that have not ended, the current one first
    finished: list[Run] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    current: Run | None = None
    randomness: Tensor | None = None  # the state of the current run's generator


class Keeper(Protocol):
    """Somewhere that outlives the process."""

    def recall(self, driver: Driver) -> Record | None: ...

    def keep(self, record: Record) -> None:
        """Called between iterations, which is the only time that a driver's state is whole."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, after at least one iteration."""

    def __init__(self, record: Record) -> None:
        super().__init__()
        self.record = record


def fit(
    driver: Driver[P],
    generator: torch.Generator,
    *,
    max_iter: int,
    n_init: int = 1,
    progress: bool = False,
    watch: Watch | None = None,
    keeper: Keeper | None = None,
) -> list[Run[P]]:
    """Make `n_init` runs and return, best first, those that did not break down.

    `watch` sees every step, off the clock, and ends a run by returning True.
    """
    record = (keeper and keeper.recall(driver)) or Record(restart_seeds(generator, n_init))

    def between(step: Step) -> bool:
        if keeper is not None:
            keeper.keep(record)
        return watch is not None and watch(step)

    while record.seeds:
        label = f"start {n_init + 1 - len(record.seeds)}/{n_init}" if n_init > 1 else "fitting"
        bar = tqdm(total=max_iter, desc=label, leave=False) if progress else None
        try:
            record.finished.append(_run(driver, record, max_iter, bar, between))
        except BreakdownError as failure:
            record.failures.append(str(failure))
        except KeyboardInterrupt:  # which may come from a loop inside the driver, about that loop's runs
            raise (Interrupted(record) if record.current or record.finished else KeyboardInterrupt) from None
        finally:
            if bar is not None:
                bar.close()
        record.current, record.seeds = None, record.seeds[1:]
    if not record.finished:
        raise BreakdownError(record.failures[0])
    return best_first(record.finished)


def restart_seeds(generator: torch.Generator, n_init: int) -> list[int]:
    return [new_seed(generator) for _ in range(n_init)]


def best_first(runs: list[Run[P]]) -> list[Run[P]]:
    """Of runs that reach one optimum the earliest wins, so that rounding does not number the components."""
    best = max(run.last.objective for run in runs)
    return sorted(runs, key=lambda run: -min(run.last.objective, best - TIE * abs(best)))


def _run(driver: Driver, record: Record, max_iter: int, bar: tqdm | None, between: Watch) -> Run:
    generator, run = torch.Generator().manual_seed(record.seeds[0]), record.current
    if run is not None and record.randomness is not None:
        generator.set_state(record.randomness)
    history = run.history if run else []
    while run is None or not (run.last.converged or len(history) == max_iter):
        began = time.perf_counter()
        step = driver.start(generator) if run is None else driver.advance(run.last, generator)
        if not math.isfinite(step.objective):
            raise BreakdownError(f"the objective became {step.objective} in iteration {len(history) + 1}")
        seconds = time.perf_counter() - began + (history[-1][1] if history else 0)
        history.append((len(history) + 1, seconds, step.objective))
        run = record.current = Run(step, history)
        record.randomness = generator.get_state()
        if bar is not None:
            bar.set_postfix_str(f"objective {step.objective:.7g}", refresh=False)
            bar.update(len(history) - bar.n)
        if between(step):
            break
    return run
