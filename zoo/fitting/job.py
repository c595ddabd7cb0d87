"""One call of `fit`: where it runs, where it is kept, and who watches it."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace

import torch

from inference import loop
from inference.chains import Chain
from inference.executors import InMemory, OnDisk
from inference.kernel import BreakdownError
from inference.mixture.stacked import SideBySide
from inference.svi import Svi
from zoo.fitting.checkpoints import Checkpoint
from zoo.fitting.cluster import Cluster
from zoo.fitting.methods import Method
from zoo.fitting.model import Model, P, R
from zoo.fitting.order import in_order
from zoo.fitting.outcome import Outcome, from_guide, pooled
from zoo.fitting.plan import Plan
from zoo.fitting.search.leader import Tally
from zoo.fitting.search.race import SAME_OPTIMUM, TOL
from zoo.fitting.search.run import Found
from zoo.fitting.spreading import Parts, in_parts, spread_driver
from zoo.fitting.together import Starts, stack


@dataclass(frozen=True)
class Job:
    """After Ctrl-C its methods still return, with the runs as they stand and `interrupted` set."""

    checkpoint: Checkpoint | None = None
    cluster: Cluster | None = None
    watch: loop.Watch | None = None

    def fit(self, model: Model[R, P], rows: R, method: Method, plan: Plan) -> Outcome[P]:
        if plan.searches and plan.n_init == 1:
            found = plan.search(model, rows, plan.generator())
            return self.after_search(found, plan, lambda job, rest: job.fit(model, rows, method, rest))
        if self.cluster is not None:
            parts = in_parts(model, rows, plan, self.cluster, self.cluster.n_threads())
            return self.fit_parts(model, parts, plan, rows)
        if plan.batch_size and method.kind == "optimiser":
            return self.fit_parts(model, in_parts(model, rows, plan, InMemory(), 1), plan, rows)
        if (
            plan.n_init > 1
            and method.kind == "optimiser"
            and (outcomes := self.fit_together([model], rows, plan))
        ):
            return outcomes[0]
        driver = method.drive(model, rows, plan)
        outcome = self.run(driver, plan)
        if isinstance(driver, Svi):
            return from_guide(model, driver, outcome, plan.generator())
        if not isinstance(driver, Chain):
            return _concluded(model, rows, plan, outcome, driver)
        length = min(len(run.history) if run.last.converged else plan.max_iter for run in outcome.runs)
        if length < (plan.max_iter + 3 * plan.burn_in) / 4:
            # A user's function ran out of draws too soon, so the burn-in shrinks in proportion.
            shorter = replace(plan, max_iter=length, burn_in=plan.burn_in * length // plan.max_iter)
            return self.fit(model, rows, method, shorter)
        return pooled(model, rows, method, driver, outcome, plan.ordered)

    def after_search(
        self, found: Found[P] | None, plan: Plan, fit: Callable[["Job", Plan], Outcome[P]]
    ) -> Outcome[P]:
        """`fit` from what a search found, which counts towards the first iteration's time."""
        plan = replace(plan, searches=False, found=found)
        if found is None:
            return fit(self, plan)
        if found.interrupted:
            outcome = replace(
                fit(Job(None, self.cluster), replace(plan, max_iter=1, burn_in=0)), interrupted=True
            )
        else:
            outcome = fit(self, plan)
        runs = [
            replace(
                run,
                history=[(number, found.seconds + seconds, value) for number, seconds, value in run.history],
            )
            for run in outcome.runs
        ]
        return replace(outcome, runs=runs, tally=found.tally)

    def fit_parts(self, model: Model[R, P], parts: Parts[P], plan: Plan, rows: R | None = None) -> Outcome[P]:
        """`rows` are all of them or a sample, for telling which restarts have collapsed."""
        if self.checkpoint is not None:  # where its per-row state goes back to
            self.checkpoint.hold = parts.executor.hold
        driver = spread_driver(model, parts, plan)
        return _concluded(model, rows, plan, self.run(driver, plan), driver)

    @torch.inference_mode()  # which lowers the cost of a call
    def fit_together(
        self, models: list[Model[R, P]], rows: R, plan: Plan, starts: Starts | None = None
    ) -> list[Outcome[P]]:
        """Small mixtures by EM, side by side; or nothing, if they have to be fitted one by one.

        The models differ in `n_components` alone. `starts` keeps what another call on these rows can use.
        """
        if self.checkpoint or self.cluster or self.watch:
            return []
        try:
            driver: SideBySide | None = stack(models, rows, plan, {} if starts is None else starts)
            if driver is None:
                return []
            whole = self._loop(driver, torch.Generator(), Plan(plan.max_iter))
        except (BreakdownError, torch.linalg.LinAlgError):  # alone, only the one at fault is lost
            return []
        runs = driver.runs(whole.runs[0])
        each = (loop.best_first(runs[at : at + plan.n_init]) for at in range(0, len(runs), plan.n_init))
        return [
            _concluded(
                model, rows, plan, Outcome(own[0].last.parameters, own, interrupted=whole.interrupted), None
            )
            for model, own in zip(models, each, strict=True)
        ]

    def run(self, driver: loop.Driver[P], plan: Plan) -> Outcome[P]:
        try:
            return self._loop(driver, plan.generator(), plan)
        except BreakdownError as error:
            raise ValueError(f"The fit broke down: {error}.") from error

    def executor_for_parts(self) -> Cluster | OnDisk:
        """Return the executor that holds data which is too large for memory."""
        if self.cluster is not None:
            return self.cluster
        return OnDisk() if self.checkpoint is None else OnDisk(self.checkpoint.scratch_prefix())

    def identify(self, data: object) -> None:
        """A checkpoint must be of the same data."""
        if self.checkpoint is not None:
            self.checkpoint.require_same("data set", data)

    def _loop(self, driver: loop.Driver[P], generator: torch.Generator, plan: Plan) -> Outcome[P]:
        try:
            with nullcontext() if self.checkpoint is None else self.checkpoint.patience():
                runs = loop.fit(
                    driver,
                    generator,
                    max_iter=plan.max_iter,
                    n_init=plan.n_init,
                    progress=plan.progress,
                    watch=self.watch,
                    keeper=self.checkpoint,
                )
            return Outcome(runs[0].last.parameters, runs, plan.n_init - len(runs))
        except loop.Interrupted as interruption:
            record = interruption.record
        runs = record.finished
        if record.current is not None and not (runs and isinstance(driver, Chain)):
            runs = [*runs, record.current]  # but a shorter chain could not be pooled with finished ones
        runs = loop.best_first(runs)
        return Outcome(runs[0].last.parameters, runs, len(record.failures), interrupted=True)


def _concluded(
    model: Model[R, P], rows: R | None, plan: Plan, outcome: Outcome[P], driver: loop.Driver[P] | None
) -> Outcome[P]:
    """For an optimiser: sound runs come before collapsed ones, and the best has its components in order."""
    runs, tally = outcome.runs, None
    if len(runs) > 1 and rows is not None:
        runs = sorted(runs, key=lambda run: bool(plan.soundness.flaw(model, run.last.parameters, rows)))
        near = SAME_OPTIMUM * max(plan.tol, TOL) * model.kernel().size(rows)
        at_best = sum(abs(run.last.objective - runs[0].last.objective) <= near for run in runs)
        tally = Tally(plan.n_init, len(runs), at_best)
    if plan.ordered:
        runs = [replace(runs[0], last=in_order(model, runs[0].last, driver)), *runs[1:]]
    return replace(outcome, parameters=runs[0].last.parameters, runs=runs, tally=tally)
