"""Stochastic variational inference on a Pyro program and a guide that it is handed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import torch
from pyro.infer import Trace_ELBO, TraceEnum_ELBO
from pyro.optim import PyroOptim
from torch import Tensor

from inference.kernel import BreakdownError
from inference.loop import P, Step
from inference.optimisers import FromPyro, Optimiser, OptimiserMaker, Paces, optimiser_for
from inference.tensors import seeded, shuffled
from inference.turns import unchecked

G = TypeVar("G", bound=torch.nn.Module)


class Program(Protocol):
    """A Pyro program or guide that is bound to its data."""

    def __call__(self, rows: Tensor | None = None, /) -> object:
        """`rows` are the numbers of a minibatch's rows, or None for all."""


MIN_STEPS = 20  # gradient steps in an iteration, so that its mean ELBO says something
PATIENCE = 2  # iterations without a gain before the learning rate is cut
CUT = 0.3
N_CUTS = 4  # the cut that ends the fit


def elbo(model: Program, guide: Program, rows: Tensor | None = None) -> Tensor:
    """One estimate of the ELBO. Pyro sums exactly over the sites that are marked for enumeration."""
    estimator = TraceEnum_ELBO(max_plate_nesting=1, strict_enumeration_warning=False)
    if not torch.is_grad_enabled():
        return -torch.tensor(estimator.loss(model, guide, rows), dtype=torch.float64, device="cpu")
    return -estimator.differentiable_loss(model, guide, rows)


def plain_elbo(model: Program, guide: Program, rows: Tensor | None = None) -> Tensor:
    """The same without enumeration, which leaves a guide free to have any plates."""
    return -Trace_ELBO().differentiable_loss(model, guide, rows)


def _one_pace(guide: torch.nn.Module) -> Paces:
    return [(list(guide.parameters()), 1.0)]


@dataclass(frozen=True)
class SviState(Generic[G]):
    guide: G
    optimiser: Optimiser
    best: float = -math.inf
    stalls: int = 0


@dataclass(frozen=True)
class Svi(Generic[P, G]):
    """Adam on the ELBO, with the learning rate cut whenever the ELBO stops rising.

    An iteration is one pass over the data, or as many as make `least_steps` steps, and its objective
    is the mean ELBO of those steps. A guide is a `torch.nn.Module` that owns its parameters, so
    Pyro's global parameter store is never touched.
    """

    # The program may take some parameters as given, such as discrete ones, and may share some with the guide.
    model: Callable[[P, G], Program]
    initial: Callable[[torch.Generator], G]  # gives the starting guide
    read: Callable[[G], P]  # gives the model's parameters from a guide
    n_rows: int
    batch_size: int | None = None
    tolerance: float = 0.0
    learning_rate: float = 0.1
    paces: Callable[[G], Paces] = _one_pace
    optimiser: PyroOptim | OptimiserMaker | None = None  # in place of Adam
    n_particles: int = 1
    estimate: Callable[[Program, Program, Tensor | None], Tensor] = elbo
    least_steps: int = MIN_STEPS

    @property
    def n_batches(self) -> int:
        return math.ceil(self.n_rows / (self.batch_size or self.n_rows))

    def start(self, generator: torch.Generator) -> Step[P]:
        guide = self.initial(generator)
        optimiser = optimiser_for(self.optimiser, self.paces(guide), self.learning_rate)
        return self._iterate(self._read(guide, generator), SviState(guide, optimiser), generator)

    def advance(self, step: Step[P], generator: torch.Generator) -> Step[P]:
        return self._iterate(step.parameters, step.state, generator)

    def _iterate(self, parameters: P, state: SviState[G], generator: torch.Generator) -> Step[P]:
        model = self.model(parameters, state.guide)
        with seeded(generator), unchecked(), torch.enable_grad():
            values = [self._ascend(model, state, rows) for rows in self._batches(generator)]
        objective = sum(values) / len(values)
        stalled = objective - state.best < self.tolerance
        state = replace(state, best=max(state.best, objective), stalls=state.stalls + stalled)
        cuts = state.stalls // PATIENCE
        if stalled and state.stalls % PATIENCE == 0 and cuts <= N_CUTS:
            for group in state.optimiser.param_groups:
                group["lr"] = group.get("lr", 0.0) * CUT
        if isinstance(state.optimiser, FromPyro):
            state.optimiser.end_iteration(-objective)
        return Step(
            self._read(state.guide, generator), objective, cuts >= N_CUTS and self.tolerance > 0, state
        )

    def _read(self, guide: G, generator: torch.Generator) -> P:
        """With draws of its own, so that reading does not change the course of the fit."""
        with torch.no_grad(), seeded(generator.clone_state()), unchecked():
            return self.read(guide)

    def _ascend(self, model: Program, state: SviState[G], rows: Tensor | None) -> float:
        state.optimiser.zero_grad()
        try:
            value = torch.stack(
                [self.estimate(model, state.guide, rows) for _ in range(self.n_particles)]
            ).mean()
        except torch.linalg.LinAlgError as error:
            raise BreakdownError("a matrix became singular under SVI") from error
        (-value).backward()
        state.optimiser.step()
        return value.item()

    def _batches(self, generator: torch.Generator) -> Iterator[Tensor | None]:
        for _ in range(math.ceil(self.least_steps / self.n_batches)):
            if self.n_batches == 1:
                yield None
            else:
                yield from shuffled(self.n_rows, generator).tensor_split(self.n_batches)
