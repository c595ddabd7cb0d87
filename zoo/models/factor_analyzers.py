"""The mixture of factor analysers (Ghahramani and Hinton, 1996).

    z_i ~ Categorical(weights)
    f_i ~ Normal(0, identity)                                            of `n_factors` dimensions
    x_i ~ Normal(means[z_i] + loadings[z_i] f_i, diag(noise[z_i]))

The program integrates the factors out, which leaves the covariance loadings loadings' + diag(noise).
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
import pyro.distributions as dist
from torch import Tensor

from guides.charts import Chart, Positive, Shift
from guides.topics import Sites
from inference.mixture.covariance import FAMILIES
from inference.mixture.em import MixtureParameters
from inference.mixture.factors import Analysers, FactorLikelihood
from zoo.basics.arguments import require_integer
from zoo.data.tables.encoding import Matrix
from zoo.estimators.registry import register
from zoo.models.shared.gaussians import GaussianBase


@register
@dataclass(eq=False, repr=False)
class MixtureOfFactorAnalyzers(GaussianBase):
    """Gaussian clusters that each vary along a few directions, for many columns and small groups.

    To start from another clustering, such as `Refractionation`'s, pass its `labels_` as `init`.

    Parameters
    ----------
    n_factors : int
        The number of directions, which is at most one less than the number of columns.

    The other arguments and attributes are those of `GaussianMixture`.

    Attributes
    ----------
    loadings_ : (components, columns, factors), settled only up to a rotation of the factors
    noise_variances_ : (components, columns)
    covariances_ : (components, columns, columns)
    """

    _: KW_ONLY
    n_factors: int = 1

    loadings_: np.ndarray = field(init=False)

    def _check_settings(self) -> None:
        super()._check_settings()
        require_integer("n_factors", self.n_factors, least=0)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        if self.n_factors >= matrix.shape[1]:
            raise ValueError(f"n_factors={self.n_factors} must be less than n_features={matrix.shape[1]}.")
        super()._calibrate(matrix, weights)

    def _usual_grid(self) -> dict[str, list[Any]]:
        return {"n_factors": [1, 2, 3], **super()._usual_grid()}

    def _likelihood(self) -> FactorLikelihood:
        return FactorLikelihood(FAMILIES["full"], self._tensor(self.reg_covar_), self.n_factors)

    def _covariance_priors(self) -> dict[str, Any]:
        variances = self._prior_variances().expand(self._n_components, -1)
        spread = variances.sqrt()[..., None].expand(-1, -1, self.n_factors)
        return {
            "loadings": dist.Normal(0, spread).to_event(3),
            "noise": dist.LogNormal(variances.log(), 3).to_event(2),
        }

    def _covariances(self, sites: Sites) -> Tensor:
        return sites["loadings"] @ sites["loadings"].mT + sites["noise"].diag_embed()

    def _covariance_charts(self, components: Analysers) -> dict[str, Chart]:
        steps = components.variances.sqrt()[..., None] / 2
        return {"loadings": Shift(components.loadings, steps), "noise": Positive(components.noise_variances)}

    def _from_sites(self, sites: Mapping[str, Tensor]) -> MixtureParameters:
        return MixtureParameters(
            sites["weights"], Analysers.of(sites["means"], sites["loadings"], sites["noise"])
        )

    def _results(self, parameters: MixtureParameters) -> dict[str, Tensor]:
        names = ("means", "covariances", "loadings", "noise_variances")
        return {
            "weights": parameters.weights,
            **{name: getattr(parameters.components, name) for name in names},
        }

    def _parameters(self) -> MixtureParameters:
        parts = (self.means_, self.covariances_, self.loadings_, self.noise_variances_)
        return MixtureParameters(self._tensor(self.weights_), Analysers(*map(self._tensor, parts)))

    def _n_component_parameters(self) -> int:
        n_columns, rotations = self.means_.shape[1], self.n_factors * (self.n_factors - 1) // 2
        each = min(n_columns * (1 + self.n_factors) - rotations, n_columns * (n_columns + 1) // 2)
        return self.means_.size + len(self.means_) * each

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        means, loadings = (
            4.0 * np.array([[0, 0, 0, 0, 0], [1, 1, 0, 1, 1]]),
            0.7 * np.array([[1, 1, 1, 1, 1], [1, -1, 1, -1, 1]]),
        )
        truth = self._plant_gaussians({}, means, weights=[0.6, 0.4])
        sites = {
            "weights": [0.6, 0.4],
            "means": means,
            "loadings": loadings[..., None],
            "noise": np.full((2, 5), 0.4),
        }
        truth._store(truth._from_sites({name: truth._tensor(value) for name, value in sites.items()}))
        return truth, 4000, {"weights": 0.04, "means": 0.12, "covariances": 0.16}  # five standard errors
