"""A mixed-membership model on a handful of words, for checking its samplers."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyro
import torch
from pyro import poutine
from torch import Tensor
from torch.nn.functional import one_hot

from guides.distributions import LogDirichlet
from inference.data import SparseRows
from zoo.models.shared.topics.program import simulate
from zoo.validation.tiny import TinyProblem


class TinyMemberships(TinyProblem):
    """The assignments are the tokens' components. A state is the counts c, and then the components' sums."""

    def __init__(self, model: Any, data: Any) -> None:
        self.model, self.data, self.topics = model, data, model._parameters()
        self.n_assignments, self.n_components = len(data.tokens.column), model.n_components

    @abstractmethod
    def draw_components(self, sums: Tensor) -> None:
        """The part of `conditional` that draws the components' parameters."""

    @abstractmethod
    def sums(self, data: Any, members: Tensor) -> Tensor:
        """(statistics, components), from the tokens' one-hot components."""

    def program(self, assignments: Tensor) -> Callable[[], Any]:
        return poutine.condition(self.model._program(self.data, by_token=True), {"component": assignments})

    def conditional(self, state: Tensor) -> None:
        counts, sums = state.view(-1, self.n_components).tensor_split([len(self.data)])
        self.draw_components(sums)
        exposure = self.model._emission().exposure(self.data)
        with pyro.plate("documents", len(counts)):
            self.model._score_guide().sample_given(self.model._priors(), counts, exposure, counts)

    def state(self, data: SparseRows, assignments: Tensor) -> Tensor:
        members = torch.eye(self.n_components, dtype=data.values.dtype)[assignments]
        return torch.cat([data.tokens.row_sums(members), self.sums(data, members)]).flatten()

    def sweeps(
        self, data: SparseRows, assignments: Tensor, generator: torch.Generator
    ) -> Iterator[tuple[Tensor, float]]:
        sampler = self.model._method.driver(self.model, data)
        step = sampler.at(assignments, self.topics)
        while True:
            step = sampler.advance(step, generator)
            tallies = sampler.tallies(step)
            yield torch.cat([tallies.counts, tallies.word_counts]).flatten(), step.objective


class TinyTopics(TinyMemberships):
    def draw_components(self, sums: Tensor) -> None:
        prior = self.model._emission()
        pyro.sample("log_loadings", LogDirichlet(prior.gamma + sums.T, prior.group).to_event(1))

    def simulate(self, given: Mapping[str, Tensor]) -> tuple[SparseRows, Tensor]:
        program = self.model._program(self.data, by_token=True)
        documents, sites = simulate(program, program.lengths(self.data), given)
        return documents, sites["component"]

    def sums(self, data: SparseRows, members: Tensor) -> Tensor:
        return members.new_zeros(data.n_columns, self.n_components).index_add_(0, data.tokens.column, members)

    def first_update(self, assignments: Tensor) -> Tensor:
        driver: Any = self.model._method.driver(self.model, self.data)
        members = one_hot(assignments, self.n_components).to(self.data.values)
        shares = torch.stack([entry.mean(0) for entry in members.split(self.data.values.long().tolist())])
        return driver.pass_over(driver.at(shares), self.topics.prior).state.shares[0]
