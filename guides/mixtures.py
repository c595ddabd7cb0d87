"""Guides for finite mixtures. The programs sum out each row's component, so only globals are left."""

import pyro
import torch
from torch import Tensor

from guides.charts import Chart, Positive, PositiveDefinite, Probability, Shift, Simplex
from guides.point import PointGuide


def weights_chart(weights: Tensor) -> Chart:
    return Simplex(weights.clamp_min(1e-30).log())


def bernoulli_charts(weights: Tensor, means: Tensor) -> dict[str, Chart]:
    return {"weights": weights_chart(weights), "means": Probability(means)}


def gaussian_charts(weights: Tensor, means: Tensor, covariances: Tensor) -> dict[str, Chart]:
    """`covariances` is (components or 1) x (columns x columns, or columns, or 1)."""
    if covariances.dim() == 2:
        return {
            "weights": weights_chart(weights),
            "means": Shift(means, covariances.sqrt()),
            "precisions": Positive(1 / covariances),
        }
    factor = torch.linalg.cholesky(covariances)
    return {
        "weights": weights_chart(weights),
        "means": Shift(means, factor),
        "precisions": PositiveDefinite(torch.linalg.cholesky(torch.cholesky_inverse(factor))),
    }


class GaussianGuide(PointGuide):
    """A point mass whose optimum has `ridge` added to each covariance, as EM's has.

    The ridge belongs to the fitting and not to the model: no objective has EM's ridged update as its
    maximum. That update is where the gradient of the log-likelihood balances the gradient of
    -count_k trace(ridge precision_k) / 2 at fixed counts, so the guide adds that gradient, and
    nothing to the ELBO's value.
    """

    def __init__(self, charts: dict[str, Chart], ridge: Tensor, total_weight: float) -> None:
        super().__init__(charts)
        self.ridge, self.total_weight = ridge, total_weight

    def forward(self, rows: Tensor | None = None) -> dict[str, Tensor]:
        sites = super().forward(rows)
        precisions = sites["precisions"]
        diagonals = precisions if precisions.dim() == 2 else precisions.diagonal(dim1=1, dim2=2)
        pull = self.total_weight * (sites["weights"].detach()[:, None] * diagonals * self.ridge).sum() / 2
        pyro.factor("ridge", pull - pull.detach(), has_rsample=True)
        return sites
