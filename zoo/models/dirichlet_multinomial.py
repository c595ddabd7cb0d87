"""Latent Dirichlet allocation, or the Dirichlet-multinomial model (Buntine and Jakulin, section IV C).

A topic is a distribution over the vocabulary: its loadings. A document is a blend of topics, in shares that
are its scores. Each of its words first picks a topic by the scores, and then a word by that topic's loadings.

    loadings_k ~ Dirichlet(gamma)                  for each topic k
    scores_i   ~ Dirichlet(alpha)                  for each document i
    z_in       ~ Categorical(scores_i)             for each of its words n; its length is given
    word_in    ~ Categorical(loadings[z_in])
"""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pyro
import pyro.distributions as dist
from numpy.typing import ArrayLike
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides.scores import DirichletGuide
from inference.data import SparseRows
from inference.topics.fast import FastVariational
from inference.topics.scores import DirichletScores
from inference.topics.variational import TopicVariational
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


def program(word: Tensor, document: Tensor, n_documents: int, alpha: Tensor, gamma: Tensor) -> None:
    """For each word of the corpus, `word` has its number in the vocabulary and `document` its document's."""
    loadings = pyro.sample("loadings", dist.Dirichlet(gamma).to_event(1))  # components x words
    with pyro.plate("documents", n_documents):
        scores = pyro.sample("scores", dist.Dirichlet(alpha))
    with pyro.plate("words", len(word)):
        z = pyro.sample("component", dist.Categorical(scores[..., document, :]))
        pyro.sample("word", dist.Categorical(Vindex(loadings)[..., z, :]), obs=word)


class LDAModel(TopicModel):
    """The program at given priors, with what fits it."""

    # The method `VARIATIONAL` runs whichever of these has its name.
    kernels: ClassVar = {"variational": TopicVariational, "fast-variational": FastVariational}
    # The program's prior on the scores is stated again for the kernels, for the guide, and for the compact
    # copy of the program that SVI and NUTS run. Another prior has to go in all four places.
    scores = Scores(for_kernels=DirichletScores, guide=DirichletGuide(), compact=compact.dirichlet_scores)

    def run(self, tokens: SparseRows) -> None:
        self.program(tokens.column, tokens.row, len(tokens), self.priors["alpha"], self.gamma)


@register
@dataclass(eq=False, repr=False)
class DirichletMultinomial(TopicEstimator):
    """Latent Dirichlet allocation: each document is a blend of topics. Takes texts or counts.

    Parameters
    ----------
    alpha : float, or one for each component
        The smaller, the fewer components a document has.
    gamma : float or "auto"
        The smaller, the fewer words a component has. "auto" is 1 / words, and at least 0.01.
    learn_priors : bool
        Fit the prior on the documents' shares of the topics too, starting from the given values.
    groups : a label for each feature, or None
        Each group is a vocabulary of its own, over which every topic has a distribution. A group that is all
        NaN is missing. By default each categorical column of a table is a group, whose words are its levels.
    label_group : bool
        Model `y` as one more group, so that `predict` gives classes.
    vectorizer : WordCounter or None
        How texts become words, if X is a list of texts.

    The other arguments are shared by all estimators: see docs/estimators.md.

    Attributes
    ----------
    components_ : (components, words), summing to one within each group
    weights_ : (components,), the share of the words that each one made
    alpha_, gamma_ : the priors, as given or learnt
    classes_, class_loadings_ : with `label_group`, the classes and each component's distribution over them
    """

    _: KW_ONLY
    method: MethodChoice = "variational"
    alpha: ArrayLike = 0.1
    learn_priors: bool = False
    gamma: float | str = "auto"

    aliases = ("lda",)
    program = staticmethod(program)
    methods: ClassVar = {  # these files are in inference/topics; zoo/modelling/topic_methods.py sets them up
        "variational": VARIATIONAL,  # variational.py: a distribution over z for each word
        "fast-variational": VARIATIONAL,  # fast.py: one for a whole document, which is rougher
        "gibbs": DIRECT_GIBBS,  # gibbs.py: draws z, the scores and the loadings in turn
        "collapsed-gibbs": COLLAPSED_GIBBS,  # collapsed.py: draws z alone, with the rest integrated out
        "collapsed-variational": COLLAPSED_VARIATIONAL,  # collapsed_variational.py: the same, by expectations
        "svi": SVI,  # Pyro's own, like NUTS, so neither has a kernel
        "nuts": NUTS,
    }
    evidence = words.evidence

    @property
    def model_(self) -> LDAModel:
        priors, vocabulary = self._priors("alpha"), self.corpus_.vocabulary(self.gamma_)
        return LDAModel(
            self.program, self.fitted_by, priors, self.learn_priors, vocabulary, self.corpus_.n_classes
        )

    def check_settings(self) -> None:
        super().check_settings()
        check_gamma(self.gamma)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        super()._calibrate(matrix, weights)
        self.alpha_ = for_each_component("alpha", self.alpha, self.n_components)
        self.gamma_ = self.corpus_.gamma(self.gamma)


LDA = DirichletMultinomial
