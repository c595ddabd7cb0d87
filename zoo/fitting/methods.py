"""Inference methods: how each one turns an estimator and its data into a driver for the fit loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import torch

from inference import loop
from inference.batch import Batch, Part, Spread
from inference.data import Rows
from inference.executors import Executor, Future
from inference.kernel import Kernel
from inference.nuts import Nuts
from inference.stepwise import Stepwise, in_minibatches
from inference.svi import Svi

if TYPE_CHECKING:
    from zoo.estimators.estimator import Estimator

SVI_BATCH_NUMBERS = 2**20  # without a `batch_size`, a minibatch's widest array holds about this many
NUTS_START_ITERATIONS = 100


@dataclass(frozen=True)
class Method:
    """An entry of an estimator's `methods`, with its defaults."""

    kind: Literal[
        "optimiser", "svi", "nuts", "gibbs", "collapsed-variational", "procedure"
    ]  # sets what `validate` checks
    driver: Callable[[Any, Any], loop.Driver]  # from the estimator and its data
    max_iter: int
    tol: float = 0.0
    thin: int = 1

    @property
    def samples(self) -> bool:
        return self.kind in ("nuts", "gibbs")


def batch_driver(
    estimator: "Estimator", data: Rows, kernel: Kernel | None = None, tol: float | None = None
) -> Batch:
    """The estimator's optimising kernel, or another, over chunks of the data."""
    kernel = kernel or estimator._kernel()
    tol = estimator._setting("tol") if tol is None else tol
    chunks = data.split(kernel.chunk_size(data, estimator._n_components))
    return Batch(kernel, chunks, partial(estimator._initial, data), tol * kernel.size(data))


def part_of(estimator: "Estimator", data: Rows, generator: torch.Generator) -> Part:
    size = estimator._kernel().chunk_size(data, estimator._n_components)
    if estimator.batch_size is None:
        return Part(data.take_apart(math.ceil(len(data) / size)) if len(data) > size else [data])
    return in_minibatches(data, estimator.batch_size, size, generator)


def spread_driver(
    estimator: "Estimator",
    parts: list[Future],
    initial: Callable[[torch.Generator], Any],
    weight: float,
    size: float,
    executor: Executor,
) -> loop.Driver:
    """The optimising kernel over parts that an executor holds, whose rows have this weight and size."""
    spread = Spread(estimator._kernel(), parts, initial, estimator._setting("tol") * size, executor=executor)
    return spread if estimator.batch_size is None else Stepwise(spread, weight)


def optimiser_driver(
    estimator: "Estimator", data: Rows, executor: Executor, n_parts: int, generator: torch.Generator
) -> loop.Driver:
    """For data in memory: in minibatches, or shared out among workers."""
    size = estimator._kernel().size(data)
    pieces = [data] if estimator.batch_size else data.take_apart(n_parts)
    parts = [executor.hold(part_of(estimator, piece, generator)) for piece in pieces]
    initial = partial(estimator._initial, data)
    return spread_driver(estimator, parts, initial, float(data.weights.sum()), size, executor)


def svi_driver(estimator: "Estimator", data: Rows) -> Svi:
    automatic = max(256, int(SVI_BATCH_NUMBERS / estimator._program_numbers_per_row(data)))
    return Svi(
        estimator._program(data),
        lambda generator: estimator._guide(data, estimator._initial(data, generator)),
        lambda guide: estimator._from_sites(guide.values()),
        len(data),
        estimator.batch_size or automatic,
        estimator._setting("tol") * estimator._kernel().size(data),
    )


def nuts_driver(estimator: "Estimator", data: Rows) -> Nuts:
    """Each chain starts from a short run of the kernel, which spares it the climb to a mode."""

    def charts(generator: torch.Generator) -> Any:
        driver = batch_driver(estimator, data, tol=1e-4)
        (run,) = loop.fit(driver, generator, max_iter=NUTS_START_ITERATIONS)
        return estimator._posterior_charts(data, run.last.parameters)

    return Nuts(estimator._posterior_program(data), charts, estimator._from_sites, estimator._burn_in())


EM = Method("optimiser", batch_driver, max_iter=1000, tol=1e-6)
SVI = Method("svi", svi_driver, max_iter=200, tol=1e-4)
NUTS = Method("nuts", nuts_driver, max_iter=400)
