"""Summarise a sampler's draws in fixed memory, undoing label switching on the way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self

import torch
from torch import Tensor

from inference.loop import Driver, P, Step
from inference.relabelling import Relabeller
from inference.tensors import leaves, nonzero, tree_map

MAX_KEPT_DRAWS = 1000
MAX_KEPT_NUMBERS = 2**22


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

    def transformed(self, linear_map: Callable[[P], P]) -> "Posterior":
        """Return the summary of the draws under a linear map, with the scatter of those that were kept."""
        mean = linear_map(self.mean)
        draws = tuple(map(linear_map, self.draws))
        if len(draws) < 2:
            return replace(self, mean=mean, draws=draws)
        scatter = tree_map(lambda *values: torch.stack(values).var(0) * (self.count - 1), *draws)
        return Posterior(self.count, mean, scatter, draws)


@dataclass(frozen=True)
class RelabelledDraws(Generic[P]):
    """A summary of draws whose components are numbered alike.

    Attributes
    ----------
    mean : the parameters to report
        The posterior mean, except that each component's parameters are averaged over only the draws in which
        it is occupied. In the others they come from the prior, and say nothing of the data.
    moments : the mean and scatter of all the draws, and the draws that are kept
    responsibilities : (components, observations), averaged over the draws
    n_occupied : (components,), the number of draws in which each component is occupied
    """

    mean: P
    moments: Posterior
    responsibilities: Tensor
    n_occupied: Tensor

    @classmethod
    def of(cls, draw: P, relabeller: Relabeller[P], keep: bool = True) -> Self:
        """Return the summary of one draw."""
        responsibilities = relabeller.responsibilities(draw)
        return cls(draw, Posterior.of(draw, keep), responsibilities, relabeller.occupancy(responsibilities))

    @property
    def occupancy(self) -> Tensor:
        """(components,): the share of the draws in which each component is occupied."""
        return self.n_occupied / self.moments.count

    def merge(self, other: Self, relabeller: Relabeller[P]) -> Self:
        """Return the summary of both sets of draws, with the other's components relabelled to match these."""
        other = other.aligned_with(self, relabeller)
        moments = self.moments.merge(other.moments)
        responsibilities = self.responsibilities.lerp(
            other.responsibilities, other.moments.count / moments.count
        )
        n_occupied = self.n_occupied + other.n_occupied
        mean = moments.mean
        if relabeller.interpolate is not None and n_occupied.min() < moments.count:
            mean = relabeller.interpolate(mean, self.mean, other.mean, other.n_occupied / nonzero(n_occupied))
        return type(self)(mean, moments, responsibilities, n_occupied)

    def aligned_with(self, reference: Self, relabeller: Relabeller[P]) -> Self:
        """Return the summary with its components relabelled to match the reference's."""
        order = relabeller.best_order(self.responsibilities, reference.responsibilities)
        permuted = self.permuted(order, relabeller)
        if relabeller.rotation is None:
            return permuted
        rotate = relabeller.rotation(permuted.mean, reference.mean)
        return replace(permuted, mean=rotate(permuted.mean), moments=permuted.moments.transformed(rotate))

    def permuted(self, order: Tensor, relabeller: Relabeller[P]) -> Self:
        """Return the summary with its components in this order."""
        if order.tolist() == list(range(len(order))):
            return self
        parts = self.mean, self.moments.mean, self.moments.scatter, *self.moments.draws
        mean, plain_mean, scatter, *draws = (relabeller.permute(part, order) for part in parts)
        moments = Posterior(self.moments.count, plain_mean, scatter, tuple(draws))
        return type(self)(mean, moments, self.responsibilities[order], self.n_occupied[order])


@dataclass(frozen=True)
class ChainState:
    sweep: int
    current: Step
    posterior: RelabelledDraws | None = None


@dataclass(frozen=True)
class Chain:
    """Wraps a sampler. After `burn_in` sweeps every `thin`-th draw counts, ending with the last."""

    sampler: Driver
    draw: Callable[[Step, torch.Generator], Any]  # what to summarise of a sweep
    relabeller: Relabeller
    n_sweeps: int
    burn_in: int
    thin: int = 1

    def start(self, generator: torch.Generator) -> Step:
        return self._record(ChainState(1, self.sampler.start(generator)), generator)

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        state = step.state
        current = self.sampler.advance(state.current, generator)
        return self._record(ChainState(state.sweep + 1, current, state.posterior), generator)

    def pool(self, ends: Sequence[Step]) -> RelabelledDraws:
        """Return the summary of several chains, in the first one's numbering.

        Each chain keeps as many draws as the shortest has.
        """
        chains = [end.state.posterior for end in ends]
        length = min(len(chain.moments.draws) for chain in chains)
        pooled, *others = (
            replace(chain, moments=replace(chain.moments, draws=chain.moments.draws[:length]))
            for chain in chains
        )
        for other in others:
            pooled = pooled.merge(other, self.relabeller)
        return pooled

    def _record(self, state: ChainState, generator: torch.Generator) -> Step:
        to_come, skipped = divmod(self.n_sweeps - state.sweep, self.thin)
        if state.sweep > self.burn_in and not skipped:
            draw = self.draw(state.current, generator)
            new = RelabelledDraws.of(draw, self.relabeller, keep=to_come % self._spacing(draw) == 0)
            posterior = new if state.posterior is None else state.posterior.merge(new, self.relabeller)
            state = replace(state, posterior=posterior)
        return replace(state.current, state=state)

    def _spacing(self, draw: Any) -> int:
        return 1 + (self.n_sweeps - self.burn_in - 1) // self.thin // room_for(draw)
