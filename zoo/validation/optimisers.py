"""Check an optimising kernel against Pyro: the same objective, and the same optimum."""

from dataclasses import dataclass, replace
from typing import Generic

import torch
from torch import Tensor

from guides.charts import Stretched
from guides.gaussians import GaussianGuide
from guides.mixtures import MeanFieldGuide
from guides.point import Guide, PointGuide
from guides.topics import CompactGuide
from inference import loop
from inference.ascent import ascend
from inference.batch import Batch
from inference.data import SparseRows
from inference.kernel import BreakdownError
from inference.svi import elbo
from inference.tensors import normal
from inference.topics.kernel import Topics
from inference.topics.variational import Memory, TopicVariational
from zoo.fitting.methods import batch_driver, svi_driver
from zoo.fitting.model import Model, P, R
from zoo.fitting.plan import Plan
from zoo.modelling.membership import MembershipModel
from zoo.modelling.mixture import MixtureModel
from zoo.models.factor_analyzers import FactorModel
from zoo.validation.check import KEPT_SHARE, MAX_GAIN, RELATIVE_ERROR, Check, Estimate, Lines, Skip, estimate
from zoo.validation.forms import check_bound

MAX_ITERATIONS = 1500  # of the kernel, which runs until a row or word gains less than this:
KERNEL_TOLERANCE = 1e-10
FOLLOWED_ITERATIONS = 50
NUDGE = 0.05  # in the guide's coordinates, whose unit is about each parameter's own scale
SVI_ITERATIONS, SEARCH_STEPS = 12, 30
LEVEL = 2e-4  # the steepest slope, for a row or word, that counts as none


def check_optimiser(
    model: Model[R, P], rows: R, plan: Plan, generator: torch.Generator, precision: float = RELATIVE_ERROR
) -> Lines:
    driver, size = batch_driver(model, rows, replace(plan, tol=KERNEL_TOLERANCE)), model.kernel().size(rows)
    # At the optimum many wrong formulas agree with the right one, so an early state is checked too.
    for when, n_iterations in (("early", 2), ("at the end", MAX_ITERATIONS)):
        step = loop.fit(driver, generator, max_iter=n_iterations)[0].last
        fitted = model.at(step.parameters)
        value = estimate(fitted.compact_program(rows), guide_at(fitted, rows, step), generator)
        detail = f"kernel {step.objective:.10g}, Pyro {value.mean:.10g}"
        yield Check(
            f"same objective, {when}", abs(value.mean - step.objective), value.limit(size, precision), detail
        )
    if isinstance(fitted, MembershipModel):
        yield from check_bound(fitted, rows, step.parameters, generator)
    yield _never_falls(fitted, rows, driver, generator)
    if isinstance(fitted, MixtureModel) and not fitted.n_parameters():
        yield Skip("the kernel's optimum", "every parameter is fixed")
        return
    search = _Search(fitted, rows, plan, driver, generator)
    yield from search.slope(step)
    yield search.check("same optimum", step, value, 0.0)
    yield search.check("same optimum, after a nudge", step, value, NUDGE)


def _never_falls(model: Model[R, P], rows: R, driver: Batch, generator: torch.Generator) -> Check:
    """A wrong step may still end at some optimum."""
    steps: list[loop.Step[P]] = []
    loop.fit(driver, generator, max_iter=FOLLOWED_ITERATIONS, watch=lambda step: bool(steps.append(step)))  # type: ignore[func-returns-value]
    objectives, limit = (
        torch.tensor([step.objective for step in steps], dtype=torch.float64),
        MAX_GAIN * model.kernel().size(rows),
    )
    fall, place = (objectives.cummax(0)[0] - objectives).max(0)
    limit += _ridge_penalty(guide_at(model, rows, steps[int(objectives[: place + 1].argmax())]))
    return Check(
        "never falls", float(fall), limit, f"the objective's largest fall in {len(steps)} iterations"
    )


@torch.no_grad()
def _ridge_penalty(guide: Guide) -> float:
    """No objective has EM's ridge as its exact optimum, so gains and falls of this size mean nothing."""
    return (
        float(guide.penalty(sites := guide.values(), sites["weights"]))
        if isinstance(guide, GaussianGuide)
        else 0.0
    )


def guide_at(model: Model[R, P], rows: R, step: loop.Step[P]) -> Guide:
    guide = model.compact_guide(rows, step.parameters, model.remember(rows, step))
    if isinstance(model, FactorModel) and isinstance(
        guide, PointGuide
    ):  # its kernel keeps the noise above a floor
        noise = guide.charts["noise"]
        guide.charts["noise"] = Stretched((noise.start > 1.001 * model.scales.ridge).to(noise.start), noise)
    return guide


def resumed(driver: Batch, parameters: object, counts: Tensor | None = None) -> Batch:
    """The driver, from these parameters and, under mixed membership, these counts of its rows."""
    kernel, first = driver.kernel, None
    if counts is not None:
        assert isinstance(kernel, TopicVariational)
        assert isinstance(parameters, Topics)
        chunks: list[SparseRows] = list(driver.chunks)
        first = [
            Memory(own, own, kernel.emission.log_orderings(chunk, parameters.prior.lengths_given))
            for chunk, own in zip(chunks, counts.split(list(map(len, chunks))), strict=True)
        ]
    return replace(driver, initial=lambda _: parameters, first_locals=first)


