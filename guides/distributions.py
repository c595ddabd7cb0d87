"""Gamma and Dirichlet variables, kept as logarithms.

With the small concentrations of topic models their draws underflow, and torch's Dirichlet sampler then
returns the centre of the simplex.
"""

from copy import copy
from typing import Any, ClassVar, Self

import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Size, Tensor


def log_normalise(logits: Tensor, group: Tensor | None = None) -> Tensor:
    """`log_softmax` along the last axis, within each group if `group` numbers them."""
    if group is None:
        return logits.log_softmax(-1)
    index = group.expand_as(logits)
    empty = logits.new_zeros(*logits.shape[:-1], int(group.max()) + 1)
    logits = logits - empty.scatter_reduce(-1, index, logits.detach(), "amax", include_self=False)[..., group]
    return logits - empty.scatter_add(-1, index, logits.exp()).log()[..., group]


class _Logarithms(TorchDistribution):
    """A vector of logarithms, with reparameterised draws."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.real_vector
    has_rsample = True

    def __init__(self, concentration: Tensor) -> None:
        self.concentration = self.scoring_concentration = concentration
        super().__init__(concentration.shape[:-1], concentration.shape[-1:], validate_args=False)

    def pathwise(self) -> Self:
        """The same, but gradients reach the concentration through the draws alone.

        In a guide this drops a term of mean zero, and leaves a gradient whose noise vanishes at the
        optimum (Roeder, Wu and Duvenaud's "sticking the landing").
        """
        other = copy(self)
        other.scoring_concentration = self.concentration.detach()
        return other

    def _log_standard_gamma(self, sample_shape: Size) -> Tensor:
        concentration = self.concentration.expand(self.shape(sample_shape))
        boosted = torch.distributions.Gamma(concentration + 1, 1.0, validate_args=False).rsample()
        return boosted.log() + torch.log1p(-torch.rand_like(boosted)) / concentration


class LogGamma(_Logarithms):
    """The logarithms of independent Gamma(concentration, rate) variables."""

    def __init__(self, concentration: Tensor, rate: Tensor) -> None:
        concentration, self.rate = torch.broadcast_tensors(concentration, rate)
        self.scoring_rate = self.rate
        super().__init__(concentration)

    def pathwise(self) -> Self:
        other = super().pathwise()
        other.scoring_rate = self.rate.detach()
        return other

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        return self._log_standard_gamma(Size(sample_shape)) - self.rate.log()

    def log_prob(self, value: Tensor) -> Tensor:
        concentration, standard = self.scoring_concentration, value + self.scoring_rate.log()
        return (concentration * standard - standard.exp() - concentration.lgamma()).sum(-1)


class LogDirichlet(_Logarithms):
    """The logarithm of a Dirichlet vector, or of one for each group.

    The density is that of the log-ratios, so it is the usual one times the product of the
    probabilities, and its mode is the Dirichlet's mean.
    """

    def __init__(self, concentration: Tensor, group: Tensor | None = None) -> None:
        self.group = group
        super().__init__(concentration)

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        return log_normalise(self._log_standard_gamma(Size(sample_shape)), self.group)

    def log_prob(self, value: Tensor) -> Tensor:
        concentration = self.scoring_concentration
        if self.group is None:
            totals = concentration.sum(-1, keepdim=True)
        else:
            totals = concentration.new_zeros(*concentration.shape[:-1], int(self.group.max()) + 1)
            totals = totals.index_add(-1, self.group, concentration)
        return (concentration * value - concentration.lgamma()).sum(-1) + totals.lgamma().sum(-1)
