"""The conditional Gamma-Poisson model (Buntine and Jakulin, section IV B).

It is the Gamma-Poisson model with a gate on each score, so that a document can leave a topic out altogether.

    loadings_k ~ Dirichlet(gamma)                       for each topic k
    gate_ik    ~ Bernoulli(1 - rho_k)                   for each document i
    amounts_ik ~ Gamma(alpha_k, rate beta_k)
    scores_ik  = gate_ik amounts_ik
    length_i   ~ Poisson(sum_k scores_ik)
    z_in       ~ Categorical(scores_i / their sum)      for each of its words n
    word_in    ~ Categorical(loadings[z_in])

All of a document's words depend on its gates, so NUTS sums over every pattern of them. That limits it to
ten components.
"""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pyro
import pyro.distributions as dist
from numpy.typing import ArrayLike
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides.scores import SpikedGuide
from inference.data import SparseRows
from inference.topics.scores import SpikedGammaScores
from inference.topics.variational import TopicVariational
from zoo.data.tables.encoding import Matrix
from zoo.estimators.memberships import for_each_component
from zoo.estimators.registry import register
from zoo.fitting.custom import MethodChoice
from zoo.fitting.methods import NUTS, SVI
from zoo.modelling import compact
from zoo.modelling.membership import Scores
from zoo.modelling.topic_methods import COLLAPSED_GIBBS, DIRECT_GIBBS, VARIATIONAL
from zoo.modelling.topics import TopicModel
from zoo.models.gamma_poisson import GammaPoisson


def program(
    word: Tensor, document: Tensor, length: Tensor, alpha: Tensor, beta: Tensor, rho: Tensor, gamma: Tensor
) -> None:
    """For each word of the corpus, `word` has its number in the vocabulary and `document` its document's.
    `length` has each document's number of words."""
    loadings = pyro.sample("loadings", dist.Dirichlet(gamma).to_event(1))  # components x words
    with pyro.plate("documents", len(length)):
        gate = pyro.sample("gate", dist.Bernoulli(1 - rho).to_event(1))
        amounts = pyro.sample("amounts", dist.Gamma(alpha, beta).to_event(1))
        scores = gate * amounts + 1e-30  # not quite zero, in case every gate is closed
        pyro.sample("length", dist.Poisson(scores.sum(-1)), obs=length)
    with pyro.plate("words", len(word)):
        z = pyro.sample("component", dist.Categorical(scores[..., document, :]))
        pyro.sample("word", dist.Categorical(Vindex(loadings)[..., z, :]), obs=word)


class ConditionalGammaPoissonModel(TopicModel):
    kernels: ClassVar = {"variational": TopicVariational}
    scores = Scores(for_kernels=SpikedGammaScores, guide=SpikedGuide(), compact=compact.gated_scores)

    def run(self, tokens: SparseRows) -> None:
        alpha, beta, rho = self.priors["alpha"], self.priors["beta"], self.priors["rho"]
        self.program(tokens.column, tokens.row, self.lengths(tokens), alpha, beta, rho, self.gamma)


@register
@dataclass(eq=False, repr=False)
class ConditionalGammaPoisson(GammaPoisson):
    """Gamma-Poisson topics that a document can leave out altogether.

    Parameters
    ----------
    rho : float, or one for each component
        The probability that a document has none of a topic. With 0 this is `GammaPoisson`.

    The other arguments and the attributes are those of `GammaPoisson`, with `rho_` added.
    """

    _: KW_ONLY
    method: MethodChoice = "collapsed-gibbs"
    alpha: ArrayLike = 0.5
    rho: ArrayLike = 0.7

    program = staticmethod(program)
    methods: ClassVar = {
        "collapsed-gibbs": COLLAPSED_GIBBS,
        "gibbs": DIRECT_GIBBS,
        "variational": VARIATIONAL,
        "svi": SVI,
        "nuts": NUTS,  # for at most ten components, since it sums over every setting of the gates
    }

    @property
    def model_(self) -> ConditionalGammaPoissonModel:
        priors, vocabulary = self._priors("alpha", "beta", "rho"), self.corpus_.vocabulary(self.gamma_)
        return ConditionalGammaPoissonModel(
            self.program, self.fitted_by, priors, self.learn_priors, vocabulary, self.corpus_.n_classes
        )

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        super()._calibrate(matrix, weights)
        self.rho_ = for_each_component("rho", self.rho, self.n_components, probability=True)
        self.beta_ = self._beta(self.alpha_ @ (1 - self.rho_))
