"""The naive Bayes mixture: latent class analysis for mixed columns (Shan and Banerjee's marginal NB, (4)).

theta_kj ~ the conjugate prior of column j's family
z_i      ~ Categorical(weights)
x_ij     ~ family_j(theta[z_i, j])        for each observed cell
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from torch import Tensor

from guides.observations import TableRow
from guides.topics import Sites
from inference.columns.cells import Cells
from inference.mixture.em import MixtureParameters
from zoo.data.tables.encoding import Matrix
from zoo.estimators.registry import register
from zoo.models.shared.columns import ColumnsModel
from zoo.models.shared.linear import LinearMixture


@register
@dataclass(eq=False, repr=False)
class NaiveBayesMixture(ColumnsModel, LinearMixture):
    """Latent classes for a table of numbers, counts and levels, with gaps.

    Parameters
    ----------
    families : None, "select", a family's name, or a dict from columns to names
        Each column's distribution: "gaussian", "categorical", "bernoulli", "poisson", "exponential" or your
        own. Columns that are not named get what their values suggest, and "select" chooses by BIC.
    smoothing : float
        The amount of imaginary data in each component's prior.

    The other arguments are shared by all estimators: see docs/estimators.md.

    Attributes
    ----------
    weights_ : (components,)
    families_ : dict from columns to families
    parameters_ : (components, parameters), which `profiles()` lays out by name
    labels_ : (rows,), the likeliest component of each training row
    """

    _result = "parameters"
    _score_kind = "density of a cell"

    def _observe(self, batch: Cells, sites: Sites) -> tuple[Callable[[Tensor], Any], Tensor]:
        return partial(TableRow, batch, sites), batch.x

    def _shares(self, data: Cells) -> Tensor:
        return self._kernel().posterior(self._parameters(), data)[0]

    def _profile(self, parameters: MixtureParameters) -> Tensor:
        return self._standard_table(parameters.components)

    def _simulate(self, n_samples: int) -> tuple[Any, np.ndarray]:
        codes, components = super()._simulate(n_samples)
        return self._as_given(codes), components

    def _n_observed(self, matrix: Matrix, data: Cells) -> float:
        return len(data.x)

    def _n_component_parameters(self) -> int:
        return self.parameters_.size - len(self.weights_) * len(self.levels_)

    def _tiny_model(self) -> Self:
        return self._tiny_columns({})

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        truth = self._planted_columns({}, weights=[0.45, 0.3, 0.25])
        return truth, 4000, {"weights": 0.04, "profiles": 0.3}  # five standard errors of the largest rate
