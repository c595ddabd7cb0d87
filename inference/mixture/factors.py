"""Factor analysers: Gaussians whose covariance is loadings loadings' + diag(noise).

Given the noise, the best loadings are leading eigenvectors of the scaled covariance, and EM's step for the
noise is then what they leave unexplained. Each of the two steps raises the likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from inference.mixture.em import MixtureParameters
from inference.mixture.gaussian import GaussianLikelihood, Gaussians, Moments
from inference.tensors import nonzero

INNER_STEPS = 3


@dataclass(frozen=True)
class Analysers(Gaussians):
    loadings: Tensor  # (components, columns, factors)
    noise_variances: Tensor  # (components, columns)

    @classmethod
    def of(cls, means: Tensor, loadings: Tensor, noise: Tensor) -> "Analysers":
        return cls(means, loadings @ loadings.mT + noise.diag_embed(), loadings, noise)


@dataclass(frozen=True)
class FactorLikelihood(GaussianLikelihood):
    n_factors: int

    def improve(self, statistics: Moments, previous: Gaussians | None) -> Analysers:
        covariances = super().improve(statistics, None).covariances
        variances = nonzero(covariances.diagonal(dim1=1, dim2=2))
        noise = previous.noise_variances if isinstance(previous, Analysers) else variances / 2
        for _ in range(INNER_STEPS):
            scale = noise.sqrt()[:, :, None]
            strengths, axes = torch.linalg.eigh(covariances / scale / scale.mT)
            leading = slice(axes.shape[2] - self.n_factors, None)
            loadings = (
                scale * axes[..., leading] * (strengths[:, None, leading] - 1).clamp_min(0).sqrt()
            ).flip(2)
            noise = torch.maximum(variances - loadings.square().sum(2), nonzero(self.ridge))
        return Analysers.of(statistics.means, loadings, noise)


def procrustes_rotation(
    draw: MixtureParameters[Analysers], reference: MixtureParameters[Analysers]
) -> Callable[[MixtureParameters[Analysers]], MixtureParameters[Analysers]]:
    """Return the function that rotates each component's factors so that the draw is closest to the reference.

    A rotation leaves the likelihood as it is, so a sampler's loadings would otherwise average to zero.
    """
    standardised = draw.components.loadings / reference.components.variances[..., None]
    left, _, right = torch.linalg.svd(standardised.mT @ reference.components.loadings)
    rotation = left @ right

    def rotate(parameters: MixtureParameters[Analysers]) -> MixtureParameters[Analysers]:
        components = parameters.components
        return replace(parameters, components=replace(components, loadings=components.loadings @ rotation))

    return rotate
