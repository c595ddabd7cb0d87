"""Show that an estimator's kernel agrees with its Pyro program. docs/evaluation.md explains the checks."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyro
import torch
from sklearn.base import clone

from inference.kernel import BreakdownError
from inference.tensors import new_seed
from zoo.estimators.estimator import Estimator
from zoo.estimators.settings import generator_for
from zoo.evaluation.alignment import recovery
from zoo.evaluation.held_out import require_estimator
from zoo.validation.check import Check
from zoo.validation.optimisers import check_optimiser
from zoo.validation.samplers import check_conditionals, check_sampler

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


def validate(estimator: Estimator, X: Any, y: Any = None, *, random_state: Any = 0) -> Validation:
    """Run the checks that apply to the estimator's method, in float64, on a small sample of the rows.

    The estimator itself is left as it is, and so are Pyro's parameter store and the global random state.
    """
    require_estimator(estimator)
    generator = generator_for(random_state)
    model = clone(estimator).set_params(dtype="float64", verbose=False)
    with warnings.catch_warnings(), model._threads(), pyro.validation_enabled(False):
        warnings.simplefilter("ignore", UserWarning)  # they would be about the sample, and not the data
        matrix, weights = model._prepare(X, y, None)
        weights = _sample(weights * model._checkable(matrix), model._n_components, generator)
        try:
            checks = [*_method_checks(model, model._training_rows(matrix, weights), generator)]
        except BreakdownError as error:
            raise ValueError(
                f"The fit to a sample of {weights.sum():.0f} rows broke down: {error}."
            ) from error
        checks += _recovery(model, generator)
    table = pd.DataFrame(checks).assign(passed=[check.passed for check in checks]).set_index("check")
    return Validation(
        f"{type(model).__name__} by {model.method}", table[["passed", "error", "limit", "detail"]]
    )


def _sample(weights: np.ndarray, n_components: int, generator: torch.Generator) -> np.ndarray:
    """Weights of one for the sampled rows, and zero for the others."""
    size = max(SAMPLE_ROWS, SAMPLE_ROWS_PER_COMPONENT * n_components)
    places = torch.randperm(len(weights), generator=generator).numpy() + len(weights) * (weights == 0)
    return weights * (places.argsort().argsort() < size)


def _method_checks(model: Estimator, data: Any, generator: torch.Generator) -> Iterator[Check]:
    match model._method.kind:
        case "gibbs":
            return check_sampler(model._tiny_problem(), generator)
        case "collapsed-variational":
            return check_conditionals(model._tiny_problem(), generator)
    return check_optimiser(model, data, generator)  # The others fit the program that this vouches for


def _recovery(model: Estimator, generator: torch.Generator) -> Iterator[Check]:
    truth, n_rows, limits = model._planted()
    iterations = RECOVERY_ITERATIONS.get(model._method.kind)
    fitted = clone(truth).set_params(random_state=new_seed(generator), max_iter=iterations)
    errors = recovery(fitted.fit(*truth._planted_data(n_rows, new_seed(generator))), truth)["largest"]
    for name, limit in limits.items():
        error = float(errors[name])
        yield Check(f"recovery of {name}", error, limit, f"the largest error, from {n_rows} simulated rows")
