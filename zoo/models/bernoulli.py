"""The mixture of multivariate Bernoullis (Manning, Raghavan and Schuetze, section 16.5).

q_kj ~ Beta(1 + smoothing, 1 + smoothing)
z_i  ~ Categorical(weights)
x_ij ~ Bernoulli(q[z_i, j])
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from inference.columns.families import Bernoulli
from inference.data import SparseRows
from zoo.basics.arguments import require_number
from zoo.data.tables.checks import refuse_cells
from zoo.data.tables.conversion import sparse_rows, split_missing
from zoo.data.tables.encoding import Matrix
from zoo.estimators.registry import register
from zoo.models.shared.sparse import OneFamilyMixture


@register
@dataclass(eq=False, repr=False)
class BernoulliMixture(OneFamilyMixture):
    """A mixture for yes/no data: 0 and 1, columns of two levels, or which words a text has.

    Missing cells are marginalised, and sparse input stays sparse.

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
    binarize: float | None = None

    _input = "binary"
    _family = Bernoulli

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.binarize is not None:
            require_number("binarize", self.binarize)

    def _check_values(self, matrix: Matrix) -> None:
        super()._check_values(matrix)
        if self.binarize is None and self.encoding_.counter is None:
            rule = "BernoulliMixture takes 0 and 1, unless binarize is set to a threshold"
            refuse_cells(matrix, self.encoding_.features, lambda x: (x != 0) & (x != 1) & ~np.isnan(x), rule)

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> SparseRows:
        observed, missing = split_missing(matrix)
        return sparse_rows(observed > (self.binarize or 0), weights, self._tensor, missing)

    def _predict_cells(self, data: Any, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, spread = super()._predict_cells(data, row, column)
        n_levels = np.array(
            [len(self.encoding_.levels.get(name, ())) for name in self.encoding_.names or ()]
            or [0] * len(self.means_.T)
        )[column]
        return np.where(n_levels == 1, 0, mean), np.where(n_levels > 0, np.minimum(mean, 1 - mean), spread)

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        means = np.kron(np.eye(3), [0.8, 0.7, 0.6, 0.8, 0.7]) + 0.1
        truth = self._plant(15, {}, weights=[0.45, 0.3, 0.25], means=means, column_means=means.mean(axis=0))
        return truth, 4000, {"weights": 0.04, "means": 0.075}  # five standard errors
