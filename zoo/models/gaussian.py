"""The Gaussian mixture.

    z_i ~ Categorical(weights)
    x_i ~ Normal(means[z_i], inverse(precisions[z_i]))

EM and SVI maximise the likelihood. NUTS needs a proper prior, and has a weak conjugate one on the
data's scale, with s^2 = (each column's variance) / K^(2 / columns):

    precisions_k ~ Wishart(columns + 2, diag(1 / s^2))      or Gamma(3/2, s^2 / 2) for each variance
    means_k      ~ Normal(the data's mean, 100 inverse(precisions_k))
"""

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from scipy import sparse
from torch import Tensor

from guides.charts import Chart
from guides.mixtures import GaussianGuide, gaussian_charts
from inference.data import DenseRows
from inference.mixture.covariance import FAMILIES, CovarianceFamily
from inference.mixture.em import MixtureParameters
from inference.mixture.gaussian import GaussianLikelihood, Gaussians
from inference.svi import Program
from zoo.data.checks import is_auto, refuse_cells, require_choice, require_number
from zoo.data.encoding import Matrix, listing
from zoo.data.scales import automatic_ridge, column_moments
from zoo.models.shared.mixture import Mixture, Mode, mix, mixing_weights
from zoo.registry import register
from zoo.settings import dtype_name

MEAN_SHRINKAGE = 0.01  # the prior on a mean is worth this many rows


@dataclass(frozen=True)
class GaussianPrior:
    family: CovarianceFamily
    n_components: int
    centre: Tensor  # (columns,)
    variances: Tensor  # (columns,): s^2
    proper: bool  # if not, the priors are masked and the program's density is the likelihood

    def precisions(self) -> Any:
        count = 1 if self.family.shared else self.n_components
        if self.family.diagonal:
            variances = self.variances.mean(0, keepdim=True) if self.family.isotropic else self.variances
            return dist.Gamma(1.5, variances.expand(count, -1) / 2).to_event(2)
        degrees = self.variances.new_full((count,), len(self.variances) + 2)
        return dist.Wishart(degrees, scale_tril=self.variances.rsqrt().diag(), validate_args=False).to_event(
            1
        )


def gaussian_mixture(prior: GaussianPrior, mode: Mode, data: DenseRows, rows: Tensor | None = None) -> None:
    def normal(mean: Tensor, scale: Tensor) -> Any:
        if prior.family.diagonal:
            return dist.Normal(mean, scale).to_event(1)
        return dist.MultivariateNormal(mean, scale_tril=scale)

    weights = mixing_weights(prior.n_components, prior.centre, mode)
    precisions = pyro.sample("precisions", prior.precisions().mask(prior.proper))
    covariances = _inverse(precisions).expand(prior.n_components, *precisions.shape[1:])
    scales = covariances.sqrt() if prior.family.diagonal else torch.linalg.cholesky(covariances)
    mean_prior = normal(prior.centre, scales / MEAN_SHRINKAGE**0.5)
    means = pyro.sample("means", mean_prior.to_event(1).mask(prior.proper))

    batch = data.take(rows)
    mix(weights, lambda z: normal(means[z], scales[z]), batch.values, batch, len(data), mode)


def _inverse(matrices: Tensor) -> Tensor:
    """Of positive definite matrices, or of their diagonals."""
    return 1 / matrices if matrices.dim() == 2 else torch.cholesky_inverse(torch.linalg.cholesky(matrices))


