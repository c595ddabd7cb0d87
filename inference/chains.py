"""Summarise a sampler's draws in fixed memory, undoing label switching on the way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from inference.loop import Driver, Step
from inference.tensors import leaves, tree_map

MAX_KEPT_DRAWS = 1000
MAX_KEPT_NUMBERS = 2**22

Profile = Callable[[Any], Tensor]  # parameters to a (components, features) matrix that tells them apart


def matching(profile: Tensor, reference: Tensor) -> Tensor:
    """The order of the rows of `profile` that brings them closest to `reference` (Hungarian method)."""
    centre = reference.mean(0)
    similarity = (reference - centre) @ (profile - centre).T
    order = linear_sum_assignment(similarity.cpu().numpy(), maximize=True)[1]
    return torch.as_tensor(order, device=profile.device)


def reorder(parameters: Any, order: Tensor) -> Any:
    return tree_map(lambda tensor: tensor[order], parameters)


def room_for(draw: object) -> int:
    """How many draws like this one a chain keeps."""
    return min(MAX_KEPT_DRAWS, max(1, MAX_KEPT_NUMBERS // sum(leaf.numel() for leaf in leaves(draw))))


@dataclass(frozen=True)
class Posterior:
    """The mean and scatter of `count` draws, and an evenly spaced few of the draws themselves."""

    count: int
    mean: Any
    scatter: Any
    draws: tuple[Any, ...] = ()

    @classmethod
    def of(cls, draw: object, keep: bool = True) -> "Posterior":
        return cls(1, draw, tree_map(torch.zeros_like, draw), (draw,) if keep else ())

    @property
    def variance(self) -> Any:
        return tree_map(lambda scatter: scatter / max(self.count - 1, 1), self.scatter)

    def merge(self, other: "Posterior") -> "Posterior":
        """Both sets of draws, whose components must be numbered alike."""
        count = self.count + other.count
        share = other.count / count
        gap = tree_map(torch.sub, other.mean, self.mean)
        mean = tree_map(lambda ours, gap: ours.add(gap, alpha=share), self.mean, gap)
        scatter = tree_map(
            lambda ours, theirs, gap: (ours + theirs).addcmul_(gap, gap, value=self.count * share),
            self.scatter,
            other.scatter,
            gap,
        )
        return Posterior(count, mean, scatter, self.draws + other.draws)


@dataclass(frozen=True)
class Labelling:
    """How a model's components are told apart, and given other numbers."""

    profile: Profile
    renumber: Callable[[Any, Tensor], Any] = reorder

    def merge(self, ours: Posterior, other: Posterior) -> Posterior:
        """Both sets of draws, with the other's components renumbered to match ours."""
        order = matching(self.profile(other.mean), self.profile(ours.mean))
        return ours.merge(
            other if order.tolist() == sorted(order.tolist()) else self.renumbered(other, order)
        )

    def renumbered(self, posterior: Posterior, order: Tensor) -> Posterior:
        parts = posterior.mean, posterior.scatter, *posterior.draws
        mean, scatter, *draws = (self.renumber(each, order) for each in parts)
        return Posterior(posterior.count, mean, scatter, tuple(draws))


@dataclass(frozen=True)
class ChainState:
    sweep: int
    current: Step
    posterior: Posterior | None = None


@dataclass(frozen=True)
class Chain:
    """Wraps a sampler. After `burn_in` sweeps every `thin`-th draw counts, ending with the last."""

    sampler: Driver
    draw: Callable[[Step, torch.Generator], Any]  # what to summarise of a sweep
    labelling: Labelling
    n_sweeps: int
    burn_in: int
    thin: int = 1

    def start(self, generator: torch.Generator) -> Step:
        return self._record(ChainState(1, self.sampler.start(generator)), generator)

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        state = step.state
        current = self.sampler.advance(state.current, generator)
        return self._record(ChainState(state.sweep + 1, current, state.posterior), generator)

    def pool(self, ends: Sequence[Step]) -> Posterior:
        """The draws of several chains, in the first one's numbering. Each keeps as many as the shortest
        has."""
        chains = [end.state.posterior for end in ends]
        length = min(len(chain.draws) for chain in chains)
        return reduce(self.labelling.merge, (replace(chain, draws=chain.draws[:length]) for chain in chains))

    def _record(self, state: ChainState, generator: torch.Generator) -> Step:
        to_come, skipped = divmod(self.n_sweeps - state.sweep, self.thin)
        if state.sweep > self.burn_in and not skipped:
            draw = self.draw(state.current, generator)
            new = Posterior.of(draw, keep=to_come % self._spacing(draw) == 0)
            posterior = new if state.posterior is None else self.labelling.merge(state.posterior, new)
            state = replace(state, posterior=posterior)
        return replace(state.current, state=state)

    def _spacing(self, draw: Any) -> int:
        return 1 + (self.n_sweeps - self.burn_in - 1) // self.thin // room_for(draw)
