"""The built-in families. `smoothing` adds that much imaginary data to every component."""

import math
from collections.abc import Sequence
from typing import ClassVar

import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution as Distribution
from pyro.distributions import constraints
from torch import Tensor
from torch.distributions.constraints import Constraint

from inference.columns.family import Family, Values, side_by_side
from inference.tensors import floor_of, nonzero


class Gaussian(Family):
    """theta is the mean and the precision of the standardised column.

    The imaginary rows have the whole column's mean and variance, which puts a floor under each
    component's variance in the column's own units.
    """

    name = "gaussian"
    support = constraints.cat([constraints.real, constraints.positive], -1, [1, 1])

    def distribution(self, theta: Tensor) -> Distribution:
        return dist.Normal(self.mean + self.scale * theta[..., 0], self.scale * theta[..., 1].rsqrt())

    def prior_distribution(self, smoothing: float) -> Distribution:
        rows = torch.full_like(self.mean, smoothing)
        return NormalGamma(torch.zeros_like(rows), rows, (rows + 1) / 2, rows / 2)

    def statistics(self, x: Tensor) -> Tensor:
        standard = (x - self.mean) / self.scale
        return side_by_side(1, standard, standard.square())

    def coefficients(self, theta: Tensor) -> Tensor:
        mean, precision = theta.unbind(-1)
        return side_by_side(
            (precision.log() - precision * mean.square()) / 2, precision * mean, -precision / 2
        )

    def log_base(self, x: Tensor) -> Tensor:
        return -self.scale.log() - math.log(2 * math.pi) / 2

    def estimate(self, sums: Tensor) -> Tensor:
        _, mean, square = (sums / nonzero(sums[..., :1])).unbind(-1)
        rounding = 100 * torch.finfo(sums.dtype).eps * (1 + square)
        return side_by_side(mean, 1 / torch.maximum(square - mean.square(), rounding))

    def posterior(self, sums: Tensor) -> Distribution:
        count, total, _ = sums.unbind(-1)
        return NormalGamma(total / count, count, (count + 1) / 2, count / self.estimate(sums)[..., 1] / 2)

    def prior(self, smoothing: float) -> Tensor:
        return smoothing * side_by_side(1, torch.zeros_like(self.mean), 1)

    def collapsed(self, theta: Tensor) -> Tensor:
        mean, precision = theta.unbind(-1)
        return precision * 200 * torch.finfo(theta.dtype).eps * (1 + mean.square()) > 1  # at the floor

    def describe(self, theta: Tensor) -> dict[str | int, Tensor]:
        return {"mean": self.distribution(theta).mean, "sd": self.distribution(theta).stddev}


