"""Pyro's No-U-Turn sampler on a target."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Generic

import torch
from pyro.infer import NUTS
from torch import Tensor

from inference.loop import P, Step
from inference.target import Sites, Target
from inference.tensors import seeded
from inference.turns import unchecked

OPTIONS = {"max_tree_depth": 7}  # where ours are not Pyro's defaults


@dataclass(frozen=True)
class NutsState:
    sampler: NUTS
    target: Target
    position: dict[str, Tensor]


@dataclass(frozen=True)
class Nuts(Generic[P]):
    """An iteration is one draw, and its objective is the target's log density there."""

    initial: Callable[[torch.Generator], Target]
    read: Callable[[Sites], P]  # gives the model's parameters from the sites' values
    warm_up: int  # draws during which the step size and the mass matrix adapt
    options: Mapping[str, object] = field(default_factory=dict)  # of Pyro's `NUTS`

    def start(self, generator: torch.Generator) -> Step[P]:
        target = self.initial(generator)
        sampler = NUTS(potential_fn=partial(_potential, target), **{**OPTIONS, **self.options})
        sampler.initial_params = {
            name: part for name, part in target.split(target.initial).items() if part.numel()
        }
        with seeded(generator), unchecked(), torch.enable_grad():
            sampler.setup(self.warm_up)
        return self._draw(NutsState(sampler, target, sampler.initial_params), generator)

    def advance(self, step: Step[P], generator: torch.Generator) -> Step[P]:
        return self._draw(step.state, generator)

    def _draw(self, state: NutsState, generator: torch.Generator) -> Step[P]:
        with seeded(generator), unchecked(), torch.enable_grad():
            position = state.sampler.sample(state.position)
        sites, objective = state.target.read(_joined(state.target, position).detach())
        return Step(self.read(sites), objective, state=NutsState(state.sampler, state.target, position))


def _joined(target: Target, position: Sites) -> Tensor:
    return torch.cat([position[name].flatten() for name in target.density.charts if name in position])


def _potential(target: Target, position: Sites) -> Tensor:
    return -target.log_density(_joined(target, position))
