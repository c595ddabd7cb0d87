"""Guides for finite mixtures. For EM the program sums out each row's component, so only globals are left."""

from collections.abc import Mapping
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor

from guides.charts import Chart, Constrained, Positive, PositiveDefinite, Shift, Simplex
from guides.point import PointGuide


def weights_chart(weights: Tensor) -> Chart:
    return Simplex(weights.clamp_min(1e-30).log())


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


class Factor(torch.nn.Module):
    """A distribution of the same class as `start`, whose arguments are free."""

    def __init__(self, start: Any) -> None:
        super().__init__()
        start = getattr(start, "base_dist", start)
        self.kind = type(start)
        charts = start.charts() if hasattr(start, "charts") else self._charts(start)
        self.arguments = PointGuide(charts)

    def forward(self, name: str) -> None:
        """Gradients reach the arguments through the draw alone, so that their noise vanishes at the
        optimum."""
        arguments = self.arguments.values()
        value = self.kind(**arguments).rsample()
        held = self.kind(**{key: argument.detach() for key, argument in arguments.items()})
        pyro.sample(name, dist.Delta(value, held.log_prob(value).sum(), value.dim(), validate_args=False))

    @staticmethod
    def _charts(start: Any) -> dict[str, Chart]:
        return {key: Constrained(getattr(start, key), rule) for key, rule in start.arg_constraints.items()}


class MeanFieldGuide(torch.nn.Module):
    """The family of variational Bayes: a conjugate factor for each site, and a categorical for each row."""

    def __init__(self, posteriors: Mapping[str, Any], logits: Tensor, row_weights: Tensor) -> None:
        super().__init__()
        self.factors = torch.nn.ModuleDict({name: Factor(start) for name, start in posteriors.items()})
        self.logits, self.row_weights = torch.nn.Parameter(logits), row_weights

    def forward(self, rows: Tensor | None = None) -> None:
        for name, factor in self.factors.items():
            factor(name)
        chosen = slice(None) if rows is None else rows
        weights = self.row_weights[chosen]
        with pyro.plate("rows", len(weights)), poutine.scale(scale=weights * len(self.logits) / len(weights)):
            pyro.sample("z", dist.Categorical(logits=self.logits[chosen]), infer={"enumerate": "parallel"})
