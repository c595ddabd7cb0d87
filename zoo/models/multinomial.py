"""The mixture of multinomials, or of unigrams: each document is on one topic.

weights    ~ Dirichlet(1)
loadings_k ~ Dirichlet(1 + smoothing)                 for each component k, over the words
z_i        ~ Categorical(weights)                     for each document i
x_i        ~ Multinomial(length_i, loadings[z_i])     its count of each word; its length is given
"""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
from numpy.typing import ArrayLike
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides import sparse
from guides.distributions import Multinomial
from guides.point import Sites
from inference.columns.blocks import Block
from inference.columns.families import Categorical
from inference.columns.sparse import Bags
from inference.data import SparseRows
from inference.mixture.bayes import MixtureGibbs, MixtureVariational
from inference.mixture.em import MixtureEM
from inference.starts import directions
from zoo.basics.arguments import require_number
from zoo.data.tables.conversion import rows_with_gaps
from zoo.data.tables.encoding import Data, Matrix
from zoo.data.text.vectorizers import Vectorizer
from zoo.estimators import documents, inputs, words
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.registry import register
from zoo.fitting.methods import GIBBS, KERNEL, NUTS, SVI
from zoo.modelling import held_out
from zoo.modelling.linear import CountMixture, Parameters, documents_of_length


def program(x: Tensor, n_components: int, smoothing: float) -> None:
    """`x` is documents x words. Unlike Pyro's, this `Multinomial` takes a length for each document."""
    weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(n_components)))
    concentration = x.new_full((n_components, x.shape[1]), 1 + smoothing)
    loadings = pyro.sample("loadings", dist.Dirichlet(concentration).to_event(1))  # components x words
    with pyro.plate("rows", len(x)):
        z = pyro.sample("z", dist.Categorical(weights))
        pyro.sample("x", Multinomial(x.sum(1), Vindex(loadings)[..., z, :]), obs=x)


@dataclass(frozen=True)
class MultinomialModel(CountMixture):
    mean_length: float  # of a document, for simulations

    kernels: ClassVar = {"em": MixtureEM, "variational": MixtureVariational, "gibbs": MixtureGibbs}
    site, result = "loadings", "components"

    def run(self, rows: SparseRows) -> None:
        self.program(rows.dense(), self.n_components, self.smoothing)

    def log_likelihoods(self, sites: Sites, rows: SparseRows) -> Tensor:
        return sparse.multinomial_rows(sites["loadings"], rows)

    def placeholders(self, n_rows: int) -> SparseRows:
        return documents_of_length(self, n_rows, max(1, round(self.mean_length)))

    def start_space(self, rows: SparseRows) -> SparseRows:
        return directions(rows)

    def word_table(self, parameters: Parameters) -> Tensor:
        return parameters.components.T.contiguous()

    def next_word_shares(self, parameters: Parameters, shown: SparseRows) -> Tensor:
        return self.kernel().posterior(parameters, shown)[0]


@register
@dataclass(eq=False, repr=False)
class MultinomialMixture(MixtureEstimator[SparseRows, Tensor]):
    """A mixture for texts or counts, in which each document is on a single topic.

    Parameters
    ----------
    smoothing : float
        Added to each component's count of each word.
    vectorizer : WordCounter or None
        How texts become words, if X is a list of texts.

    Attributes
    ----------
    weights_ : (components,)
    components_ : (components, words), with rows that sum to one
    labels_ : (rows,), the likeliest component of each training row
    """

    _: KW_ONLY
    smoothing: float = 0.1
    vectorizer: Vectorizer | None = None

    program = staticmethod(program)
    methods: ClassVar = {"em": KERNEL, "variational": KERNEL, "gibbs": GIBBS, "svi": SVI, "nuts": NUTS}
    input_rules = inputs.WHOLE_DOCUMENTS
    held_out_scorers: ClassVar = {held_out.WORD_COMPLETION: held_out.complete_documents}
    top_words = words.top_words

    @property
    def model_(self) -> MultinomialModel:
        one = self.tensor_maker([1])  # to the kernels a document is one column, whose levels are the words
        vocabulary = Block(Categorical(one, one, len(self.encoding_.features)), one.long() - 1)
        return MultinomialModel(*self._model_basics(), Bags((vocabulary,), self.smoothing), self.mean_length_)

    def check_settings(self) -> None:
        super().check_settings()
        require_number("smoothing", self.smoothing)

    def conditions(self, X: Data) -> dict[str, Data]:
        """The arguments of `sample` for documents as long as these."""
        return documents.conditions(self, X)

    def _simulate(self, n_samples: int, lengths: ArrayLike | None = None) -> tuple[Data, np.ndarray]:
        return documents.simulate(self, n_samples, lengths)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.mean_length_ = float((weights @ matrix).sum() / weights.sum())

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> SparseRows:
        return rows_with_gaps(matrix, weights, self.tensor_maker)

    def _describe(self) -> pd.DataFrame:
        return words.telling_words(self.components_, self.weights_, self.encoding_.features)
