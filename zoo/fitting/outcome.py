"""What a fit gives back."""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import torch
from torch import Tensor

from inference.chains import Chain
from inference.loop import Run
from zoo.fitting.methods import Method
from zoo.fitting.model import Model, P, R


class Draws(NamedTuple):
    """A sampler's posterior, by the results' names."""

    std: dict[str, Tensor]
    kept: dict[str, Tensor]  # chains x draws x the result's own shape


@dataclass(frozen=True)
class Outcome(Generic[P]):
    parameters: P  # those of the best run, or a sampler's posterior mean
    runs: list[Run[P]]  # best first
    n_failed: int = 0  # runs that broke down
    interrupted: bool = False
    draws: Draws | None = None


def pooled(model: Model[R, P], method: Method, chain: Chain, runs: list[Run[P]]) -> tuple[P, Draws | None]:
    """The posterior mean and the draws of all the chains together."""
    last = runs[0].last
    if last.state.posterior is None or not last.state.posterior.draws:  # Ctrl-C came before any draw was kept
        return last.parameters, None

    def results(draw: P) -> dict[str, Tensor]:
        return model.results(method.as_drawn(draw))

    posterior = chain.pool([run.last for run in runs])
    std, draws = results(posterior.variance), list(map(results, posterior.draws))
    kept = {name: torch.stack([draw[name] for draw in draws]).unflatten(0, (len(runs), -1)) for name in std}
    return posterior.mean, Draws({name: variance.sqrt() for name, variance in std.items()}, kept)
