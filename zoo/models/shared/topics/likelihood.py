"""Topic models whose scores have no prior, and are fitted by maximum likelihood."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Self

import numpy as np
from torch import Tensor

from guides.topics import PointScores, Sites
from inference.topics.factorisation import Factorisation
from inference.topics.scores import ScorePrior
from zoo.basics.arguments import require_number
from zoo.fitting.methods import SVI, Method
from zoo.models.shared.topics.estimator import UnsupervisedTopicModel
from zoo.models.shared.topics.methods import VARIATIONAL

SAMPLING_ALPHA = 0.1


@dataclass(eq=False, repr=False)
class LikelihoodTopicModel(UnsupervisedTopicModel):
    _: KW_ONLY
    gamma: float = 0.0

    methods: ClassVar[Mapping[str, Method]] = {"em": VARIATIONAL, "svi": SVI}

    def _check_settings(self) -> None:
        super()._check_settings()
        require_number("gamma", self.gamma)

    def _tempering(self) -> float:
        return 1.0

    def _gamma(self) -> float:
        return float(self.gamma)

    def _priors(self) -> dict[str, Tensor]:
        """The program masks this prior, so it does nothing but give `sample` some scores."""
        alpha = self._tensor(np.full(self.n_components, SAMPLING_ALPHA))
        return {"alpha": alpha, "beta": alpha * self.n_components / self.mean_lengths_.mean()}

    def _prior(self, sites: Sites) -> ScorePrior:
        return self._score_prior()

    def _score_guide(self) -> PointScores:
        return PointScores(self._score_prior.lengths_given, self._tempering())

    def _kernel(self) -> Factorisation:
        return Factorisation(self._score_prior(), self._emission(), tempering=self._tempering())

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        truth = self._plant_topics(*self._planted_loadings(), {})
        return truth, 300, {"components": 0.04}  # five standard errors of the likeliest word
