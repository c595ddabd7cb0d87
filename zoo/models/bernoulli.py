"""The mixture of multivariate Bernoullis (Manning, Raghavan and Schuetze, section 16.5).

q_kj ~ Beta(1 + smoothing, 1 + smoothing)
z_i  ~ Categorical(weights)
x_ij ~ Bernoulli(q[z_i, j])
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from guides.charts import Chart
from guides.distributions import BinaryRow
from guides.mixtures import bernoulli_charts
from inference.data import SparseRows
from inference.mixture.bernoulli import BernoulliLikelihood, Bernoullis
from inference.mixture.em import MixtureParameters
from inference.starts import directions
from inference.svi import Program
from zoo.data.checks import refuse_cells, require_number
from zoo.data.conversion import sparse_rows, split_missing
from zoo.data.encoding import Matrix
from zoo.data.text import WordCounter
from zoo.models.mixture import Mixture, mix, mixing_weights
from zoo.registry import register


def bernoulli_mixture(
    n_components: int, smoothing: float, summed: bool, data: SparseRows, rows: Tensor | None = None
) -> None:
    weights = mixing_weights(n_components, data.weights)
    concentration = data.weights.new_full((n_components, data.n_columns), 1 + smoothing)
    means = pyro.sample("means", dist.Beta(concentration, concentration).to_event(2))

    batch = data.take(rows)
    cells = _cells(batch) if batch.missing is None else _cells(batch) - _cells(batch.missing)
    row_weights = batch.weights * len(data) / len(batch)
    mix(weights, lambda z: BinaryRow(means.logit(), z, len(batch)), cells, row_weights, summed)


def _cells(rows: SparseRows) -> Tensor:
    indices, shape = torch.stack([rows.row, rows.column]), (len(rows), rows.n_columns)
    return torch.sparse_coo_tensor(indices, rows.values, shape, check_invariants=False, is_coalesced=True)


@register
@dataclass(eq=False, repr=False)
class BernoulliMixture(Mixture):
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
    smoothing: float = 0.1
    binarize: float | None = None
    vectorizer: WordCounter | None = None

    _input = "binary"
    _score_kind = "probability of a cell"

    def _check_settings(self) -> None:
        super()._check_settings()
        require_number("smoothing", self.smoothing)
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

    def _likelihood(self) -> BernoulliLikelihood:
        return BernoulliLikelihood(self.smoothing)

    def _start_space(self, data: SparseRows) -> SparseRows:
        """By distance, very sparse rows group by their number of ones; by direction they do not."""
        return directions(data) if len(data.values) < 0.1 * len(data) * data.n_columns else data

    def _program(self, data: SparseRows, summed: bool = False) -> Program:
        return partial(bernoulli_mixture, self.n_components, self.smoothing, summed, data)

    def _posterior_program(self, data: SparseRows) -> Program:
        return self._program(data, summed=True)

    def _program_numbers_per_row(self, data: SparseRows) -> float:
        return self.n_components * (1 + len(data.values) / len(data))

    def _charts(self, parameters: MixtureParameters) -> dict[str, Chart]:
        return bernoulli_charts(parameters.weights, parameters.components.means)

    def _from_sites(self, sites: Mapping[str, Tensor]) -> MixtureParameters:
        return MixtureParameters(sites["weights"], Bernoullis(sites["means"]))

    def _results(self, parameters: MixtureParameters) -> dict[str, Tensor]:
        return {"weights": parameters.weights, "means": parameters.components.means}

    def _parameters(self) -> MixtureParameters:
        return self._from_sites({"weights": self._tensor(self.weights_), "means": self._tensor(self.means_)})

    def _profile(self, parameters: MixtureParameters) -> Tensor:
        return parameters.components.means

    def _n_component_parameters(self) -> int:
        return self.means_.size

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        means = np.kron(np.eye(3), [0.8, 0.7, 0.6, 0.8, 0.7]) + 0.1
        truth = self._plant(15, {}, weights=[0.45, 0.3, 0.25], means=means)
        return truth, 4000, {"weights": 0.04, "means": 0.075}  # five standard errors

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags
