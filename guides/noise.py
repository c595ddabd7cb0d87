"""Rows that belong to no group."""

from collections.abc import Sequence
from typing import ClassVar

import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Size, Tensor
from torch.distributions.constraints import Constraint

from guides.gaps import WithGaps


class OrNoise(TorchDistribution):
    """`usual`, or where `is_noise` a uniform distribution between the two rows of `box`. Missing cells are
    integrated out. The box is only that of the training rows, so a row beyond it gets the same density as one
    within."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {}
    support = constraints.real_vector

    def __init__(self, usual: TorchDistribution, is_noise: Tensor, box: Tensor) -> None:
        self.usual, self.is_noise, self.box = usual, is_noise, box
        super().__init__(usual.batch_shape, usual.event_shape, validate_args=False)

    def expand(self, batch_shape: Sequence[int], _instance: None = None) -> "OrNoise":
        return OrNoise(self.usual.expand(batch_shape), self.is_noise, self.box)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        drawn = self.usual.sample(Size(sample_shape))
        noise = torch.lerp(self.box[0], self.box[1], torch.rand_like(drawn))
        return torch.where(self.is_noise[..., None], noise, drawn)

    def log_prob(self, value: Tensor) -> Tensor:
        seen = ~value.isnan()
        usual = (self.usual if seen.all() else WithGaps(self.usual)).log_prob(value)
        return torch.where(self.is_noise, -(seen * (self.box[1] - self.box[0]).log()).sum(-1), usual)
