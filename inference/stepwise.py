"""Stepwise EM (Cappe and Moulines, 2009). With a variational kernel it is stochastic variational inference
(Hoffman, Blei, Wang and Paisley, 2013). After each minibatch of n of the N rows:

    statistics <- (1 - rate) statistics + rate (N / n) the minibatch's,        and then an M-step
    rate = (n / the rows seen so far) ^ FORGETTING,        and at least n / N

The floor makes a pass worth at least an iteration of batch EM. The noise that it leaves is a fraction of the
parameters' standard errors.
"""

import math
from dataclasses import dataclass
from operator import getitem
from typing import Any

import torch

from inference.batch import Part, Spread, summarise_chunks
from inference.data import Rows
from inference.kernel import Kernel
from inference.loop import Step
from inference.tensors import new_seed, shuffled

FORGETTING = 0.6  # in (0.5, 1]; 1 would weigh the first, worst E-steps like the last
PATIENCE = 3  # passes without a gain, after which the fit has converged


@dataclass(frozen=True)
class Running:
    parameters: Any
    statistics: Any  # as if of all the rows
    seen: float  # the weight of the rows so far, counting each visit

    def rate(self, weight: float) -> float:
        return (weight / (self.seen + weight)) ** FORGETTING

    def absorb(self, kernel: Kernel, statistics: Any, weight: float, total: float) -> "Running":
        """Take in the statistics of rows of this `weight`, out of `total`."""
        rate = max(self.rate(weight), weight / total)
        blended = self.statistics * (1 - rate) + statistics * (rate * total / weight)
        return Running(
            kernel.update(self.parameters, blended, torch.Generator()), blended, self.seen + weight
        )


@dataclass(frozen=True)
class StepwiseState:
    statistics: Any
    locals: list[Any]
    seen: float
    best: float
    stalls: int = 0


@dataclass(frozen=True)
class Stepwise:
    """An iteration is a pass over the minibatches in a new order, and its objective is the sum of theirs as
    they were visited. The start is an ordinary E-step, so that no component begins with a few rows."""

    spread: Spread  # of parts that are `in_minibatches`
    total: float  # the weight of all the rows

    def start(self, generator: torch.Generator) -> Step:
        step = self.spread.start(generator)
        # A pass scores rows that the statistics have half forgotten, so the start's objective is no mark for
        # it.
        state = StepwiseState(step.state.statistics, step.state.locals, self.total, -math.inf)
        return Step(step.parameters, step.objective, state=state)

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        state, spread, submit = step.state, self.spread, self.spread.executor.submit
        running, locals_, objective = (
            Running(step.parameters, state.statistics, state.seen),
            [*state.locals],
            0.0,
        )
        for part in shuffled(len(locals_), generator).tolist():
            shared = spread.executor.hold((spread.kernel, running, self.total))
            outcome = submit(_pass_over, shared, spread.chunks[part], locals_[part], new_seed(generator))
            locals_[part] = submit(getitem, outcome, 2)
            running, share = submit(getitem, outcome, slice(2)).result()
            objective += share
        objective += spread.kernel.shared_objective(running.parameters, running.statistics)
        stalls = state.stalls + 1 if objective - state.best < spread.tolerance else 0
        state = StepwiseState(running.statistics, locals_, running.seen, max(state.best, objective), stalls)
        return Step(running.parameters, objective, stalls >= PATIENCE and spread.tolerance > 0, state)


def in_minibatches(data: Rows, batch_size: int, chunk_size: int, generator: torch.Generator) -> Part:
    """They are all of one size, since a small last one would get too large a say."""
    order = shuffled(len(data), generator, data.weights.device)
    batches = order.tensor_split(math.ceil(len(data) / batch_size))
    n_chunks = min(math.ceil(len(batches[0]) / chunk_size), len(batches[-1]))
    return Part(
        [data.take(rows) for batch in batches for rows in batch.tensor_split(n_chunks)], n_chunks, order
    )


def _pass_over(
    shared: tuple[Kernel, Running, float], part: Part, locals_: list[Any], seed: int
) -> tuple[Running, float, list[Any]]:
    (kernel, running, total), locals_, objective = shared, [*locals_], 0.0
    generator, size = torch.Generator().manual_seed(seed), part.chunks_in_a_batch
    for first in (size * shuffled(len(locals_) // size, generator)).tolist():
        chunks = part.chunks[batch := slice(first, first + size)]
        summary = summarise_chunks(kernel, running.parameters, chunks, locals_[batch], generator)
        locals_[batch], objective = summary.local, objective + summary.objective
        if weight := sum(float(chunk.weights.sum()) for chunk in chunks):
            running = running.absorb(kernel, summary.statistics, weight, total)
    return running, objective, locals_
