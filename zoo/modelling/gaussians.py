"""What the mixtures of Gaussians share, whatever their covariances are like."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TypeVar

import torch
from torch import Tensor

from guides.charts import Chart
from guides.gaussians import GaussianGuide
from guides.point import Guide, Sites
from inference.data import DenseRows
from inference.mixture.em import MixtureParameters
from inference.mixture.gaussian import Gaussians
from zoo.modelling.mixture import MixtureModel

G = TypeVar("G", bound=Gaussians)


@dataclass(frozen=True)
class Scales:
    """The scales of the training data's columns, on which the weak priors are put."""

    centre: Tensor  # (columns,)
    variances: (
        Tensor  # (columns,): the share of each column's variance that one of K equal clusters would have
    )
    ridge: Tensor  # (columns,): what EM adds to the diagonal of every covariance
    strength: float  # how many rows the prior on each mean is worth


@dataclass(frozen=True)
class EllipticalModel(MixtureModel[DenseRows, G]):
    """EM and SVI maximise the likelihood, so they leave out every prior."""

    scales: Scales

    @abstractmethod
    def precisions(self, sites: Sites) -> Tensor:
        """From the program's sites, laid out as `guides.gaussians` describes."""

    @property
    def isotropic(self) -> bool:
        """Does the model measure all columns in the same unit?"""
        return False

    def rows_from(self, x: Tensor) -> DenseRows:
        return DenseRows(x.new_ones(len(x)), x)

    def posterior_charts(self, rows: DenseRows, parameters: MixtureParameters[G]) -> dict[str, Chart]:
        parameters.components.require_regular()
        return super().posterior_charts(rows, parameters)

    def point_guide(self, rows: DenseRows, parameters: MixtureParameters[G]) -> Guide:
        charts = self.posterior_charts(rows, parameters)
        return GaussianGuide(charts, self.precisions, self.scales.ridge, float(rows.weights.sum()))

    def start_space(self, rows: DenseRows) -> DenseRows:
        """Each column over its range. Unlike the standard deviation, the range does not shrink the very
        columns that fall into groups."""
        values = self._filled(rows).values
        low, high = values.aminmax(dim=0)
        scale = (high - low).max() if self.isotropic else high - low
        return replace(rows, values=(values - low).div_(torch.where(scale > 0, scale, 1)))

    def initialise(
        self, rows: DenseRows, responsibilities: Tensor, generator: torch.Generator
    ) -> MixtureParameters[G]:
        return super().initialise(self._filled(rows), responsibilities, generator)

    def profile(self, parameters: MixtureParameters[G]) -> Tensor:
        gaussians = parameters.components
        spread = gaussians.variances.mean(0)
        return torch.cat(
            [(gaussians.means - gaussians.centre) / spread.sqrt(), (gaussians.variances / spread).sqrt()], 1
        )

    def predict_cells(
        self, parameters: MixtureParameters[G], rows: DenseRows, row: Tensor, column: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The mean and the standard deviation of each of these cells, given the rest of its row."""
        kernel, means, spreads = self.kernel(), [], []
        for chunk in rows.split(kernel.chunk_size(rows, self.n_components)):
            shares = kernel.posterior(parameters, chunk)[0].T[..., None]
            given = parameters.components.condition(chunk.values)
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
        return torch.cat(means)[row, column], torch.cat(spreads)[row, column]

    def _filled(self, rows: DenseRows) -> DenseRows:
        """The start alone sees the columns' means in the gaps."""
        if not rows.has_gaps:
            return rows
        return replace(rows, values=torch.where(rows.values.isnan(), self.scales.centre, rows.values))
