"""The bootstrap likelihood-ratio test of the number of components (McLachlan, 1987).

The usual chi-squared law does not hold for this ratio, since the smaller model lies on the boundary of the
larger. So samples are drawn from the smaller model, and both are fitted to each of them.
"""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from numpy.typing import ArrayLike

from guides import handlers
from inference.columns.blocks import Blocks
from inference.data import DenseRows, Rows
from inference.mixture.patterns import distinct, refilled
from inference.mixture.replicate_search import Search
from inference.mixture.replicates import Samples, n_statistics
from inference.tensors import new_seed, seeded
from inference.turns import unchecked
from zoo.basics.arguments import require_integer
from zoo.basics.memory import require_memory
from zoo.basics.numbers import RandomState, generator_for, threads
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data, in_memory
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.summary import count_components
from zoo.evaluation.publishing.information import Coordinates
from zoo.evaluation.publishing.resampling import BATCH_NUMBERS, batches, em_plan, shared_emission
from zoo.evaluation.publishing.study import (
    AnyMixture,
    Study,
    are_survey_weights,
    require_maximised,
    require_mixture,
)
from zoo.fitting.job import Job
from zoo.modelling.mixture import SIMULATION_NUMBERS
from zoo.modelling.own.mixture import ProgramModel

N_REPLICATES = 200
N_STARTS = 20
SIGNIFICANCE = 0.05  # where a sequence of tests chooses the number of components
RETRIES = 3  # of a sample that is fitted alone, if the larger model does worse than the smaller


@dataclass(frozen=True, eq=False, repr=False)
class RatioTest:
    """
    Attributes
    ----------
    smaller_, larger_ : the two models, fitted to the data
    statistic : twice the difference of their log-likelihoods
    replicates : the same for each sample that was drawn from the smaller model
    p_value : the share of the samples, counting the data as one, whose statistic is at least the data's
    """

    smaller_: AnyMixture
    larger_: AnyMixture
    statistic: float
    replicates: np.ndarray

    @property
    def p_value(self) -> float:
        return float((1 + (self.replicates >= self.statistic).sum()) / (1 + len(self.replicates)))

    def __repr__(self) -> str:
        return (
            f"{count_components(self.larger_)} components against {count_components(self.smaller_)}: "
            f"statistic {self.statistic:.2f}, p = {self.p_value:.3g} from {len(self.replicates)} samples"
        )


def likelihood_ratio_test(
    estimator: AnyEstimator,
    X: Data,
    *,
    sample_weight: ArrayLike | None = None,
    n_replicates: int = N_REPLICATES,
    n_starts: int = N_STARTS,
    random_state: RandomState = 0,
    progress: bool | None = None,
) -> RatioTest:
    """Does the estimator's number of components fit X better than one fewer, by more than chance would give?

    Copies of the estimator are fitted with both numbers. A small p-value speaks for the larger. The samples
    have the data's own missing cells, and its own values in any columns that are not modelled.

    Parameters
    ----------
    sample_weight : whole numbers, optional
        Frequencies. The test does not hold for survey weights.
    n_starts : int
        Of the larger model in each sample, for mixtures of levels, counts and independent columns. Other
        mixtures are fitted to each sample as they are to the data.
    progress : bool, optional
        Show a bar. By default it is shown on a terminal.
    """
    mixture, X = require_mixture(estimator), in_memory(X)
    require_testable(mixture, sample_weight, n_replicates)
    require_integer("n_starts", n_starts)
    require_integer("For the test, n_components", mixture.n_components, least=2)
    smaller, larger = (
        Study.after_fitting(mixture.unfitted(n_components=size), X, sample_weight, "auto", random_state)
        for size in (mixture.n_components - 1, mixture.n_components)
    )
    return ratio_test(smaller, larger, n_replicates, generator_for(random_state), progress, n_starts)


def require_testable(
    estimator: AnyMixture, sample_weight: ArrayLike | None, n_replicates: int, weight_kind: str = "auto"
) -> None:
    require_integer("n_replicates", n_replicates)
    require_maximised(estimator, "The likelihood-ratio test")
    if are_survey_weights(sample_weight, weight_kind):
        raise ValueError(
            "The likelihood-ratio test does not hold for survey weights, since its samples cannot be drawn "
            "as the survey was; use the BIC, or leave the weights out."
        )
    if estimator.get_params(deep=False).get("fixed"):
        raise ValueError(
            "The likelihood-ratio test changes the number of components, so none can be `fixed`."
        )
    if not isinstance(estimator.init, str) or estimator.has_classes or estimator.use_labels is True:
        raise ValueError(
            "The likelihood-ratio test fits new samples, so it cannot use labels or an array as init."
        )


