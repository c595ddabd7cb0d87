"""The Gaussian mixture: each row comes from one of several multivariate normals.

    weights      ~ Dirichlet(1)
    precisions_k ~ Wishart(degrees, inverse scale: scatter)            for each component k
    means_k      ~ Normal(centre, precision: strength precisions_k)
    z_i          ~ Categorical(weights)                                for each row i
    x_i          ~ Normal(means[z_i], precision: precisions[z_i])

A precision is the inverse of a covariance. By default the centre is the data's mean, and the scatter is
diagonal and holds s^2, each column's variance within a typical group. The degrees are the number of columns
plus two, which makes that guess worth one row. EM and SVI leave the priors out, and maximise the likelihood.

Six of the 14 covariance families are this story as it stands, with one precision or one for each component,
and with a Gamma(3/2, s^2 / 2) for each item of a diagonal one. In the other eight, `structured_precisions`
takes the place of the Wishart.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from numpy.typing import ArrayLike
from pyro.distributions import TorchDistribution
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides import handlers
from guides.charts import Chart, Shift
from guides.gaussians import (
    NormalWishartFactor,
    Turn,
    as_matrices,
    definite_chart,
    gaussian,
    inverse,
    mean_chart,
    wishart,
)
from guides.noise import OrNoise
from guides.point import Sites
from inference.chains import reorder
from inference.data import DenseRows, Rows
from inference.mixture.bayes import MixtureGibbs, MixtureVariational
from inference.mixture.covariance import ALIASES, FAMILIES, MCLUST_NAMES, CovarianceFamily
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters
from inference.mixture.gaussian import GaussianLikelihood, Gaussians, Moments
from inference.mixture.noise import NoisyLikelihood
from inference.mixture.normal_wishart import BayesianGaussianLikelihood, NormalWishart
from inference.starts import STARTS, sample_rows
from zoo.basics.arguments import require_choice, require_number
from zoo.data.tables.conversion import (
    to_numpy,
)
from zoo.data.tables.encoding import Data, Matrix
from zoo.estimators.gaussians import GaussianEstimator
from zoo.estimators.registry import register
from zoo.estimators.summary import component_names
from zoo.fitting.methods import GIBBS, KERNEL, NUTS, SVI
from zoo.fitting.model import Results
from zoo.modelling.gaussians import EllipticalModel
from zoo.modelling.holding import GaussianHolding

CONJUGATE = ("EII", "VII", "EEI", "VVI", "EEE", "VVV")
LOG_SPREAD = 3.0  # of the priors on log-volumes and log-shapes
TREE_ROWS = 2000
FIRST_NOISE = 0.05  # its share of every row at the start


def program(x: Tensor, centres: Tensor, strength: float, degrees: Tensor, scatter: Tensor) -> None:
    """`x` is rows x columns, and `centres` components x columns. `gaussian` takes a precision, and `wishart`
    an inverse scale. They give Pyro's distributions, but also take a diagonal matrix as its single row."""
    weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(len(centres))))
    precisions = pyro.sample("precisions", wishart(degrees, scatter).to_event(1))
    precisions = precisions.expand(*precisions.shape[:-3], len(centres), -1, -1)  # if they all share one
    means = pyro.sample("means", gaussian(centres, strength * precisions).to_event(1))
    with pyro.plate("rows", len(x)):
        z = pyro.sample("z", dist.Categorical(weights))
        pyro.sample("x", gaussian(Vindex(means)[..., z, :], Vindex(precisions)[..., z, :, :]), obs=x)


def noisy_program(
    x: Tensor, centres: Tensor, strength: float, degrees: Tensor, scatter: Tensor, box: Tensor
) -> None:
    """For `noise=True`. One more component is uniform between the two rows of `box`."""
    weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(len(centres) + 1)))
    precisions = pyro.sample("precisions", wishart(degrees, scatter).to_event(1))
    precisions = precisions.expand(*precisions.shape[:-3], len(centres), -1, -1)
    means = pyro.sample("means", gaussian(centres, strength * precisions).to_event(1))
    with pyro.plate("rows", len(x)):
        z = pyro.sample("z", dist.Categorical(weights))
        k = z.clamp(max=len(centres) - 1)
        usual = gaussian(Vindex(means)[..., k, :], Vindex(precisions)[..., k, :, :])
        pyro.sample("x", OrNoise(usual, z == len(centres), box), obs=x)


