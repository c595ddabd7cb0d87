"""The mixture of multivariate Bernoullis (Manning, Raghavan and Schuetze, section 16.5).

Each row belongs to one component, which has its own probability of a yes in every column.

    weights  ~ Dirichlet(1)
    means_kj ~ Beta(1 + smoothing, 1 + smoothing)    for each component k and column j
    z_i      ~ Categorical(weights)                  for each row i
    x_ij     ~ Bernoulli(means[z_i, j])
"""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides import sparse
from guides.point import Sites
from inference.columns.families import Bernoulli
from inference.data import SparseRows
from inference.mixture.bayes import MixtureGibbs, MixtureVariational
from inference.mixture.em import MixtureEM
from zoo.basics.arguments import require_number
from zoo.data.tables.checks import refuse_cells
from zoo.data.tables.conversion import observed_means, sparse_rows, split_missing
from zoo.data.tables.encoding import Matrix
from zoo.data.text.vectorizers import Vectorizer
from zoo.estimators import imputing, inputs
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.registry import register
from zoo.fitting.methods import GIBBS, KERNEL, NUTS, SVI
from zoo.modelling import held_out
from zoo.modelling.linear import CountMixture, every_column, predict_means, with_gaps


def program(x: Tensor, n_components: int, smoothing: float) -> None:
    """`x` is rows x columns."""
    weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(n_components)))
    shape = x.new_full((n_components, x.shape[1]), 1 + smoothing)
    means = pyro.sample("means", dist.Beta(shape, shape).to_event(2))  # components x columns
    with pyro.plate("rows", len(x)):
        z = pyro.sample("z", dist.Categorical(weights))
        pyro.sample("x", dist.Bernoulli(Vindex(means)[..., z, :]).to_event(1), obs=x)


class BernoulliModel(CountMixture):
    kernels: ClassVar = {"em": MixtureEM, "variational": MixtureVariational, "gibbs": MixtureGibbs}
    predict_cells = predict_means

    def run(self, rows: SparseRows) -> None:
        self.program(with_gaps(rows), self.n_components, self.smoothing)

    def log_likelihoods(self, sites: Sites, rows: SparseRows) -> Tensor:
        return sparse.independent_cells(dist.Bernoulli, sites["means"], rows)


@register
@dataclass(eq=False, repr=False)
class BernoulliMixture(MixtureEstimator[SparseRows, Tensor]):
    """A mixture for yes/no data: 0 and 1, columns of two levels, or which words a text has.

    A row with missing cells is judged by the cells that it has, and sparse input stays sparse.

    Parameters
    ----------
    smoothing : float
        Added to each component's count of ones, and of zeros, in every column.
    binarize : float or None
        Values above this count as 1, and the others as 0. With None, other values are an error.
    vectorizer : WordCounter or None
        How texts become words, if X is a list of texts.

    The other arguments are shared by all estimators: see docs/estimators.md.

    Attributes
    ----------
    weights_ : (components,)
    means_ : (components, columns), the probability of a one
    labels_ : (rows,), the likeliest component of each training row
    """

    _: KW_ONLY
    smoothing: float = 0.1
    vectorizer: Vectorizer | None = None
    binarize: float | None = None

    program = staticmethod(program)
    methods: ClassVar = {"em": KERNEL, "variational": KERNEL, "gibbs": GIBBS, "svi": SVI, "nuts": NUTS}
    input_rules = inputs.YES_OR_NO
    held_out_scorers: ClassVar = {held_out.CELL_PROBABILITY: held_out.whole_rows}
    impute = imputing.impute

    @property
    def model_(self) -> BernoulliModel:
        blocks = every_column(Bernoulli, self.tensor_maker(self.column_means_), self.smoothing)
        return BernoulliModel(*self._model_basics(), blocks)

    def check_settings(self) -> None:
        super().check_settings()
        require_number("smoothing", self.smoothing)
        if self.binarize is not None:
            require_number("binarize", self.binarize)

    def _check_values(self, matrix: Matrix) -> None:
        super()._check_values(matrix)
        if self.binarize is None and self.encoding_.counter is None:
            rule = "BernoulliMixture takes 0 and 1, unless binarize is set to a threshold"
            refuse_cells(matrix, self.encoding_.features, lambda x: (x != 0) & (x != 1) & ~np.isnan(x), rule)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.column_means_ = observed_means(matrix, weights)

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> SparseRows:
        observed, missing = split_missing(matrix)
        return sparse_rows(observed > (self.binarize or 0), weights, self.tensor_maker, missing)

    def _describe(self) -> pd.DataFrame:
        return self._describe_means()
