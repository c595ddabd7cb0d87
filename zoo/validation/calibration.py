"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import torch
from sklearn.base import clone

from guides.handlers import simulated
from inference import loop
from inference.mixture.bayes import ConjugateLikelihood, MixtureGibbs
from inference.mixture.em import MixtureParameters
from inference.starts import random_start
from inference.tensors import seeded
from zoo.basics.arguments import require_integer
from zoo.basics.numbers import RandomState, generator_for
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.mixtures import MixtureEstimator
from zoo.evaluation.alignment import comparable
from zoo.fitting.methods import batch_driver
from zoo.fitting.model import R
from zoo.fitting.plan import Plan
from zoo.modelling.mixture import C, MixtureModel
from zoo.validation.tiny_models import tiny_model

N_DRAWS = 19  # the range of 19 draws holds a twentieth with probability 0.9
THIN = 10
BURN_IN = 50


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """`ranks` has a row for each simulation: how many of 19 draws lay below the truth, which is uniform
    if the method is calibrated. `table` says how often the draws' range held the truth, which should be
    0.9."""

    ranks: pd.DataFrame
    table: pd.DataFrame

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.2f}".format)


def calibration(
    estimator: AnyEstimator,
    X: Data,
    *,
    n_simulations: int = 100,
    n_rows: int = 40,
    random_state: RandomState = 0,
) -> Calibration:
    """Are a method's posterior intervals as wide as they should be?

    Each simulation draws parameters from the prior of a small, hard version of the model (two components
    that often overlap, and the column families of X), simulates rows, and fits them. The quantities that are
    ranked do not depend on the components' numbering.
    """
    if not isinstance(estimator, MixtureEstimator) or estimator.method not in ("variational", "gibbs"):
        raise ValueError(
            "Calibration needs a posterior over the parameters: a mixture by 'variational' or 'gibbs'."
        )
    require_integer("n_simulations", n_simulations, least=2)
    require_integer("n_rows", n_rows, least=2)
    like = clone(estimator).set_params(dtype="float64")
    like.set_up_fit(X)
    small, generator = tiny_model(like).model_, generator_for(random_state)
    assert isinstance(small, MixtureModel)
    ranks = pd.DataFrame([_ranks(small, n_rows, generator) for _ in range(n_simulations)])
    coverage = ((ranks > 0) & (ranks < N_DRAWS)).mean()
    error = (0.9 * 0.1 / n_simulations) ** 0.5
    verdict = np.select(
        [coverage < 0.9 - 3 * error, coverage > 0.9 + 3 * error], ["too narrow", "too wide"], "calibrated"
    )
    return Calibration(
        ranks, pd.DataFrame({"coverage": coverage, "standard_error": error, "verdict": verdict})
    )


def _ranks(model: MixtureModel[R, C], n_rows: int, generator: torch.Generator) -> dict[str, int]:
    likelihood, samples = model.likelihood(), model.fitted_by == "gibbs"
    assert isinstance(likelihood, ConjugateLikelihood)
    with seeded(generator):
        sites = simulated(partial(model.run, model.placeholders(n_rows)), {})
    data, sampler = model.rows_from(model.observations(sites)), MixtureGibbs(likelihood)
    plan = Plan(BURN_IN, start=random_start) if samples else Plan(200, 1e-5, random_start)
    driver = batch_driver(model, data, plan)
    step, draws = loop.fit(driver, generator, max_iter=plan.max_iter)[0].last, []
    for _ in range(N_DRAWS):
        for _ in range(THIN * samples):
            step = driver.advance(step, generator)
        draws.append(
            sampler.update(step.parameters, step.state.statistics, generator)
        )  # from q, or the chain's next

    def quantities(parameters: MixtureParameters[C]) -> dict[str, float]:
        profile = comparable(model, parameters)
        first = next(value for name, value in profile.items() if name != "weights").flatten(1)[:, 0]
        return {
            "largest weight": float(parameters.weights.max()),
            "gap between the components": float((first[0] - first[1]).abs()),
            "log-likelihood": float(sampler.log_likelihoods(parameters, data).sum()),
        }

    below = pd.DataFrame(map(quantities, draws)) < pd.Series(quantities(model.from_sites(sites)))
    return below.sum().to_dict()
