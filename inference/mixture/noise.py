"""One more component, which is uniform and has no parameters (Banfield and Raftery, 1993). It comes last."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from inference.data import DenseRows
from inference.mixture.em import Likelihood
from inference.mixture.gaussian import GaussianLikelihood, Gaussians, Moments


@dataclass(frozen=True)
class NoisyLikelihood(Likelihood[DenseRows, Gaussians, Moments]):
    inner: GaussianLikelihood
    log_widths: Tensor  # (columns,): of the box that the noise fills

    def log_density(self, components: Gaussians, rows: DenseRows) -> Tensor:
        return self._with_noise(self.inner.log_density(components, rows), rows)

    def summarise(self, rows: DenseRows, responsibilities: Tensor) -> Moments:
        return self.inner.summarise(rows, responsibilities[:-1])

    def estimate(self, statistics: Moments) -> Gaussians:
        return self.inner.estimate(statistics)

    def improve(self, statistics: Moments, previous: Gaussians) -> Gaussians:
        return self.inner.improve(statistics, previous)

    def evaluate(self, components: Gaussians, rows: DenseRows) -> tuple[Tensor, Callable[[Tensor], Moments]]:
        log_density, summarise = self.inner.evaluate(components, rows)
        return self._with_noise(log_density, rows), lambda responsibilities: summarise(responsibilities[:-1])

    def numbers_per_row(self, rows: DenseRows, n_components: int) -> int:
        return self.inner.numbers_per_row(rows, n_components)

    def _with_noise(self, log_density: Tensor, rows: DenseRows) -> Tensor:
        log_volume = (
            (~rows.values.isnan()).to(log_density) @ self.log_widths
            if rows.has_gaps
            else self.log_widths.sum()
        )
        return torch.cat([log_density, -log_volume.expand(1, len(rows))])
