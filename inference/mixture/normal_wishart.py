"""The conjugate prior of Gaussian components, for variational Bayes and Gibbs sampling.

    precision ~ Wishart(degrees, inverse(scatter))        mean ~ Normal(centre, inverse(count precision))

In a diagonal family each variance is the one-dimensional case, Gamma(degrees / 2, scatter / 2). There
is one precision, or one for each component, as the family says.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from inference.data import DenseRows
from inference.mixture.bayes import ConjugateLikelihood
from inference.mixture.covariance import rounding_ridge
from inference.mixture.gaussian import GaussianLikelihood, Gaussians, Moments, outer
from inference.tensors import log_gamma_draws, normal


@dataclass(frozen=True)
class NormalWishart:
    centres: Tensor  # (components, columns)
    counts: Tensor  # (components,)
    degrees: Tensor  # (components or 1,)
    scatter: Tensor  # (components or 1, columns, columns), or (components or 1, columns or 1)

    def given(self, moments: Moments, shared: bool) -> Self:
        counts, diagonal = self.counts + moments.counts, self.scatter.dim() == 2
        pull = (moments.counts / counts)[:, None] * (moments.means - self.centres)
        scatter = moments.scatter + outer(pull * self.counts[:, None], moments.means - self.centres, diagonal)
        scatter, rows = (
            (scatter.sum(0, keepdim=True), moments.counts.sum()) if shared else (scatter, moments.counts)
        )
        if diagonal and self.scatter.shape[1] == 1:
            scatter, rows = scatter.sum(1, keepdim=True), rows * scatter.shape[1]
        if not diagonal:
            lacking = rounding_ridge(scatter) - self.scatter.diagonal(dim1=1, dim2=2)
            scatter = scatter + lacking.clamp_min(0).diag_embed()
        return type(self)(self.centres + pull, counts, self.degrees + rows, self.scatter + scatter)

    @cached_property
    def matrices(self) -> Tensor:
        """The scatter as (components or 1, Wisharts in a component, size, size)."""
        return self.scatter[..., None, None] if self.scatter.dim() == 2 else self.scatter[:, None]

    @cached_property
    def shapes(self) -> Tensor:
        """(components or 1, size): those of the gamma variables in Bartlett's decomposition."""
        return (self.degrees[:, None] - torch.arange(self.matrices.shape[2], device=self.degrees.device)) / 2

    def log_normaliser(self) -> Tensor:
        gammas = (
            self.shapes.lgamma().sum(1, keepdim=True)
            - self.degrees[:, None] / 2 * (self.matrices / 2).slogdet()[1]
        )
        return gammas.sum() - self.centres.shape[1] / 2 * self.counts.log().sum()

    def gaussians(self, covariances: Tensor) -> Gaussians:
        """From covariances that are shaped like `matrices`."""
        if self.scatter.dim() == 2:
            return Gaussians(self.centres, covariances[..., 0, 0].expand_as(self.centres))
        return Gaussians(self.centres, covariances[:, 0].expand(len(self.centres), -1, -1))


@dataclass(frozen=True)
class ExpectedGaussians(Gaussians):
    discount: Tensor  # (components,): what uncertainty takes off each log density

    @property
    def offset(self) -> Tensor:
        return -self.discount


@dataclass(frozen=True)
class BayesianGaussianLikelihood(GaussianLikelihood, ConjugateLikelihood):
    prior: NormalWishart

    def posterior(self, statistics: Moments) -> NormalWishart:
        return self.prior.given(statistics, self.family.shared)

    def estimate(self, statistics: Moments) -> Gaussians:
        """The posterior means of the means and of the precisions."""
        posterior = self.posterior(statistics)
        return posterior.gaussians(posterior.matrices / posterior.degrees[:, None, None, None])

    def improve(self, statistics: Moments, previous: Gaussians | None) -> Gaussians:
        return self.estimate(statistics)

    def expected(self, statistics: Moments) -> tuple[ExpectedGaussians, float]:
        posterior, point, n_columns = (
            self.posterior(statistics),
            self.estimate(statistics),
            statistics.means.shape[1],
        )
        log_gap = (posterior.degrees[:, None] / 2).log() - posterior.shapes.digamma()
        gaussians = ExpectedGaussians(
            point.means, point.covariances, n_columns / 2 * (log_gap.mean(1) + 1 / posterior.counts)
        )
        gap = statistics.means - point.means
        spread = statistics.scatter + outer(gap * statistics.counts[:, None], gap, point.diagonal)
        fit = statistics.counts @ gaussians.log_peak - (gaussians.precisions * spread).sum() / 2
        constant = statistics.counts.sum() * n_columns / 2 * math.log(2 * math.pi)
        return gaussians, float(fit + constant - posterior.log_normaliser() + self.prior.log_normaliser())

    def draw(self, statistics: Moments, generator: torch.Generator) -> Gaussians:
        posterior = self.posterior(statistics)
        matrices = posterior.matrices
        roots = (
            2 * log_gamma_draws(posterior.shapes[:, None].expand(matrices.shape[:3]), generator).exp()
        ).sqrt()
        bartlett = normal(matrices.shape, matrices, generator).tril(-1) + roots.diag_embed()
        root = torch.linalg.solve_triangular(bartlett, torch.linalg.cholesky(matrices).mT, upper=False)
        drawn = posterior.gaussians(root.mT @ root)
        noise = drawn.noise(torch.arange(len(drawn.means), device=root.device), generator)
        return Gaussians(drawn.means + noise / posterior.counts[:, None].sqrt(), drawn.covariances)

    def complete(
        self, components: Gaussians, rows: DenseRows, drawn: Tensor, generator: torch.Generator
    ) -> DenseRows:
        """A draw of the whole row, moved by what its observed cells say, is a draw given those cells."""
        if not rows.has_gaps:
            return rows
        noise = components.noise(drawn, generator)
        given = components.condition(rows.values - noise).residuals[
            drawn, torch.arange(len(rows), device=drawn.device)
        ]
        return replace(
            rows,
            values=torch.where(rows.values.isnan(), components.means[drawn] + noise + given, rows.values),
        )
