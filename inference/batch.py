"""Run a kernel over all the data in every iteration, a chunk at a time."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from inference.acceleration import Pace, extrapolated, is_kept, rounding_of
from inference.data import Rows
from inference.executors import Executor, Future
from inference.kernel import BreakdownError, Kernel, Summary
from inference.loop import Step
from inference.tensors import n_bytes

# What a kernel may raise at statistics that no data could have.
IMPOSSIBLE = (BreakdownError, ValueError, torch.linalg.LinAlgError)
FAN_IN = 4  # parts whose statistics one task adds up


@dataclass(frozen=True)
class Part:
    """The rows that one task works on."""

    chunks: Sequence[Rows]
    chunks_in_a_batch: int = 1
    order: Tensor | None = None  # if they are shuffled: where each row came from

    def __sizeof__(self) -> int:
        """By which a scheduler knows to move the task to the part, and not the part to the task."""
        return n_bytes(self.chunks)


@dataclass(frozen=True)
class BatchState:
    statistics: Any
    locals: list[Any]  # one a chunk
    pace: Pace = field(default_factory=Pace)
    trail: tuple[
        tuple[object, list[Any]], ...
    ] = ()  # the statistics and locals from which the next leap is made


@dataclass(frozen=True)
class Batch:
    """An iteration is an M-step and then an E-step, so that the objective is the new parameters'.

    With a tolerance, every third one is a leap: see `inference.acceleration`.
    """

    kernel: Kernel
    chunks: Sequence[Any]
    initial: Callable[[torch.Generator], Any]  # gives the starting parameters
    tolerance: float = 0.0  # converged once about this much is left to gain
    first_locals: Sequence[Any] | None = None  # for a run that goes on from another

    def start(self, generator: torch.Generator) -> Step:
        return self._expect(self.initial(generator), self.first_locals, generator)

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        before: BatchState = step.state
        if len(before.trail) == 2:
            return self._leap(step, generator)
        parameters = self.kernel.update(step.parameters, before.statistics, generator)
        after = self._expect(parameters, before.locals, generator)
        if not self.tolerance:
            return after
        pace = before.pace.after(after.objective - step.objective)
        trail = (*before.trail, (before.statistics, before.locals)) if self.kernel.can_leap else ()
        converged = pace.arrived(self.tolerance, rounding_of(after.objective, after.state.statistics))
        if converged and pace.fell:  # by rounding, or by a ridge that the objective knows nothing of
            return replace(step, converged=True)
        return Step(parameters, after.objective, converged, replace(after.state, pace=pace, trail=trail))

    def _leap(self, step: Step, generator: torch.Generator) -> Step:
        """The run stays where it is, if the leap would lower the objective."""
        state, kernel, landed = step.state, self.kernel, replace(step, objective=-math.inf)
        statistics, locals_ = zip(*state.trail, (state.statistics, state.locals), strict=True)
        with suppress(*IMPOSSIBLE):
            ahead = kernel.update(step.parameters, extrapolated(statistics, state.pace.length), generator)
            summary = self._summarise(ahead, self._extrapolated(locals_, state.pace.length), generator)
            if math.isfinite(summary.objective):
                landed = self._expect(
                    kernel.update(ahead, summary.statistics, generator), summary.local, generator
                )
        gain = landed.objective - step.objective
        kept = landed if is_kept(gain) else step
        return replace(kept, state=replace(kept.state, pace=state.pace.after_leap(gain), trail=()))

    def _expect(self, parameters: Any, locals_: Any, generator: torch.Generator) -> Step:
        summary = self._summarise(parameters, locals_, generator)
        objective = summary.objective + self.kernel.shared_objective(parameters, summary.statistics)
        return Step(parameters, objective, state=BatchState(summary.statistics, summary.local))

    def _extrapolated(self, locals_: Sequence[list[Any]], length: float) -> list[Any]:
        return extrapolated(locals_, length)

    def _summarise(self, parameters: Any, locals_: Any, generator: torch.Generator) -> Summary:
        return summarise_chunks(self.kernel, parameters, self.chunks, locals_, generator)


@dataclass(frozen=True)
class Spread(Batch):
    """The same over parts that an executor holds: `chunks` and the locals are futures, one for each `Part`.

    Every task is a pure function, so a cluster that loses a worker can work its results out again. The sum is
    taken in a fixed order, so the result does not depend on which task ends first.
    """

    executor: Executor = field(kw_only=True)

    def _extrapolated(self, locals_: Sequence[list[Any]], length: float) -> list[Any]:
        return [
            self.executor.submit(_extrapolated_part, length, *each) for each in zip(*locals_, strict=True)
        ]

    def _summarise(self, parameters: Any, locals_: Any, generator: torch.Generator) -> Summary:
        submit, shared = self.executor.submit, self.executor.hold((self.kernel, parameters))
        kept: list[Future] = []
        sums: list[Future] = []
        for part, local in zip(self.chunks, locals_ or [None] * len(self.chunks), strict=True):
            summary = submit(_summarise_part, shared, part, local)
            kept.append(submit(getattr, summary, "local"))
            sums.append(submit(_add, summary))
        while len(sums) > 1:
            sums = [submit(_add, *sums[first : first + FAN_IN]) for first in range(0, len(sums), FAN_IN)]
        return replace(sums[0].result(), local=kept)


def summarise_chunks(
    kernel: Kernel, parameters: Any, chunks: Sequence[Rows], locals_: Any, generator: torch.Generator
) -> Summary:
    """One summary for all the chunks, with a list of their locals."""
    statistics, objective, kept = None, 0.0, []
    for chunk, local in zip(chunks, locals_ or [None] * len(chunks), strict=True):
        summary = kernel.summarise(parameters, chunk, local, generator)
        statistics = summary.statistics if statistics is None else statistics + summary.statistics
        objective += summary.objective
        kept.append(summary.local)
    return Summary(statistics, objective, kept)


def _extrapolated_part(length: float, *locals_: list[object]) -> list[object]:
    return extrapolated(locals_, length)


def _summarise_part(shared: tuple[Kernel, Any], part: Part, locals_: Any) -> Summary:
    return summarise_chunks(*shared, part.chunks, locals_, torch.Generator())  # optimisers draw nothing


def _add(first: Summary, *others: Summary) -> Summary:
    """Without the locals, which stay where they are."""
    statistics = sum((other.statistics for other in others), first.statistics)
    return Summary(statistics, sum((other.objective for other in others), first.objective))
