"""Faster convergence, and an honest end, for any kernel whose statistics add up.

Near an optimum each iteration gains a fixed share of what the last one gained. That share, the rate, says how
much is left to gain, and how far ahead the statistics can be extrapolated. So after every two iterations a
run leaps, by SQUAREM (Varadhan and Roland, 2008):

    s' = s0 + 2 L (s1 - s0) + L^2 (s2 - 2 s1 + s0),        L = 1 / (1 - sqrt(rate))

s' need not be the statistics of any data, so an ordinary iteration follows, and its objective decides whether
the leap is kept. The length comes from the objective, and not from a norm, so the columns' units play no
part.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Protocol, Self, TypeVar, cast, runtime_checkable

import torch
from torch import Tensor

T = TypeVar("T")

FIRST_REACH = (
    4.0  # the longest leap at first. It grows by this factor after a success, and shrinks after a failure
)
SLOWEST_RATE = 0.9999
REMEMBERED_RATES = 3  # a leap stirs up quick motions, which hide the slow ones for a while
LEAST_KEPT = 0.05  # a leap leaves a positive number at least this share of its size


@runtime_checkable
class Constrained(Protocol):
    """Statistics that a leap can spoil by more than the signs of their numbers."""

    def or_else(self, sound: Self) -> Self:
        """These, with the `sound` ones in place of any that no data could have."""


@dataclass(frozen=True)
class Pace:
    """How a run's objective has been rising."""

    gains: tuple[float, ...] = ()  # of the iterations since the last leap, two at most
    rates: tuple[float, ...] = ()  # of the last few pairs of them
    reach: float = FIRST_REACH
    leapt: float = 0.0  # what the last leap gained
    fell: bool = False  # did the last iteration lose?

    def after(self, gain: float) -> "Pace":
        gains = (*self.gains[-1:], abs(gain))
        if len(gains) == 1:
            return Pace(gains, self.rates, self.reach, self.leapt, gain < 0)
        rate = min(gains[1] / gains[0], SLOWEST_RATE) if gains[0] else 0.0
        return Pace(gains, (*self.rates, rate)[-REMEMBERED_RATES:], self.reach, self.leapt, gain < 0)

    def after_leap(self, gain: float) -> "Pace":
        if not is_kept(gain):
            return Pace((), self.rates, max(self.length / FIRST_REACH, 2.0), self.leapt)
        return Pace((), self.rates, max(self.reach, FIRST_REACH * self.length), gain)

    @property
    def leaps_next(self) -> bool:
        return len(self.gains) == 2

    @property
    def length(self) -> float:
        return min(1 / (1 - math.sqrt(self.rates[-1])), self.reach)

    def arrived(self, tolerance: float, rounding: float) -> bool:
        """Is less than `tolerance` left to gain? A loss, or a gain under `rounding`, says nothing about a
        rate."""
        if not self.gains or not self.gains[-1] < tolerance:
            return False
        if self.fell or self.gains[-1] <= max(rounding, tolerance * (1 - SLOWEST_RATE)):
            return True
        left = self.gains[-1] / (1 - max(self.rates, default=SLOWEST_RATE))
        return self.leaps_next and max(left, self.gains[0], self.leapt / 10) < tolerance


def is_kept(gain: float) -> bool:
    """Of a leap."""
    return 0 <= gain < math.inf


def rounding_of(objective: float, statistics: object) -> float:
    """How far off an objective may be, in the dtype that these statistics have."""
    while not isinstance(statistics, Tensor):
        statistics = next(iter((statistics if isinstance(statistics, dict) else vars(statistics)).values()))
    return abs(objective) * torch.finfo(statistics.dtype).eps


def extrapolated(states: Sequence[T], length: float | Tensor) -> T:
    """From three states in a row, each a nest of dataclasses, dicts and lists. A tensor gives each component
    its own length."""
    return cast("T", _extrapolated(states, length))


def _extrapolated(states: Sequence[object], length: float | Tensor) -> object:
    match states:
        case Tensor() as first, Tensor() as second, Tensor() as third if third.is_floating_point():
            return _leap(first, second, third, length)
        case list() as first, list() as second, list() as third:
            return [_extrapolated(each, length) for each in zip(first, second, third, strict=True)]
        case dict() as first, dict() as second, dict() as third:
            return {key: _extrapolated((first[key], second[key], third[key]), length) for key in third}
    last = states[-1]
    if not is_dataclass(last) or isinstance(last, type):
        return last
    parts = {f.name: _extrapolated([getattr(each, f.name) for each in states], length) for f in fields(last)}
    leapt: object = replace(last, **parts)
    return leapt.or_else(cast("Constrained", last)) if isinstance(leapt, Constrained) else leapt


def _leap(first: Tensor, second: Tensor, third: Tensor, length: float | Tensor) -> Tensor:
    if isinstance(length, Tensor):
        length = length.view(-1, *[1] * (third.dim() - 1))
    leapt = torch.lerp(torch.lerp(first, second, length), torch.lerp(second, third, length), length)
    positive = torch.minimum(torch.minimum(first, second), third) >= 0
    return torch.where(positive, leapt.clamp(min=LEAST_KEPT * third), leapt)
