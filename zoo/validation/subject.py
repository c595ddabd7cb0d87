"""What is being validated: a fit, the rows that it is checked on, and a sample of those."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import clone
from torch import Tensor

from inference.data import Rows
from inference.starts import kmeans_start
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.training import Training
from zoo.fitting.model import AnyModel
from zoo.fitting.plan import Plan
from zoo.validation.check import OWN_RELATIVE_ERROR, RELATIVE_ERROR, SINGLE_RELATIVE_ERROR
from zoo.validation.own_examples import Declared

SAMPLE_ROWS = 150
SAMPLE_ROWS_PER_COMPONENT = 10
# An estimator that comes unfitted gets at most this many iterations, unless it has a `max_iter`.
SHORT_FITS = {"nuts": 20, "sampler": 100, "gibbs": 100, "svi": 5}
LARGE_DATA, LARGE_FIT = 2**23, 10  # stored numbers x components, and the iterations above that


@dataclass(frozen=True)
class Subject:
    fit: AnyEstimator
    X: Data
    own: Training  # the rows as the fit's method takes them, in the fit's dtype
    exact: AnyEstimator  # the same fit in float64
    training: Training  # and the same rows
    chosen: Tensor  # the numbers of the sample's rows
    generator: torch.Generator
    weights: np.ndarray  # of the rows, as the user gave them

    @classmethod
    def of(
        cls,
        estimator: AnyEstimator,
        X: Data,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None,
        generator: torch.Generator,
        seed: int,
    ) -> Self:
        fit = estimator if estimator.is_fitted else _fitted(estimator, X, y, sample_weight, seed)
        exact = fit.with_results({}, dtype="float64", verbose=False, random_state=seed)
        own, training = (each.training_of(X, y, sample_weight) for each in (fit, exact))
        size = max(SAMPLE_ROWS, SAMPLE_ROWS_PER_COMPONENT * len(fit.weights_))
        chosen = torch.randperm(len(training.rows), generator=generator)[:size].sort()[0]
        weights = np.broadcast_to(
            np.asarray(1 if sample_weight is None else sample_weight, float).squeeze(), len(own.weights)
        )
        return cls(fit, X, own, exact, training, chosen.to(training.rows.weights.device), generator, weights)

    @property
    def rows(self) -> Rows:
        return self.training.rows

    @cached_property
    def sample(self) -> Rows:
        return self.rows.take(self.chosen)

    @cached_property
    def model(self) -> AnyModel:
        return self.exact.model_

    @cached_property
    def plan(self) -> Plan:
        """For the sample."""
        plan = replace(self.training.plan.plain, batch_size=None)
        if not isinstance(plan.start, Tensor):
            return plan
        fits = len(plan.start) == len(self.rows)  # it does not where the model takes rows in groups
        return replace(plan, start=plan.start[self.chosen] if fits else kmeans_start)

    @cached_property
    def guide_state(self) -> dict[str, Tensor]:
        """What the fit kept of its guide, in float64. The rows' own part holds only in their order."""
        kept = self.fit.fitted_results().get("guide_state", {})
        state = {name: self.exact.tensor_maker(value) for name, value in kept.items() if name != "checksum"}
        if "checksum" not in kept:
            return state
        if int(kept["checksum"]) != self.own.rows.checksum():
            return {}
        return state | {"checksum": torch.tensor(self.rows.checksum(), device="cpu")}

    @cached_property
    def is_training_data(self) -> bool:
        results = self.fit.fitted_results()
        same_weight = np.isclose(results.get("n_samples_seen", np.nan), self.training.weights.sum())
        return bool(
            same_weight
            and np.isclose(results.get("data_mark", np.nan), self.training.mark, rtol=1e-12, atol=0)
        )

    @property
    def single(self) -> bool:
        return self.fit.tensor_maker.dtype == "float32"

    @property
    def precision(self) -> float:
        """The relative error that rounding explains in float64."""
        return OWN_RELATIVE_ERROR if isinstance(self.fit, Declared) else RELATIVE_ERROR

    @property
    def own_precision(self) -> float:
        """And in the fit's own dtype, where a fast route may cancel digits."""
        return SINGLE_RELATIVE_ERROR if self.single else 10 * self.precision


def _fitted(
    estimator: AnyEstimator, X: Data, y: ArrayLike | None, sample_weight: ArrayLike | None, seed: int
) -> AnyEstimator:
    fit = clone(estimator).set_params(verbose=False)
    fit.random_state = seed if fit.random_state is None else fit.random_state
    trial = fit.unfitted()
    training = trial.set_up_fit(X, y, sample_weight)
    large = training.rows.n_values * trial.model_.n_components > LARGE_DATA
    most = LARGE_FIT if large else SHORT_FITS.get(fit.fit_method.kind)
    if most and fit.max_iter is None and fit.fit_method.kind != "procedure":
        fit.set_params(max_iter=most, burn_in=None)
    return fit.fit(X, y, sample_weight)
