"""Observations with missing cells, which are NaN."""

import math
from collections.abc import Sequence
from typing import ClassVar

import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution
from torch import Size, Tensor
from torch.distributions import biject_to
from torch.distributions.constraints import Constraint

# The kind of support that wraps a mixture's components' own. torch 2.6 has none, and gives theirs bare.
OF_A_MIXTURE = getattr(torch.distributions.constraints, "MixtureSameFamilyConstraint", ())


class WithGaps(TorchDistribution):
    """`whole`, with the missing cells of a value integrated out. It is a multivariate normal, or a
    distribution whose cells are independent. Draws have no gaps."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {}

    def __init__(self, whole: TorchDistribution) -> None:
        self.whole = whole
        super().__init__(whole.batch_shape, whole.event_shape, validate_args=False)

    @property
    def support(self) -> Constraint:
        return self.whole.support

    def expand(self, batch_shape: Sequence[int], _instance: None = None) -> "WithGaps":
        return WithGaps(self.whole.expand(batch_shape))

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.whole.sample(Size(sample_shape))

    def log_prob(self, value: Tensor) -> Tensor:
        seen = ~value.isnan()
        if isinstance(self.whole, dist.MultivariateNormal):
            return _normal_log_prob(self.whole, value, seen)
        cell = self.whole.base_dist if isinstance(self.whole, dist.Independent) else self.whole
        filled = torch.where(seen, value, _possible(cell.support, value))
        return cell.mask(seen).to_event(self.whole.event_dim).log_prob(filled)


def _normal_log_prob(normal: TorchDistribution, value: Tensor, seen: Tensor) -> Tensor:
    """A missing cell becomes an independent standard normal at its mean, whose density is then taken out."""
    identity = torch.eye(value.shape[-1], dtype=value.dtype, device=value.device)
    covariances = torch.where(seen[..., None, :] & seen[..., None], normal.covariance_matrix, identity)
    padded = dist.MultivariateNormal(normal.loc * seen, covariances, validate_args=False)
    return padded.log_prob(value.nan_to_num()) + (~seen).sum(-1).to(value) * math.log(2 * math.pi) / 2


def _possible(support: Constraint, like: Tensor) -> Tensor:
    """A value to stand in a gap. It is never scored, but an impossible one would spoil the gradients."""
    zero = like.new_zeros(())
    if isinstance(support, OF_A_MIXTURE):
        return _possible(support.base_constraint, like)
    return zero + vars(support).get("lower_bound", 0) if support.is_discrete else biject_to(support)(zero)
