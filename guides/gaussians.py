"""The Gaussian mixtures' distributions, charts and guides.

A symmetric matrix is (..., columns, columns). A diagonal one is given by a single row, (..., 1, columns), and
a multiple of the identity by (..., 1, 1), so that wide data never needs a whole matrix.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Size, Tensor
from torch.distributions import Transform, biject_to, transform_to

from guides.charts import Chart, Positive, PositiveDefinite, Shift
from guides.distributions import Pathwise
from guides.point import PointGuide, Sites


def gaussian(mean: Tensor, precision: Tensor) -> TorchDistribution:
    """Pyro's multivariate normal, or its independent normals if the precision is diagonal."""
    if is_diagonal(precision):
        return dist.Normal(mean, precision[..., 0, :].rsqrt()).to_event(1)
    return dist.MultivariateNormal(mean, precision_matrix=precision, validate_args=False)


def wishart(degrees: Tensor, scatter: Tensor) -> TorchDistribution:
    """The precision whose mean is degrees x inverse(scatter). A diagonal has a gamma for each item."""
    if is_diagonal(scatter):
        return dist.Gamma(degrees[..., None, None] / 2, scatter / 2).to_event(2)
    return Wishart(degrees, precision_matrix=scatter, validate_args=False)


def is_diagonal(matrices: Tensor) -> bool:
    return matrices.shape[-2] == 1


def as_matrices(values: Tensor) -> Tensor:
    """From the kernels' layout, in which diagonals are (components, columns)."""
    return values[:, None] if values.dim() == 2 else values


def inverse(matrices: Tensor) -> Tensor:
    return 1 / matrices if is_diagonal(matrices) else torch.cholesky_inverse(torch.linalg.cholesky(matrices))


class _Definite(type(constraints.positive_definite)):  # type: ignore[misc]
    """torch's constraint, which has no bijection, under a name of our own that can be given one."""


class Wishart(dist.Wishart):
    """Pyro's Wishart, with a support that NUTS and the autoguides can map to. It takes the same arguments."""

    support = _Definite()

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self._bartlett_sampling(Size(sample_shape))  # torch's own calls sound draws singular


class _FromTriangle(Transform):
    """A vector to L L'. It holds the logarithms of L's diagonal, and then the entries below the diagonal."""

    domain, codomain, bijective = constraints.real_vector, Wishart.support, True

    def _call(self, x: Tensor) -> Tensor:
        size = self.forward_shape(x.shape)[-1]
        factor = x[..., :size].exp().diag_embed()
        factor[..., *torch.tril_indices(size, size, -1, device=x.device)] = x[..., size:]
        return factor @ factor.mT

    def _inverse(self, y: Tensor) -> Tensor:
        factor, size = torch.linalg.cholesky(y), y.shape[-1]
        below = factor[..., *torch.tril_indices(size, size, -1, device=y.device)]
        return torch.cat([factor.diagonal(dim1=-2, dim2=-1).log(), below], -1)

    def log_abs_det_jacobian(self, x: Tensor, y: Tensor) -> Tensor:
        size = y.shape[-1]
        return size * math.log(2) + (x[..., :size] * torch.arange(size + 1, 1, -1, device=x.device)).sum(-1)

    def forward_shape(self, shape: Size) -> Size:
        size = math.isqrt(2 * shape[-1])
        return Size((*shape[:-1], size, size))

    def inverse_shape(self, shape: Size) -> Size:
        return Size((*shape[:-2], shape[-1] * (shape[-1] + 1) // 2))


for _registry in (biject_to, transform_to):
    _registry.register(_Definite, lambda _: _FromTriangle())


def definite_chart(matrices: Tensor) -> Chart:
    return Positive(matrices) if is_diagonal(matrices) else PositiveDefinite(torch.linalg.cholesky(matrices))


def mean_chart(means: Tensor, covariances: Tensor) -> Chart:
    """A unit step is one standard deviation."""
    return Shift(
        means, covariances[:, 0].sqrt() if is_diagonal(covariances) else torch.linalg.cholesky(covariances)
    )


@dataclass(frozen=True)
class Turn(Chart):
    """Axes, in the columns of a matrix. Two axes of very different variance turn towards each other
    slowly."""

    variances: Tensor  # (components, columns)

    def __call__(self, free: Tensor) -> Tensor:
        return self.start + self.start @ (self._steps * free)

    def inverse(self, value: Tensor) -> Tensor:
        return self.start.mT @ (value - self.start) / self._steps

    def log_volume(self, free: Tensor) -> Tensor:
        return self._steps.log().sum()

    @cached_property
    def _steps(self) -> Tensor:
        steps = (-(self.variances[:, None] / self.variances[:, :, None]).log().abs() / 2).exp()
        return (steps.amin(0) if len(self.start) == 1 else steps) / self.start.shape[1] ** 0.5


class GaussianGuide(PointGuide):
    """A point mass whose optimum has `ridge` added to each covariance, as EM's has.

    The ridge belongs to the fitting and not to the model: no objective has EM's ridged update as its
    maximum. That update is where the gradient of the log-likelihood balances the gradient of
    -count_k trace(ridge precision_k) / 2 at fixed counts, so the guide adds that gradient, and
    nothing to the ELBO's value.
    """

    def __init__(
        self,
        charts: Mapping[str, Chart],
        precisions: Callable[[Sites], Tensor],
        ridge: Tensor,
        total_weight: float,
        shares: Callable[[Sites], Tensor] | None = None,
    ) -> None:
        """`shares` gives each component's share of the rows, if at the optimum that is not its weight."""
        super().__init__(charts)
        self.shares = shares
        self.precisions, self.ridge, self.total_weight = precisions, ridge, total_weight

    def forward(self, rows: Tensor | None = None) -> dict[str, Tensor]:
        sites = super().forward(rows)
        with torch.no_grad():
            shares = sites["weights"] if self.shares is None else self.shares(sites)
        pull = self.penalty(sites, shares.detach())
        pyro.factor("ridge", pull - pull.detach(), has_rsample=True)
        return sites

    def penalty(self, sites: Sites, weights: Tensor) -> Tensor:
        precisions = self.precisions(sites)
        diagonals = precisions[:, 0] if is_diagonal(precisions) else precisions.diagonal(dim1=1, dim2=2)
        weights = weights[: len(sites["means"])]  # noise has no covariance
        return self.total_weight * (weights[:, None] * diagonals * self.ridge).sum() / 2


class NormalWishartFactor(torch.nn.Module):
    """q(precisions) q(means | precisions), with free arguments."""

    def __init__(self, centres: Tensor, counts: Tensor, degrees: Tensor, scatter: Tensor) -> None:
        super().__init__()
        typical = scatter / degrees[:, None, None]
        charts = {"centres": mean_chart(centres, typical), "counts": Positive(counts)}
        self.arguments = PointGuide(
            charts | {"degrees": Positive(degrees), "typical": definite_chart(typical)}
        )

    def forward(self) -> None:
        free = self.arguments.values()
        twins = free, {key: value.detach() for key, value in free.items()}
        laws = (wishart(q["degrees"], q["typical"] * q["degrees"][:, None, None]) for q in twins)
        precisions = pyro.sample("precisions", Pathwise(*(law.to_event(1) for law in laws)))
        laws = (gaussian(q["centres"], q["counts"][:, None, None] * precisions) for q in twins)
        pyro.sample("means", Pathwise(*(law.to_event(1) for law in laws)))
