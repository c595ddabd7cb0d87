"""Hold the code that a real fit runs equal to the code that the other checks have vouched for.

Those checks run a kernel in float64 on a small sample. A real fit may take faster routes, which its size or
its settings choose. So the fit's own job is run again for a few iterations, and each of its runs is repeated
in float64 on chunks that are smaller than the sample, where no such route is worth taking. Nothing here names
a route, so one that is added later is covered too.
"""

from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from inference import loop
from inference.batch import Batch, Part, Spread
from inference.data import DenseRows, Rows
from inference.executors import InMemory
from inference.starts import random_start
from inference.stepwise import Stepwise
from inference.tensors import flatten
from zoo.fitting.job import Job
from zoo.fitting.methods import KERNEL
from zoo.fitting.model import AnyModel
from zoo.fitting.plan import Plan
from zoo.modelling.mixture import MixtureModel
from zoo.validation.check import Check, Lines, Skip, apart, largest
from zoo.validation.subject import Subject

T = TypeVar("T")

PLAIN_ROWS = 64  # in a chunk
MOST_ROWS = 100_000
MOST_RUNS = 3
FEW_ROWS, MORE_ITERATIONS = 1000, 20  # restarts on this little data are followed until some have ended
ROUNDING = 1e-13  # of an objective in float64
N_COPIES = 4  # minibatches


def check_routes(subject: Subject) -> Lines:
    model, kind = subject.fit.model_, subject.fit.fit_method.kind
    if kind == "gibbs" and isinstance(model, MixtureModel):  # the sampler has the variational kernel's routes
        model, plain = (
            each.with_results({}, method="variational").model_ for each in (subject.fit, subject.exact)
        )
    elif kind in ("optimiser", "procedure"):
        plain = subject.model
    else:
        return
    own, rows, plan = (
        subject.own.rows,
        subject.rows,
        replace(subject.own.plan.plain, random_state=0, progress=False),
    )
    if len(rows) > MOST_ROWS:
        some = torch.arange(MOST_ROWS, device=rows.weights.device) * len(rows) // MOST_ROWS
        own, rows = own.take(some), rows.take(some)
        plan = replace(plan, start=plan.start[some]) if isinstance(plan.start, Tensor) else plan
    yield _in_chunks(subject, plain)
    yield _as_the_job_runs(
        subject, (model, own), (plain, rows), plan if kind == "optimiser" else replace(plan, n_init=1, tol=0)
    )
    if (
        subject.own.plan.searches
        and plan.n_init == 1
        and isinstance(model, MixtureModel)
        and kind == "optimiser"
    ):
        racing = replace(plan, n_init=MOST_RUNS, start=random_start, batch_size=None)
        sample = subject.own.rows.take(subject.chosen), subject.sample
        yield _as_the_job_runs(subject, (model, sample[0]), (plain, sample[1]), racing)._replace(
            check="same side by side"
        )
    if plan.batch_size is not None:
        yield _in_minibatches(subject, plain)
    if subject.fit.fit_plan().n_init > MOST_RUNS and kind == "optimiser":
        yield Skip(f"all but {MOST_RUNS} of the restarts", "they run the same code")


