"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from pyro import poutine
from sklearn.base import clone

from inference import loop
from inference.mixture.bayes import MixtureGibbs
from inference.tensors import seeded
from zoo.basics.arguments import require_integer
from zoo.estimators.estimator import Estimator
from zoo.estimators.settings import generator_for
from zoo.fitting.methods import batch_driver
from zoo.models.shared.conjugate import ConjugateMixture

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
    estimator: Estimator, X: Any, *, n_simulations: int = 100, n_rows: int = 40, random_state: Any = 0
) -> Calibration:
    """Are a method's posterior intervals as wide as they should be?

    Each simulation draws parameters from the prior of a small, hard version of the model (two components
    that often overlap, and the column families of X), simulates rows, and fits them. The quantities that are
    ranked do not depend on the components' numbering.
    """
    if not isinstance(estimator, ConjugateMixture) or estimator.method not in ("variational", "gibbs"):
        raise ValueError(
            "Calibration needs a posterior over the parameters: a mixture by 'variational' or 'gibbs'."
        )
    require_integer("n_simulations", n_simulations, least=2)
    require_integer("n_rows", n_rows, least=2)
    model = clone(estimator).set_params(dtype="float64")
    model._prepare(X, None, None)
    small, generator = model._tiny_model().set_params(init="random"), generator_for(random_state)
    ranks = pd.DataFrame([_ranks(small, n_rows, generator) for _ in range(n_simulations)])
    coverage = ((ranks > 0) & (ranks < N_DRAWS)).mean()
    error = (0.9 * 0.1 / n_simulations) ** 0.5
    verdict = np.select(
        [coverage < 0.9 - 3 * error, coverage > 0.9 + 3 * error], ["too narrow", "too wide"], "calibrated"
    )
    return Calibration(
        ranks, pd.DataFrame({"coverage": coverage, "standard_error": error, "verdict": verdict})
    )


def _ranks(model: Any, n_rows: int, generator: torch.Generator) -> dict[str, int]:
    blank, sampler = model._placeholders(n_rows), MixtureGibbs(model._likelihood())
    with seeded(generator):
        nodes = poutine.trace(poutine.uncondition(model._program(blank, "drawn"))).get_trace().nodes
    sites = {name: node["value"] for name, node in nodes.items() if node["type"] == "sample"}
    data = model._refill(blank, sites["x"])
    driver = batch_driver(model, data, tol=0 if model._method.samples else 1e-5)
    step = loop.fit(driver, generator, max_iter=BURN_IN if model._method.samples else 200)[0].last
    draws = []
    for _ in range(N_DRAWS):
        for _ in range(THIN * model._method.samples):
            step = driver.advance(step, generator)
        draws.append(
            sampler.update(step.parameters, step.state.statistics, generator)
        )  # from q, or the chain's next

    def quantities(parameters: Any) -> dict[str, float]:
        profile = model._recovered(parameters)
        first = next(value for name, value in profile.items() if name != "weights").flatten(1)[:, 0]
        return {
            "largest weight": float(parameters.weights.max()),
            "gap between the components": float((first[0] - first[1]).abs()),
            "log-likelihood": float(sampler.log_likelihoods(parameters, data).sum()),
        }

    below = pd.DataFrame(map(quantities, draws)) < pd.Series(quantities(model._from_sites(sites)))
    return below.sum().to_dict()
