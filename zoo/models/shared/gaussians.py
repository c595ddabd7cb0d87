"""What the Gaussian mixture, factor analysers and hierarchical clustering share.

    z_i ~ Categorical(weights)
    x_i ~ Normal(means[z_i], covariances[z_i])        with missing cells integrated out

EM and SVI maximise the likelihood, so for them the priors are masked. The other methods have weak ones on
the data's scale, among them means_k ~ Normal(the data's mean, covariances_k / mean_precision_prior).
"""

import warnings
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pyro
import torch
from scipy import sparse
from torch import Tensor

from guides.charts import Chart, Shift
from guides.gaussians import GaussianGuide, GaussianRow, mean_law, root
from guides.mixtures import weights_chart
from guides.topics import Sites
from inference.data import DenseRows
from inference.mixture.em import MIN_CHUNK_ROWS, MixtureParameters
from inference.svi import Program
from zoo.basics.arguments import is_auto, require_number
from zoo.data.tables.checks import warn_of_constants
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Matrix, listing
from zoo.data.tables.scales import automatic_ridge, column_moments
from zoo.estimators.settings import dtype_name
from zoo.models.shared.imputing import Imputing
from zoo.models.shared.mixture import Mixture, Mode, mix, mixing_weights

COLLAPSED = 3  # a variance below this many times the automatic ridge is all ridge


def gaussian_mixture(model: "GaussianBase", mode: Mode, data: DenseRows, rows: Tensor | None = None) -> None:
    proper, centre = mode != "enumerated", model._tensor(model.column_means_).expand(model._n_components, -1)
    weights = mixing_weights(len(centre), centre, mode)
    sites = {
        name: pyro.sample(name, prior.mask(proper)) for name, prior in model._covariance_priors().items()
    }
    covariances = model._covariances(sites)
    means = pyro.sample(
        "means",
        mean_law(centre, torch.full_like(weights, model.mean_precision_prior), covariances).mask(proper),
    )

    batch = data.take(rows)
    mix(
        weights,
        partial(GaussianRow, means, covariances, n_rows=len(batch)),
        batch.values,
        batch,
        len(data),
        mode,
    )


