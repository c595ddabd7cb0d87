"""EM for many small mixtures at once. On a few hundred rows an iteration costs only the calls of torch, so
restarts and numbers of components run as one mixture whose components are normalised in groups."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple, TypeGuard

import torch
from torch import Tensor

from inference.acceleration import Pace, extrapolated, is_kept, rounding_of
from inference.batch import IMPOSSIBLE, BatchState
from inference.data import DenseRows, Rows
from inference.loop import Run, Step
from inference.mixture.covariance import ONE_MIXTURE, Pooling
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters, MixtureStatistics
from inference.mixture.linear import LinearLikelihood
from inference.tensors import exp_floored_, tree_map

MOST_NUMBERS = 2**20  # in a stack's widest array; above this, the arithmetic outweighs the calls


@dataclass(frozen=True)
class Groups(Pooling):
    sizes: tuple[int, ...]
    device: Any

    @cached_property
    def owner(self) -> Tensor:
        return torch.repeat_interleave(torch.tensor(self.sizes, device=self.device))

    @cached_property
    def slices(self) -> list[slice]:
        return [slice(end - size, end) for size, end in zip(self.sizes, accumulate(self.sizes), strict=True)]

    def totals(self, values: Tensor) -> Tensor:
        return values.new_zeros(len(self.sizes), *values.shape[1:]).index_add_(0, self.owner, values)

    def spread(self, values: Tensor) -> Tensor:
        return values.index_select(0, self.owner)

    def places(self, like: Tensor) -> Tensor:
        return like.new_tensor([place for size in self.sizes for place in range(size)])

    # The E-step's reductions over each mixture's components. If all have as many, they need no index.

    @cached_property
    def even(self) -> bool:
        return len(set(self.sizes)) == 1

    def by_mixture(self, values: Tensor) -> Tensor:
        """(components, rows), in the layout that the next three take."""
        return values.unflatten(0, (len(self.sizes), -1)) if self.even else values

    def over(self, values: Tensor) -> Tensor:
        return values[:, None] if self.even else self.spread(values)

    def sums(self, values: Tensor) -> Tensor:
        return values.sum(1) if self.even else self.totals(values)

    def peaks(self, values: Tensor) -> Tensor:
        if self.even:
            return values.amax(1)
        empty = values.new_full((len(self.sizes), values.shape[1]), -torch.inf)
        return empty.scatter_reduce_(0, self.owner[:, None].expand_as(values), values, "amax")


class Standing(NamedTuple):
    """The mixtures' parameters side by side, with what an E-step makes of them."""

    parameters: MixtureParameters
    statistics: MixtureStatistics
    objectives: list[float]


@dataclass(frozen=True)
class Stack:
    """The mixtures that are still running."""

    numbers: list[int]
    groups: Groups
    likelihood: Likelihood
    standing: Standing
    paces: list[Pace]
    trail: tuple[MixtureStatistics, ...]  # from which the next leap is made
    histories: list[list[float]]  # every mixture's objective, at each of its iterations
    ended: dict[int, Step]

    def step_of(self, place: int, converged: bool) -> Step:
        parameters, statistics = _take(self.standing[:2], self.groups.slices[place])
        return Step(parameters, self.standing.objectives[place], converged, BatchState(statistics, [None]))


