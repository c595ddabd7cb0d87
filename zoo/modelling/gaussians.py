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
from inference.mixture.covariance import FAMILIES
from inference.mixture.em import MixtureParameters
from inference.mixture.gaussian import GaussianLikelihood, Gaussians
from inference.starts import kmeans_start, winsorise
from inference.tensors import nonzero
from zoo.modelling.mixture import BAYESIAN_METHODS, MixtureModel

G = TypeVar("G", bound=Gaussians)

COLLAPSED = 3  # a variance below this many times the resolution is all ridge
FEWEST_ROWS = 1.5  # of a component that has a spread of its own


@dataclass(frozen=True)
class Scales:
    """The numbers, one for each column, that depend on the training data or on the user's priors."""

    centre: Tensor  # of the prior on the means
    variances: Tensor  # within a component, as the prior expects them
    ridge: Tensor  # what EM adds to the diagonal of every covariance
    strength: float  # how many rows the prior on each mean is worth
    resolution: Tensor  # the automatic ridge
    widths: Tensor  # the units in which a start measures distances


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
        return GaussianGuide(
            charts, self.precisions, self.scales.ridge, float(rows.weights.sum()), self.shares_at(rows)
        )

    def start_space(self, rows: DenseRows) -> DenseRows:
        """Return each column over its width, which does not shrink the very columns that fall into groups.

        Gross outliers lie together, far from the other rows, so that one component starts with them all.
        """
        standard, moved = self.winsorised(rows)
        if moved.any():
            standard = standard + moved[:, None]
        if self.isotropic:
            standard = standard * (self.scales.widths / self.scales.widths.max())
        return replace(rows, values=standard)

    def winsorised(self, rows: DenseRows) -> tuple[Tensor, Tensor]:
        """Return `winsorise` of the rows, which are centred and divided by the columns' widths."""
        centred = self._filled(rows).values - self.scales.centre
        return winsorise(centred.div_(self.scales.widths), rows.weights)

    def other_spaces(self, space: DenseRows) -> list[DenseRows]:
        """Return the rows in standard units, and whitened, since correlations may hide long groups.

        With more columns than rows, whitening would put all the rows equally far apart, so it is left out.
        """
        if self.isotropic:
            return []
        shares = space.weights / space.weights.sum()
        centred = space.values - shares @ space.values
        standard = centred / nonzero(shares @ centred.square()).sqrt()
        if space.n_columns > len(space):
            return [replace(space, values=standard)]
        variances, axes = torch.linalg.eigh(standard.T * shares @ standard)
        whitened = standard @ axes / (variances + 1e-3).sqrt()
        return [replace(space, values=each) for each in (standard, whitened)]

    def spread_within_groups(self, rows: DenseRows) -> Tensor:
        """Each column's variance in a typical cluster of k-means. It is the same for every seed."""
        shares = kmeans_start(self.start_space(rows), self.n_components, torch.Generator().manual_seed(0))
        moments = GaussianLikelihood(FAMILIES["diag"], self.scales.ridge).summarise(
            self._filled(rows), shares.T * rows.weights
        )
        variances = moments.scatter / nonzero(moments.counts)[:, None]
        return typical_variances(variances, moments.counts)

    @property
    def own_dimensions(self) -> int:
        """In how many dimensions a component has to find its spread from its own rows alone."""
        return self.n_columns

    def flaw(self, parameters: MixtureParameters[G], rows: DenseRows) -> str:
        """Why the likelihood means nothing, if it does not: a component is flatter than the data itself."""
        gaussians, unit = parameters.components, self.scales.resolution.double().sqrt()
        own = _n_flat(gaussians.covariances.double(), unit)
        if own.any():
            shares, values = (rows.weights / rows.weights.sum()).double(), self._filled(rows).values.double()
            centred = values - shares @ values
            whole = shares @ centred.square() if gaussians.diagonal else centred.T * shares @ centred
            for component in (own > _n_flat(whole[None], unit)).nonzero()[:1, 0].tolist():
                return f"the covariance of component {component} has collapsed"
        if self.own_dimensions and self.n_components > 1 and self.fitted_by not in BAYESIAN_METHODS:
            for component in (self._sizes(parameters, rows) < FEWEST_ROWS).nonzero()[:1, 0].tolist():
                return f"component {component} has under two rows"
        return ""

    def doubt(self, parameters: MixtureParameters[G], rows: DenseRows) -> float:
        """A few rows that happen to lie nearly flat give a higher maximum, which new rows would not bear out.

        A Gaussian with p parameters that is fitted to n rows in d dimensions overrates itself by p, and by a
        further p (d + 2) / (n - d - 2). What of that is above p / 2 is counted, up to 2 p.
        """
        if not (d := self.own_dimensions):
            return 0.0
        shares = ((d + 2) / nonzero(self._sizes(parameters, rows) - d - 2) - 0.5).clamp(0, 2)
        return float(shares.sum()) * self.n_free_parameters() / self.n_components

    def _sizes(self, parameters: MixtureParameters[G], rows: DenseRows) -> Tensor:
        return parameters.weights[: self.n_components] * max(float(rows.weights.sum()), len(rows))

    def initialise(
        self, rows: DenseRows, responsibilities: Tensor, generator: torch.Generator
    ) -> MixtureParameters[G]:
        return super().initialise(self._filled(rows), responsibilities, generator)

    def profile(self, parameters: MixtureParameters[G]) -> Tensor:
        gaussians = parameters.components
        # Medians, since a component that holds an outlier would make all the others look alike.
        centre, spread = gaussians.means.quantile(0.5, dim=0), gaussians.variances.quantile(0.5, dim=0)
        return torch.cat(
            [(gaussians.means - centre) / spread.sqrt(), (gaussians.variances / spread).sqrt()], 1
        )

    def predict_cells(
        self, parameters: MixtureParameters[G], rows: DenseRows, row: Tensor, column: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The mean and the standard deviation of each of these cells, given the rest of its row."""
        return self.conditional_moments(parameters, parameters.components, rows, row, column)

    def conditional_moments(
        self,
        parameters: MixtureParameters[G],
        gaussians: Gaussians,
        rows: DenseRows,
        row: Tensor,
        column: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """`gaussians` have each component's mean and covariance."""
        kernel, means, spreads = self.kernel(), [], []
        for chunk in rows.split(kernel.chunk_size(rows, self.n_components)):
            shares = kernel.posterior(parameters, chunk)[0].T[..., None]
            given = gaussians.condition(chunk.values)
            each = gaussians.means[:, None] + given.residuals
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


def typical_variances(variances: Tensor, sizes: Tensor) -> Tensor:
    """Each column's median over the groups, by their sizes, so that one that is really two does not count."""
    ordered, order = variances.sort(0)
    return ordered.gather(0, (sizes[order].cumsum(0) < 0.499 * sizes.sum()).sum(0, keepdim=True))[0]


def _n_flat(covariances: Tensor, unit: Tensor) -> Tensor:
    """For each covariance, the number of directions in which it has no more spread than the ridge gives
    it."""
    if covariances.dim() == 2:
        return (covariances / unit.square() < COLLAPSED).sum(1)
    return (torch.linalg.eigvalsh(covariances / unit.outer(unit)) < COLLAPSED).sum(1)
