"""Pyro's No-U-Turn sampler on a program whose discrete variables are summed out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol

import pyro
import torch
from pyro import poutine
from pyro.infer import NUTS
from torch import Tensor

from inference.loop import P, Step
from inference.tensors import seeded

Sites = dict[str, Tensor]


class Chart(Protocol):
    """Unconstrained coordinates for a site, with the starting value at `origin`."""

    @property
    def origin(self) -> Tensor: ...

    def __call__(self, free: Tensor) -> Tensor: ...

    def log_volume(self, free: Tensor) -> Tensor: ...


@dataclass(frozen=True)
class NutsState:
    sampler: NUTS
    charts: Mapping[str, Chart]
    position: Sites


@dataclass(frozen=True)
class Nuts(Generic[P]):
    """An iteration is one draw, and its objective is the program's log density there."""

    model: Callable[[], object]
    initial: Callable[[torch.Generator], Mapping[str, Chart]]  # gives a chart for each latent site
    read: Callable[[Sites], P]  # gives the model's parameters from the sites' values
    warm_up: int  # draws during which the step size and the mass matrix adapt
    max_tree_depth: int = 7

    def start(self, generator: torch.Generator) -> Step[P]:
        charts = self.initial(generator)
        sampler = NUTS(potential_fn=partial(self._potential, charts), max_tree_depth=self.max_tree_depth)
        sampler.initial_params = {name: chart.origin for name, chart in charts.items()}
        with seeded(generator), pyro.validation_enabled(False), torch.enable_grad():
            sampler.setup(self.warm_up)
        return self._draw(NutsState(sampler, charts, sampler.initial_params), generator)

    def advance(self, step: Step[P], generator: torch.Generator) -> Step[P]:
        return self._draw(step.state, generator)

    def _draw(self, state: NutsState, generator: torch.Generator) -> Step[P]:
        with seeded(generator), pyro.validation_enabled(False), torch.enable_grad():
            position = state.sampler.sample(state.position)
        sites = {name: chart(position[name]).detach() for name, chart in state.charts.items()}
        objective = float(self._log_density(sites))
        return Step(self.read(sites), objective, state=NutsState(state.sampler, state.charts, position))

    def _log_density(self, sites: Sites) -> Tensor:
        return poutine.trace(poutine.condition(self.model, sites)).get_trace().log_prob_sum()

    def _potential(self, charts: Mapping[str, Chart], position: Sites) -> Tensor:
        try:
            log_density = self._log_density({name: chart(position[name]) for name, chart in charts.items()})
        except torch.linalg.LinAlgError:  # a wild proposal, which NUTS rejects
            return torch.stack([free.sum() for free in position.values()]).sum() * torch.nan
        return -log_density - sum(chart.log_volume(position[name]) for name, chart in charts.items())
