"""The Gaussian mixture's distributions, charts and guides."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from guides.charts import Chart, Positive, PositiveDefinite, Shift
from guides.observations import Row
from guides.point import PointGuide


def inverse(matrices: Tensor) -> Tensor:
    """Of positive definite matrices, or of their diagonals."""
    return 1 / matrices if matrices.dim() == 2 else torch.cholesky_inverse(torch.linalg.cholesky(matrices))


def root(covariances: Tensor) -> Tensor:
    return covariances.sqrt() if covariances.dim() == 2 else torch.linalg.cholesky(covariances)


def normal(means: Tensor, roots: Tensor) -> Any:
    """`roots` are standard deviations, shaped like the means, or Cholesky factors."""
    if roots.dim() == means.dim():
        return dist.Normal(means, roots).to_event(1)
    return dist.MultivariateNormal(means, scale_tril=roots)


class Wishart(dist.Wishart):
    def rsample(self, sample_shape: Any = ()) -> Tensor:
        return self._bartlett_sampling(torch.Size(sample_shape))  # torch's own calls sound draws singular


def precision_law(degrees: Tensor, scatter: Tensor) -> Any:
    """Wishart(degrees, inverse(scatter)), or a gamma for each item of a diagonal."""
    if scatter.dim() == 2:
        return dist.Gamma(degrees[:, None] / 2, scatter / 2).to_event(2)
    return Wishart(degrees, scale_tril=root(inverse(scatter)), validate_args=False).to_event(1)


def mean_law(centres: Tensor, counts: Tensor, covariances: Tensor) -> Any:
    return normal(
        centres, root(covariances) / counts.sqrt().view(-1, *[1] * (covariances.dim() - 1))
    ).to_event(1)


class GaussianRow(Row):
    """Normal(means[component], covariances[component]). Cells that are NaN are integrated out."""

    def __init__(self, means: Tensor, covariances: Tensor, component: Tensor, n_rows: int) -> None:
        self.means, self.covariances = means, covariances
        super().__init__(component, n_rows, means.shape[1:])

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return normal(self.means[self.component], root(self.covariances)[self.component]).sample(sample_shape)

    def by_component(self, value: Tensor) -> Tensor:
        means, seen = self.means[:, None], ~value.isnan()
        if seen.all():
            return normal(means, root(self.covariances)[:, None]).log_prob(value)
        # A missing cell becomes an independent standard normal at its mean, whose density is then taken out.
        if self.covariances.dim() == 2:
            roots = torch.where(seen, self.covariances[:, None], 1).sqrt()
        else:
            identity = torch.eye(value.shape[1], dtype=value.dtype, device=value.device)
            roots = root(torch.where(seen[:, None] & seen[:, :, None], self.covariances[:, None], identity))
        stand_ins = (~seen).sum(1).to(value) * math.log(2 * math.pi) / 2
        return normal(means * seen, roots).log_prob(value.nan_to_num()) + stand_ins


def definite_chart(matrices: Tensor) -> Chart:
    return Positive(matrices) if matrices.dim() == 2 else PositiveDefinite(root(matrices))


@dataclass(frozen=True)
class Turn(Chart):
    """Axes, in the columns of a matrix. Two axes of very different variance turn towards each other
    slowly."""

    variances: Tensor  # (components, columns)

    def __call__(self, free: Tensor) -> Tensor:
        steps = (-(self.variances[:, None] / self.variances[:, :, None]).log().abs() / 2).exp()
        steps = steps.amin(0) if len(self.start) == 1 else steps
        return self.start + self.start @ (steps * free / free.shape[1] ** 0.5)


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
        covariances: Callable[[Any], Tensor],
        ridge: Tensor,
        total_weight: float,
    ) -> None:
        super().__init__(charts)
        self.covariances, self.ridge, self.total_weight = covariances, ridge, total_weight

    def forward(self, rows: Tensor | None = None) -> dict[str, Tensor]:
        sites = super().forward(rows)
        precisions = inverse(self.covariances(sites))
        diagonals = precisions if precisions.dim() == 2 else precisions.diagonal(dim1=1, dim2=2)
        pull = self.total_weight * (sites["weights"].detach()[:, None] * diagonals * self.ridge).sum() / 2
        pyro.factor("ridge", pull - pull.detach(), has_rsample=True)
        return sites


class NormalWishartFactor(torch.nn.Module):
    """q(precisions) q(means | precisions), with free arguments. See `mixtures.Factor` for the gradients."""

    def __init__(self, centres: Tensor, counts: Tensor, degrees: Tensor, scatter: Tensor) -> None:
        super().__init__()
        typical = scatter / degrees.view(-1, *[1] * (scatter.dim() - 1))
        charts = {"centres": Shift(centres, root(typical)), "counts": Positive(counts)}
        self.arguments = PointGuide(
            charts | {"degrees": Positive(degrees), "typical": definite_chart(typical)}
        )

    def forward(self, name: str) -> None:
        def laws(
            centres: Tensor, counts: Tensor, degrees: Tensor, typical: Tensor
        ) -> tuple[Any, Callable[[Tensor], Any]]:
            scatter = typical * degrees.view(-1, *[1] * (typical.dim() - 1))
            return precision_law(degrees, scatter), lambda precisions: mean_law(
                centres, counts, inverse(precisions)
            )

        arguments = self.arguments.values()
        free, held = laws(**arguments), laws(**{key: value.detach() for key, value in arguments.items()})
        precisions = free[0].rsample()
        means = free[1](precisions).rsample()
        for site, value, law in (("precisions", precisions, held[0]), ("means", means, held[1](precisions))):
            pyro.sample(site, dist.Delta(value, law.log_prob(value), value.dim(), validate_args=False))
