"""Gaussian components whose covariances belong to one of the 14 families.

Six families have one free covariance, or one for each component, and a conjugate prior. With s^2 the
columns' variances over K^(2 / columns):

    precision ~ Wishart(columns + 2, diag(1 / s^2))        or Gamma(3/2, s^2 / 2) for each variance

The other eight are built from log-normal volumes and shapes, and uniformly random axes.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from guides.charts import Chart, Shift
from guides.gaussians import Turn, definite_chart, inverse, precision_law
from guides.topics import Sites
from inference.mixture.covariance import ALIASES, FAMILIES, CovarianceFamily
from inference.mixture.em import MixtureParameters
from inference.mixture.gaussian import GaussianLikelihood, Gaussians
from inference.mixture.normal_wishart import NormalWishart
from zoo.basics.arguments import require_choice
from zoo.models.shared.gaussians import GaussianBase

CONJUGATE = ("EII", "VII", "EEI", "VVI", "EEE", "VVV")
LOG_SPREAD = 3.0  # of the priors on log-volumes and log-shapes


@dataclass(eq=False, repr=False)
class WithFamily(GaussianBase):
    _: KW_ONLY
    covariance_type: str = "full"

    covariances_: np.ndarray = field(init=False)

    @property
    def _code(self) -> str:
        return ALIASES.get(self.covariance_type, self.covariance_type)

    @property
    def _family(self) -> CovarianceFamily:
        return FAMILIES[self.covariance_type]

    def _check_settings(self) -> None:
        super()._check_settings()
        require_choice("covariance_type", self.covariance_type, FAMILIES)

    def _one_unit(self) -> bool:
        return self._family.isotropic

    def _diagonal(self) -> bool:
        return self._family.diagonal

    def _likelihood(self) -> Any:
        return GaussianLikelihood(self._family, self._tensor(self.reg_covar_))

    def _conjugate_prior(self) -> NormalWishart:
        family, variances = self._family, self._prior_variances()
        centres = self._tensor(self.column_means_).expand(self._n_components, -1)
        scatter = (
            variances.mean(0, keepdim=True)
            if family.isotropic
            else variances
            if family.diagonal
            else variances.diag()
        )
        degrees = variances.new_full(
            (1 if family.shared else len(centres),), 3 if family.diagonal else len(variances) + 2
        )
        counts = variances.new_full((len(centres),), self.mean_precision_prior)
        return NormalWishart(centres, counts, degrees, scatter.expand(len(degrees), *scatter.shape))

    def _covariance_priors(self) -> dict[str, Any]:
        if self._code in CONJUGATE:
            prior = self._conjugate_prior()
            return {"precisions": precision_law(prior.degrees, prior.scatter)}
        logs = self._prior_variances().log()
        volumes, shapes, axes = ({"I": 0, "E": 1, "V": self._n_components}[letter] for letter in self._code)
        priors = {
            "log_volumes": dist.Normal(logs.mean().expand(volumes, 1), LOG_SPREAD).to_event(2),
            "log_shapes": dist.Normal(logs.new_zeros(shapes, len(logs)), LOG_SPREAD).to_event(2),
        }
        return priors | (
            {"axes": dist.Normal(logs.new_zeros(axes, len(logs), len(logs)), 1).to_event(3)} if axes else {}
        )

    def _covariances(self, sites: Sites) -> Tensor:
        if self._code in CONJUGATE:
            covariances = inverse(sites["precisions"])
        else:
            covariances = (
                sites["log_volumes"] + sites["log_shapes"] - sites["log_shapes"].mean(1, keepdim=True)
            ).exp()
            if "axes" in sites:
                axes = torch.linalg.qr(sites["axes"])[0]
                covariances = axes * covariances[:, None] @ axes.mT
        return covariances.expand(self._n_components, *[len(self.column_means_)] * (covariances.dim() - 1))

    def _covariance_charts(self, components: Gaussians) -> dict[str, Chart]:
        family = self._family
        if self._code in CONJUGATE:
            covariances = components.covariances[
                : 1 if family.shared else None, : 1 if family.isotropic else None
            ]
            return {"precisions": definite_chart(inverse(covariances))}
        variances, axes = family.decompose(components.covariances)
        volumes = variances.log().mean(1, keepdim=True)
        charts: dict[str, Chart] = {
            "log_volumes": Shift(volumes[: 1 if family.volume == "E" else None]),
            "log_shapes": Shift((variances.log() - volumes)[: 1 if family.shape == "E" else None]),
        }
        return charts if axes is None else charts | {"axes": Turn(axes, variances)}

    def _from_sites(self, sites: Mapping[str, Tensor]) -> MixtureParameters:
        return MixtureParameters(sites["weights"], Gaussians(sites["means"], self._covariances(sites)))

    def _results(self, parameters: MixtureParameters) -> dict[str, Tensor]:
        covariances, family = parameters.components.covariances, self._family
        if self.covariance_type in ALIASES:  # scikit-learn's shapes
            covariances = (
                covariances[0] if family.shared else covariances[:, 0] if family.isotropic else covariances
            )
        elif family.diagonal:
            covariances = covariances.diag_embed()
        return {
            "weights": parameters.weights,
            "means": parameters.components.means,
            "covariances": covariances,
        }

    def _parameters(self) -> MixtureParameters:
        means, covariances = self._tensor(self.means_), self._tensor(self.covariances_)
        if not self._family.diagonal:
            covariances = covariances.expand(len(means), -1, -1)
        elif covariances.dim() != 2:
            covariances = (
                covariances[:, None].expand_as(means)
                if covariances.dim() == 1
                else covariances.diagonal(dim1=1, dim2=2)
            )
        return MixtureParameters(self._tensor(self.weights_), Gaussians(means, covariances))

    def _n_component_parameters(self) -> int:
        return self.means_.size + self._family.n_parameters(*self.means_.shape)

    def _plant_family(self, weights: list[float], means: list[list[float]]) -> Self:
        scatter = self._tensor([[[1, 0.5], [0.5, 0.8]], [[0.4, -0.2], [-0.2, 1]], [[0.7, 0], [0, 0.3]]])[
            : len(weights)
        ]
        scatter = scatter.diagonal(dim1=1, dim2=2) if self._family.diagonal else scatter
        covariances = self._family.estimate(scatter.new_ones(len(weights)), scatter, scatter.new_zeros(2))
        model = self._plant_gaussians({"covariance_type": self.covariance_type}, means, weights=weights)
        model._store(MixtureParameters(self._tensor(weights), Gaussians(self._tensor(means), covariances)))
        return model

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        truth = self._plant_family([0.45, 0.3, 0.25], [[0.0, 0.0], [5.0, 0.0], [1.0, 5.0]])
        return truth, 4000, {"weights": 0.04, "means": 0.15, "covariances": 0.2}  # five standard errors
