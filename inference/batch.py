"""Run a kernel over all the data in every iteration, a chunk at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from inference.data import Rows
from inference.executors import Executor, Future
from inference.kernel import Kernel, Summary
from inference.loop import Step
from inference.tensors import n_bytes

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


@dataclass(frozen=True)
class Batch:
    """An iteration is an M-step and then an E-step, so that the objective is the new parameters'."""

    kernel: Kernel
    chunks: Sequence[Any]
    initial: Callable[[torch.Generator], Any]  # gives the starting parameters
    tolerance: float = 0.0  # converged once the objective changes by less than this
    first_locals: Sequence[Any] | None = None  # for a run that goes on from another

    def start(self, generator: torch.Generator) -> Step:
        return self._expect(self.initial(generator), self.first_locals, -torch.inf, generator)

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        parameters = self.kernel.update(step.parameters, step.state.statistics, generator)
        return self._expect(parameters, step.state.locals, step.objective, generator)

    def _expect(self, parameters: Any, locals_: Any, before: float, generator: torch.Generator) -> Step:
        summary = self._summarise(parameters, locals_, generator)
        objective = summary.objective + self.kernel.shared_objective(parameters, summary.statistics)
        converged = abs(objective - before) < self.tolerance
        return Step(parameters, objective, converged, BatchState(summary.statistics, summary.local))

    def _summarise(self, parameters: Any, locals_: Any, generator: torch.Generator) -> Summary:
        return summarise_chunks(self.kernel, parameters, self.chunks, locals_, generator)


@dataclass(frozen=True)
class Spread(Batch):
    """The same over parts that an executor holds: `chunks` and the locals are futures, one for each `Part`.

    Every task is a pure function, so a cluster that loses a worker can work its results out again. The sum is
    taken in a fixed order, so the result does not depend on which task ends first.
    """

    executor: Executor = field(kw_only=True)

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


def _summarise_part(shared: tuple[Kernel, Any], part: Part, locals_: Any) -> Summary:
    return summarise_chunks(*shared, part.chunks, locals_, torch.Generator())  # optimisers draw nothing


def _add(first: Summary, *others: Summary) -> Summary:
    """Without the locals, which stay where they are."""
    statistics = sum((other.statistics for other in others), first.statistics)
    return Summary(statistics, sum((other.objective for other in others), first.objective))