@register
@dataclass(eq=False, repr=False)
class GaussianMixture(Mixture):
    """A mixture of Gaussians, for rows of real numbers.

    Parameters
    ----------
    covariance_type : "full", "tied", "diag" or "spherical"
        A matrix for each component, one matrix for all, variances for each, or one variance for each.
    reg_covar : float or "auto"
        Added to the diagonal of every covariance. "auto" adds a small share of each column's own
        scale, so that the fit does not depend on the columns' units.

    The other arguments are shared by all estimators: see docs/estimators.md.

    Attributes
    ----------
    weights_ : (components,)
    means_ : (components, columns)
    covariances_ : shaped as in scikit-learn
    reg_covar_ : (columns,), what was added
    labels_ : (rows,), the likeliest component of each training row
    """

    _: KW_ONLY
    covariance_type: str = "full"
    reg_covar: float | str = "auto"

    covariances_: np.ndarray = field(init=False)

    _input = "real"
    _score_kind = "density of a cell"

    @property
    def _family(self) -> CovarianceFamily:
        return FAMILIES[self.covariance_type]

    def _check_settings(self) -> None:
        super()._check_settings()
        require_choice("covariance_type", self.covariance_type, FAMILIES)
        if not is_auto(self.reg_covar):
            require_number("reg_covar", self.reg_covar)

    def _check_values(self, matrix: Matrix) -> None:
        if sparse.issparse(matrix):
            raise TypeError("GaussianMixture takes dense data, not a sparse matrix; call its toarray().")
        super()._check_values(matrix)
        rule = "GaussianMixture cannot take missing values (NaN)"
        refuse_cells(matrix, self.encoding_.features, np.isnan, rule)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        names, dtype = np.array(self.encoding_.features), dtype_name(self.dtype)
        centre, variances = column_moments(matrix, weights)
        if constant := names[variances == 0].tolist():
            warnings.warn(f"Constant columns say nothing about groups: {listing(constant)}.", stacklevel=5)
        blurred = (variances > 0) & (np.sqrt(variances) < 100 * np.finfo(dtype).eps * np.abs(centre))
        if blurred.any():
            message = f"Columns {listing(names[blurred].tolist())} vary too little for their size in {dtype}"
            warnings.warn(f"{message}; centre them first.", stacklevel=5)
        if self.reg_covar == "auto":
            self.reg_covar_ = automatic_ridge(matrix, variances, dtype)
        else:
            self.reg_covar_ = np.full(matrix.shape[1], float(self.reg_covar))

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> DenseRows:
        return DenseRows(self._tensor(weights), self._tensor(matrix))

    def _likelihood(self) -> GaussianLikelihood:
        return GaussianLikelihood(self._family, self._tensor(self.reg_covar_))

    def _start_space(self, data: DenseRows) -> DenseRows:
        """Each column over its range, unless the family itself measures them all in one unit.

        Unlike the standard deviation, the range does not shrink the very columns that fall into groups.
        """
        low, high = data.values.aminmax(dim=0)
        scale = (high - low).max() if self._family.isotropic else high - low
        return replace(data, values=(data.values - low).div_(torch.where(scale > 0, scale, 1)))

    def _program(self, data: DenseRows, mode: Mode | None = None) -> Program:
        mode = mode or self._mode()
        proper = mode != "enumerated"
        centre, variances = column_moments(data.values, data.weights)
        variances = variances / self.n_components ** (2 / data.n_columns) + self._tensor(self.reg_covar_)
        prior = GaussianPrior(self._family, self.n_components, centre, variances.clamp_min(1e-30), proper)
        return partial(gaussian_mixture, prior, mode, data)

    def _charts(self, parameters: MixtureParameters) -> dict[str, Chart]:
        parameters.components.require_regular()
        covariances = parameters.components.covariances[: 1 if self._family.shared else None]
        covariances = covariances[:, : 1 if self._family.isotropic else None]
        return gaussian_charts(parameters.weights, parameters.components.means, covariances)

    def _guide(self, data: Any, parameters: Any, locals_: list[Any] | None = None) -> GaussianGuide:
        return GaussianGuide(
            self._charts(parameters), self._tensor(self.reg_covar_), float(data.weights.sum())
        )

    def _from_sites(self, sites: Mapping[str, Tensor]) -> MixtureParameters:
        means, covariances = sites["means"], _inverse(sites["precisions"])
        covariances = covariances.expand(len(means), *[means.shape[1]] * (covariances.dim() - 1))
        return MixtureParameters(sites["weights"], Gaussians(means, covariances))

    def _results(self, parameters: MixtureParameters) -> dict[str, Tensor]:
        covariances = self._family.compact(parameters.components.covariances)
        return {
            "weights": parameters.weights,
            "means": parameters.components.means,
            "covariances": covariances,
        }

    def _parameters(self) -> MixtureParameters:
        covariances = self._family.expand(self._tensor(self.covariances_), *self.means_.shape)
        return MixtureParameters(
            self._tensor(self.weights_), Gaussians(self._tensor(self.means_), covariances)
        )

    def _profile(self, parameters: MixtureParameters) -> Tensor:
        gaussians = parameters.components
        spread = gaussians.variances.mean(0)
        offsets = (gaussians.means - gaussians.centre) / spread.sqrt()
        return torch.cat([offsets, (gaussians.variances / spread).sqrt()], 1)

    def _standardised(self, differences: np.ndarray) -> np.ndarray:
        return differences / self._parameters().components.variances.mean(0).sqrt().cpu().numpy()

    def _n_component_parameters(self) -> int:
        return self.means_.size + self._family.n_parameters(*self.means_.shape)

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        scatter = torch.tensor([[[1, 0.5], [0.5, 0.8]], [[0.4, -0.2], [-0.2, 1]], [[0.7, 0], [0, 0.3]]])
        scatter = scatter.diagonal(dim1=1, dim2=2) if self._family.diagonal else scatter
        covariances = self._family.compact(self._family.estimate(torch.ones(3), scatter, torch.zeros(2)))
        truth = self._plant(
            2,
            {"covariance_type": self.covariance_type},
            weights=[0.45, 0.3, 0.25],
            means=[[0.0, 0.0], [5.0, 0.0], [1.0, 5.0]],
            covariances=covariances,
            reg_covar=np.zeros(2),
        )
        return truth, 4000, {"weights": 0.04, "means": 0.15, "covariances": 0.2}  # five standard errors
