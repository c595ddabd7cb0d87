"""One call of `fit`: where it runs, where it is kept, and who watches it."""

from contextlib import nullcontext
from dataclasses import dataclass, replace

import torch

from inference import loop
from inference.chains import Chain
from inference.executors import InMemory
from inference.kernel import BreakdownError
from inference.mixture.stacked import SideBySide
from inference.svi import Svi
from zoo.fitting.checkpoints import Checkpoint
from zoo.fitting.cluster import Cluster
from zoo.fitting.methods import Method
from zoo.fitting.model import Model, P, R
from zoo.fitting.outcome import Outcome, from_guide, pooled
from zoo.fitting.plan import Plan
from zoo.fitting.spreading import Parts, in_parts, spread_driver
from zoo.fitting.together import Starts, stack


@dataclass(frozen=True)
class Job:
    """After Ctrl-C its methods still return, with the runs as they stand and `interrupted` set."""

    checkpoint: Checkpoint | None = None
    cluster: Cluster | None = None
    watch: loop.Watch | None = None

    def fit(self, model: Model[R, P], rows: R, method: Method, plan: Plan) -> Outcome[P]:
        if self.cluster is not None:
            return self.fit_parts(
                model, in_parts(model, rows, plan, self.cluster, self.cluster.n_threads()), plan
            )
        if plan.batch_size and method.kind == "optimiser":
            return self.fit_parts(model, in_parts(model, rows, plan, InMemory(), 1), plan)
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
            return outcome
        length = min(len(run.history) if run.last.converged else plan.max_iter for run in outcome.runs)
        if length < (plan.max_iter + 3 * plan.burn_in) / 4:
            # A user's function ran out of draws too soon, so the burn-in shrinks in proportion.
            shorter = replace(plan, max_iter=length, burn_in=plan.burn_in * length // plan.max_iter)
            return self.fit(model, rows, method, shorter)
        return pooled(model, method, driver, outcome)

    def fit_parts(self, model: Model[R, P], parts: Parts[P], plan: Plan) -> Outcome[P]:
        if self.checkpoint is not None:  # where its per-row state goes back to
            self.checkpoint.hold = parts.executor.hold
        return self.run(spread_driver(model, parts, plan), plan)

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
        return [Outcome(own[0].last.parameters, own, interrupted=whole.interrupted) for own in each]

    def run(self, driver: loop.Driver[P], plan: Plan) -> Outcome[P]:
        try:
            return self._loop(driver, plan.generator(), plan)
        except BreakdownError as error:
            raise ValueError(f"The fit broke down: {error}.") from error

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
