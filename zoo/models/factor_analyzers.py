"""The mixture of factor analysers (Ghahramani and Hinton, 1996).

Each row comes from one component, within which it varies along a few directions, and by noise in each column.

    z_i ~ Categorical(weights)                                          for each row i
    f_i ~ Normal(0, identity)                                           of `n_factors` dimensions
    x_i ~ Normal(means[z_i] + loadings[z_i] f_i, diag(noise[z_i]))

The program integrates the factors f out, which leaves the covariance loadings loadings' + diag(noise). Its
priors are weak ones on the data's scale, as for the Gaussian mixture. EM and SVI leave them out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import ClassVar

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides.charts import Chart, Positive, Shift
from guides.gaussians import inverse, mean_chart
from guides.point import Sites
from inference.data import DenseRows
from inference.mixture.covariance import FAMILIES
from inference.mixture.em import MixtureEM, MixtureParameters
from inference.mixture.factors import Analysers, FactorLikelihood, procrustes_rotation
from inference.relabelling import Relabeller
from zoo.basics.arguments import require_integer
from zoo.data.tables.encoding import Data, Matrix
from zoo.estimators.gaussians import GaussianEstimator
from zoo.estimators.registry import register
from zoo.fitting.methods import KERNEL, NUTS, SVI
from zoo.fitting.model import Results
from zoo.modelling.gaussians import EllipticalModel
from zoo.modelling.holding import GaussianHolding


def program(x: Tensor, n_factors: int, centres: Tensor, variances: Tensor, strength: float) -> None:
    """`x` is rows x columns. `centres` and `variances` are components x columns, and scale the priors."""
    weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(len(centres))))
    spread = variances.sqrt()[..., None].expand(-1, -1, n_factors)
    loadings = pyro.sample("loadings", dist.Normal(0, spread).to_event(3))  # components x columns x factors
    noise = pyro.sample("noise", dist.LogNormal(variances.log(), 3).to_event(2))
    roots = torch.linalg.cholesky(loadings @ loadings.mT + noise.diag_embed())  # of the covariances
    means = pyro.sample(
        "means", dist.MultivariateNormal(centres, scale_tril=roots / strength**0.5).to_event(1)
    )
    with pyro.plate("rows", len(x)):
        z = pyro.sample("z", dist.Categorical(weights))
        mean, root = Vindex(means)[..., z, :], Vindex(roots)[..., z, :, :]
        pyro.sample("x", dist.MultivariateNormal(mean, scale_tril=root), obs=x)


@dataclass(frozen=True)
class FactorModel(EllipticalModel[Analysers]):
    n_factors: int

    kernels: ClassVar = {"em": MixtureEM}
    flat_priors = ("weights", "loadings", "noise", "means")

    def run(self, rows: DenseRows) -> None:
        centres, variances = (
            each.expand(self.n_components, -1) for each in (self.scales.centre, self.scales.variances)
        )
        self.program(rows.values, self.n_factors, centres, variances, self.scales.strength)

    @property
    def own_dimensions(self) -> int:
        return self.n_factors + 1

    def likelihood(self) -> FactorLikelihood:
        return FactorLikelihood(FAMILIES["full"], self.scales.ridge, self.n_factors)

    def relabeller(self, rows: DenseRows) -> Relabeller[MixtureParameters[Analysers]]:
        return replace(super().relabeller(rows), rotation=procrustes_rotation)

    def holding(self) -> GaussianHolding:
        return GaussianHolding(self.fixed.values["means"])

    def precisions(self, sites: Sites) -> Tensor:
        return inverse(self.from_sites(sites).components.covariances)

    def charts(self, components: Analysers) -> dict[str, Chart]:
        return {
            "loadings": Shift(components.loadings, components.variances.sqrt()[..., None] / 2),
            "noise": Positive(components.noise_variances),
            "means": mean_chart(components.means, components.covariances),
        }

    def from_sites(self, sites: Sites) -> MixtureParameters[Analysers]:
        return self.mixing.from_sites(sites, Analysers.of(sites["means"], sites["loadings"], sites["noise"]))

    def results(self, parameters: MixtureParameters[Analysers]) -> dict[str, Tensor]:
        components = {each.name: getattr(parameters.components, each.name) for each in fields(Analysers)}
        return {**self.mixing.results(parameters), **components}

    def from_results(self, result: Results) -> MixtureParameters[Analysers]:
        return self.mixing.from_results(result, Analysers(*(result(each.name) for each in fields(Analysers))))

    def n_free_parameters(self) -> int:
        n_columns, rotations = self.n_columns, self.n_factors * (self.n_factors - 1) // 2
        covariance = min(n_columns * (1 + self.n_factors) - rotations, n_columns * (n_columns + 1) // 2)
        return self.n_components * (n_columns + covariance)


@register
@dataclass(eq=False, repr=False)
class MixtureOfFactorAnalyzers(GaussianEstimator[Analysers]):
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

    program = staticmethod(program)
    methods: ClassVar = {"em": KERNEL, "svi": SVI, "nuts": NUTS}

    @property
    def model_(self) -> FactorModel:
        return FactorModel(*self._model_basics(), self._scales, self.n_factors)

    def check_settings(self) -> None:
        super().check_settings()
        require_integer("n_factors", self.n_factors, least=0)

    def usual_grid(self) -> dict[str, Sequence[object]]:
        return {"n_factors": (1, 2, 3), **super().usual_grid()}

    def can_fix(self, name: str) -> bool:
        return name in ("weights", "means")

    def complete_parameters(self, given: Mapping[str, Data]) -> Mapping[str, Data]:
        if not {"loadings", "noise_variances"} <= given.keys() or np.ndim(given["loadings"]) != 3:
            raise ValueError(
                "from_parameters needs noise_variances, and loadings of components x columns x factors."
            )
        loadings, noise = np.asarray(given["loadings"]), np.asarray(given["noise_variances"])
        return {**given, "covariances": loadings @ loadings.mT + noise[..., None] * np.eye(noise.shape[-1])}

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        if self.n_factors >= matrix.shape[1]:
            raise ValueError(f"n_factors={self.n_factors} must be less than n_features={matrix.shape[1]}.")
        super()._calibrate(matrix, weights)
