"""Probabilistic latent semantic indexing.

    w_i ~ Multinomial(L_i, sum_k m_ik theta_k)

It is the Dirichlet-multinomial model without its priors.
"""

from dataclasses import KW_ONLY, dataclass

import pyro
from torch import Tensor

from guides.distributions import LogDirichlet
from guides.topics import Sites
from inference.topics.factorisation import FreeShares
from zoo.basics.arguments import require_number
from zoo.estimators.registry import register
from zoo.models.shared.topics.likelihood import LikelihoodTopicModel


@register
@dataclass(eq=False, repr=False)
class PLSI(LikelihoodTopicModel):
    """Topics by maximum likelihood, with each document's shares as parameters.

    Parameters
    ----------
    tempering : float in (0, 1]
        The E-step's probabilities are raised to this power. Values a little under 1 curb overfitting.

    The other arguments and the attributes are those of `NMF`.
    """

    _: KW_ONLY
    tempering: float = 1.0

    _score_prior = FreeShares

    def _scores(self, priors: Sites, exposure: Tensor) -> Tensor:
        return pyro.sample("log_scores", LogDirichlet(priors["alpha"].expand(len(exposure), -1)).mask(False))

    def _check_settings(self) -> None:
        super()._check_settings()
        require_number("tempering", self.tempering, positive=True)
        if self.tempering > 1:
            raise ValueError(f"tempering must be at most 1, not {self.tempering!r}.")

    def _tempering(self) -> float:
        return float(self.tempering)
