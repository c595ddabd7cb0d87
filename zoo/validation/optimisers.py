"""Check an optimising kernel against Pyro: the same objective, and the same optimum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from guides.point import Guide
from inference import loop
from inference.tensors import normal
from zoo.fitting.methods import batch_driver, svi_driver
from zoo.fitting.model import Model, P, R
from zoo.fitting.plan import Plan
from zoo.modelling.membership import MembershipModel
from zoo.validation.check import MAX_GAIN, STANDARD_ERRORS, Check, Estimate, estimate
from zoo.validation.forms import check_bound

MAX_ITERATIONS = 5000  # of the kernel, which runs until a row or word gains less than this:
KERNEL_TOLERANCE = 1e-11
NUDGE = 0.05  # in the guide's coordinates, whose unit is about each parameter's own scale
MAX_LEFT = 0.02  # the share of the nudge's loss that SVI may fail to win back
SVI_ITERATIONS = 30


def check_optimiser(model: Model[R, P], rows: R, plan: Plan, generator: torch.Generator) -> Iterator[Check]:
    driver = batch_driver(model, rows, replace(plan, tol=KERNEL_TOLERANCE))
    # At the optimum many wrong formulas agree with the right one, so an early state is checked too.
    for when, n_iterations in (("early", 2), ("at the end", MAX_ITERATIONS)):
        step = loop.fit(driver, generator, max_iter=n_iterations)[0].last
        fitted = model.at(step.parameters)
        value = estimate(fitted.compact_program(rows), _guide_at(fitted, rows, step), generator)
        detail = f"kernel {step.objective:.10g}, Pyro {value.mean:.10g}"
        yield Check(f"same objective, {when}", abs(value.mean - step.objective), value.limit, detail)
    if isinstance(fitted, MembershipModel):
        yield from check_bound(fitted, rows, step.parameters, generator)
    yield from _same_optimum(fitted, rows, plan, step, value, generator)


def _same_optimum(
    model: Model[R, P], rows: R, plan: Plan, step: loop.Step[P], before: Estimate, generator: torch.Generator
) -> Iterator[Check]:
    program, size = model.compact_program(rows), model.kernel().size(rows)

    def climb(guide: Guide, learning_rate: float) -> tuple[float, float]:
        """The ELBO's change from the kernel's solution, and how much of it could be noise."""
        svi = replace(
            svi_driver(model, rows, plan),
            initial=lambda _: guide,
            read=lambda _: step.parameters,
            batch_size=None,
        )
        svi = replace(svi, learning_rate=learning_rate, tolerance=MAX_GAIN * size / 10)
        loop.fit(svi, generator, max_iter=SVI_ITERATIONS)
        after = estimate(program, guide, generator)
        noise = STANDARD_ERRORS * float(np.hypot(before.error, after.error))
        return after.mean - before.mean, noise + MAX_GAIN * size

    gain, limit = climb(_guide_at(model, rows, step), NUDGE / 25)
    yield Check("same optimum, SVI stays", max(gain, 0), limit, f"the ELBO changed by {gain:+.3g}")

    guide = _guide_at(model, rows, step)
    with torch.no_grad():
        for free in guide.parameters():
            free.add_(normal(free.shape, free, generator), alpha=NUDGE)
    loss = before.mean - estimate(program, guide, generator).mean
    gain, limit = climb(guide, NUDGE / 5)
    detail = f"a nudge changed the ELBO by {-loss:+.3g}, and SVI left {gain:+.3g}"
    yield Check("same optimum, SVI returns", abs(gain), limit + MAX_LEFT * abs(loss), detail)


def _guide_at(model: Model[R, P], rows: R, step: loop.Step[P]) -> Guide:
    return model.compact_guide(rows, step.parameters, model.remember(rows, step))
