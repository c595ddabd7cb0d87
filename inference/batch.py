"""Run a kernel over all the data in every iteration, a chunk at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from inference.data import Rows
from inference.kernel import Additive, Kernel
from inference.loop import Step


@dataclass(frozen=True)
class BatchState:
    statistics: Additive
    locals: list[Any]  # one a chunk


@dataclass(frozen=True)
class Batch:
    """An iteration is an M-step and then an E-step, so that the objective is the new parameters'."""

    kernel: Kernel
    chunks: Sequence[Rows]
    initial: Callable[[torch.Generator], Any]  # gives the starting parameters
    tolerance: float = 0.0  # converged once the objective changes by less than this

    def start(self, generator: torch.Generator) -> Step:
        return self._expect(self.initial(generator), [None] * len(self.chunks), -torch.inf, generator)

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        parameters = self.kernel.update(step.parameters, step.state.statistics, generator)
        return self._expect(parameters, step.state.locals, step.objective, generator)

    def _expect(self, parameters: Any, locals_: list[Any], before: float, generator: torch.Generator) -> Step:
        objective = 0.0
        statistics: Any = None
        kept = []
        for chunk, local in zip(self.chunks, locals_, strict=True):
            summary = self.kernel.summarise(parameters, chunk, local, generator)
            statistics = summary.statistics if statistics is None else statistics + summary.statistics
            objective += summary.objective
            kept.append(summary.local)
        objective += self.kernel.shared_objective(parameters, statistics)
        converged = abs(objective - before) < self.tolerance
        return Step(parameters, objective, converged, BatchState(statistics, kept))
