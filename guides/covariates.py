"""Covariates that predict each row's component, for the program of any finite mixture.

    slopes_k ~ Normal(0, 2.5 / each covariate's standard deviation)       for each component but the first
    z_i      ~ Categorical(softmax(log weights + slopes . (covariates_i - their means)))

The program's own "weights" become those of a row whose covariates are at their means. The slopes are log-odds
against component 0. Those of two components have a correlation of one half, so that the prior is the same
whichever component is the reference.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from guides.handlers import Change

SLOPES = "covariate_slopes"  # the site: covariates x (components - 1)
WIDTH = 2.5


def draw_slopes(n_components: int, scales: Tensor) -> Tensor:
    if n_components == 1:
        return scales.new_zeros(len(scales), 0)
    correlations = (1 + scales.new_ones(n_components - 1).diag()) / 2
    roots = (WIDTH / scales)[:, None, None] * torch.linalg.cholesky(correlations)
    return pyro.sample(SLOPES, dist.MultivariateNormal(0 * roots[..., 0], scale_tril=roots).to_event(1))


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