@dataclass(frozen=True)
class SideBySide:
    """A driver. Each mixture takes the steps that `Batch` would give it alone, and leaves once it has
    converged."""

    likelihood: Likelihood
    data: Rows
    starts: (
        Sequence[Tensor] | Sequence[MixtureParameters]
    )  # the first are responsibilities (rows, components)
    tolerance: float

    def start(self, generator: torch.Generator) -> Step:
        sizes = (each.shape[1] if isinstance(each, Tensor) else len(each.weights) for each in self.starts)
        groups = Groups(tuple(sizes), self.data.weights.device)
        likelihood, numbers = self._likelihood_of(groups), list(range(len(self.starts)))
        standing = self._expect(groups, likelihood, self._initial(groups, likelihood))
        histories = [[objective] for objective in standing.objectives]
        stack = Stack(numbers, groups, likelihood, standing, [Pace()] * len(numbers), (), histories, {})
        return Step(None, sum(standing.objectives), False, stack)

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        stack = step.state
        if any(number in stack.ended for number in stack.numbers):
            stack = self._without_the_ended(stack)
        earlier = stack
        stack = self._leap(stack) if self.tolerance and stack.paces[0].leaps_next else self._iterate(stack)
        rounding = rounding_of(1.0, stack.standing.statistics)
        for place, (number, objective) in enumerate(
            zip(stack.numbers, stack.standing.objectives, strict=True)
        ):
            if (pace := stack.paces[place]).arrived(self.tolerance, abs(objective) * rounding):
                stack.ended[number] = (earlier if pace.fell else stack).step_of(place, True)
            stack.histories[number].append(
                stack.ended[number].objective if number in stack.ended else objective
            )
        return Step(
            None, sum(own[-1] for own in stack.histories), len(stack.ended) == len(stack.histories), stack
        )

    def runs(self, run: Run) -> list[Run]:
        """From the run of the whole stack, each mixture's own."""
        stack = run.last.state
        running = ((place, number) for place, number in enumerate(stack.numbers) if number not in stack.ended)
        steps = {number: stack.step_of(place, False) for place, number in running} | stack.ended
        return [
            Run(steps[number], [(*row[:2], value) for row, value in zip(run.history, own, strict=False)])
            for number, own in enumerate(stack.histories)
        ]

    def _likelihood_of(self, groups: Groups) -> Likelihood:
        likelihood = self.likelihood.of_several(groups)
        assert likelihood is not None
        return likelihood

    def _initial(self, groups: Groups, likelihood: Likelihood) -> MixtureParameters:
        if given := [each for each in self.starts if isinstance(each, MixtureParameters)]:
            return tree_map(lambda *parts: torch.cat(parts), *given)
        weighted = torch.cat([each.T for each in self.starts if isinstance(each, Tensor)]) * self.data.weights
        counts = weighted.sum(1)
        return MixtureParameters(
            counts / groups(counts), likelihood.estimate(likelihood.summarise(self.data, weighted))
        )

    def _iterate(self, stack: Stack) -> Stack:
        before = stack.standing
        after = self._step(stack, before.parameters, before.statistics)
        paces = [
            pace.after(new - old)
            for pace, new, old in zip(stack.paces, after.objectives, before.objectives, strict=True)
        ]
        return replace(stack, standing=after, paces=paces, trail=(*stack.trail[-1:], before.statistics))

    def _leap(self, stack: Stack) -> Stack:
        before, groups = stack.standing, stack.groups
        lengths = groups.spread(before.parameters.weights.new_tensor([pace.length for pace in stack.paces]))
        landed = before._replace(objectives=[-math.inf] * len(stack.paces))
        with suppress(*IMPOSSIBLE):
            statistics = extrapolated((*stack.trail, before.statistics), lengths)
            landed = self._step(stack, *self._step(stack, before.parameters, statistics, scored=False)[:2])
        gains = [new - old for new, old in zip(landed.objectives, before.objectives, strict=True)]
        if not all(kept := list(map(is_kept, gains))):
            chosen = groups.spread(torch.tensor(kept, device=groups.device))

            def pick(new: Tensor, old: Tensor) -> Tensor:
                return torch.where(chosen.view(-1, *[1] * (new.dim() - 1)), new, old)

            landed = Standing(
                tree_map(pick, landed.parameters, before.parameters),
                tree_map(pick, landed.statistics, before.statistics),
                [
                    new if ok else old
                    for ok, new, old in zip(kept, landed.objectives, before.objectives, strict=True)
                ],
            )
        return replace(stack, standing=landed, paces=list(map(Pace.after_leap, stack.paces, gains)), trail=())

    def _step(
        self, stack: Stack, parameters: MixtureParameters, statistics: MixtureStatistics, scored: bool = True
    ) -> Standing:
        components = stack.likelihood.improve(statistics.components, parameters.components)
        weights = statistics.counts / stack.groups(statistics.counts)
        return self._expect(stack.groups, stack.likelihood, MixtureParameters(weights, components), scored)

    def _expect(
        self, groups: Groups, likelihood: Likelihood, parameters: MixtureParameters, scored: bool = True
    ) -> Standing:
        log_density, summarise = likelihood.evaluate(parameters.components, self.data)
        log_joint = groups.by_mixture(log_density.add_(parameters.weights.log()[:, None]))
        peaks = groups.peaks(log_joint)
        joint = exp_floored_(log_joint.sub_(groups.over(peaks)))
        totals = groups.sums(joint)
        responsibilities = joint.mul_(groups.over(self.data.weights / totals)).view_as(log_density)
        statistics = MixtureStatistics(responsibilities.sum(1), summarise(responsibilities))
        if not scored:
            return Standing(parameters, statistics, [])
        objectives = (totals.log_().add_(peaks) * self.data.weights).sum(1, dtype=torch.float64)
        if isinstance(likelihood, LinearLikelihood):
            objectives += groups.totals(likelihood.log_priors(parameters.components))
        elif type(likelihood).log_prior is not Likelihood.log_prior:
            each = (_take([parameters.components], own)[0] for own in groups.slices)
            objectives += objectives.new_tensor(list(map(likelihood.log_prior, each)))
        return Standing(parameters, statistics, objectives.tolist())

    def _without_the_ended(self, stack: Stack) -> Stack:
        places = [place for place, number in enumerate(stack.numbers) if number not in stack.ended]
        groups = Groups(tuple(stack.groups.sizes[place] for place in places), stack.groups.device)
        slices = [stack.groups.slices[place] for place in places]
        kept = torch.tensor(
            [k for each in slices for k in range(each.start, each.stop)], device=groups.device
        )
        parameters, statistics, *trail = _take((*stack.standing[:2], *stack.trail), kept)
        return replace(
            stack,
            numbers=[stack.numbers[place] for place in places],
            groups=groups,
            likelihood=self._likelihood_of(groups),
            standing=Standing(parameters, statistics, [stack.standing.objectives[place] for place in places]),
            paces=[stack.paces[place] for place in places],
            trail=tuple(trail),
        )


def can_stack(kernel: object, rows: Rows) -> TypeGuard[MixtureEM]:
    """Is it plain EM, with a likelihood that takes several mixtures, on rows without labels or gaps?"""
    if (
        type(kernel) is not MixtureEM
        or rows.labels is not None
        or (isinstance(rows, DenseRows) and rows.has_gaps)
    ):
        return False
    return kernel.likelihood.of_several(ONE_MIXTURE) is not None


def _take(trees: Sequence[object], components: slice | Tensor) -> list[Any]:
    return [tree_map(lambda values: values[components], tree) for tree in trees]
