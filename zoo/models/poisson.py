"""The mixture of independent Poissons.

Each row belongs to one component, which has its own rate for every column.

    weights  ~ Dirichlet(1)
    means_kj ~ Gamma(1 + smoothing, smoothing / the mean of column j)    for each component k and column j
    z_i      ~ Categorical(weights)                                      for each row i
    x_ij     ~ Poisson(means[z_i, j])
"""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides import sparse
from guides.point import Sites
from inference.columns.families import Poisson
from inference.data import SparseRows
from inference.mixture.bayes import MixtureGibbs, MixtureVariational
from inference.mixture.em import MixtureEM
from zoo.basics.arguments import require_number
from zoo.data.tables.conversion import observed_means, rows_with_gaps
from zoo.data.tables.encoding import Matrix
from zoo.data.text.vectorizers import Vectorizer
from zoo.estimators import imputing, inputs
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.registry import register
from zoo.fitting.methods import GIBBS, KERNEL, NUTS, SVI
from zoo.modelling import held_out
from zoo.modelling.linear import CountMixture, Parameters, every_column, predict_means, with_gaps


def program(x: Tensor, n_components: int, smoothing: float, column_means: Tensor) -> None:
    """`x` is rows x columns."""
    weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(n_components)))
    rate = smoothing / column_means.expand(n_components, -1)
    means = pyro.sample("means", dist.Gamma(1 + smoothing, rate).to_event(2))  # components x columns
    with pyro.plate("rows", len(x)):
        z = pyro.sample("z", dist.Categorical(weights))
        pyro.sample("x", dist.Poisson(Vindex(means)[..., z, :]).to_event(1), obs=x)


class PoissonModel(CountMixture):
    kernels: ClassVar = {"em": MixtureEM, "variational": MixtureVariational, "gibbs": MixtureGibbs}
    predict_cells = predict_means

    def run(self, rows: SparseRows) -> None:
        assert isinstance(self.family, Poisson)
        self.program(with_gaps(rows), self.n_components, self.smoothing, self.family.typical)

    def log_likelihoods(self, sites: Sites, rows: SparseRows) -> Tensor:
        return sparse.independent_cells(partial(dist.Poisson, validate_args=False), sites["means"], rows)

    def word_table(self, parameters: Parameters) -> Tensor:
        """Given its component, a word is multinomial."""
        return (parameters.components / parameters.components.sum(1, keepdim=True)).T.contiguous()

    def next_word_shares(self, parameters: Parameters, shown: SparseRows) -> Tensor:
        """Half of the words come at half the rates."""
        return self.kernel().posterior(replace(parameters, components=parameters.components / 2), shown)[0]


@register
@dataclass(eq=False, repr=False)
class PoissonMixture(MixtureEstimator[SparseRows, Tensor]):
    """A mixture for counts, in which groups may differ in how much they have as well as in what.

    A row with missing cells is judged by the cells that it has, and sparse input stays sparse.

    Parameters
    ----------
    smoothing : float
        Each component also gets this many events in every column, at that column's overall rate.
    vectorizer : WordCounter or None
        How texts become words, if X is a list of texts.

    Attributes
    ----------
    weights_ : (components,)
    means_ : (components, columns), the rates
    labels_ : (rows,), the likeliest component of each training row
    """

    _: KW_ONLY
    smoothing: float = 0.1
    vectorizer: Vectorizer | None = None

    program = staticmethod(program)
    methods: ClassVar = {"em": KERNEL, "variational": KERNEL, "gibbs": GIBBS, "svi": SVI, "nuts": NUTS}
    input_rules = inputs.COUNTS
    held_out_scorers: ClassVar = {
        held_out.CELL_PROBABILITY: held_out.whole_rows,
        held_out.WORD_COMPLETION: held_out.complete_documents,
    }
    impute = imputing.impute

    @property
    def model_(self) -> PoissonModel:
        blocks = every_column(Poisson, self.tensor_maker(self.column_means_), self.smoothing)
        return PoissonModel(*self._model_basics(), blocks)

    def check_settings(self) -> None:
        super().check_settings()
        require_number("smoothing", self.smoothing)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        if self.encoding_.levels:
            raise ValueError(
                f"Column {next(iter(self.encoding_.levels))!r} holds levels; try NaiveBayesMixture."
            )
        self.column_means_ = observed_means(matrix, weights)

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> SparseRows:
        return rows_with_gaps(matrix, weights, self.tensor_maker)

    def _describe(self) -> pd.DataFrame:
        return self._describe_means(np.sqrt(self.weights_ @ self.means_))
