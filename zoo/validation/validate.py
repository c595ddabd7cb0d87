"""Show that an estimator's kernel agrees with its Pyro program. docs/evaluation.md explains the checks."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd
import torch
from numpy.typing import ArrayLike
from sklearn.base import clone
from torch import Tensor

from inference.data import Rows
from inference.kernel import BreakdownError
from inference.tensors import new_seed
from inference.turns import unchecked
from zoo.basics.numbers import RandomState, generator_for, threads
from zoo.data.tables.checks import require_enough_rows
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.training import Training
from zoo.evaluation.alignment import recovery
from zoo.evaluation.held_out import require_estimator
from zoo.fitting.plan import Plan
from zoo.modelling.own.membership import OwnMembership
from zoo.models.gaussian import GaussianMixture
from zoo.validation import own
from zoo.validation.check import Check
from zoo.validation.examples import planted
from zoo.validation.forms import check_same_program
from zoo.validation.optimisers import check_optimiser
from zoo.validation.own_examples import Declared
from zoo.validation.samplers import check_conditionals, check_sampler
from zoo.validation.tiny import TinyTopics, tiny_problem

SAMPLE_ROWS = 150
SAMPLE_ROWS_PER_COMPONENT = 10
RECOVERY_ITERATIONS = {"nuts": 60, "gibbs": 200}


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """`table` has a row for each check: whether it passed, its error and limit, and the figures."""

    subject: str
    table: pd.DataFrame

    @property
    def passed(self) -> bool:
        return bool(self.table["passed"].all())

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        width = self.table.index.str.len().max()
        lines = [
            f"  {'ok' if row.passed else 'FAILED':6} {row.Index:{width}}  error {row.error:<8.2g} "
            f"limit {row.limit:<8.2g} {row.detail}"
            for row in self.table.itertuples()
        ]
        return "\n".join([f"{self.subject}: {'passed' if self.passed else 'FAILED'}", *lines])


def validate(
    estimator: AnyEstimator, X: Data, y: ArrayLike | None = None, *, random_state: RandomState = 0
) -> Validation:
    """Run the checks that apply to the estimator's method, in float64, on a small sample of the rows.

    The estimator itself is left as it is, and so are Pyro's parameter store and the global random state.
    """
    require_estimator(estimator)
    generator = generator_for(random_state)
    model = clone(estimator).set_params(dtype="float64", verbose=False)
    with unchecked(), warnings.catch_warnings(), threads(model.n_jobs):
        warnings.simplefilter("ignore", UserWarning)  # they would be about the sample, and not the data
        rows, plan = _sample(model, model.set_up_fit(X, y), generator)
        try:
            checks = [*_method_checks(model, rows, plan, generator), *_recovery(model, rows, plan, generator)]
            checks.insert(0, check_same_program(model.model_, rows, generator))
        except BreakdownError as error:
            raise ValueError(f"The fit to a sample of {len(rows)} rows broke down: {error}.") from error
    table = pd.DataFrame(checks).assign(passed=[check.passed for check in checks]).set_index("check")
    return Validation(
        f"{type(model).__name__} by {model.method_name}", table[["passed", "error", "limit", "detail"]]
    )


def _sample(estimator: AnyEstimator, training: Training, generator: torch.Generator) -> tuple[Rows, Plan]:
    rows, plan = training.rows, training.plan
    order = torch.randperm(len(rows), generator=generator)
    if isinstance(estimator, GaussianMixture) and estimator.method == "variational":
        # This kernel has a factor for the missing cells, which the program integrates out.
        order = order + len(rows) * (gaps := rows.values.isnan().any(1).cpu())
    else:
        gaps = torch.zeros(len(rows), dtype=torch.bool)
    size = max(SAMPLE_ROWS, SAMPLE_ROWS_PER_COMPONENT * estimator.model_.n_components)
    chosen = ((order.argsort().argsort() < size) & ~gaps).nonzero()[:, 0].to(rows.weights.device)
    require_enough_rows(len(chosen), estimator.model_.n_components)
    return rows.take(chosen), replace(plan, start=plan.start[chosen]) if isinstance(
        plan.start, Tensor
    ) else plan


def _method_checks(
    estimator: AnyEstimator, rows: Rows, plan: Plan, generator: torch.Generator
) -> Iterator[Check]:
    if isinstance(model := estimator.model_, OwnMembership):
        return iter(()) if model.own_kernel is None else own.check_kernel(model, rows, plan, generator)
    match estimator.fit_method.kind:
        case "gibbs":
            return check_sampler(tiny_problem(estimator), generator)
        case "collapsed-variational":
            problem = tiny_problem(estimator)
            assert isinstance(problem, TinyTopics)
            return check_conditionals(problem, generator)
    return check_optimiser(
        estimator.model_, rows, plan, generator
    )  # the others fit the program that this vouches for


def _recovery(estimator: AnyEstimator, rows: Rows, plan: Plan, generator: torch.Generator) -> Iterator[Check]:
    iterations = RECOVERY_ITERATIONS.get(estimator.fit_method.kind)
    if isinstance(estimator, Declared) and estimator.example is None:
        usual = estimator.with_results(
            {}, max_iter=iterations, tol=None, burn_in=None, batch_size=None
        ).fit_plan()
        yield own.check_recovery(
            estimator.model_, rows, estimator.fit_method, replace(usual, start=plan.start), generator
        )
        return
    truth, n_rows, limits, n_init = example = planted(estimator)
    fitted = clone(truth).set_params(random_state=new_seed(generator), max_iter=iterations, n_init=n_init)
    errors = recovery(fitted.fit(*example.draw(n_rows, new_seed(generator))), truth)["largest"]
    for name, limit in limits.items():
        error = float(errors[name])
        yield Check(f"recovery of {name}", error, limit, f"the largest error, from {n_rows} simulated rows")
