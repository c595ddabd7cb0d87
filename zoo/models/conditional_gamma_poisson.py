"""The conditional Gamma-Poisson model (Buntine and Jakulin, section IV B).

theta_k ~ Dirichlet(gamma)                               the loadings: components x words
gate_ik ~ Bernoulli(1 - rho_k)
l_ik    ~ Gamma(alpha_k, rate beta_k) if gate_ik, else 0  the scores:   documents x components
w_ij    ~ Poisson(sum_k l_ik theta_kj)
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from guides.distributions import LogGamma
from guides.topics import Sites, SpikedGuide, TopicGuide
from inference.data import SparseRows
from inference.svi import Program
from inference.topics.scores import SpikedGammaScores
from zoo.estimators.registry import register
from zoo.fitting.methods import SVI, Method
from zoo.models.gamma_poisson import GammaPoisson
from zoo.models.shared.topics.methods import COLLAPSED_GIBBS, GIBBS, VARIATIONAL

LOG_ZERO = -1e5  # finite, so that a document with every gate off still has gradients and shares


@register
@dataclass(eq=False, repr=False)
class ConditionalGammaPoisson(GammaPoisson):
    """Gamma-Poisson topics that a document can leave out altogether.

    Parameters
    ----------
    rho : float, or one for each component
        The probability that a score is exactly zero. With 0 this is `GammaPoisson`.

    The other arguments and the attributes are those of `GammaPoisson`, with `rho_` added.
    """

    _: KW_ONLY
    method: str = "collapsed-gibbs"
    alpha: Any = 0.5
    rho: Any = 0.7

    methods: ClassVar[Mapping[str, Method]] = {
        "collapsed-gibbs": COLLAPSED_GIBBS,
        "gibbs": GIBBS,
        "variational": VARIATIONAL,
        "svi": SVI,
    }
    _score_prior = SpikedGammaScores

    def _scores(self, priors: Sites, exposure: Tensor) -> Tensor:
        gate = pyro.sample("gate", dist.Bernoulli((1 - priors["rho"]).expand(len(exposure), -1)).to_event(1))
        # Behind a closed gate the gamma variable affects nothing, so its law there is ours to choose. This
        # one is its posterior given no words, which lets one gamma in the guide serve both cases.
        slab = pyro.sample("log_scores", LogGamma(priors["alpha"], priors["beta"] + (1 - gate) * exposure))
        return torch.where(gate > 0, slab, LOG_ZERO)

    def _score_guide(self) -> SpikedGuide:
        return SpikedGuide()

    def _set_priors(self) -> None:
        self.rho_ = self._each_component("rho", probability=True)
        super()._set_priors()

    def _total_shape(self) -> float:
        return float(self.alpha_ @ (1 - self.rho_))

    def _tighter_bound(self, data: SparseRows, guide: TopicGuide) -> tuple[Program, Program] | None:
        if (data.values % 1).any():
            return None
        return self._program(data, by_token=True), partial(guide.with_drawn_words, data.tokens)
