"""Charts for sites of which some numbers are fixed. They have coordinates for the free ones alone, so a guide
or a sampler that moves in them never changes the others."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from guides.charts import Chart, Shift, Simplex


def pinned(chart: Chart, fixed: Tensor) -> Chart:
    """`fixed` has the site's shape, and NaN where it is free. The chart must start at the fixed values, and a
    matrix must be fixed whole or not at all."""
    if (free := fixed.isnan()).all():
        return chart
    if isinstance(chart, Simplex):
        return PinnedSimplex(chart.start, fixed)
    if isinstance(chart, Shift) and isinstance(chart.scale, Tensor) and chart.scale.dim() > fixed.dim():
        chart = Shift(chart.start, chart.scale.norm(dim=-1))  # a matrix would move them all together
    shape = chart.origin.shape
    return Pinned(free if free.shape == shape else free.all(-1)[..., :1].expand(shape), chart)


@dataclass(frozen=True)
class Pinned(Chart):
    """Another chart, which moves only in the coordinates where `start` is True."""

    inner: Chart

    @property
    def origin(self) -> Tensor:
        return self.inner.origin[self.start]

    def __call__(self, free: Tensor) -> Tensor:
        return self.inner(self._whole(free))

    def inverse(self, value: Tensor) -> Tensor:
        return self.inner.inverse(value)[self.start]

    def log_volume(self, free: Tensor) -> Tensor:
        return self.inner.log_volume(self._whole(free))

    def _whole(self, free: Tensor) -> Tensor:
        return self.inner.origin.masked_scatter(self.start, free)


@dataclass(frozen=True)
class PinnedSimplex(Chart):
    """Probability vectors whose free items share what the fixed ones leave. `start` is a logarithm, and the
    largest free item of each vector is the reference."""

    fixed: Tensor

    @property
    def origin(self) -> Tensor:
        return self.start.new_zeros(int(self._movable.sum()))

    def __call__(self, free: Tensor) -> Tensor:
        return torch.where(self.fixed.isnan(), self._logs(free).exp(), self.fixed)

    def inverse(self, value: Tensor) -> Tensor:
        steps = value.log() - self.start
        return (steps - steps.gather(-1, self._reference))[self._movable]

    def log_volume(self, free: Tensor) -> Tensor:
        return self._logs(free)[self.fixed.isnan()].sum()

    def _logs(self, free: Tensor) -> Tensor:
        logits = self._logits + torch.zeros_like(self.start).masked_scatter(self._movable, free)
        left = (1 - self.fixed.nansum(-1, keepdim=True)).clamp_min(torch.finfo(free.dtype).tiny)
        return logits.log_softmax(-1) + left.log()

    @cached_property
    def _logits(self) -> Tensor:
        return self.start.masked_fill(~self.fixed.isnan(), -1e30)

    @cached_property
    def _reference(self) -> Tensor:
        return self._logits.argmax(-1, keepdim=True)

    @cached_property
    def _movable(self) -> Tensor:
        return self.fixed.isnan().scatter(-1, self._reference, False)