def structured_precisions(code: str, n_components: int, variances: Tensor) -> Tensor:
    """Log-normal volumes and shapes, and uniformly random axes. The letters of `code` say of each in turn
    whether it is Equal for all components, Varies, or is the Identity."""
    volumes, shapes, axes = ({"I": 0, "E": 1, "V": n_components}[letter] for letter in code)
    logs, n_columns = variances.log(), len(variances)
    priors = {
        "log_volumes": dist.Normal(logs.mean().expand(volumes, 1), LOG_SPREAD),
        "log_shapes": dist.Normal(logs.new_zeros(shapes, n_columns), LOG_SPREAD),
    }
    priors |= {"axes": dist.Normal(logs.new_zeros(axes, n_columns, n_columns), 1)} if axes else {}
    return _assembled({name: pyro.sample(name, prior.to_event()) for name, prior in priors.items()})


def _assembled(sites: Sites) -> Tensor:
    log_shapes = sites["log_shapes"] - sites["log_shapes"].mean(-1, keepdim=True)
    along_axes = (-sites["log_volumes"] - log_shapes).exp()[..., None, :]
    if "axes" not in sites:
        return along_axes
    axes = torch.linalg.qr(sites["axes"])[0]
    return axes * along_axes @ axes.mT


@dataclass(frozen=True)
class GaussianModel(EllipticalModel[Gaussians]):
    covariance_type: str
    prior_rows: float = 1.0  # how many rows the prior on a covariance is worth

    kernels: ClassVar = {"em": MixtureEM, "variational": MixtureVariational, "gibbs": MixtureGibbs}
    flat_priors = ("weights", "precisions", "means", "log_volumes", "log_shapes", "axes")

    @property
    def code(self) -> str:
        return ALIASES.get(self.covariance_type, self.covariance_type)

    @property
    def family(self) -> CovarianceFamily:
        return FAMILIES[self.covariance_type]

    @property
    def isotropic(self) -> bool:
        return self.family.isotropic

    @property
    def own_dimensions(self) -> int:
        return self.n_columns if self.code.endswith("VV") else int("V" in self.code[:2])

    @cached_property
    def prior(self) -> NormalWishart:
        """The numbers of the program's priors."""
        family, scales, variances = self.family, self.scales, self.prior_rows * self.scales.variances
        scatter = (
            variances.mean(0, keepdim=True)
            if family.isotropic
            else variances
            if family.diagonal
            else variances.diag()
        )
        degrees = variances.new_full(
            (1 if family.shared else self.n_components,),
            self.prior_rows + (2 if family.diagonal else self.n_columns + 1),
        )
        counts = variances.new_full((self.n_components,), scales.strength)
        return NormalWishart(
            scales.centre.expand(self.n_components, -1),
            counts,
            degrees,
            scatter.expand(len(degrees), *scatter.shape),
        )

    def run(self, rows: DenseRows) -> None:
        def structured(_: TorchDistribution) -> Tensor:
            return structured_precisions(self.code, self.n_components, self.scales.variances)

        prior = self.prior
        with nullcontext() if self.code in CONJUGATE else handlers.Substitute("precisions", structured):
            self.program(
                rows.values, prior.centres, self.scales.strength, prior.degrees, as_matrices(prior.scatter)
            )

    def likelihood(self) -> Likelihood[DenseRows, Gaussians, Moments]:
        if self.fitted_by in ("variational", "gibbs"):
            return BayesianGaussianLikelihood(self.family, self.scales.ridge, self.prior)
        return GaussianLikelihood(self.family, self.scales.ridge)

    def holding(self) -> GaussianHolding:
        fixed = self.fixed.values
        means = fixed.get("means", self.tensor(np.full((self.n_components, self.n_columns), np.nan)))
        if "covariances" not in fixed:
            return GaussianHolding(means)
        if self.code not in CONJUGATE:
            raise ValueError(f"Covariances can be fixed only in the families {', '.join(CONJUGATE)}.")
        laid_out = self.from_results(lambda name: fixed.get(name, means)).components.covariances
        return GaussianHolding(means, laid_out, self.family)

    def factors(self, statistics: Moments) -> list[NormalWishartFactor]:
        q = self.prior.given(statistics, self.family.shared)
        return [NormalWishartFactor(q.centres, q.counts, q.degrees, as_matrices(q.scatter))]

    def precisions(self, sites: Sites) -> Tensor:
        return sites["precisions"] if self.code in CONJUGATE else _assembled(sites)

    def charts(self, components: Gaussians) -> dict[str, Chart]:
        family, covariances = self.family, as_matrices(components.covariances)
        means = {"means": mean_chart(components.means, covariances)}
        if self.code in CONJUGATE:
            free = covariances[: 1 if family.shared else None, :, : 1 if family.isotropic else None]
            return {"precisions": definite_chart(inverse(free))} | means
        variances, axes = family.decompose(components.covariances)
        volumes = variances.log().mean(1, keepdim=True)
        charts: dict[str, Chart] = {
            "log_volumes": Shift(volumes[: 1 if family.volume == "E" else None]),
            "log_shapes": Shift((variances.log() - volumes)[: 1 if family.shape == "E" else None]),
        }
        return charts | ({} if axes is None else {"axes": Turn(axes, variances)}) | means

    def from_sites(self, sites: Sites) -> MixtureParameters[Gaussians]:
        covariances = inverse(self.precisions(sites)).expand(self.n_components, -1, self.n_columns)
        return self.mixing.from_sites(
            sites,
            Gaussians(sites["means"], covariances[:, 0] if self.family.diagonal else covariances),
        )

    def results(self, parameters: MixtureParameters[Gaussians]) -> dict[str, Tensor]:
        covariances, family = parameters.components.covariances, self.family
        if self.covariance_type in ALIASES:  # scikit-learn's shapes
            covariances = (
                covariances[0] if family.shared else covariances[:, 0] if family.isotropic else covariances
            )
        elif family.diagonal:
            covariances = covariances.diag_embed()
        return {
            **self.mixing.results(parameters),
            "means": parameters.components.means,
            "covariances": covariances,
        }

    def from_results(self, result: Results) -> MixtureParameters[Gaussians]:
        means, covariances = result("means"), result("covariances")
        if not self.family.diagonal:
            covariances = covariances.expand(len(means), -1, -1)
        elif covariances.dim() != 2:
            covariances = (
                covariances[:, None].expand_as(means)
                if covariances.dim() == 1
                else covariances.diagonal(dim1=1, dim2=2)
            )
        return self.mixing.from_results(result, Gaussians(means, covariances))

    def n_free_parameters(self) -> int:
        return self.n_components * self.n_columns + self.family.n_parameters(
            self.n_components, self.n_columns
        )


