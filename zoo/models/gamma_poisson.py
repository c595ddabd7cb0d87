"""The Gamma-Poisson model (Buntine and Jakulin, section IV A).

theta_k ~ Dirichlet(gamma)                     the loadings: components x words
l_ik    ~ Gamma(alpha_k, rate beta_k)          the scores:   documents x components
w_ij    ~ Poisson(sum_k l_ik theta_kj)
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pyro
from torch import Tensor

from guides.distributions import LogGamma
from guides.topics import GammaGuide, ScoreGuide, Sites
from inference.topics.scores import GammaScores
from zoo.basics.arguments import is_auto
from zoo.estimators.registry import register
from zoo.fitting.methods import Method
from zoo.models.dirichlet_multinomial import DirichletMultinomial
from zoo.models.shared.topics.bayesian import BayesianTopicModel


@register
@dataclass(eq=False, repr=False)
class GammaPoisson(BayesianTopicModel):
    """Topics whose scores are amounts of words, so that a document's length is modelled too.

    Parameters
    ----------
    alpha : float, or one for each component
        The shape of the scores' prior. The smaller, the fewer components a document has.
    beta : float, one for each component, or "auto"
        Its rate. "auto" makes the expected length that of the average training document.

    The other arguments and the attributes are those of `DirichletMultinomial`, with `beta_` added.
    """

    _: KW_ONLY
    beta: Any = "auto"

    methods: ClassVar[Mapping[str, Method]] = {
        name: method for name, method in DirichletMultinomial.methods.items() if name != "fast-variational"
    }
    _score_prior: ClassVar[type[GammaScores]] = GammaScores

    def _scores(self, priors: Sites, exposure: Tensor) -> Tensor:
        return pyro.sample("log_scores", LogGamma(priors["alpha"].expand(len(exposure), -1), priors["beta"]))

    def _score_guide(self) -> ScoreGuide:
        return GammaGuide()

    def _set_priors(self) -> None:
        super()._set_priors()
        matched = np.full(self.n_components, self._total_shape() / self.mean_lengths_.mean())
        self.beta_ = matched if is_auto(self.beta) else self._each_component("beta")

    def _total_shape(self) -> float:
        return float(self.alpha_.sum())
