"""Runs of a kernel that compete: each climbs for a while, and the poorer ones are dropped."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic

import torch
from torch import Tensor

from inference import loop
from inference.batch import Batch
from inference.kernel import BreakdownError, Kernel
from inference.loop import Step
from inference.mixture.stacked import MOST_NUMBERS, SideBySide, can_stack
from zoo.fitting.model import Model, P, R

TOL = 1e-5  # for each row or word; the fit itself goes on to its own `tol`
ROUNDS = (7, 13, 100)  # iterations, for all the starts, for a third of them and for a sixth
SAME_OPTIMUM = 3  # runs that end within this many tolerances of each other have reached one
BREAKDOWNS = (BreakdownError, torch.linalg.LinAlgError)


def _no_flaw(*_: object) -> str:
    return ""


def _no_doubt(*_: object) -> float:
    return 0.0


@dataclass(frozen=True)
class Soundness:
    """What counts against a run, beside its objective. Each is a function of a model, its parameters and its
    rows."""

    # Why its objective means nothing, if it does not. Such a run comes last.
    flaw: Callable[..., str] = _no_flaw
    # How much of its objective may be owed to components with few rows.
    doubt: Callable[..., float] = _no_doubt


@dataclass(frozen=True)
class Race(Generic[R, P]):
    model: Model[R, P]
    rows: R
    soundness: Soundness
    max_iter: int
    generator: torch.Generator
    tick: Callable[[], object]  # is called after each iteration

    @cached_property
    def kernel(self) -> Kernel[R, P, Any]:
        return self.model.kernel()

    @cached_property
    def size(self) -> float:
        return self.kernel.size(self.rows)

    def merit(self, step: Step[P]) -> float:
        return step.objective - self.soundness.doubt(self.model, step.parameters, self.rows)

    def is_sound(self, step: Step[P]) -> bool:
        return not self.soundness.flaw(self.model, step.parameters, self.rows)

    def beats(self, step: Step[P], other: Step[P]) -> bool:
        """By more than the two may differ at one optimum."""
        if (sound := self.is_sound(step)) != self.is_sound(other):
            return sound
        return self.merit(step) > self.merit(other) + SAME_OPTIMUM * TOL * self.size

    def finalists(self, starts: Sequence[Tensor], fewest: int) -> list[Step[P]]:
        """The runs that last to the end, best first.

        A run may collapse late. If every one in a round does, those that had been dropped get their turn.
        """
        field, reserve = self._ranked(self.begin(starts, ROUNDS[0])), list[Step[P]]()
        sizes = max(2 * fewest - 1, len(starts) // 3), max(fewest, len(starts) // 6)
        for n_runs, n_iterations in zip(sizes, ROUNDS[1:], strict=True):
            field, reserve = self._ranked(self.go_on(field[:n_runs], n_iterations)), field[n_runs:] + reserve
            while reserve and not (field and self.is_sound(field[0])) and any(map(self.is_sound, reserve)):
                reserve = self._ranked(reserve)
                field, reserve = (
                    self._ranked(field + self.go_on(reserve[:n_runs], n_iterations)),
                    reserve[n_runs:],
                )
        return field

    def begin(self, starts: Sequence[Tensor], n_iterations: int) -> list[Step[P]]:
        """From responsibilities. A run that breaks down is left out."""
        if (steps := self._side_by_side(starts, n_iterations)) is not None:
            return steps
        steps = []
        for start in starts:
            with suppress(*BREAKDOWNS):
                steps.append(
                    self._afresh(self.model.initialise(self.rows, start, self.generator), n_iterations)
                )
        return steps

    def go_on(self, steps: Sequence[Step[P]], n_iterations: int) -> list[Step[P]]:
        ended, running = ([step for step in steps if step.converged == state] for state in (True, False))
        if (further := self._side_by_side([step.parameters for step in running], n_iterations)) is not None:
            return ended + further
        as_in_a_stack = can_stack(self.kernel, self.rows)  # which keeps only the parameters between rounds
        for step in running:
            with suppress(*BREAKDOWNS):
                ended.append(
                    self._afresh(step.parameters, n_iterations)
                    if as_in_a_stack
                    else self._alone(step, n_iterations)
                )
        return ended

    def _ranked(self, steps: list[Step[P]]) -> list[Step[P]]:
        """Of runs at one optimum the earliest comes first, so that rounding decides nothing."""
        merits = list(map(self.merit, steps))
        level = max(merits, default=0.0) - TOL * self.size
        order = sorted(range(len(steps)), key=lambda n: (not self.is_sound(steps[n]), -min(merits[n], level)))
        return [steps[number] for number in order]

    def _watch(self, step: Step[P]) -> bool:
        self.tick()
        return False

    def _batch(self, parameters: P) -> Batch:
        return Batch(self.kernel, self._chunks, lambda _: parameters, TOL * self.size)

    @cached_property
    def _chunks(self) -> list[R]:
        return self.rows.split(self.kernel.chunk_size(self.rows, self.model.n_components))

    def _afresh(self, parameters: P, n_iterations: int) -> Step[P]:
        return self._alone(self._batch(parameters).start(self.generator), n_iterations - 1)

    def _alone(self, step: Step[P], n_iterations: int) -> Step[P]:
        batch = self._batch(step.parameters)
        for _ in range(min(n_iterations, self.max_iter - 1)):
            if step.converged or not math.isfinite(step.objective):
                break
            step = batch.advance(step, self.generator)
            self.tick()
        if not math.isfinite(step.objective):
            raise BreakdownError(f"the objective became {step.objective}")
        return step

    def _side_by_side(self, starts: Sequence[Any], n_iterations: int) -> list[Step[P]] | None:
        """None if they have to run one by one, as they must if one of them breaks down."""
        if len(starts) < 2 or not can_stack(kernel := self.kernel, self.rows):
            return None
        each = len(self.rows) * kernel.likelihood.numbers_per_row(self.rows, self.model.n_components)
        if (size := MOST_NUMBERS // each) < 2:
            return None
        steps = []
        for first in range(0, len(starts), size):
            driver = SideBySide(kernel.likelihood, self.rows, starts[first : first + size], TOL * self.size)
            try:
                (run,) = loop.fit(
                    driver, self.generator, max_iter=min(n_iterations, self.max_iter), watch=self._watch
                )
            except BREAKDOWNS:
                return None
            steps += [own.last for own in driver.runs(run)]
        return steps