@dataclass(frozen=True, kw_only=True)
class NoisyModel(GaussianModel):
    """The noise has the last weight, and a box that is set before the fit. The results give it a uniform's
    mean and covariance."""

    box: Tensor  # (2, columns): the lowest and the highest of the training rows

    @property
    def n_weights(self) -> int:
        return self.n_components + 1

    def n_parameters(self) -> int:
        """Count the box's volume as one more parameter, as mclust does, since it comes from the data."""
        return super().n_parameters() + 1

    def likelihood(self) -> NoisyLikelihood:
        return NoisyLikelihood(
            GaussianLikelihood(self.family, self.scales.ridge), (self.box[1] - self.box[0]).log()
        )

    def start_space(self, rows: DenseRows) -> DenseRows:
        """Far rows are drawn in, or k-means would spend its centres on them."""
        space = super().start_space(rows)
        ordered = space.values.sort(0)[0]
        tail = int(FIRST_NOISE / 2 * len(rows))
        return replace(space, values=space.values.clamp(ordered[tail], ordered[-1 - tail]))

    def first_step(
        self, rows: DenseRows, responsibilities: Tensor, generator: torch.Generator
    ) -> MixtureParameters[Gaussians]:
        """The noise has what the start leaves over, but it never starts empty. It also has all of any
        row with a gross outlier, which would otherwise stretch a Gaussian."""
        outlying = self.winsorised(rows)[1] > 0
        responsibilities = responsibilities.masked_fill(outlying[:, None], 0)
        left = (1 - responsibilities.sum(1, keepdim=True)).clamp(min=FIRST_NOISE)
        return super().first_step(rows, torch.cat([responsibilities, left], 1), generator)

    def renumbered(
        self, parameters: MixtureParameters[Gaussians], order: Tensor
    ) -> MixtureParameters[Gaussians]:
        order = order[order < self.n_components]
        weights = torch.cat([parameters.weights[order], parameters.weights[-1:]])
        return MixtureParameters(weights, reorder(parameters.components, order))

    def profile(self, parameters: MixtureParameters[Gaussians]) -> Tensor:
        own = super().profile(parameters)
        return torch.block_diag(own, 1 + own.abs().max().view(1, 1))

    def predict_cells(
        self, parameters: MixtureParameters[Gaussians], rows: DenseRows, row: Tensor, column: Tensor
    ) -> tuple[Tensor, Tensor]:
        return self.conditional_moments(parameters, self._with_box(parameters.components), rows, row, column)

    def results(self, parameters: MixtureParameters[Gaussians]) -> dict[str, Tensor]:
        return super().results(replace(parameters, components=self._with_box(parameters.components)))

    def from_results(self, result: Results) -> MixtureParameters[Gaussians]:
        whole = super().from_results(result)
        return replace(
            whole, components=Gaussians(whole.components.means[:-1], whole.components.covariances[:-1])
        )

    def _with_box(self, own: Gaussians) -> Gaussians:
        variances = (self.box[1] - self.box[0]).square() / 12
        covariance = variances if own.diagonal else variances.diag()
        return Gaussians(
            torch.cat([own.means, self.box.mean(0)[None]]), torch.cat([own.covariances, covariance[None]])
        )


