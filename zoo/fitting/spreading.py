"""An optimising kernel over rows that come in parts: minibatches, shards on disk, or a cluster's shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic

import torch

from inference import loop
from inference.batch import Part, Spread
from inference.executors import Executor, Future
from inference.stepwise import Stepwise, in_minibatches
from zoo.fitting.model import Model, P, R
from zoo.fitting.plan import Plan


@dataclass(frozen=True)
class Parts(Generic[P]):
    """Rows that an executor holds."""

    executor: Executor
    futures: list[Future]  # each of a `Part`
    weight: float  # of all the rows
    size: float  # by which the kernel scales the tolerance
    initial: Callable[[torch.Generator], P]


def part_of(model: Model[R, P], rows: R, plan: Plan, generator: torch.Generator) -> Part:
    size = model.kernel().chunk_size(rows, model.n_components)
    if plan.batch_size is None:
        return Part(rows.take_apart(math.ceil(len(rows) / size)) if len(rows) > size else [rows])
    return in_minibatches(rows, plan.batch_size, size, generator)


def in_parts(model: Model[R, P], rows: R, plan: Plan, executor: Executor, n_parts: int) -> Parts[P]:
    """For rows in memory: in minibatches, or shared out among workers."""
    pieces, generator = [rows] if plan.batch_size else rows.take_apart(n_parts), plan.generator()
    futures = [executor.hold(part_of(model, piece, plan, generator)) for piece in pieces]
    weight, size = float(rows.weights.sum()), model.kernel().size(rows)
    return Parts(executor, futures, weight, size, partial(plan.initial, model, rows))


def spread_driver(model: Model[R, P], parts: Parts[P], plan: Plan) -> loop.Driver[P]:
    spread = Spread(
        model.kernel(), parts.futures, parts.initial, plan.tolerance(parts.size), executor=parts.executor
    )
    return spread if plan.batch_size is None else Stepwise(spread, parts.weight)