def _in_chunks(subject: Subject, model: AnyModel) -> Check:
    rows, start = subject.sample, _start(subject, model)
    whole, parts = (_run(model, rows.split(size), start, 2) for size in (len(rows), 1 + len(rows) // 7))
    return Check(
        "same in chunks",
        _difference(model, rows, parts, whole),
        10 * subject.precision,
        "the sample in seven parts, against it whole",
    )


def _as_the_job_runs(
    subject: Subject, real: tuple[AnyModel, Rows], plain: tuple[AnyModel, Rows], plan: Plan
) -> Check:
    """With minibatches only the start is an ordinary iteration."""
    model, rows = plain
    longer = plan.n_init > 1 and len(rows) <= FEW_ROWS and not subject.single
    length = 1 if plan.batch_size else MORE_ITERATIONS if longer else 2
    tolerance, size = plan.tolerance(model.kernel().size(rows)), model.kernel().size(rows)
    chunks = rows.split(PLAIN_ROWS)

    @cache
    def runs_of(n_iterations: int) -> list[loop.Run]:
        return Job().fit(*real, KERNEL, replace(plan, max_iter=n_iterations)).runs

    def error_from(start: object, run: loop.Run) -> float:
        again = _run(model, chunks, start, len(run.history), tolerance)
        if tie := _first_tie(run, again, size):  # then the two are compared as they stood before it
            before = _objectives(run)[:tie]
            earlier = (each for each in runs_of(tie) if len(each.history) == tie)
            run = min(earlier, key=lambda each: np.abs(_objectives(each) - before).max())
            again = _run(model, chunks, start, tie, tolerance)
        ours = replace(run, last=_doubled(replace(run.last, state=None)))
        return _difference(model, rows, ours, again, subject.single)

    starts, ends = runs_of(1), runs_of(length)
    errors = [_out_of_order(model, rows, plan, ends)]
    for run in [*ends[: MOST_RUNS - 1], *ends[MOST_RUNS - 1 :][-1:]]:
        # Its start is known by its first objective, which starts that differ only in their numbering share.
        gaps = [abs(first.last.objective - run.history[0][2]) for first in starts]
        alike = [
            _doubled(first.last.parameters)
            for first, gap in zip(starts, gaps, strict=True)
            if gap <= min(gaps) + subject.own_precision * abs(run.history[0][2])
        ]
        errors.append(min(error_from(start, run) for start in alike))
    whole = not (isinstance(rows, DenseRows) and rows.has_gaps)
    if isinstance(model, MixtureModel) and whole:  # the first M-step, which a sampler takes in every sweep
        shares = model.kernel().posterior(_doubled(ends[-1].last.parameters), rows)[0]
        parts = map(model.kernel().statistics, chunks, shares.split(list(map(len, chunks))))
        stepped = real[0].kernel().initialise(real[1], shares.to(real[1].weights))
        errors.append(
            apart(
                model.profile(_doubled(stepped)),
                model.profile(model.kernel().estimate(sum(parts, next(parts)))),
            )
            / (10 if subject.single else 1)
        )
    detail = f"the fit's own job on {len(rows):,} rows, against float64 in chunks of {PLAIN_ROWS}"
    return Check(
        "same by its own routes",
        largest(errors),
        10 * subject.own_precision if not subject.single else subject.own_precision,
        detail,
    )


def _in_minibatches(subject: Subject, model: AnyModel) -> Check:
    """A fit that is still moving gets more passes. The error from a slip does not shrink with them."""
    check = _after_passes(subject, model, 30)
    return check if check.passed else _after_passes(subject, model, 120)


def _after_passes(subject: Subject, model: AnyModel, n_passes: int) -> Check:
    """If every minibatch is a copy of the sample, then the running statistics must be a blend of the ordinary
    ones, which has the same fixed points and gets there no more slowly."""
    rows, kernel, executor = subject.sample, model.kernel(), InMemory()
    copies = [rows] * N_COPIES
    spread = Spread(
        kernel, [executor.hold(Part(copies))], lambda _: _start(subject, model), executor=executor
    )
    total = N_COPIES * float(rows.weights.sum())
    step = loop.fit(Stepwise(spread, total), subject.generator, max_iter=n_passes)[0].last
    local = step.state.locals[0].result()[0]
    summary = kernel.summarise(step.parameters, rows, local, subject.generator)
    ordinary = sum([summary.statistics] * (N_COPIES - 1), summary.statistics)
    objective = N_COPIES * summary.objective + kernel.shared_objective(step.parameters, ordinary)
    errors = (
        apart(flatten(step.state.statistics), flatten(ordinary)),
        abs(step.objective - objective) / max(abs(objective), total),
    )
    return Check(
        "same in minibatches",
        largest(errors),
        0.03,
        f"after {n_passes} passes, the running statistics and the objective against the whole data's",
    )


def _start(subject: Subject, model: AnyModel) -> object:
    return subject.plan.plain.initial(model, subject.sample, torch.Generator().manual_seed(0))


def _run(
    model: AnyModel, chunks: list[Rows], start: object, n_iterations: int, tolerance: float = 0.0
) -> loop.Run:
    """For just so many iterations. With a tolerance they include leaps."""
    driver, generator = Batch(model.kernel(), chunks, lambda _: start, tolerance), torch.Generator()
    history = [(1, 0.0, (step := driver.start(generator)).objective)]
    for number in range(2, n_iterations + 1):
        history.append((number, 0.0, (step := driver.advance(step, generator)).objective))
    return loop.Run(step, history)


def _out_of_order(model: AnyModel, rows: Rows, plan: Plan, runs: list[loop.Run]) -> float:
    """By how much a sound restart beats the one that won."""
    sound = [
        run.last.objective
        for run in runs[1:]
        if not plan.soundness.flaw(model, _doubled(run.last.parameters), rows)
    ]
    best = runs[0].last.objective
    return (max([best, *sound]) - best) / max(abs(best), 1.0)


def _objectives(run: loop.Run) -> np.ndarray:
    return np.array([row[2] for row in run.history])


def _first_tie(ours: loop.Run, theirs: loop.Run, size: float) -> int:
    """How many iterations come before a step that one run took and the other refused, for a gain that is only
    rounding. It is 0 if there is none. Near an optimum such a step moves the parameters by far more."""
    gains = np.abs(np.diff([_objectives(ours), _objectives(theirs)]))
    rounding = ROUNDING * max(abs(theirs.last.objective), size)
    ties = (gains.min(axis=0) == 0) & (gains.max(axis=0) > 0) & (gains.max(axis=0) < rounding)
    return int(ties.argmax()) + 1 if ties.any() else 0


def _difference(model: AnyModel, rows: Rows, ours: loop.Run, theirs: loop.Run, single: bool = False) -> float:
    """In float32 a close contest may go the other way, which moves the parameters more than the objective."""
    size = max(abs(theirs.last.objective), model.kernel().size(rows))
    objectives = float(np.abs(_objectives(ours) - _objectives(theirs)).max()) / size
    first, second = ours.last.parameters, theirs.last.parameters
    profiles = apart(model.profile(first), model.profile(second))
    weights = apart(*(model.results(each)["weights"] for each in (first, second)))
    return largest([objectives, largest([profiles, weights]) / (30 if single else 1)])


def _doubled(value: T) -> T:
    """With every tensor of numbers in float64."""
    if isinstance(value, Tensor):
        return value.double().clone() if value.is_floating_point() else value.clone()  # type: ignore[return-value]
    if isinstance(value, dict):
        return {name: _doubled(each) for name, each in value.items()}  # type: ignore[return-value]
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{each.name: _doubled(getattr(value, each.name)) for each in fields(value)})
    return value