def ratio_test(
    smaller: Study,
    larger: Study,
    n_replicates: int,
    generator: torch.Generator,
    progress: bool | None,
    n_starts: int = N_STARTS,
) -> RatioTest:
    """For two models that have been fitted to the same rows."""
    emission, found = shared_emission(smaller), []
    width = smaller.patterns.n_columns if emission is None else n_statistics(emission)
    require_memory(32.0 * smaller.size * width, f"Drawing {smaller.size:,.0f} rows", "use the BIC")
    size = 1 if emission is None else int(BATCH_NUMBERS / (smaller.size * width))
    label = f"{larger.model.n_components} against {smaller.model.n_components}"
    with threads(smaller.fit.n_jobs):
        for n_samples in batches(n_replicates, size, label, progress):
            rows = simulated(smaller, n_samples, generator)
            if emission is None:
                found.append(_alone(smaller, larger, rows, generator))
            else:
                found += _together(smaller, larger, emission, rows, n_starts, generator).tolist()
    statistic = max(0.0, 2 * (larger.log_likelihood - smaller.log_likelihood))
    return RatioTest(smaller.fit, larger.fit, statistic, _usable(np.array(found)))


def simulated(study: Study, n_samples: int, generator: torch.Generator) -> Rows:
    """Samples from the fit, one after another, each with a row for every respondent."""
    like = study.pattern.repeat_interleave(study.weights.long()).repeat(n_samples)
    rows, model = study.patterns.take(like), study.model
    rows = replace(rows, weights=torch.ones_like(rows.weights))

    def run(chunk: Rows) -> None:
        with model.mixing.applied(model.n_components, chunk):
            model.run(chunk)

    with seeded(generator), unchecked():
        if isinstance(model, ProgramModel):
            assert isinstance(rows, DenseRows)
            return refilled(rows, model.simulate_given(study.parameters, rows)[0])
        given = (coordinates := Coordinates.of(study)).sites(coordinates.origin)
        chunks = rows.split(max(256, SIMULATION_NUMBERS // rows.n_columns**2))
        parts = [model.observations(handlers.simulated(partial(run, chunk), given)) for chunk in chunks]
    return refilled(rows, torch.cat(parts))


def _together(
    smaller: Study, larger: Study, emission: Blocks, rows: Rows, n_starts: int, generator: torch.Generator
) -> np.ndarray:
    patterns, pattern = distinct(rows)
    samples, plan = Samples.drawn(emission, patterns, pattern.view(-1, round(smaller.size))), em_plan(smaller)
    search = partial(
        Search(emission, plan.tol * smaller.size, plan.max_iter).log_likelihoods, samples, smaller.parameters
    )
    with torch.inference_mode():  # which lowers the cost of a call
        null = search(smaller.model.n_components, -(-n_starts // 4), generator)
        return to_numpy(2 * (search(larger.model.n_components, n_starts, generator) - null))


def _alone(smaller: Study, larger: Study, rows: Rows, generator: torch.Generator) -> float:
    rows = distinct(rows)[0]
    null, best = _refitted(smaller, rows, generator), np.nan
    for _ in range(RETRIES):
        if (best := np.fmax(best, _refitted(larger, rows, generator))) >= null:
            break
    return 2 * (best - null)


def _refitted(study: Study, rows: Rows, generator: torch.Generator) -> float:
    """The log-likelihood of the estimator's own fit to other rows, or NaN if that fails."""
    plan, model = replace(em_plan(study), random_state=new_seed(generator)), study.model
    try:
        outcome = Job().fit(replace(model, fitted_by="em"), rows, study.fit.methods["em"], plan)
    except ValueError:
        return np.nan
    if outcome.interrupted:
        raise KeyboardInterrupt
    return float(rows.weights @ model.kernel().log_likelihoods(outcome.parameters, rows))


def _usable(statistics: np.ndarray) -> np.ndarray:
    """The larger model contains the smaller, so its maximum is never the lower."""
    if (n_lost := int(np.isnan(statistics).sum())) > len(statistics) / 2:
        raise ValueError("The fit broke down in most of the test's samples; try fewer components.")
    if n_lost:
        warnings.warn(
            f"The fit broke down in {n_lost} of {len(statistics)} samples, which are left out.", stacklevel=4
        )
    return statistics[~np.isnan(statistics)].clip(0)
