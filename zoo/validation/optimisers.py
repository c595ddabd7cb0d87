"""Check an optimising kernel against Pyro: the same objective, and the same optimum."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from inference import loop
from inference.data import Rows
from inference.svi import Program, elbo
from inference.tensors import seeded
from zoo.estimators.estimator import Estimator
from zoo.fitting.methods import batch_driver, svi_driver
from zoo.validation.check import Check

RELATIVE_ERROR = 1e-8
STANDARD_ERRORS = 4
N_ESTIMATES = 60
MAX_ITERATIONS = 5000  # of the kernel, which runs until a row or word gains less than this:
KERNEL_TOLERANCE = 1e-11
MAX_GAIN = 1e-5  # for a row or word, by SVI from the kernel's solution
NUDGE = 0.05  # in the guide's coordinates, whose unit is about each parameter's own scale
MAX_LEFT = 0.02  # the share of the nudge's loss that SVI may fail to win back
SVI_ITERATIONS = 30


class Estimate(NamedTuple):
    mean: float
    error: float


def check_optimiser(model: Estimator, data: Rows, generator: torch.Generator) -> Iterator[Check]:
    driver = batch_driver(model, data, tol=KERNEL_TOLERANCE)
    # At the optimum many wrong formulas agree with the right one, so an early state is checked too.
    for when, n_iterations in (("early", 2), ("at the end", MAX_ITERATIONS)):
        step = loop.fit(driver, generator, max_iter=n_iterations)[0].last
        guide = _guide_at(model, data, step)
        value = _estimate(model._program(data), guide, generator)
        detail = f"kernel {step.objective:.10g}, Pyro {value.mean:.10g}"
        yield Check(f"same objective, {when}", abs(value.mean - step.objective), _limit(value), detail)
    if tighter := model._tighter_bound(data, guide):
        exact = _estimate(*tighter, generator)
        detail = f"kernel {step.objective:.10g}, Pyro without the kernel's extra bound {exact.mean:.10g}"
        yield Check("a lower bound", max(step.objective - exact.mean, 0), _limit(exact), detail)
    yield from _same_optimum(model, data, step, value, generator)


def _same_optimum(
    model: Estimator, data: Rows, step: loop.Step, before: Estimate, generator: torch.Generator
) -> Iterator[Check]:
    program, size = model._program(data), model._kernel().size(data)

    def climb(guide: torch.nn.Module, learning_rate: float) -> tuple[float, float]:
        """The ELBO's change from the kernel's solution, and how much of it could be noise."""
        svi = replace(svi_driver(model, data), initial=lambda _: guide, read=lambda _: None, batch_size=None)
        svi = replace(svi, learning_rate=learning_rate, tolerance=MAX_GAIN * size / 10)
        loop.fit(svi, generator, max_iter=SVI_ITERATIONS)
        after = _estimate(program, guide, generator)
        noise = STANDARD_ERRORS * float(np.hypot(before.error, after.error))
        return after.mean - before.mean, noise + MAX_GAIN * size

    gain, limit = climb(_guide_at(model, data, step), NUDGE / 25)
    yield Check("same optimum, SVI stays", max(gain, 0), limit, f"the ELBO changed by {gain:+.3g}")

    guide = _guide_at(model, data, step)
    with torch.no_grad():
        for free in guide.parameters():
            free += NUDGE * torch.randn(free.shape, generator=generator, dtype=free.dtype).to(free.device)
    loss = before.mean - _estimate(program, guide, generator).mean
    gain, limit = climb(guide, NUDGE / 5)
    detail = f"a nudge changed the ELBO by {-loss:+.3g}, and SVI left {gain:+.3g}"
    yield Check("same optimum, SVI returns", abs(gain), limit + MAX_LEFT * abs(loss), detail)


def _guide_at(model: Estimator, data: Rows, step: loop.Step) -> Any:
    return model._guide(data, step.parameters, step.state.locals)


def _estimate(program: Program, guide: Program, generator: torch.Generator) -> Estimate:
    with seeded(generator), torch.no_grad():
        values = [float(elbo(program, guide)) for _ in range(3)]
        if len(set(values)) > 1:  # or else Pyro summed exactly
            values += [float(elbo(program, guide)) for _ in range(N_ESTIMATES - 3)]
    return Estimate(float(np.mean(values)), float(np.std(values, ddof=1)) / len(values) ** 0.5)


def _limit(value: Estimate) -> float:
    return max(STANDARD_ERRORS * value.error, RELATIVE_ERROR * max(abs(value.mean), 1))
