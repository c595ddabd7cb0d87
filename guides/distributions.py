"""Distributions that programs and guides share.

Gamma and Dirichlet variables are kept as logarithms. With the small concentrations of topic models
their draws underflow, and torch's Dirichlet sampler then returns the centre of the simplex.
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


class Word(TorchDistribution):
    """Categorical(loadings[component]), without a copy of the vocabulary for every word.

    With groups, `slot` says which group each word is drawn from, and `group` which each column is in.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.nonnegative_integer

    def __init__(self, log_loadings: Tensor, component: Tensor, group: Tensor, slot: Tensor) -> None:
        self.log_loadings, self.component, self.group, self.slot = log_loadings, component, group, slot
        super().__init__(torch.broadcast_shapes(component.shape, slot.shape), validate_args=False)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        # Laid end to end, every component's every group takes up one unit of cumulative probability.
        order = self.group.argsort(stable=True)
        cumulative = self.log_loadings.detach().double().exp()[:, order].flatten().cumsum(0)
        ends = self.group.bincount().cumsum(0)
        last = self.component * len(order) + ends[self.slot] - 1
        top = cumulative[last].expand(self.shape(Size(sample_shape)))
        found = torch.searchsorted(cumulative, top - torch.rand_like(top) * (1 - 1e-6))
        return order[found % len(order)]

    def log_prob(self, value: Tensor) -> Tensor:
        return self.log_loadings[self.component, value]


class BinaryRow(TorchDistribution):
    """Bernoulli(logits[component]) in every column, for rows that are given by their non-zero cells.

    A value is a sparse COO matrix that holds 1 for a one and -1 for a missing cell. Draws are dense.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.real_vector

    def __init__(self, logits: Tensor, component: Tensor, n_rows: int) -> None:
        self.logits, self.component = logits, component
        shape = torch.broadcast_shapes(component.shape, (n_rows,))
        super().__init__(shape, logits.shape[1:], validate_args=False)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return torch.bernoulli(self.logits.sigmoid()[self.component].expand(self.shape(Size(sample_shape))))

    def log_prob(self, value: Tensor) -> Tensor:
        cells = value.to_sparse().coalesce()
        row, column = cells.indices()
        log_zero = torch.nn.functional.logsigmoid(-self.logits)
        changes = torch.where(cells.values() > 0, self.logits[:, column], -log_zero[:, column])
        by_component = log_zero.sum(1, keepdim=True).expand(-1, len(value)).index_add(1, row, changes)
        return by_component[self.component, torch.arange(len(value), device=row.device)]
