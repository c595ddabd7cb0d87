"""Covariates that predict each row's component, for the program of any finite mixture.

    slopes_k ~ Normal(0, 2.5 / each covariate's standard deviation)       for each component but the first
    z_i      ~ Categorical(softmax(log weights + slopes . (covariates_i - their means)))

The program's own "weights" become those of a row whose covariates are at their means. The slopes are log-odds
against component 0. Those of two components have a correlation of one half, so that the prior is the same
whichever component is the reference. A covariate that the others nearly determine, such as a year beside its
square, has this prior on the slope of its residual instead.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor
from torch.distributions import ReshapeTransform

from guides.handlers import Change

SLOPES = "covariate_slopes"  # the site: covariates x (components - 1)
WIDTH = 2.5


def draw_slopes(n_components: int, basis: Tensor) -> Tensor:
    """Sample the slopes. The lower triangular `basis` takes the centred covariates to standard ones."""
    shape = torch.Size([len(basis), n_components - 1])
    if n_components == 1:
        return basis.new_zeros(shape)
    correlations = (1 + basis.new_ones(n_components - 1).diag()) / 2
    root = WIDTH * torch.kron(basis.contiguous(), torch.linalg.cholesky(correlations).contiguous())
    flat = dist.MultivariateNormal(root.new_zeros(len(root)), scale_tril=root)
    return pyro.sample(SLOPES, dist.TransformedDistribution(flat, ReshapeTransform(flat.event_shape, shape)))


def log_shares(weights: Tensor, slopes: Tensor, centred: Tensor) -> Tensor:
    """Rows x components. `centred` is rows x covariates, less their means."""
    odds = (centred[..., None] * slopes).sum(-2)
    return (weights.log() + torch.nn.functional.pad(odds, (1, 0))).log_softmax(-1)


@contextmanager
def predicting(slopes: Tensor, centred: Tensor) -> Iterator[None]:
    """Within it, a program's site "z" depends on the covariates."""

    def shifted(z: TorchDistribution) -> TorchDistribution:
        return dist.Categorical(logits=log_shares(z.probs, slopes, centred))

    with Change({"z": shifted}):
        yield
