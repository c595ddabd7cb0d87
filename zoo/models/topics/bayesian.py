"""Topic models with proper priors, which can be sampled from, learnt and integrated out."""

import warnings
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from scipy.special import logsumexp, softmax
from torch import Tensor

from guides.charts import Chart, LogSimplex, Positive, Probability, Shift
from guides.topics import Sites
from inference.data import SparseRows
from inference.loop import Step
from inference.nuts import Nuts
from inference.topics.gibbs import DrawnTopics, drawn_topics
from inference.topics.kernel import Topics
from inference.topics.scores import ScorePrior
from inference.topics.variational import TopicVariational
from zoo.data.checks import is_auto, refuse_cells, require_integer, require_number
from zoo.data.encoding import Matrix
from zoo.models.topics.base import PLANTED_LENGTH
from zoo.models.topics.estimator import TopicModel
from zoo.models.topics.program import TopicProgram
from zoo.models.topics.tiny import TinyTopics
from zoo.settings import generator_for

MIN_GAMMA = 0.01


class Evidence(NamedTuple):
    log_evidence: float  # in nats
    standard_error: float  # by the jackknife, over the runs
    effective_runs: float  # near 1, one run outweighs the others, and the estimate is likely too low


@dataclass(eq=False, repr=False)
class BayesianTopicModel(TopicModel):
    _: KW_ONLY
    method: str = "variational"
    alpha: Any = 0.1
    gamma: float | str = "auto"
    learn_priors: bool = False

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
        topics, prior = exact._parameters(), exact._loading_prior()
        logs = np.array([annealed_log_weight(data, topics, prior, n_steps, generator) for _ in range(n_runs)])
        without_each = [logsumexp(np.delete(logs, run)) for run in range(n_runs)]
        error, effective = np.std(without_each) * (n_runs - 1) ** 0.5, 1 / (softmax(logs) ** 2).sum()
        if effective < 2:
            warnings.warn(
                "One run outweighs the others, so the evidence is likely too low; raise n_steps.",
                stacklevel=2,
            )
        return Evidence(float(logsumexp(logs) - np.log(n_runs)), float(error), float(effective))

    def _check_settings(self) -> None:
        super()._check_settings()
        self._each_component("alpha")
        if not is_auto(self.gamma):
            require_number("gamma", self.gamma, positive=True)

    def _each_component(self, name: str, *, probability: bool = False) -> np.ndarray:
        """An argument that is one number, or one for each component."""
        value = getattr(self, name)
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "iuf" or numbers.shape not in ((), (self.n_components,)):
            raise ValueError(f"{name} must be a number, or one for each component, not {value!r}.")
        if not ((numbers >= 0) & (numbers < 1) if probability else (numbers > 0) & (numbers < np.inf)).all():
            raise ValueError(f"{name} must be {'in [0, 1)' if probability else 'positive'}, not {value!r}.")
        return np.full(self.n_components, numbers, dtype=float)

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Matrix, np.ndarray]:
        prepared = super()._prepare(X, y, sample_weight)
        automatic = max(MIN_GAMMA, 1 / np.bincount(self.groups_).max())
        self.gamma_ = float(automatic if is_auto(self.gamma) else self.gamma)
        self._set_priors()
        return prepared

    def _set_priors(self) -> None:
        self.alpha_ = self._each_component("alpha")

    def _gamma(self) -> float:
        return float(self.gamma_)

    def _priors(self) -> dict[str, Tensor]:
        return {
            field.name: self._tensor(getattr(self, f"{field.name}_")) for field in fields(self._score_prior)
        }

    def _prior(self, sites: Sites) -> ScorePrior:
        return self._score_prior(*(sites[field.name] for field in fields(self._score_prior)))

    def _prior_charts(self, prior: Any) -> dict[str, Chart]:
        charts: dict[str, Chart] = {
            name: (Probability if name == "rho" else Positive)(value) for name, value in vars(prior).items()
        }
        return charts if self.learn_priors else {}

    def _kernel(self) -> TopicVariational:
        return TopicVariational(self._prior(self._priors()), self._loading_prior(), self.learn_priors)

    def _posterior_program(self, data: SparseRows) -> TopicProgram:
        return self._program(data, summed=True)

    def _posterior_charts(self, data: SparseRows, parameters: Topics) -> dict[str, Chart]:
        exposure = self._loading_prior().exposure(data)
        log_scores = parameters.prior.mean(self._counts(data, parameters, exposure), exposure).log()
        chart = LogSimplex(log_scores) if parameters.prior.lengths_given else Shift(log_scores)
        return self._charts(parameters) | {"log_scores": chart}

    def _draw(self, driver: Any, step: Step, generator: torch.Generator) -> Topics:
        if isinstance(driver, Nuts):
            return step.parameters
        return drawn_topics(driver.tallies(step), step.parameters, self._loading_prior(), generator)

    def _drawn_results(self, draw: Topics) -> dict[str, Tensor]:
        return self._results(replace(draw, loadings=draw.drawn) if isinstance(draw, DrawnTopics) else draw)

    def _plant_priors(self, loadings: np.ndarray, groups: list[int], gamma: float, **priors: Any) -> Self:
        priors = {field.name: priors[field.name] for field in fields(self._score_prior)} | {"gamma": gamma}
        return self._plant_topics(loadings, groups, priors, **priors)

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        alpha, rho = np.full(3, 0.5), np.full(3, 0.3)
        truth = self._plant_priors(
            *self._planted_loadings(), 0.1, alpha=alpha, beta=3 * alpha / PLANTED_LENGTH, rho=rho
        )
        return truth, 300, {"components": 0.04}  # five standard errors of the likeliest word

    def _tiny_problem(self) -> TinyTopics:
        """Unequal priors, so that a sampler cannot be right by symmetry alone."""
        counts, groups = [[1, 2, 0], [0, 1, 1], [1, 0, 0]], [0, 0, 0]
        if self._has_groups():
            counts, groups = [[1, 0, 0, 2], [0, 1, 1, 0], [1, 0, np.nan, np.nan]], [0, 0, 1, 1]  # type: ignore[list-item]
        loadings = np.tile(1 / np.bincount(groups)[groups], (2, 1))
        model = self._plant_priors(loadings, groups, 0.7, alpha=[0.6, 1.3], beta=[0.4, 1.5], rho=[0.3, 0.5])
        return TinyTopics(model, model._data(np.array(counts)))
