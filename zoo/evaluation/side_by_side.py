"""For `select`: small mixtures that differ only in their number of components are fitted as one."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from zoo.basics.numbers import threads
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.mixtures import MixtureEstimator, penalised
from zoo.evaluation.publishing.fit_table import adjusted_bic
from zoo.evaluation.publishing.study import Study
from zoo.fitting.job import Job
from zoo.fitting.outcome import Outcome
from zoo.fitting.together import Starts


def alike(estimators: list[AnyEstimator], numbers: list[int]) -> list[list[int]]:
    """These of the estimators, in groups whose set-up differs by `n_components` alone."""
    groups: dict[object, list[int]] = {}
    for number in numbers:
        arguments = vars(estimators[number].unfitted(n_components=None))
        groups.setdefault(
            tuple(map(id, arguments.values())) if _can_share(estimators[number]) else number, []
        ).append(number)
    return list(groups.values())


def side_by_side(
    estimators: list[AnyEstimator],
    X: Data,
    y: ArrayLike | None,
    weights: np.ndarray | None,
    criterion: str,
    starts: Starts,
) -> list[Callable[[], float]]:
    """For each of a group that is `alike`: what completes its fit, with its own errors and warnings, and then
    gives its information criterion."""

    def alone(estimator: AnyEstimator) -> float:
        estimator.fit(X, y, weights)
        if criterion != "sabic":
            return getattr(estimator, criterion)(X, weights)
        study = Study.of(estimator, X, None, weights)
        size = study.size if weights is None or not study.is_survey else float(weights.sum())
        return adjusted_bic(study.log_likelihood * size / study.size, estimator.n_parameters_, size)

    def complete(estimator: AnyEstimator, outcome: Outcome) -> float:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        estimator.keep_results(shared.fitted_results())
        estimator.adopt_outcome(outcome, n_rows := float(training.weights.sum()))
        estimator.finish_fit(training)
        if criterion == "icl":
            return estimator.icl(training.matrix, weights)
        if criterion == "sabic":
            return adjusted_bic(estimator.objective_, estimator.n_parameters_, n_rows)
        return penalised(criterion, estimator.objective_, estimator.n_parameters_, n_rows)

    if not _can_share(estimators[0]) or y is not None or estimators[0].fit_plan().searches:
        return [partial(alone, each) for each in estimators]
    shared = max(estimators, key=lambda each: each.n_components).unfitted()
    with warnings.catch_warnings(record=True) as caught, threads(shared.n_jobs):
        warnings.simplefilter("always", UserWarning)
        try:
            training = shared.set_up_fit(X, None, weights)
            models = [shared.with_results({}, n_components=each.n_components).model_ for each in estimators]
            outcomes = Job().fit_together(models, training.rows, training.plan, starts)
        except ValueError:
            outcomes = []
    if not outcomes:
        return [partial(alone, each) for each in estimators]
    if outcomes[0].interrupted:
        raise KeyboardInterrupt
    return [partial(complete, *pair) for pair in zip(estimators, outcomes, strict=True)]


def _can_share(estimator: AnyEstimator) -> bool:
    return (
        isinstance(estimator, MixtureEstimator) and estimator.fits_side_by_side and estimator.method == "em"
    )
