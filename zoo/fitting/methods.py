"""Inference methods: each turns a model and its rows into a driver for the one fit loop."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import torch

from guides.point import Guide
from inference import loop
from inference.batch import Batch
from inference.chains import Chain
from inference.kernel import Kernel
from inference.nuts import Nuts
from inference.svi import Svi
from inference.target import Target
from zoo.fitting.model import AnyModel, Model, P, R
from zoo.fitting.plan import Plan

SVI_BATCH_NUMBERS = 2**20  # without a `batch_size`, a minibatch's widest array holds about this many
START_ITERATIONS = 100

# An "optimiser" has statistics that add up over the rows. A "numerical" one needs the rows for its M-step.
# A "sampler" is a user's function.
Kind = Literal[
    "optimiser", "numerical", "svi", "nuts", "sampler", "gibbs", "collapsed-variational", "procedure"
]


def _as_it_stands(
    model: AnyModel, driver: loop.Driver[P], step: loop.Step[P], generator: torch.Generator
) -> P:
    return step.parameters


def _unchanged(parameters: P) -> P:
    return parameters


@dataclass(frozen=True)
class Method:
    """An entry of an estimator's `methods`, with its defaults."""

    kind: Kind  # sets what `validate` checks
    driver: Callable[..., loop.Driver]  # from a model, its rows and a `Plan`
    max_iter: int
    tol: float = 0.0
    thin: int = 1
    # For a sampler: what to average of a sweep, and the part of that whose spread is the posterior's.
    draw: Callable[..., object] = _as_it_stands
    as_drawn: Callable[..., Any] = _unchanged
    loosening: float = 1.0  # see `Plan`
    searches: bool = False  # for its start, by default

    @property
    def samples(self) -> bool:
        return self.kind in ("nuts", "sampler", "gibbs")

    def drive(self, model: Model[R, P], rows: R, plan: Plan) -> loop.Driver[P]:
        """The driver and, round a sampler's, the chain that keeps its draws."""
        driver = self.driver(model, rows, plan)
        if not self.samples:
            return driver
        draw = partial(self.draw, model, driver)
        return Chain(driver, draw, model.relabeller(rows), plan.max_iter, plan.burn_in, plan.thin)


def batch_driver(model: Model[R, P], rows: R, plan: Plan, kernel: Kernel[R, P, Any] | None = None) -> Batch:
    """The model's kernel, or another, over chunks of the rows."""
    kernel = kernel or model.kernel()
    chunks = rows.split(kernel.chunk_size(rows, model.n_components))
    return Batch(kernel, chunks, partial(plan.initial, model, rows), plan.tolerance(kernel.size(rows)))


def svi_driver(model: Model[R, P], rows: R, plan: Plan) -> Svi[P, Guide]:
    return Svi(
        lambda parameters, _: model.at(parameters).compact_program(rows),
        lambda generator: model.compact_guide(rows, plan.initial(model, rows, generator), {}),
        lambda guide: model.from_sites(guide.values()),
        len(rows),
        plan.batch_size or max(256, int(SVI_BATCH_NUMBERS / model.numbers_per_row(rows))),
        plan.tol * model.kernel().size(rows),
    )


def starting_target(
    model: Model[R, P], rows: R, plan: Plan, generator: torch.Generator, plain: bool = False
) -> Target:
    """About the end of a short run of the kernel, which spares a chain or a guide the climb to a mode."""
    if not model.has_kernel:
        return Target(model.density(rows, plan.initial(model, rows, generator), plain))
    driver = batch_driver(model, rows, replace(plan, tol=1e-4))
    (run,) = loop.fit(driver, generator, max_iter=START_ITERATIONS)
    return Target(model.density(rows, run.last.parameters, plain))


def nuts_driver(
    model: Model[R, P], rows: R, plan: Plan, options: Mapping[str, object] | None = None
) -> Nuts[P]:
    return Nuts(partial(starting_target, model, rows, plan), model.from_sites, plan.burn_in, options or {})


KERNEL = Method("optimiser", batch_driver, max_iter=1000, tol=1e-6, searches=True)
NUMERICAL = Method("numerical", batch_driver, max_iter=1000, tol=1e-6, searches=True)
GIBBS = Method("gibbs", batch_driver, max_iter=1000, searches=True)
SVI = Method("svi", svi_driver, max_iter=200, tol=1e-4)
NUTS = Method("nuts", nuts_driver, max_iter=400, searches=True)