@dataclass(eq=False, repr=False)
class GaussianBase(Mixture, Imputing):
    _: KW_ONLY
    reg_covar: float | str = "auto"
    mean_precision_prior: float = 0.01

    means_: np.ndarray = field(init=False)

    _input = "real"
    _score_kind = "density of a cell"

    @abstractmethod
    def _covariance_priors(self) -> dict[str, Any]:
        """The program's sites that make up the covariances, with their priors."""

    @abstractmethod
    def _covariances(self, sites: Sites) -> Tensor:
        """From those sites: (components, columns, columns), or the diagonals."""

    @abstractmethod
    def _covariance_charts(self, components: Any) -> dict[str, Chart]: ...

    def _check_settings(self) -> None:
        super()._check_settings()
        require_number("mean_precision_prior", self.mean_precision_prior, positive=True)
        if not is_auto(self.reg_covar):
            require_number("reg_covar", self.reg_covar)

    def _check_values(self, matrix: Matrix) -> None:
        if sparse.issparse(matrix):
            raise TypeError(
                f"{type(self).__name__} takes dense data, not a sparse matrix; call its toarray()."
            )
        super()._check_values(matrix)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        names, dtype = np.array(self.encoding_.features), dtype_name(self.dtype)
        if blank := names[np.isnan(matrix).all(axis=0)].tolist():
            raise ValueError(f"Columns have no values at all: {listing(blank)}.")
        centre, variances = self.column_means_, self.column_variances_ = column_moments(matrix, weights)
        warn_of_constants(names[variances == 0].tolist())
        blurred = (variances > 0) & (np.sqrt(variances) < 100 * np.finfo(dtype).eps * np.abs(centre))
        if blurred.any():
            message = f"Columns {listing(names[blurred].tolist())} vary too little for their size in {dtype}"
            warnings.warn(f"{message}; centre them first.", stacklevel=5)
        self.resolution_ = automatic_ridge(matrix, variances, dtype)
        self.reg_covar_ = (
            self.resolution_ if is_auto(self.reg_covar) else np.full(len(names), float(self.reg_covar))
        )

    def _numbers_needed(self, matrix: Matrix, n_components: int) -> float:
        """A chunk with gaps has some matrices for each of its rows."""
        self._check_values(matrix[:1])
        copies = 6 + 3 * min(matrix.shape[0], MIN_CHUNK_ROWS) * (np.isnan(matrix).any(axis=1).mean() > 0.5)
        matrices = 0 if self._diagonal() else copies * n_components * float(matrix.shape[1]) ** 2
        return super()._numbers_needed(matrix, n_components) + matrices

    def _diagonal(self) -> bool:
        return False

    def _prior_variances(self) -> Tensor:
        """(columns,): the share of each column's variance that one of K equal clusters would have."""
        shrunk = self.column_variances_ / self._n_components ** (2 / len(self.column_means_))
        return self._tensor(np.maximum(shrunk + self.reg_covar_, 1e-30))

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> DenseRows:
        return DenseRows(self._tensor(weights), self._tensor(matrix))

    def _refill(self, data: DenseRows, x: Tensor) -> DenseRows:
        return replace(data, values=x)

    def _initial(self, data: Any, generator: torch.Generator) -> Any:
        """The start alone sees the columns' means in the gaps."""
        if data.has_gaps:
            data = self._refill(
                data, torch.where(data.values.isnan(), self._tensor(self.column_means_), data.values)
            )
        return super()._initial(data, generator)

    def _start_space(self, data: DenseRows) -> DenseRows:
        """Each column over its range. Unlike the standard deviation, the range does not shrink the very
        columns that fall into groups."""
        low, high = data.values.aminmax(dim=0)
        scale = (high - low).max() if self._one_unit() else high - low
        return replace(data, values=(data.values - low).div_(torch.where(scale > 0, scale, 1)))

    def _start_key(self) -> bool:
        return self._one_unit()

    def _one_unit(self) -> bool:
        """Does the model itself measure all columns in the same unit?"""
        return False

    def _program(self, data: DenseRows, mode: Mode | None = None) -> Program:
        return partial(gaussian_mixture, self, mode or self._mode(), data)

    def _charts(self, parameters: MixtureParameters) -> dict[str, Chart]:
        components = parameters.components
        components.require_regular()
        means = Shift(components.means, root(components.covariances))
        return {
            "weights": weights_chart(parameters.weights),
            **self._covariance_charts(components),
            "means": means,
        }

    def _guide(self, data: Any, parameters: Any, locals_: list[Any] | None = None) -> torch.nn.Module:
        total = float(data.weights.sum())
        return GaussianGuide(
            self._charts(parameters), self._covariances, self._tensor(self.reg_covar_), total
        )

    def _profile(self, parameters: MixtureParameters) -> Tensor:
        gaussians = parameters.components
        spread = gaussians.variances.mean(0)
        return torch.cat(
            [(gaussians.means - gaussians.centre) / spread.sqrt(), (gaussians.variances / spread).sqrt()], 1
        )

    def _standardised(self, differences: np.ndarray) -> np.ndarray:
        return differences / to_numpy(self._parameters().components.variances.mean(0).sqrt())

    def _finish(self, matrix: Matrix, weights: np.ndarray) -> None:
        super()._finish(matrix, weights)
        self.degenerate_ = self._degeneracy(matrix, weights)

    def _degeneracy(self, matrix: Matrix, weights: np.ndarray) -> str:
        """Why the likelihood means nothing, if it does not: a component is flatter than the data itself."""
        unit, covariances = (
            np.sqrt(self.resolution_),
            to_numpy(self._parameters().components.covariances).astype(float),
        )
        if covariances.ndim == 2:
            own, whole = covariances / unit**2, self.column_variances_ / unit**2
        else:
            rows = np.nan_to_num(matrix - self.column_means_) / unit
            own = np.linalg.eigvalsh(covariances / np.outer(unit, unit))
            whole = np.linalg.eigvalsh(rows.T * (weights / weights.sum()) @ rows)
        if len(flat := np.flatnonzero((own < COLLAPSED).sum(axis=1) > (whole < COLLAPSED).sum())):
            return f"the covariance of component {flat[0]} has collapsed"
        few = np.flatnonzero(self.weights_ * weights.sum() < 1.5)
        return f"component {few[0]} has under two rows" if len(few) and len(self.weights_) > 1 else ""

    def _predict_cells(
        self, data: DenseRows, row: np.ndarray, column: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        parameters, kernel, means, spreads = self._parameters(), self._kernel(), [], []
        for chunk in data.split(kernel.chunk_size(data, len(self.weights_))):
            shares, given = (
                kernel.posterior(parameters, chunk)[0].T[..., None],
                parameters.components.condition(chunk.values),
            )
            each = parameters.components.means[:, None] + given.residuals
            variances = (
                given.covariances
                if given.covariances.dim() == 3
                else given.covariances.diagonal(dim1=2, dim2=3)
            )
            means.append((shares * each).sum(0))
            spreads.append(
                (shares * (variances[:, given.pattern] + (each - means[-1]).square())).sum(0).sqrt()
            )
        return to_numpy(torch.cat(means))[row, column], to_numpy(torch.cat(spreads))[row, column]

    def _plant_gaussians(self, settings: dict[str, Any], means: Any, **results: Any) -> Any:
        n_columns = len(means[0])
        scales = {
            "column_means": np.ones(n_columns),
            "column_variances": np.full(n_columns, 4.0),
            "reg_covar": np.zeros(n_columns),
        }
        return self._plant(n_columns, settings, means=means, **scales, **results)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
