"""EM for many small mixtures at once. On a few hundred rows an iteration costs only the calls of torch, so
restarts and numbers of components run as one mixture whose components are normalised in groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor

from inference.batch import BatchState
from inference.data import Rows
from inference.loop import Run, Step
from inference.mixture.covariance import Pooling
from inference.mixture.em import Likelihood, MixtureParameters, MixtureStatistics
from inference.tensors import exp_floored_, tree_map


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

    def peaks(self, values: Tensor) -> Tensor:
        empty = values.new_full((len(self.sizes), values.shape[1]), -torch.inf)
        return empty.scatter_reduce_(0, self.owner[:, None].expand_as(values), values, "amax")


@dataclass(frozen=True)
class Stack:
    """The mixtures that are still running."""

    numbers: list[int]
    groups: Groups
    likelihood: Any
    parameters: MixtureParameters
    statistics: MixtureStatistics
    objectives: list[list[float]]  # of every mixture, at each of its iterations
    ended: dict[int, Step]

    def step_of(self, place: int, converged: bool) -> Step:
        parameters, statistics = _take((self.parameters, self.statistics), self.groups.slices[place])
        return Step(
            parameters, self.objectives[self.numbers[place]][-1], converged, BatchState(statistics, [None])
        )


@dataclass(frozen=True)
class SideBySide:
    """A driver. Each mixture takes the steps that it would take alone, and leaves once it has converged."""

    likelihood: Likelihood
    data: Rows
    starts: list[Tensor]  # responsibilities (rows, components)
    tolerance: float

    def start(self, generator: torch.Generator) -> Step:
        groups = Groups(tuple(start.shape[1] for start in self.starts), self.data.weights.device)
        likelihood: Any = self.likelihood.of_several(groups)
        weighted = torch.cat(self.starts, 1).T * self.data.weights
        counts = weighted.sum(1)
        parameters = MixtureParameters(
            counts / groups(counts), likelihood.estimate(likelihood.summarise(self.data, weighted))
        )
        numbers = list(range(len(self.starts)))
        return self._expect(numbers, groups, likelihood, parameters, [[] for _ in numbers], {})

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        stack = step.state
        if any(number in stack.ended for number in stack.numbers):
            stack = self._without_the_ended(stack)
        counts = stack.statistics.counts
        components = stack.likelihood.improve(stack.statistics.components, stack.parameters.components)
        parameters = MixtureParameters(counts / stack.groups(counts), components)
        return self._expect(
            stack.numbers, stack.groups, stack.likelihood, parameters, stack.objectives, stack.ended
        )

    def runs(self, run: Run) -> list[Run]:
        """From the run of the whole stack, each mixture's own."""
        stack = run.last.state
        steps = {
            number: stack.step_of(place, False) for place, number in enumerate(stack.numbers)
        } | stack.ended
        return [
            Run(steps[number], [(*row[:2], value) for row, value in zip(run.history, own, strict=False)])
            for number, own in enumerate(stack.objectives)
        ]

    def _expect(
        self,
        numbers: list[int],
        groups: Groups,
        likelihood: Any,
        parameters: MixtureParameters,
        objectives: list[list[float]],
        ended: dict[int, Step],
    ) -> Step:
        log_density, summarise = likelihood.evaluate(parameters.components, self.data)
        log_joint = log_density.add_(parameters.weights.log()[:, None])
        peaks = groups.peaks(log_joint)
        joint = exp_floored_(log_joint.sub_(groups.spread(peaks)))
        totals = groups.totals(joint)
        responsibilities = joint.mul_(groups.spread(self.data.weights / totals))
        values = (totals.log_().add_(peaks) * self.data.weights).sum(1, dtype=torch.float64).tolist()
        statistics = MixtureStatistics(responsibilities.sum(1), summarise(responsibilities))
        stack = Stack(numbers, groups, likelihood, parameters, statistics, objectives, ended)
        has_prior = type(likelihood).log_prior is not Likelihood.log_prior
        for place, (number, value) in enumerate(zip(numbers, values, strict=True)):
            own = objectives[number]
            own.append(
                value
                + (likelihood.log_prior(parameters.components[groups.slices[place]]) if has_prior else 0)
            )
            if len(own) > 1 and abs(own[-1] - own[-2]) < self.tolerance:
                ended[number] = stack.step_of(place, True)
        return Step(None, sum(own[-1] for own in objectives), len(ended) == len(objectives), stack)

    def _without_the_ended(self, stack: Stack) -> Stack:
        places = [place for place, number in enumerate(stack.numbers) if number not in stack.ended]
        groups = Groups(tuple(stack.groups.sizes[place] for place in places), stack.groups.device)
        kept = [
            k
            for place in places
            for k in range(stack.groups.slices[place].start, stack.groups.slices[place].stop)
        ]
        parameters, statistics = _take(
            (stack.parameters, stack.statistics), torch.tensor(kept, device=groups.device)
        )
        return replace(
            stack,
            numbers=[stack.numbers[place] for place in places],
            groups=groups,
            likelihood=self.likelihood.of_several(groups),
            parameters=parameters,
            statistics=statistics,
        )


def _take(trees: tuple[Any, Any], components: slice | Tensor) -> list[Any]:
    return [tree_map(lambda values: values[components], tree) for tree in trees]
