"""The Gamma-Poisson model (Buntine and Jakulin, section IV A).

It is LDA with scores that are amounts of words and not shares, so a document's length is modelled too.

    loadings_k ~ Dirichlet(gamma)                       for each topic k
    scores_ik  ~ Gamma(alpha_k, rate beta_k)            for each document i
    length_i   ~ Poisson(sum_k scores_ik)
    z_in       ~ Categorical(scores_i / their sum)      for each of its words n
    word_in    ~ Categorical(loadings[z_in])

The last three lines together say that document i's count of word j is Poisson(sum_k scores_ik loadings_kj).
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pyro
import pyro.distributions as dist
from numpy.typing import ArrayLike
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides.scores import GammaGuide
from inference.data import SparseRows
from inference.topics.scores import GammaScores
from inference.topics.variational import TopicVariational
from zoo.basics.arguments import is_auto
from zoo.data.tables.encoding import Matrix
from zoo.estimators import words
from zoo.estimators.corpus import check_gamma
from zoo.estimators.memberships import for_each_component
from zoo.estimators.registry import register
from zoo.estimators.topics import TopicEstimator
from zoo.fitting.custom import MethodChoice
from zoo.fitting.methods import NUTS, SVI
from zoo.modelling import compact
from zoo.modelling.membership import Scores
from zoo.modelling.topic_methods import COLLAPSED_GIBBS, COLLAPSED_VARIATIONAL, DIRECT_GIBBS, VARIATIONAL
from zoo.modelling.topics import TopicModel


def program(
    word: Tensor, document: Tensor, length: Tensor, alpha: Tensor, beta: Tensor, gamma: Tensor
) -> None:
    """For each word of the corpus, `word` has its number in the vocabulary and `document` its document's.
    `length` has each document's number of words."""
    loadings = pyro.sample("loadings", dist.Dirichlet(gamma).to_event(1))  # components x words
    with pyro.plate("documents", len(length)):
        scores = pyro.sample("scores", dist.Gamma(alpha, beta).to_event(1))
        pyro.sample("length", dist.Poisson(scores.sum(-1)), obs=length)
    with pyro.plate("words", len(word)):  # `Categorical` divides the scores by their sum
        z = pyro.sample("component", dist.Categorical(scores[..., document, :]))
        pyro.sample("word", dist.Categorical(Vindex(loadings)[..., z, :]), obs=word)


class GammaPoissonModel(TopicModel):
    kernels: ClassVar = {"variational": TopicVariational}
    scores = Scores(for_kernels=GammaScores, guide=GammaGuide(), compact=compact.gamma_scores)

    def run(self, tokens: SparseRows) -> None:
        alpha, beta = self.priors["alpha"], self.priors["beta"]
        self.program(tokens.column, tokens.row, self.lengths(tokens), alpha, beta, self.gamma)


@register
@dataclass(eq=False, repr=False)
class GammaPoisson(TopicEstimator):
    """Topics whose scores are amounts of words, so that a document's length is modelled too.

    Parameters
    ----------
    alpha : float, or one for each component
        The shape of the gamma prior on the scores, which are a document's amounts of the topics. The
        smaller, the fewer components a document has.
    beta : float, one for each component, or "auto"
        That prior's rate. "auto" makes the expected length that of the average training document.

    The other arguments and the attributes are those of `DirichletMultinomial`, with `beta_` added.
    """

    _: KW_ONLY
    method: MethodChoice = "variational"
    alpha: ArrayLike = 0.1
    learn_priors: bool = False
    gamma: float | str = "auto"
    beta: ArrayLike = "auto"

    program: ClassVar[Callable[..., None]] = staticmethod(program)
    methods: ClassVar = {
        "variational": VARIATIONAL,
        "gibbs": DIRECT_GIBBS,
        "collapsed-gibbs": COLLAPSED_GIBBS,
        "collapsed-variational": COLLAPSED_VARIATIONAL,
        "svi": SVI,
        "nuts": NUTS,
    }
    evidence = words.evidence

    @property
    def model_(self) -> TopicModel:
        priors, vocabulary = self._priors("alpha", "beta"), self.corpus_.vocabulary(self.gamma_)
        return GammaPoissonModel(
            self.program, self.fitted_by, priors, self.learn_priors, vocabulary, self.corpus_.n_classes
        )

    def check_settings(self) -> None:
        super().check_settings()
        check_gamma(self.gamma)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        super()._calibrate(matrix, weights)
        self.alpha_ = for_each_component("alpha", self.alpha, self.n_components)
        self.gamma_, self.beta_ = self.corpus_.gamma(self.gamma), self._beta(self.alpha_.sum())

    def _beta(self, total_shape: float) -> np.ndarray:
        matched = total_shape / self.mean_lengths_.mean()
        return for_each_component("beta", matched if is_auto(self.beta) else self.beta, self.n_components)
