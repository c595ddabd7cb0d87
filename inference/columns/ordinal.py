"""Ordered levels, such as the answers from "disagree" to "agree"."""

import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution as Distribution
from pyro.distributions import constraints
from torch import Tensor

from inference.columns.families import Categorical
from inference.tensors import nonzero

SPECK = 1e-10  # of even shares, without which a component that uses only one or two levels has no maximum
NEWTON_STEPS = 60
HALVINGS = 8
CLOSE = 1e-13  # a Newton step that promises less than this is the last


class Ordinal(Categorical):
    """The levels stand at even steps u from -1 to 1, and p(level) is proportional to exp(a u + b u^2).

    theta is (a, b). It gives a component a place on the scale and a spread, however many levels there are:
    the fit has the mean and the variance of the component's answers. It has no prior.
    """

    name = "ordinal"
    support = constraints.real

    def distribution(self, theta: Tensor) -> Distribution:
        u = torch.linspace(-1, 1, self.n_levels, dtype=theta.dtype, device=theta.device)
        return dist.Categorical(logits=theta[..., :1] * u + theta[..., 1:] * u**2, validate_args=False)

    def prior_distribution(self, smoothing: float) -> None:
        return None

    def posterior(self, sums: Tensor) -> None:
        return None

    def coefficients(self, theta: Tensor) -> Tensor:
        return (theta @ self._powers(theta).T).log_softmax(-1)

    def probabilities(self, theta: Tensor) -> Tensor:
        return self.coefficients(theta).exp()

    def estimate(self, sums: Tensor) -> Tensor:
        """By Newton's method. The log-likelihood is concave in theta."""
        counts = nonzero(sums).double()
        shares = (1 - SPECK) * counts / counts.sum(-1, keepdim=True) + SPECK / self.n_levels
        theta = shares.new_zeros(*shares.shape[:-1], 2)
        for _ in range(NEWTON_STEPS):
            step, promise = self._newton_step(theta, shares)
            is_close = promise < CLOSE
            theta = torch.where(is_close, theta + step, self._best_along(theta, step, shares))
            if is_close.all():
                break
        return theta.to(sums)

    def _powers(self, like: Tensor) -> Tensor:
        """(levels, 2): u and its square."""
        u = 2 * torch.arange(self.n_levels, dtype=like.dtype, device=like.device) / (self.n_levels - 1) - 1
        return torch.stack([u, u.square()], 1)

    def _newton_step(self, theta: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
        powers, fitted = self._powers(theta), self.probabilities(theta)
        centred = powers - (fitted @ powers)[..., None, :]
        curvature = centred.mT @ (fitted[..., None] * centred)
        curvature.diagonal(dim1=-2, dim2=-1).add_(1e-14)
        slope = (shares - fitted) @ powers
        step = torch.linalg.solve(curvature, slope[..., None])[..., 0]
        return step, (step * slope).sum(-1, keepdim=True)

    def _best_along(self, theta: Tensor, step: Tensor, shares: Tensor) -> Tensor:
        lengths = 0.5 ** torch.arange(HALVINGS, dtype=theta.dtype, device=theta.device)
        tried = theta[..., None, :] + lengths[:, None] * step[..., None, :]
        heights = (self.coefficients(tried) * shares[..., None, :]).sum(-1)
        return theta + lengths[heights.argmax(-1, keepdim=True)] * step
