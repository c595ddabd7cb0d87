"""Non-negative matrix factorisation under the Kullback-Leibler divergence.

    w_ij ~ Poisson(sum_k l_ik theta_kj)

It is the Gamma-Poisson model without its priors (Buntine and Jakulin, Lemma 2).
"""

from dataclasses import dataclass

import pyro
from torch import Tensor

from guides.distributions import LogGamma
from guides.topics import Sites
from inference.topics.factorisation import FreeScores
from zoo.estimators.registry import register
from zoo.models.shared.topics.likelihood import LikelihoodTopicModel


@register
@dataclass(eq=False, repr=False)
class NMF(LikelihoodTopicModel):
    """Non-negative matrix factorisation: X is about `transform(X) @ components_`, whose rows sum to one.

    Parameters
    ----------
    gamma : float
        Added to each component's count of each word. With 0, maximum likelihood, a word that training
        never saw has next to no probability.

    `groups`, `label_group`, `vectorizer` and the attributes are as in `DirichletMultinomial`.
    """

    _score_prior = FreeScores

    def _scores(self, priors: Sites, exposure: Tensor) -> Tensor:
        ignored = LogGamma(priors["alpha"].expand(len(exposure), -1), priors["beta"])
        return pyro.sample("log_scores", ignored.mask(False))
