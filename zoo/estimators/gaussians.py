"""The mixtures of Gaussians, for rows of real numbers."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from inference.data import DenseRows
from inference.mixture.em import MIN_CHUNK_ROWS, MixtureParameters
from zoo.basics.arguments import is_auto, require_number
from zoo.data.tables.checks import warn_of_constants
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Matrix, listing
from zoo.data.tables.scales import automatic_ridge, column_moments
from zoo.estimators import imputing, inputs
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.training import Training
from zoo.modelling.gaussians import G, Scales
from zoo.modelling.held_out import CELL_DENSITY, Scorer, whole_rows

COLLAPSED = 3  # a variance below this many times the automatic ridge is all ridge


@dataclass(eq=False, repr=False)
class GaussianEstimator(MixtureEstimator[DenseRows, G]):
    _: KW_ONLY
    reg_covar: float | str = "auto"
    mean_precision_prior: float = 0.01

    input_rules = inputs.NUMBERS
    held_out_scorers: ClassVar[Mapping[str, Scorer]] = {CELL_DENSITY: whole_rows}
    impute = imputing.impute

    def check_settings(self) -> None:
        super().check_settings()
        require_number("mean_precision_prior", self.mean_precision_prior, positive=True)
        if not is_auto(self.reg_covar):
            require_number("reg_covar", self.reg_covar)

    def finish_fit(
        self, training: Training[DenseRows], others: Sequence[MixtureParameters[G]] = (), say: float = 1.0
    ) -> None:
        super().finish_fit(training)
        self.degenerate_ = self._degeneracy(training.matrix, training.weights)

    @property
    def _scales(self) -> Scales:
        shrunk, tensor = (
            self.column_variances_ / self._n_components ** (2 / len(self.column_means_)),
            self.tensor_maker,
        )
        variances = np.maximum(shrunk + self.reg_covar_, 1e-30)
        return Scales(
            tensor(self.column_means_), tensor(variances), tensor(self.reg_covar_), self.mean_precision_prior
        )

    @property
    def _diagonal(self) -> bool:
        return False

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        names, dtype = np.array(self.encoding_.features), self.tensor_maker.dtype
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

    def _numbers_needed(self, matrix: Matrix, weights: np.ndarray, n_components: int) -> float:
        """A chunk with gaps has some matrices for each of its rows."""
        copies = 6 + 3 * min(matrix.shape[0], MIN_CHUNK_ROWS) * (np.isnan(matrix).any(axis=1).mean() > 0.5)
        matrices = 0 if self._diagonal else copies * n_components * float(matrix.shape[1]) ** 2
        return super()._numbers_needed(matrix, weights, n_components) + matrices

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> DenseRows:
        return DenseRows(self.tensor_maker(weights), self.tensor_maker(matrix))

    def _describe(self) -> pd.DataFrame:
        return self._describe_means(to_numpy(self.fitted_parameters().components.variances.mean(0).sqrt()))

    def _degeneracy(self, matrix: Matrix, weights: np.ndarray) -> str:
        """Why the likelihood means nothing, if it does not: a component is flatter than the data itself."""
        unit = np.sqrt(self.resolution_)
        covariances = to_numpy(self.fitted_parameters().components.covariances).astype(float)
        if covariances.ndim == 2:
            own, whole = covariances / unit**2, self.column_variances_ / unit**2
        else:
            rows = np.nan_to_num(matrix - self.column_means_) / unit
            own = np.linalg.eigvalsh(covariances / np.outer(unit, unit))
            whole = np.linalg.eigvalsh(rows.T * (weights / weights.sum()) @ rows)
        if len(flat := np.flatnonzero((own < COLLAPSED).sum(axis=1) > (whole < COLLAPSED).sum())):
            return f"the covariance of component {flat[0]} has collapsed"
        few = np.flatnonzero((self.weights_ * weights.sum() < 1.5) & ~self.spare_components())
        return f"component {few[0]} has under two rows" if len(few) and len(self.weights_) > 1 else ""
