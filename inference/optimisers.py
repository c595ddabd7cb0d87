"""Torch's optimisers and Pyro's, behind the few calls that SVI makes."""

import copy
from collections.abc import Callable, Collection, Sequence
from typing import Any

import torch
from pyro.optim import PyroOptim
from pyro.optim.lr_scheduler import PyroLRScheduler
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

OptimiserMaker = Callable[[list[Tensor]], torch.optim.Optimizer]
Paces = Sequence[
    tuple[Collection[Tensor], float]
]  # parameters in groups, each with a factor for the learning rate


class FromPyro:
    """A copy of one of Pyro's optimisers, so that the user's own keeps no state from a fit."""

    def __init__(self, optimiser: PyroOptim, parameters: list[Tensor]) -> None:
        self.inner, self.parameters = copy.copy(optimiser), parameters
        self.inner.optim_objs, self.inner.grad_clip = {}, {}

    @property
    def param_groups(self) -> list[dict[str, Any]]:
        if isinstance(self.inner, PyroLRScheduler):  # which sets the learning rate itself
            return []
        return [group for each in self.inner.optim_objs.values() for group in each.param_groups]

    def zero_grad(self) -> None:
        for parameter in self.parameters:
            parameter.grad = None

    def step(self) -> None:
        self.inner([parameter for parameter in self.parameters if parameter.grad is not None])

    def end_iteration(self, loss: float) -> None:
        if isinstance(self.inner, PyroLRScheduler):
            self.inner.step(*[loss] * (self.inner.pt_scheduler_constructor is ReduceLROnPlateau))


Optimiser = torch.optim.Optimizer | FromPyro


def optimiser_for(choice: PyroOptim | OptimiserMaker | None, paces: Paces, learning_rate: float) -> Optimiser:
    if choice is None:
        # Gradients shrink by orders of magnitude on the way in, so their scale is forgotten quickly.
        groups = [{"params": free, "lr": learning_rate * pace} for free, pace in paces]
        return torch.optim.Adam(groups, betas=(0.9, 0.99))
    parameters = [parameter for free, _ in paces for parameter in free]
    if isinstance(choice, PyroOptim):
        return FromPyro(choice, parameters)
    if not isinstance(made := choice(parameters), torch.optim.Optimizer) or isinstance(
        made, torch.optim.LBFGS
    ):
        raise ValueError(f"optimizer must give one of torch's optimisers for noisy gradients, not {made!r}.")
    return made
