"""Unconstrained coordinates for a program's sites, centred on a starting value.

A chart maps zero to the start, and a unit step to a change of about the start's own scale. So one
learning rate suits SVI on data in any units, and NUTS begins with a sensible geometry.
`log_volume` is the log-determinant of the chart's Jacobian.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.distributions import biject_to, constraints, transform_to
from torch.distributions.constraints import Constraint

from guides.distributions import log_normalise


@dataclass(frozen=True)
class Chart(ABC):
    start: Tensor

    @property
    def origin(self) -> Tensor:
        return self.start.new_zeros(self.start.shape)

    @abstractmethod
    def __call__(self, free: Tensor) -> Tensor: ...

    @abstractmethod
    def inverse(self, value: Tensor) -> Tensor: ...

    def log_volume(self, free: Tensor) -> Tensor:
        return free.new_zeros(())


@dataclass(frozen=True)
class Shift(Chart):
    """Real numbers. `scale` is elementwise, or a matrix for each vector."""

    scale: Tensor | float = 1.0

    def __call__(self, free: Tensor) -> Tensor:
        if isinstance(self.scale, Tensor) and self._by_matrix:
            return self.start + (self.scale @ free[..., None])[..., 0]
        return self.start + self.scale * free

    def inverse(self, value: Tensor) -> Tensor:
        if self._by_matrix:
            return torch.linalg.solve(self.scale, (value - self.start)[..., None])[..., 0]
        return (value - self.start) / self.scale

    def log_volume(self, free: Tensor) -> Tensor:
        if self._by_matrix:
            return torch.linalg.slogdet(self.scale)[1].expand(self.start.shape[:-1]).sum()
        return (self.scale * torch.ones_like(self.start)).log().sum()

    @property
    def _by_matrix(self) -> bool:
        return isinstance(self.scale, Tensor) and self.scale.dim() > self.start.dim()


@dataclass(frozen=True)
class LinearMap(Chart):
    """A real matrix, each of whose columns moves along the columns of a lower triangular `basis`."""

    basis: Tensor

    def __call__(self, free: Tensor) -> Tensor:
        return self.start + self.basis @ free

    def inverse(self, value: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.basis, value - self.start, upper=False)

    def log_volume(self, free: Tensor) -> Tensor:
        return self.start.shape[-1] * self.basis.diagonal().log().sum()


class Positive(Chart):
    def __call__(self, free: Tensor) -> Tensor:
        return self.start * free.exp()

    def inverse(self, value: Tensor) -> Tensor:
        return (value / self.start).log()

    def log_volume(self, free: Tensor) -> Tensor:
        return (self.start.log() + free).sum()


class Probability(Chart):
    def __call__(self, free: Tensor) -> Tensor:
        eps = torch.finfo(free.dtype).eps
        return (self.start.logit(eps) + free).sigmoid().clamp(eps, 1 - eps)

    def inverse(self, value: Tensor) -> Tensor:
        return value.logit() - self.start.logit(torch.finfo(value.dtype).eps)

    def log_volume(self, free: Tensor) -> Tensor:
        value = self(free)
        return (value.log() + torch.log1p(-value)).sum()


@dataclass(frozen=True)
class LogSimplex(Chart):
    """Logarithms of probability vectors, for `LogDirichlet`. The largest of each is held as the reference."""

    group: Tensor | None = None

    @property
    def origin(self) -> Tensor:
        return self.start.new_zeros(int(self._movable.sum()))

    def __call__(self, free: Tensor) -> Tensor:
        steps = self.start.new_zeros(self.start.shape).masked_scatter(self._movable, free)
        return log_normalise(self.start + steps, self.group)

    def inverse(self, value: Tensor) -> Tensor:
        steps = value - self.start
        index = (
            torch.zeros_like(steps, dtype=torch.int64) if self.group is None else self.group.expand_as(steps)
        )
        of_references = torch.zeros_like(steps).scatter_add(-1, index, steps * ~self._movable)
        return (steps - of_references.gather(-1, index))[self._movable]

    @cached_property
    def _movable(self) -> Tensor:
        order = self.start.argsort(dim=-1, stable=True)
        rank = order.argsort(-1)
        index = torch.zeros_like(rank) if self.group is None else self.group.expand_as(rank)
        return rank != torch.zeros_like(rank).scatter_reduce(-1, index, rank, "amax").gather(-1, index)


class Simplex(LogSimplex):
    """Probability vectors. `start` is still a logarithm."""

    def __call__(self, free: Tensor) -> Tensor:
        return super().__call__(free).exp()

    def inverse(self, value: Tensor) -> Tensor:
        return super().inverse(torch.where(value == 0, torch.finfo(value.dtype).tiny, value).log())

    def log_volume(self, free: Tensor) -> Tensor:
        return super().__call__(free).sum()


@dataclass(frozen=True)
class Constrained(Chart):
    """Any values that one of torch's constraints describes."""

    support: Constraint

    _transform = staticmethod(biject_to)

    @property
    def origin(self) -> Tensor:
        return torch.zeros_like(self._centre)

    def __call__(self, free: Tensor) -> Tensor:
        return self._transform(self.support)(self._centre + free)

    def inverse(self, value: Tensor) -> Tensor:
        return self._transform(self.support).inv(value) - self._centre

    def log_volume(self, free: Tensor) -> Tensor:
        return self._transform(self.support).log_abs_det_jacobian(self._centre + free, self(free)).sum()

    @cached_property
    def _centre(self) -> Tensor:
        return self._transform(self.support).inv(self.start)