def matrices_in_results(covariance_type: str) -> int:
    """Return how many full matrices a diagonal covariance takes to report: under mclust's names, a tensor and
    its copy in `covariances_`."""
    return 0 if covariance_type in ALIASES else 2


def hierarchical_start(data: Rows, n_components: int, generator: torch.Generator, n_init: int = 1) -> Tensor:
    """Merge a sample of the rows under VVV, and give every row to the likeliest of those clusters."""
    from inference.hierarchy.items import Items
    from inference.hierarchy.merging import agglomerate
    from inference.hierarchy.mixtures import Mixtures

    assert isinstance(data, DenseRows)
    sample = sample_rows(data, max(TREE_ROWS, 2 * n_components), generator)
    items = Items.distinct(to_numpy(sample.weights), to_numpy(sample.values))[0]
    mixtures = Mixtures(
        data, FAMILIES["VVV"], data.values.new_zeros(data.n_columns), items, agglomerate(items, "VVV")
    )
    return torch.from_numpy(np.eye(n_components)[mixtures.assign(n_components)]).to(data.values)


@register
@dataclass(eq=False, repr=False)
class GaussianMixture(GaussianEstimator[Gaussians]):
    """A mixture of Gaussians, for rows of real numbers. Cells may be missing.

    Parameters
    ----------
    covariance_type : "full", "tied", "diag", "spherical", or one of mclust's 14 names
        A matrix for each component, one matrix for all, variances for each, or one variance for each.
        In a name such as "VEV", the volume, the shape and the axes are Equal, Vary, or are the Identity.
    noise : bool
        Add a component for outliers, which is uniform over the range of the data. It comes last in the
        results, and its label is -1.
    reg_covar : float or "auto"
        Added to the diagonal of every covariance. "auto" adds a small share of each column's own
        scale, so that the fit does not depend on the columns' units.
    mean_prior, mean_precision_prior : number or (columns,), and float or "auto"
        For the Bayesian methods: the centre of the prior on the means, and how many rows it is worth. By
        default they are the data's mean, and 0.01 or as much less as it takes for the prior to reach every
        group.
    covariance_prior, covariance_prior_rows : number or (columns,), and float
        The variance that the prior expects within a component, and how many rows that is worth. By default it
        is that of a typical cluster of k-means.
    init : "auto", "search", "kmeans", "hierarchical", "random", or starting responsibilities or labels

    The other arguments are shared by all estimators: see docs/estimators.md.

    Attributes
    ----------
    weights_ : (components,)
    means_ : (components, columns)
    covariances_ : shaped as in scikit-learn for its four names, and otherwise (components, columns, columns)
    reg_covar_ : (columns,), what was added
    mean_prior_, mean_precision_prior_, covariance_prior_ : the priors' numbers
    degenerate_ : empty, or which component has collapsed; the likelihood and the BIC then mean nothing
    labels_ : (rows,), the likeliest component of each training row
    """

    _: KW_ONLY
    covariance_type: str = "full"
    covariance_prior_rows: float = 1.0
    noise: bool = False

    program = staticmethod(program)
    methods: ClassVar = {"em": KERNEL, "variational": KERNEL, "gibbs": GIBBS, "svi": SVI, "nuts": NUTS}
    start_rules: ClassVar = STARTS | {"hierarchical": hierarchical_start}
    fits_side_by_side = True
    remedy = (
        "Try fewer components, a simpler covariance_type, noise=True for stray rows, or method='variational'."
    )

    @property
    def has_noise(self) -> bool:
        return "noise_box_" in vars(self)

    @property
    def model_(self) -> GaussianModel:
        usual = *self._model_basics(), self._scales, self.covariance_type, self.covariance_prior_rows
        if not self.has_noise:
            return GaussianModel(*usual)
        box = self.tensor_maker(self.noise_box_)
        return NoisyModel(partial(noisy_program, box=box), *usual[1:], box=box)

    def outcome_names(self) -> pd.Index:
        names = super().outcome_names()
        return pd.Index([*names[:-1], -1], name=names.name) if self.has_noise else names

    def label_rows(self, rows: DenseRows) -> np.ndarray:
        labels = super().label_rows(rows)
        return np.where(labels == self._n_components, -1, labels) if self.has_noise else labels

    def check_settings(self) -> None:
        super().check_settings()
        require_number("covariance_prior_rows", self.covariance_prior_rows, positive=True)
        if self.noise not in (False, True):
            raise ValueError(f"noise must be True or False, not {self.noise!r}.")
        conjugate = self.fitted_by in ("variational", "gibbs")
        others = {
            f"method={self.method_name!r}": conjugate,
            "covariates": self.covariates is not None,
            "fixed": self.fixed,
        }
        for name in (name for name, given in others.items() if given and self.noise):
            raise ValueError(f"noise=True does not go with {name}; StudentTMixture also withstands outliers.")
        require_choice("covariance_type", self.covariance_type, FAMILIES)
        if (
            ALIASES.get(self.covariance_type, self.covariance_type)
            not in self.usual_grid()["covariance_type"]
        ):
            families = f"full, tied, diag, spherical, {', '.join(CONJUGATE)}"
            raise ValueError(
                f"method={self.method!r} needs a conjugate prior, which only these have: {families}."
            )

    def usual_grid(self) -> dict[str, Sequence[object]]:
        families = CONJUGATE if self.method in ("variational", "gibbs") else MCLUST_NAMES
        return {"covariance_type": families, **super().usual_grid()}

    @property
    def _n_components(self) -> int:
        return super()._n_components - (self.is_fitted and self.has_noise)

    def _learn_labels(self, y: ArrayLike | None, weights: np.ndarray) -> np.ndarray | None:
        if (codes := super()._learn_labels(y, weights)) is not None and self.noise:
            raise ValueError(
                "noise=True does not go with a fit to labels; pass use_labels=False to ignore y."
            )
        return codes

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        """A constant column gets the width at which the noise is as dense as a Gaussian."""
        super()._calibrate(matrix, weights)
        if self.noise:
            low, high = np.nanmin(matrix, axis=0), np.nanmax(matrix, axis=0)
            margin = (low == high) * np.sqrt(np.pi / 2 * np.maximum(self.reg_covar_, self.resolution_))
            self.noise_box_ = np.array([low - margin, high + margin])

    def _describe(self) -> pd.DataFrame:
        """The noise's row is blank, since the centre of its box says nothing of its rows."""
        names = component_names(self)
        return super()._describe()[names != "noise"].reindex(names)

    def _simulate(self, n_samples: int) -> tuple[Data, np.ndarray]:
        rows, components = super()._simulate(n_samples)
        return rows, np.where(components == self._n_components, -1, components)

    @property
    def _diagonal(self) -> bool:
        return FAMILIES[self.covariance_type].diagonal

    @property
    def _matrices_if_diagonal(self) -> int:
        if isinstance(self.init, str) and self.init == "hierarchical":  # its clusters have full covariances
            return 4
        return matrices_in_results(self.covariance_type)
