"""Topic models with proper priors, which can be sampled from, learnt and integrated out."""

import warnings
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from scipy.special import logsumexp, softmax
from torch import Tensor

from inference.loop import Step
from inference.nuts import Nuts
from inference.topics.gibbs import DrawnTopics, drawn_topics
from inference.topics.kernel import Topics
from zoo.basics.arguments import is_auto, require_integer, require_number
from zoo.data.tables.checks import refuse_cells
from zoo.data.tables.encoding import Matrix
from zoo.estimators.settings import generator_for
from zoo.models.shared.priors import WithPriors
from zoo.models.shared.topics.base import PLANTED_LENGTH
from zoo.models.shared.topics.estimator import TopicModel, UnsupervisedTopicModel
from zoo.models.shared.topics.tiny import TinyTopics

MIN_GAMMA = 0.01


class Evidence(NamedTuple):
    log_evidence: float  # in nats
    standard_error: float  # by the jackknife, over the runs
    effective_runs: float  # near 1, one run outweighs the others, and the estimate is likely too low


@dataclass(eq=False, repr=False)
class SmoothedTopicModel(WithPriors, TopicModel):
    n_components: Any = 10
    _: KW_ONLY
    gamma: float | str = "auto"

    def _check_settings(self) -> None:
        super()._check_settings()
        if not is_auto(self.gamma):
            require_number("gamma", self.gamma, positive=True)

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Matrix, np.ndarray]:
        prepared = super()._prepare(X, y, sample_weight)
        automatic = max(MIN_GAMMA, 1 / np.bincount(self.groups_).max())
        self.gamma_ = float(automatic if is_auto(self.gamma) else self.gamma)
        return prepared

    def _gamma(self) -> float:
        return float(self.gamma_)

    def _plant_priors(self, loadings: np.ndarray, groups: list[int], gamma: float, **priors: Any) -> Self:
        priors = {field.name: priors[field.name] for field in fields(self._score_prior)} | {"gamma": gamma}
        return self._plant_topics(loadings, groups, priors, **priors)

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        alpha, rho = self._planted_alpha(0.5), np.full(3, 0.3)
        truth = self._plant_priors(
            *self._planted_loadings(), 0.1, alpha=alpha, beta=3 * alpha / PLANTED_LENGTH, rho=rho
        )
        return truth, 300, {"components": 0.04}  # five standard errors of the likeliest word


@dataclass(eq=False, repr=False)
class BayesianTopicModel(SmoothedTopicModel, UnsupervisedTopicModel):
    _: KW_ONLY
    method: str = "variational"

    def evidence(
        self, X: Any, *, n_runs: int = 10, n_steps: int = 1000, random_state: Any = None
    ) -> Evidence:
        """log p(X) with the loadings and the scores integrated out, to choose `n_components` by.

        It takes the priors from the fit, and anneals `n_runs` times through `n_steps` collapsed sweeps.
        """
        from inference.topics.evidence import annealed_log_weight

        require_integer("n_runs", n_runs, least=2)
        require_integer("n_steps", n_steps)
        matrix = self._matrix(X)
        refuse_cells(matrix, self.encoding_.features, lambda x: x % 1 > 0, "The evidence needs whole counts")
        exact = self._with(dtype="float64", device="cpu")
        data, generator = exact._rows(matrix, np.ones(matrix.shape[0])), generator_for(random_state)
        if not len(data.values):
            raise ValueError("The data holds no counts: every cell is zero or missing.")
        topics, prior = exact._parameters(), exact._emission()
        logs = np.array([annealed_log_weight(data, topics, prior, n_steps, generator) for _ in range(n_runs)])
        without_each = [logsumexp(np.delete(logs, run)) for run in range(n_runs)]
        error, effective = np.std(without_each) * (n_runs - 1) ** 0.5, 1 / (softmax(logs) ** 2).sum()
        if effective < 2:
            warnings.warn(
                "One run outweighs the others, so the evidence is likely too low; raise n_steps.",
                stacklevel=2,
            )
        return Evidence(float(logsumexp(logs) - np.log(n_runs)), float(error), float(effective))

    def _draw(self, driver: Any, step: Step, generator: torch.Generator) -> Topics:
        if isinstance(driver, Nuts):
            return step.parameters
        return drawn_topics(driver.tallies(step), step.parameters, self._emission(), generator)

    def _drawn_results(self, draw: Topics) -> dict[str, Tensor]:
        return self._results(replace(draw, loadings=draw.drawn) if isinstance(draw, DrawnTopics) else draw)

    def _tiny_problem(self) -> TinyTopics:
        """Unequal priors, so that a sampler cannot be right by symmetry alone."""
        counts, groups = [[1, 2, 0], [0, 1, 1], [1, 0, 0]], [0, 0, 0]
        if self._has_groups():
            counts, groups = [[1, 0, 0, 2], [0, 1, 1, 0], [1, 0, np.nan, np.nan]], [0, 0, 1, 1]  # type: ignore[list-item]
        loadings = np.tile(1 / np.bincount(groups)[groups], (2, 1))
        model = self._plant_priors(loadings, groups, 0.7, alpha=[0.6, 1.3], beta=[0.4, 1.5], rho=[0.3, 0.5])
        return TinyTopics(model, model._data(np.array(counts)))
