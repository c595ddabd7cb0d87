"""A fitted mixture together with its rows and their weights, from which every table starts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from inference.data import Rows
from inference.groups import GroupedRows
from inference.mixture.em import MixtureParameters
from inference.mixture.patterns import distinct
from zoo.basics.arguments import require_choice
from zoo.basics.numbers import RandomState
from zoo.data.tables.checks import row_weights
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data, in_memory
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.mixtures import MixtureEstimator
from zoo.evaluation.held_out import require_estimator
from zoo.evaluation.publishing.weights import kish_design_effect, warn_if_unlike_frequencies
from zoo.modelling.mixture import MixtureModel

AnyMixture: TypeAlias = MixtureEstimator[Any, Any]

WEIGHT_KINDS = ("auto", "frequency", "survey")


@dataclass(frozen=True, eq=False)
class Study:
    """A unit is a row of positive weight, or a group of rows that share their component."""

    fit: AnyMixture  # in float64
    patterns: Rows  # the distinct units, each with the weight of all that are like it
    pattern: Tensor  # (units,): which of those each is
    weights: Tensor  # (units,)
    used: np.ndarray  # (the user's rows,): has it a positive weight?
    is_survey: bool  # or else a weight counts copies of its row

    @classmethod
    def of(
        cls,
        model: AnyEstimator,
        X: Data,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        weight_kind: str = "auto",
    ) -> Self:
        check_is_fitted(mixture := require_mixture(model))
        fit = mixture.with_results({}, dtype="float64")
        batch = fit.set_up_batch(in_memory(X), y, sample_weight)
        rows, used = batch.rows, batch.weights > 0
        if not used.all():
            codes = None if batch.codes is None else batch.codes[used]
            rows = fit.rows_of(batch.matrix[used], batch.weights[used], codes)
        is_survey = are_survey_weights(batch.weights, weight_kind)
        if is_survey and isinstance(rows, GroupedRows):
            raise ValueError("Where rows are in groups a weight counts copies of a row, so it must be whole.")
        if is_survey and (total := fit.fitted_results().get("n_samples_seen")):
            # Their scale is arbitrary, but a prior must count for as much as it did in the fit.
            rows = replace(rows, weights=rows.weights * total / rows.weights.sum())
        patterns, pattern = distinct(rows)
        if weight_kind == "auto" and not is_survey:
            warn_if_unlike_frequencies(to_numpy(rows.weights), len(patterns))
        return cls(fit, patterns, pattern, rows.weights, used, is_survey)

    @classmethod
    def after_fitting(
        cls,
        model: AnyEstimator,
        X: Data,
        sample_weight: ArrayLike | None,
        weight_kind: str,
        random_state: RandomState,
    ) -> Self:
        """An estimator that is not fitted is fitted as a copy, with its own seed if it has one."""
        if not model.is_fitted:
            seed = random_state if model.random_state is None else model.random_state
            weights = None if sample_weight is None else np.asarray(sample_weight, float)
            if weights is not None and are_survey_weights(weights, weight_kind):
                weights = weights / weights[weights > 0].mean()
            model = model.unfitted(random_state=seed).fit(X, None, weights)
        return cls.of(model, X, None, sample_weight, weight_kind)

    @cached_property
    def parameters(self) -> MixtureParameters[Any]:
        return self.fit.fitted_parameters()

    @cached_property
    def model(self) -> MixtureModel[Any, Any]:
        return self.fit.model_.at(self.parameters)

    @cached_property
    def size(self) -> float:
        """The number of respondents."""
        return float(len(self.weights) if self.is_survey else self.weights.sum())

    @cached_property
    def unit_weight(self) -> float:
        """The weight of an average respondent."""
        return float(self.weights.sum()) / self.size

    @cached_property
    def design_effect(self) -> float:
        """Kish's design effect of survey weights, and otherwise 1."""
        return kish_design_effect(to_numpy(self.weights)) if self.is_survey else 1.0

    @cached_property
    def counts(self) -> Tensor:
        """(patterns,): their weights, scaled to sum to the number of respondents."""
        return self.patterns.weights / self.unit_weight

    @cached_property
    def variance_weights(self) -> Tensor:
        """(units,): how often the square of a unit's influence enters a variance."""
        return self.weights.square() if self.is_survey else self.weights

    @cached_property
    def _posterior(self) -> tuple[Tensor, Tensor]:
        return self.model.kernel().posterior(self.parameters, self.patterns)

    @property
    def memberships(self) -> Tensor:
        """(patterns, components)."""
        return self._posterior[0]

    @property
    def log_probabilities(self) -> Tensor:
        """(patterns,)."""
        return self._posterior[1]

    @property
    def log_likelihood(self) -> float:
        return float(self.counts @ self.log_probabilities)

    def by_pattern(self, values: Tensor) -> Tensor:
        """Sums (..., units) to (..., patterns)."""
        return values.new_zeros(*values.shape[:-1], len(self.patterns)).index_add_(-1, self.pattern, values)

    def reweighted(self, weights: Tensor) -> Rows:
        """The patterns that have any of these weights."""
        return replace(self.patterns, weights=weights).take(torch.nonzero(weights)[:, 0])


def are_survey_weights(sample_weight: ArrayLike | None, weight_kind: str = "auto") -> bool:
    """Unless the user says which they are, whole numbers are frequencies."""
    require_choice("weight_kind", weight_kind, WEIGHT_KINDS)
    if sample_weight is None:
        return False
    fractions = bool((row_weights(sample_weight, len(np.atleast_1d(sample_weight))) % 1).any())
    if fractions and weight_kind == "frequency":
        raise ValueError("Frequency weights count rows, so they must be whole numbers.")
    return fractions or weight_kind == "survey"


def require_mixture(model: object) -> AnyMixture:
    require_estimator(model)
    if not isinstance(model, MixtureEstimator):
        raise ValueError(
            f"This is for finite mixtures, in which a row has one component, unlike {type(model).__name__}."
        )
    return model


def why_not_maximised(fit: AnyMixture) -> str:
    """Why the fit is not a maximum over continuous parameters alone, if it is not."""
    name = type(fit).__name__
    if fit.fit_method.kind == "procedure":
        return f"{name} does not maximise the likelihood; start a GaussianMixture from its labels_"
    if fit.fitted_by not in ("em", "svi") or "draws" in fit.fitted_results():
        return f"method={fit.method_name!r} gives a posterior, which posterior_table() shows; or fit by 'em'"
    if "clusters" in fit.fitted_results():
        return f"{name} also chooses its word clusters, which are not numbers"
    return ""


def require_maximised(fit: AnyMixture, what: str) -> None:
    if reason := why_not_maximised(fit):
        raise ValueError(f"{what} needs a maximum of the likelihood, but {reason}.")


def require_level(level: float, name: str = "level") -> None:
    if not isinstance(level, int | float) or not 0 < level < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {level!r}.")
