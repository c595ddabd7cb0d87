"""Distributions that Pyro lacks, or that topic models push beyond their limits.

With small concentrations, gamma and Dirichlet draws underflow, and torch's Dirichlet sampler then returns
the centre of the simplex. So they are drawn as logarithms here.
"""

from collections.abc import Sequence
from copy import copy
from typing import ClassVar, Self

import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Size, Tensor
from torch.distributions.constraints import Constraint

LONG_DOCUMENT = 1000  # words, above which they are not drawn one by one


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

    arg_constraints: ClassVar[dict[str, Constraint]] = {}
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

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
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

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return log_normalise(self._log_standard_gamma(Size(sample_shape)), self.group)

    def log_prob(self, value: Tensor) -> Tensor:
        concentration = self.scoring_concentration
        if self.group is None:
            totals = concentration.sum(-1, keepdim=True)
        else:
            totals = concentration.new_zeros(*concentration.shape[:-1], int(self.group.max()) + 1)
            totals = totals.index_add(-1, self.group, concentration)
        return (concentration * value - concentration.lgamma()).sum(-1) + totals.lgamma().sum(-1)


class Dirichlet(dist.Dirichlet):
    """Pyro's, with draws that lie near a vertex when they should."""

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return above_zero(LogDirichlet(self.concentration).rsample(sample_shape).exp())


class Gamma(dist.Gamma):
    """Pyro's, with draws whose gradients stay finite."""

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return above_zero(super().rsample(Size(sample_shape)))


def above_zero(values: Tensor) -> Tensor:
    """As good as unchanged, but far enough from zero that the slope of the logarithm cannot overflow."""
    return values.clamp_min(1e-100 if values.dtype == torch.float64 else 1e-18)


def _by_binomials(totals: Tensor, probs: Tensor) -> Tensor:
    """Each column takes its share of what the earlier ones left, at a cost that ignores the totals."""
    shares = (probs / probs.flip(1).cumsum(1).flip(1)).nan_to_num().clamp(0, 1)
    counts, left = torch.zeros_like(probs), totals.double()
    for column, share in enumerate(shares.double().T):
        counts[:, column] = drawn = torch.binomial(left, share)
        left = left - drawn
    return counts


class Multinomial(TorchDistribution):
    """As Pyro's, but each row has its own `total_count`."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {}
    support = constraints.independent(constraints.nonnegative_integer, 1)

    def __init__(self, total_count: Tensor, probs: Tensor) -> None:
        self.total_count, self.probs = total_count, probs
        batch_shape = torch.broadcast_shapes(total_count.shape, probs.shape[:-1])
        super().__init__(batch_shape, probs.shape[-1:], validate_args=False)

    def expand(self, batch_shape: Sequence[int], _instance: None = None) -> "Multinomial":
        return Multinomial(self.total_count.expand(batch_shape), self.probs)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        shape = self.shape(Size(sample_shape))
        probs, totals = self.probs.expand(shape).reshape(-1, shape[-1]), self.total_count.expand(shape[:-1])
        if (longest := int(totals.max())) > max(LONG_DOCUMENT, 10 * shape[-1]):
            return _by_binomials(totals.reshape(-1).to(probs), probs).view(shape)
        words = torch.multinomial(probs, max(1, longest), replacement=True)
        kept = torch.arange(words.shape[1], device=words.device) < totals.reshape(-1, 1)
        return torch.zeros_like(probs).scatter_add_(1, words, kept.to(probs)).view(shape)

    def log_prob(self, value: Tensor) -> Tensor:
        orderings = (self.total_count + 1).lgamma() - (value + 1).lgamma().sum(-1)
        return orderings + (value * above_zero(self.probs).log()).sum(-1)


class Flat(TorchDistribution):
    """No prior at all, for vectors that have this `support`. Its only draw is `somewhere`."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {}

    def __init__(self, somewhere: Tensor, support: Constraint) -> None:
        self.somewhere, self.rule = somewhere, support
        super().__init__(somewhere.shape[:-1], somewhere.shape[-1:], validate_args=False)

    @property
    def support(self) -> Constraint:
        return self.rule if self.rule.event_dim else constraints.independent(self.rule, 1)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.somewhere.expand(self.shape(Size(sample_shape)))

    def log_prob(self, value: Tensor) -> Tensor:
        return value.new_zeros(torch.broadcast_shapes(value.shape[:-1], self.batch_shape))


class Masked(dist.MaskedDistribution):
    """Pyro's gives float32 zeros under `mask(False)`, which enumeration cannot add to float64 terms."""

    def log_prob(self, value: Tensor) -> Tensor:
        return super().log_prob(value).to(value)


class Pathwise(TorchDistribution):
    """Draws come from `free`, and are scored by `held`, its twin with detached arguments. See
    `LogGamma.pathwise` for why a guide wants that."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {}
    has_rsample = True

    def __init__(self, free: TorchDistribution, held: TorchDistribution) -> None:
        self.free, self.held = free, held
        super().__init__(free.batch_shape, free.event_shape, validate_args=False)

    @property
    def support(self) -> Constraint:
        return self.free.support

    def expand(self, batch_shape: Sequence[int], _instance: None = None) -> "Pathwise":
        return Pathwise(self.free.expand(batch_shape), self.held.expand(batch_shape))

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.free.rsample(Size(sample_shape))

    def log_prob(self, value: Tensor) -> Tensor:
        return self.held.log_prob(value)


def sum_by_row(values: Tensor, row: Tensor, n_rows: int) -> Tensor:
    """(..., entries, n) to (..., rows, n), where `row` says which row each entry belongs to."""
    leading, width = values.shape[:-2], values.shape[-1]
    return values.new_zeros(*leading, n_rows, width).index_add(
        -2, row, values.expand(*leading, len(row), width)
    )
