"""Mixed-membership models whose scores have a proper prior, which can be learnt."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np
import pyro
from torch import Tensor

from guides.charts import Chart, LogSimplex, Positive, Probability, Shift
from guides.distributions import LogDirichlet
from guides.topics import DirichletGuide, ScoreGuide, Sites
from inference.topics.fast import FastVariational
from inference.topics.kernel import Topics
from inference.topics.scores import DirichletScores, ScorePrior
from inference.topics.variational import TopicVariational
from zoo.data.tables.encoding import Matrix
from zoo.models.shared.membership import MembershipModel
from zoo.models.shared.program import MembershipProgram


@dataclass(eq=False, repr=False)
class WithPriors(MembershipModel):
    """As it stands, m ~ Dirichlet(alpha)."""

    _: KW_ONLY
    alpha: Any = 0.1
    learn_priors: bool = False

    _score_prior: ClassVar[type[ScorePrior]] = DirichletScores

    def _scores(self, priors: Sites, exposure: Tensor) -> Tensor:
        return pyro.sample("log_scores", LogDirichlet(priors["alpha"].expand(len(exposure), -1)))

    def _score_guide(self) -> ScoreGuide:
        return DirichletGuide()

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Matrix, np.ndarray]:
        prepared = super()._prepare(X, y, sample_weight)
        self._set_priors()
        return prepared

    def _set_priors(self) -> None:
        self.alpha_ = self._each_component("alpha")

    def _each_component(self, name: str, *, probability: bool = False) -> np.ndarray:
        """An argument that is one number, or one for each component."""
        value = getattr(self, name)
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "iuf" or numbers.shape not in ((), (self._n_components,)):
            raise ValueError(f"{name} must be a number, or one for each component, not {value!r}.")
        if not ((numbers >= 0) & (numbers < 1) if probability else (numbers > 0) & (numbers < np.inf)).all():
            raise ValueError(f"{name} must be {'in [0, 1)' if probability else 'positive'}, not {value!r}.")
        return np.full(self._n_components, numbers, dtype=float)

    def _priors(self) -> dict[str, Tensor]:
        return {
            field.name: self._tensor(getattr(self, f"{field.name}_")) for field in fields(self._score_prior)
        }

    def _prior(self, sites: Sites) -> Any:
        return self._score_prior(*(sites[field.name] for field in fields(self._score_prior)))

    def _prior_charts(self, prior: Any) -> dict[str, Chart]:
        learnt = self._priors() if self.learn_priors else ()
        return {name: (Probability if name == "rho" else Positive)(getattr(prior, name)) for name in learnt}

    def _program_options(self) -> dict[str, Any]:
        return {"learnt": self.learn_priors}

    def _kernel(self) -> TopicVariational:
        kind = FastVariational if self.method == "fast-variational" else TopicVariational
        return kind(self._prior(self._priors()), self._emission(), self.learn_priors)

    def _scoring_kernel(self) -> TopicVariational:
        return TopicVariational(self._prior(self._priors()), self._emission())

    def _posterior_program(self, data: Any) -> MembershipProgram:
        return self._program(data, summed=True)

    def _posterior_charts(self, data: Any, parameters: Topics) -> dict[str, Chart]:
        exposure = self._emission().exposure(data)
        log_scores = parameters.prior.mean(self._kernel().infer(parameters, data, exposure), exposure).log()
        chart = LogSimplex(log_scores) if parameters.prior.lengths_given else Shift(log_scores)
        return self._charts(parameters) | {"log_scores": chart}

    def _planted_alpha(self, usual: float) -> np.ndarray:
        """The fast family takes each row to be of one component, so it can only recover rows that nearly
        are."""
        return np.full(3, 0.003 if self.method == "fast-variational" else usual)
