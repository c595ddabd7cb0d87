"""Probabilistic latent semantic indexing.

It looks for each document's shares of the topics, and the topics' loadings, that make the words likeliest:

    z_in    ~ Categorical(scores_i)          for each word n of each document i; its length is given
    word_in ~ Categorical(loadings[z_in])

That is LDA without its priors. So its program is LDA's, and a fit masks the prior on the scores, and that on
the loadings if `gamma` is 0.
"""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
import pyro
import pyro.distributions as dist
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides.scores import PointScores
from inference.data import SparseRows
from inference.topics.factorisation import Factorisation, FreeShares
from inference.topics.variational import TopicVariational
from zoo.basics.arguments import require_number
from zoo.estimators.registry import register
from zoo.estimators.topics import TopicEstimator
from zoo.fitting.methods import NUTS, SVI
from zoo.modelling import compact
from zoo.modelling.membership import Scores
from zoo.modelling.topic_methods import VARIATIONAL
from zoo.modelling.topics import TopicModel

SAMPLING_ALPHA = 0.1  # a fit masks the prior on the scores, so this matters only to `sample`


def program(word: Tensor, document: Tensor, n_documents: int, alpha: Tensor, gamma: Tensor) -> None:
    """For each word of the corpus, `word` has its number in the vocabulary and `document` its document's."""
    loadings = pyro.sample("loadings", dist.Dirichlet(gamma).to_event(1))  # components x words
    with pyro.plate("documents", n_documents):
        scores = pyro.sample("scores", dist.Dirichlet(alpha))
    with pyro.plate("words", len(word)):
        z = pyro.sample("component", dist.Categorical(scores[..., document, :]))
        pyro.sample("word", dist.Categorical(Vindex(loadings)[..., z, :]), obs=word)


@dataclass(frozen=True)
class PLSIModel(TopicModel):
    tempering: float = 1.0

    kernels: ClassVar = {"em": Factorisation}
    scores = Scores(
        for_kernels=FreeShares, guide=PointScores(normalised=True), compact=compact.dirichlet_scores
    )

    def run(self, tokens: SparseRows) -> None:
        self.program(tokens.column, tokens.row, len(tokens), self.priors["alpha"], self.gamma)

    def kernel(self) -> TopicVariational:
        return replace(super().kernel(), tempering=self.tempering)


@register
@dataclass(eq=False, repr=False)
class PLSI(TopicEstimator):
    """Topics by maximum likelihood, with each document's shares as parameters.

    Parameters
    ----------
    tempering : float in (0, 1]
        While fitting, each word's probabilities of coming from the topics are raised to this power. Values a
        little under 1 curb overfitting.

    The other arguments and the attributes are those of `NMF`.
    """

    _: KW_ONLY
    gamma: float = 0.0
    tempering: float = 1.0

    program = staticmethod(program)
    methods: ClassVar = {"em": VARIATIONAL, "svi": SVI, "nuts": NUTS}

    @property
    def model_(self) -> PLSIModel:
        priors, corpus = (
            {"alpha": self.tensor_maker(np.full(self._n_components, SAMPLING_ALPHA))},
            self.corpus_,
        )
        vocabulary = corpus.vocabulary(self.gamma)
        return PLSIModel(
            self.program, self.fitted_by, priors, False, vocabulary, corpus.n_classes, float(self.tempering)
        )

    def check_settings(self) -> None:
        super().check_settings()
        require_number("gamma", self.gamma)
        require_number("tempering", self.tempering, positive=True)
        if self.tempering > 1:
            raise ValueError(f"tempering must be at most 1, not {self.tempering!r}.")