@dataclass(frozen=True)
class _Search(Generic[R, P]):
    """Climbs the program from the kernel's solution. From a nudge, a saddle or a run that was cut short, a
    gain may only mean that there is a better optimum. So the kernel is started again where the search ended:
    a right one keeps the gain, and a wrong one goes back. A slope where the kernel has come to rest has no
    such excuse, since a kernel that never moves some parameter would keep any gain."""

    model: Model[R, P]
    rows: R
    plan: Plan
    driver: Batch
    generator: torch.Generator

    def check(self, name: str, step: loop.Step[P], before: Estimate, nudge: float) -> Check | Skip:
        guide = guide_at(self.model, self.rows, step)
        excusable = bool(nudge) or not step.converged or isinstance(guide, PointGuide)
        gain, noise = (
            self._exactly(guide, nudge)
            if isinstance(guide, PointGuide)
            else self._by_svi(guide, nudge, step, before)
        )
        limit = noise + MAX_GAIN * self.model.kernel().size(self.rows)
        detail = f"a search on the program gained {gain:.3g}"
        if not (gain > limit and excusable):
            return Check(name, max(gain, 0), limit, detail)
        try:
            kept = (
                loop.fit(self._from(guide), self.generator, max_iter=MAX_ITERATIONS)[0].last.objective
                - step.objective
            )
        except (BreakdownError, torch.linalg.LinAlgError):
            return Skip(name, f"{detail}, on the way to a collapse")
        return Check(
            name,
            max(KEPT_SHARE * gain - kept, 0) / KEPT_SHARE,
            limit,
            f"{detail}, and from there the kernel kept {kept:.3g}",
        )

    def slope(self, step: loop.Step[P]) -> Lines:
        """Where Pyro sums exactly. A slip shows here in the first order, and in a gain only in the second."""
        if not isinstance(guide := guide_at(self.model, self.rows, step), PointGuide):
            return
        if not step.converged:
            yield Skip(
                "the slope at the kernel's solution",
                f"the kernel was still climbing after {MAX_ITERATIONS} iterations",
            )
            return
        with torch.enable_grad():
            value = elbo(self.model.compact_program(self.rows), guide)
            slopes = torch.autograd.grad(value, list(guide.parameters()), materialize_grads=True)
        steepest = float(
            torch.cat([each.flatten() for each in slopes]).abs().max()
        ) / self.model.kernel().size(self.rows)
        yield Check(
            "no slope", steepest, LEVEL, "the program's steepest at the kernel's solution, for a row or word"
        )

    def _exactly(self, guide: PointGuide, nudge: float) -> tuple[float, float]:
        """Where Pyro sums exactly. EM's ridge on the covariances counts as a penalty, at the kernel's
        weights."""
        program, points = self.model.compact_program(self.rows), PointGuide(guide.charts, guide.fixed)
        points.free, weights = guide.free, guide.values()["weights"].detach()

        def objective() -> Tensor:
            value = elbo(program, points)
            return (
                value - guide.penalty(points.values(), weights) if isinstance(guide, GaussianGuide) else value
            )

        with torch.no_grad():
            start, ridge = float(objective()), _ridge_penalty(guide)
        self._nudge(guide, nudge)
        ascend(
            list(guide.parameters()), lambda: [objective()], self.model.kernel().size(self.rows), SEARCH_STEPS
        )
        with torch.no_grad():
            return float(objective()) - start, ridge

    def _by_svi(
        self, guide: Guide, nudge: float, step: loop.Step[P], before: Estimate
    ) -> tuple[float, float]:
        self._nudge(guide, nudge)
        svi = replace(
            svi_driver(self.model, self.rows, self.plan),
            initial=lambda _: guide,
            read=lambda _: step.parameters,
            batch_size=None,
            learning_rate=NUDGE / (5 if nudge else 25),
            tolerance=MAX_GAIN * self.model.kernel().size(self.rows) / 10,
        )
        loop.fit(svi, self.generator, max_iter=SVI_ITERATIONS if nudge else SVI_ITERATIONS // 3)
        after = estimate(self.model.compact_program(self.rows), guide, self.generator)
        return after.mean - before.mean, (before.noise**2 + after.noise**2) ** 0.5

    @torch.no_grad()
    def _nudge(self, guide: Guide, size: float) -> None:
        for free in guide.parameters():
            free.add_(normal(free.shape, free, self.generator), alpha=size)

    @torch.no_grad()
    def _from(self, guide: Guide) -> Batch:
        if isinstance(guide, MeanFieldGuide):
            return resumed(self.driver, self.model.kernel().initialise(self.rows, guide.logits.softmax(1)))
        counts = guide.log_counts.exp() if isinstance(guide, CompactGuide) else None
        return resumed(self.driver, self.model.from_sites(guide.values()), counts)
