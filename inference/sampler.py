"""A sampler that a user has written as a generator function."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from inference.kernel import BreakdownError
from inference.loop import P, Step
from inference.target import Sites, Target
from inference.tensors import seeded

SamplerFunction = Callable[[Target, torch.Generator], Iterable[ArrayLike]]

_END = object()


@dataclass(frozen=True)
class SamplerState:
    target: Target
    points: Iterator[ArrayLike]
    upcoming: Tensor


@dataclass(frozen=True)
class Sampler(Generic[P]):
    """An iteration is one of the points that the function yields, and its objective is the target's log
    density there. The function is kept one point ahead, so that its last step is known to be the last."""

    function: SamplerFunction
    initial: Callable[[torch.Generator], Target]
    read: Callable[[Sites], P]  # gives the model's parameters from the sites' values

    def start(self, generator: torch.Generator) -> Step[P]:
        target = self.initial(generator)
        with seeded(generator), target.shared(), torch.enable_grad():
            points = self.function(target, generator)
        if not isinstance(points, Iterable):
            raise ValueError(
                f"A method that is a function must yield its draws, but this returned {points!r}."
            )
        first = _next(target, points := iter(points), generator)
        if first is None:
            raise ValueError("The method's function yielded no draws.")
        return self._step(SamplerState(target, points, first), generator)

    def advance(self, step: Step[P], generator: torch.Generator) -> Step[P]:
        return self._step(step.state, generator)

    def _step(self, state: SamplerState, generator: torch.Generator) -> Step[P]:
        upcoming = _next(state.target, state.points, generator)
        sites, objective = state.target.read(state.upcoming)
        if objective == -torch.inf:
            raise BreakdownError("the sampler yielded a point that has no density; try smaller steps")
        if upcoming is None:
            return Step(self.read(sites), objective, converged=True)
        return Step(self.read(sites), objective, state=SamplerState(state.target, state.points, upcoming))


def _next(target: Target, points: Iterator[ArrayLike], generator: torch.Generator) -> Tensor | None:
    """A copy, since the function may go on to change its vector in place. Draws that it takes from torch's
    global state follow the fit's seed too."""
    with seeded(generator), target.shared(), torch.enable_grad():
        theta = next(points, _END)
    if theta is _END:
        return None
    try:
        point = target.as_points(theta)  # type: ignore[arg-type]
    except (TypeError, ValueError, RuntimeError):
        point = None
    if point is None or point.dim() != 1:
        found = f"shape {tuple(theta.shape)}" if isinstance(theta, Tensor) else f"a {type(theta).__name__}"
        raise ValueError(
            f"The method's function must yield one vector of {target.dimension} numbers at a time, like "
            f"target.initial, but it yielded {found}."
        )
    return point.detach().clone()
