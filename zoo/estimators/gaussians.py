"""The mixtures of Gaussians, for rows of real numbers."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from inference.data import DenseRows
from inference.mixture.em import MIN_CHUNK_ROWS, MixtureParameters
from inference.outliers import mask_outliers
from zoo.basics.arguments import is_auto, require_number
from zoo.data.tables.checks import warn_of_constants
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Matrix, listing
from zoo.data.tables.scales import Spacings, automatic_ridge, column_moments
from zoo.estimators import imputing, inputs
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.precision import ensure_precision, named_columns
from zoo.estimators.training import Training
from zoo.fitting.plan import Plan
from zoo.fitting.search.race import Soundness
from zoo.modelling.gaussians import EllipticalModel, G, Scales, typical_variances
from zoo.modelling.held_out import CELL_DENSITY, Scorer, whole_rows
from zoo.modelling.mixture import BAYESIAN_METHODS

MEAN_STRENGTH = 0.01  # rows that the prior on a mean is worth, at most
MEAN_REACH = 3  # and its least standard deviation, in those of the data


@dataclass(eq=False, repr=False)
class GaussianEstimator(MixtureEstimator[DenseRows, G]):
    _: KW_ONLY
    reg_covar: float | str = "auto"
    mean_prior: ArrayLike | None = None
    mean_precision_prior: float | str = "auto"
    covariance_prior: ArrayLike | None = None

    input_rules = inputs.NUMBERS
    held_out_scorers: ClassVar[Mapping[str, Scorer]] = {CELL_DENSITY: whole_rows}
    impute = imputing.impute
    remedy: ClassVar[str] = "Try fewer components."

    def check_settings(self) -> None:
        super().check_settings()
        if not is_auto(self.mean_precision_prior):
            require_number("mean_precision_prior", self.mean_precision_prior, positive=True)
        if not is_auto(self.reg_covar):
            require_number("reg_covar", self.reg_covar)

    @property
    @abstractmethod
    def model_(self) -> EllipticalModel[G]: ...

    def fit_plan(self) -> Plan:
        return replace(super().fit_plan(), soundness=Soundness(EllipticalModel.flaw, EllipticalModel.doubt))

    def finish_fit(
        self, training: Training[DenseRows], others: Sequence[MixtureParameters[G]] = (), say: float = 1.0
    ) -> None:
        super().finish_fit(training)
        parameters = self.fitted_parameters()
        self.degenerate_ = self.model_.flaw(parameters, training.rows)
        if self.fitted_by not in BAYESIAN_METHODS:  # for `target`; the fit itself had no use for a prior
            variances = parameters.components.variances
            self._set_priors(to_numpy(typical_variances(variances, parameters.weights[: len(variances)])))
        if self.degenerate_ and say == 1:
            warnings.warn(
                f"The fit is degenerate: {self.degenerate_}, so its likelihood and BIC mean nothing. "
                f"{self.remedy}",
                stacklevel=4,
            )

    @property
    def _scales(self) -> Scales:
        """A model from a file of format 1 has the priors of that time."""
        results, tensor, n_columns = self.fitted_results(), self.tensor_maker, len(self.column_means_)
        shrunk = self.column_variances_ / self._n_components ** (2 / n_columns)
        strength = MEAN_STRENGTH if is_auto(self.mean_precision_prior) else self.mean_precision_prior
        widths = results.get("column_widths", np.sqrt(self.column_variances_))
        centre, variances, ridge, resolution, widths = tensor(
            np.array(
                [
                    results.get("mean_prior", self.column_means_),
                    np.maximum(results.get("covariance_prior", shrunk + self.reg_covar_), 1e-30),
                    self.reg_covar_,
                    results.get("resolution", self.reg_covar_),
                    np.where(widths > 0, widths, widths.max() or 1.0),
                ]
            )
        )
        return Scales(
            centre, variances, ridge, float(results.get("mean_precision_prior", strength)), resolution, widths
        )

    def _set_priors(self, within: np.ndarray) -> None:
        """`within` is each column's variance within a typical group."""
        self.column_widths_: np.ndarray
        self.resolution_: np.ndarray
        n_columns, widths = len(within), self.column_widths_**2
        within = np.clip(within, widths / self._n_components**2, widths) + self.resolution_
        centre = self.fitted_results().get("mean_prior", self.column_means_)
        self.mean_prior_ = _by_column("mean_prior", self.mean_prior, centre, n_columns)
        self.covariance_prior_ = _by_column("covariance_prior", self.covariance_prior, within, n_columns)
        if (self.covariance_prior_ <= 0).any():
            raise ValueError("covariance_prior holds variances, so it must be above 0.")
        # However far apart the groups are, the prior on their means must reach them all.
        reach = self.column_variances_ + (self.column_means_ - self.mean_prior_) ** 2
        automatic = 1 / max(1 / MEAN_STRENGTH, MEAN_REACH**2 * (reach / self.covariance_prior_).max())
        self.mean_precision_prior_ = float(
            automatic if is_auto(self.mean_precision_prior) else self.mean_precision_prior
        )

    @property
    def _diagonal(self) -> bool:
        return False

    @property
    def _matrices_if_diagonal(self) -> int:
        """How many full matrices a fit of diagonal covariances still holds for each component."""
        return 0

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        ensure_precision(self, named_columns(self.encoding_.features, matrix, weights))
        names, dtype = np.array(self.encoding_.features), self.tensor_maker.dtype
        if blank := names[np.isnan(matrix).all(axis=0)].tolist():
            raise ValueError(f"Columns have no values at all: {listing(blank)}.")
        # The prior on the means has to reach even a group that is small enough to count as outliers.
        self.column_means_, self.column_variances_ = column_moments(matrix, weights)
        inliers = mask_outliers(matrix, weights)
        centre, variances = self.column_means_, self.column_variances_
        if inliers is not matrix:
            centre, variances = column_moments(inliers, weights)
        self.mean_prior_ = _by_column("mean_prior", self.mean_prior, centre, len(names))
        warn_of_constants(names[variances == 0].tolist())
        blurred = (variances > 0) & (np.sqrt(variances) < 100 * np.finfo(dtype).eps * np.abs(centre))
        if blurred.any():
            message = f"Columns {listing(names[blurred].tolist())} vary too little for their size in {dtype}"
            warnings.warn(f"{message}; centre them first.", stacklevel=5)
        spans, self.column_widths_ = Spacings.of(inliers)
        self.resolution_ = automatic_ridge(spans, variances, dtype)
        self.reg_covar_ = (
            self.resolution_ if is_auto(self.reg_covar) else np.full(len(names), float(self.reg_covar))
        )
        bayesian = self.fitted_by in BAYESIAN_METHODS and len(matrix) >= self._n_components
        self._set_priors(
            to_numpy(self.model_.spread_within_groups(self._rows(matrix, weights))) if bayesian else variances
        )

    def _numbers_needed(self, matrix: Matrix, weights: np.ndarray, n_components: int) -> float:
        """A chunk with gaps has some matrices for each of its rows."""
        copies = 6 + 3 * min(matrix.shape[0], MIN_CHUNK_ROWS) * (np.isnan(matrix).any(axis=1).mean() > 0.5)
        if self._diagonal:
            copies = self._matrices_if_diagonal
        matrices = copies * n_components * float(matrix.shape[1]) ** 2
        return super()._numbers_needed(matrix, weights, n_components) + matrices

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> DenseRows:
        return DenseRows(self.tensor_maker(weights), self.tensor_maker(matrix))

    def _describe(self) -> pd.DataFrame:
        return self._describe_means(to_numpy(self.fitted_parameters().components.variances.mean(0).sqrt()))


def _by_column(name: str, given: ArrayLike | None, usual: np.ndarray, n_columns: int) -> np.ndarray:
    if given is None:
        return usual
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), (n_columns,)).copy()
    except (TypeError, ValueError):
        values = np.full(n_columns, np.nan)
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be None, a number, or a number for each of the {n_columns} columns, not {given!r}."
        )
    return values
