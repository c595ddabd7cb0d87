"""Non-negative matrix factorisation under the Kullback-Leibler divergence.

It looks for the scores and the loadings that make the counts likeliest under

    count_ij ~ Poisson(sum_k scores_ik loadings_kj)      for each document i and word j

which is the Gamma-Poisson model without its priors (Buntine and Jakulin, Lemma 2). So its program is that
model's, word by word, and a fit masks the prior on the scores, and that on the loadings if `gamma` is 0.
"""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pyro
import pyro.distributions as dist
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides.scores import PointScores
from inference.data import SparseRows
from inference.topics.factorisation import Factorisation, FreeScores
from zoo.basics.arguments import require_number
from zoo.estimators.registry import register
from zoo.estimators.topics import TopicEstimator
from zoo.fitting.methods import NUTS, SVI
from zoo.modelling import compact
from zoo.modelling.membership import Scores
from zoo.modelling.topic_methods import VARIATIONAL
from zoo.modelling.topics import TopicModel

SAMPLING_ALPHA = 0.1  # a fit masks the prior on the scores, so this matters only to `sample`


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


class NMFModel(TopicModel):
    kernels: ClassVar = {"em": Factorisation}
    scores = Scores(for_kernels=FreeScores, guide=PointScores(normalised=False), compact=compact.gamma_scores)

    def run(self, tokens: SparseRows) -> None:
        alpha, beta = self.priors["alpha"], self.priors["beta"]
        self.program(tokens.column, tokens.row, self.lengths(tokens), alpha, beta, self.gamma)


@register
@dataclass(eq=False, repr=False)
class NMF(TopicEstimator):
    """Non-negative matrix factorisation: X is about `transform(X) @ components_`, whose rows sum to one.

    Parameters
    ----------
    gamma : float
        Added to each component's count of each word. With 0, maximum likelihood, a word that training
        never saw has next to no probability.

    `groups`, `label_group`, `vectorizer` and the attributes are as in `DirichletMultinomial`.
    """

    _: KW_ONLY
    gamma: float = 0.0

    program = staticmethod(program)
    methods: ClassVar = {"em": VARIATIONAL, "svi": SVI, "nuts": NUTS}

    @property
    def model_(self) -> NMFModel:
        alpha = self.tensor_maker(np.full(self._n_components, SAMPLING_ALPHA))
        priors = {"alpha": alpha, "beta": alpha * len(alpha) / self.mean_lengths_.mean()}
        return NMFModel(
            self.program,
            self.fitted_by,
            priors,
            False,
            self.corpus_.vocabulary(self.gamma),
            self.corpus_.n_classes,
        )

    def check_settings(self) -> None:
        super().check_settings()
        require_number("gamma", self.gamma)