class Projected(Constrained):
    """For point estimates alone, which need no volume and so allow more constraints, such as the sphere."""

    _transform = staticmethod(transform_to)


class Direction(Chart):
    """Unit vectors. The length that is divided out is held near one, so that a sampler does not wander."""

    def __call__(self, free: Tensor) -> Tensor:
        return torch.nn.functional.normalize(self.start + free, dim=-1)

    def inverse(self, value: Tensor) -> Tensor:
        return value - self.start

    def log_volume(self, free: Tensor) -> Tensor:
        return -(((self.start + free).norm(dim=-1) - 1) / 0.1).square().sum() / 2


@dataclass(frozen=True)
class Stretched(Chart):
    """Another chart, with steps of `start` in its coordinates."""

    inner: Chart

    def __call__(self, free: Tensor) -> Tensor:
        return self.inner(self.start * free)

    def inverse(self, value: Tensor) -> Tensor:
        return self.inner.inverse(value) / self.start

    def log_volume(self, free: Tensor) -> Tensor:
        return self.inner.log_volume(self.start * free) + self.start.log().sum()


def chart_for(start: Tensor, support: Constraint) -> Chart:
    return Simplex(start.log()) if support is constraints.simplex else Constrained(start, support)


class PositiveDefinite(Chart):
    """(L V)(L V)', where `start` is the Cholesky factor L and V is lower triangular."""

    @property
    def origin(self) -> Tensor:
        size = self.start.shape[-1]
        return self.start.new_zeros(*self.start.shape[:-2], size * (size + 1) // 2)

    def __call__(self, free: Tensor) -> Tensor:
        size = self.start.shape[-1]
        below = torch.ones_like(self.start, dtype=torch.bool).tril(-1)
        # Many entries move at once, so each takes a smaller step.
        change = self.start.new_zeros(self.start.shape).masked_scatter(below, free[..., size:] / size**0.5)
        factor = self.start @ (change + free[..., :size].exp().diag_embed())
        return factor @ factor.mT

    def inverse(self, value: Tensor) -> Tensor:
        size = self.start.shape[-1]
        change = torch.linalg.solve_triangular(self.start, torch.linalg.cholesky(value), upper=False)
        below = change[..., *torch.tril_indices(size, size, -1, device=value.device)]
        return torch.cat([change.diagonal(dim1=-2, dim2=-1).log(), below * size**0.5], -1)

    def log_volume(self, free: Tensor) -> Tensor:
        size, diagonal = self.start.shape[-1], self.start.diagonal(dim1=-2, dim2=-1)
        each = (
            free[..., :size] * torch.arange(size + 1, 1, -1, device=free.device) + (size + 1) * diagonal.log()
        )
        return (each + math.log(2) - (size - 1) / 4 * math.log(size)).sum()