class Categorical(Family):
    """x is a level's number, and theta the levels' probabilities. `smoothing` is added to each count."""

    name = "categorical"
    support: ClassVar[Constraint] = constraints.simplex
    discrete = True

    def distribution(self, theta: Tensor) -> Distribution:
        return dist.Categorical(logits=nonzero(theta).log(), validate_args=False)

    def prior_distribution(self, smoothing: float) -> Distribution | None:
        return dist.Dirichlet(self.mean.new_full((len(self.mean), self.n_levels), 1 + smoothing))

    def statistics(self, x: Tensor) -> Tensor:
        return torch.nn.functional.one_hot(x.long(), self.n_levels).to(x)

    def nonzero_statistics(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return x.long()[:, None], torch.ones_like(x)[:, None]

    def coefficients(self, theta: Tensor) -> Tensor:
        return nonzero(theta).log()

    def probabilities(self, theta: Tensor) -> Tensor:
        """Of the levels, on the last axis."""
        return theta

    def estimate(self, sums: Tensor) -> Tensor:
        return nonzero(sums) / nonzero(sums).sum(-1, keepdim=True)

    def posterior(self, sums: Tensor) -> Distribution | None:
        return dist.Dirichlet(1 + sums, validate_args=False)

    def prior(self, smoothing: float) -> Tensor:
        return self.mean.new_full((len(self.mean), self.n_levels), smoothing)

    def describe(self, theta: Tensor) -> dict[str | int, Tensor]:
        return dict(enumerate(self.probabilities(theta).unbind(-1)))


class Bernoulli(Family):
    """theta is the probability of a one. `smoothing` is added to the counts of ones and of zeros."""

    name = "bernoulli"
    support = constraints.unit_interval
    discrete = True
    takes = "0 and 1"

    @staticmethod
    def accepts(x: Values) -> Values:
        return (x == 0) | (x == 1)

    def distribution(self, theta: Tensor) -> Distribution:
        return dist.Bernoulli(theta[..., 0])

    def prior_distribution(self, smoothing: float) -> Distribution:
        shape = torch.full_like(self.mean[:, None], 1 + smoothing)
        return dist.Beta(shape, shape).to_event(1)

    def statistics(self, x: Tensor) -> Tensor:
        return side_by_side(1, x)

    def coefficients(self, theta: Tensor) -> Tensor:
        eps = torch.finfo(theta.dtype).eps
        return side_by_side(torch.log1p(-theta[..., 0].clamp_max(1 - eps)), theta[..., 0].logit(eps))

    def estimate(self, sums: Tensor) -> Tensor:
        return (sums[..., 1:] / nonzero(sums[..., :1])).clamp(0, 1 - torch.finfo(sums.dtype).eps)

    def posterior(self, sums: Tensor) -> Distribution:
        return dist.Beta(1 + sums[..., 1:], 1 + (sums[..., :1] - sums[..., 1:]).clamp_min(0)).to_event(1)

    def prior(self, smoothing: float) -> Tensor:
        return smoothing * side_by_side(2, torch.ones_like(self.mean))


class Poisson(Family):
    """theta is the rate. The imaginary data is `smoothing` events, at the whole column's rate."""

    name = "poisson"
    discrete = True
    takes = "numbers that are not negative"

    @staticmethod
    def accepts(x: Values) -> Values:
        return x >= 0

    def distribution(self, theta: Tensor) -> Distribution:
        return dist.Poisson(theta[..., 0], validate_args=False)

    def prior_distribution(self, smoothing: float) -> Distribution:
        return dist.Gamma(1 + smoothing, smoothing / self.typical[:, None]).to_event(1)

    def statistics(self, x: Tensor) -> Tensor:
        return side_by_side(1, x)

    def coefficients(self, theta: Tensor) -> Tensor:
        return side_by_side(-theta[..., 0], theta[..., 0].log())

    def log_base(self, x: Tensor) -> Tensor:
        return -(x + 1).lgamma()

    def estimate(self, sums: Tensor) -> Tensor:
        return (sums[..., 1:] / nonzero(sums[..., :1])).clamp_min(floor_of(sums))

    def posterior(self, sums: Tensor) -> Distribution:
        return dist.Gamma(1 + sums[..., 1:], sums[..., :1]).to_event(1)

    def prior(self, smoothing: float) -> Tensor:
        return smoothing * side_by_side(1 / self.typical, 1)

    @property
    def typical(self) -> Tensor:
        """The columns' means. A column of zeros borrows from the others."""
        return torch.where(self.mean > 0, self.mean, self.mean.mean() + 1e-3)


class Exponential(Family):
    """theta is the rate. The imaginary data is `smoothing` rows at the whole column's mean."""

    name = "exponential"
    takes = Poisson.takes
    accepts = staticmethod(Poisson.accepts)

    def distribution(self, theta: Tensor) -> Distribution:
        return dist.Exponential(theta[..., 0])

    def prior_distribution(self, smoothing: float) -> Distribution:
        return dist.Gamma(
            1 + smoothing, smoothing * torch.where(self.mean > 0, self.mean, 1)[:, None]
        ).to_event(1)

    def statistics(self, x: Tensor) -> Tensor:
        return side_by_side(1, x)

    def coefficients(self, theta: Tensor) -> Tensor:
        return side_by_side(theta[..., 0].log(), -theta[..., 0])

    def estimate(self, sums: Tensor) -> Tensor:
        return nonzero(sums[..., :1]) / sums[..., 1:].clamp_min(floor_of(sums))

    def posterior(self, sums: Tensor) -> Distribution:
        return dist.Gamma(1 + sums[..., :1], sums[..., 1:]).to_event(1)

    def prior(self, smoothing: float) -> Tensor:
        return smoothing * side_by_side(1, torch.where(self.mean > 0, self.mean, 1))

    def collapsed(self, theta: Tensor) -> Tensor:
        return theta[..., 0] * torch.where(self.mean > 0, self.mean, 1) > 1e12


class LogNormal(Gaussian):
    """For amounts with a long upper tail. The logarithm is Gaussian, and theta is that Gaussian's.

    The imaginary rows come from the log-normal that has the whole column's mean and variance.
    """

    name = "lognormal"
    takes = "numbers above 0"

    @staticmethod
    def accepts(x: Values) -> Values:
        return x > 0

    @property
    def of_logs(self) -> Gaussian:
        mean = torch.where(self.mean > 0, self.mean, 1)
        variance = (self.scale / mean).square().log1p()
        return Gaussian(mean.log() - variance / 2, variance.sqrt())

    def distribution(self, theta: Tensor) -> Distribution:
        logs = self.of_logs.distribution(theta)
        return dist.LogNormal(logs.mean, logs.stddev)

    def statistics(self, x: Tensor) -> Tensor:
        return self.of_logs.statistics(x.log())

    def log_base(self, x: Tensor) -> Tensor:
        return self.of_logs.log_base(x.log()) - x.log()

    def describe(self, theta: Tensor) -> dict[str | int, Tensor]:
        logs = self.of_logs.distribution(theta)
        return {"median": logs.mean.exp(), "log sd": logs.stddev}


class NormalGamma(dist.TorchDistribution):
    """precision ~ Gamma(concentration, rate), and mean ~ Normal(loc, 1 / (count precision)), as a pair."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {"loc": constraints.real} | dict.fromkeys(
        ("count", "concentration", "rate"), constraints.positive
    )
    support = constraints.independent(Gaussian.support, 1)
    has_rsample = True

    def __init__(self, loc: Tensor, count: Tensor, concentration: Tensor, rate: Tensor) -> None:
        self.loc, self.count, self.concentration, self.rate = loc, count, concentration, rate
        super().__init__(loc.shape, torch.Size([2]), validate_args=False)

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        precision = dist.Gamma(self.concentration, self.rate).rsample(sample_shape)
        return side_by_side(self._mean_given(precision).rsample(), precision)

    def log_prob(self, value: Tensor) -> Tensor:
        mean, precision = value.unbind(-1)
        return dist.Gamma(self.concentration, self.rate).log_prob(precision) + self._mean_given(
            precision
        ).log_prob(mean)

    def _mean_given(self, precision: Tensor) -> Distribution:
        return dist.Normal(self.loc, (self.count * precision).rsqrt())
