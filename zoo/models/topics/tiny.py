"""A topic model on a handful of words, for checking its samplers."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from pyro import poutine
from torch import Tensor
from torch.nn.functional import one_hot

from guides.topics import given_counts
from inference.data import SparseRows
from zoo.models.topics.base import TopicBase
from zoo.models.topics.program import simulate
from zoo.tiny import TinyProblem


class TinyTopics(TinyProblem):
    """The assignments are the tokens' components, and a state is the counts c and then v."""

    def __init__(self, model: TopicBase, data: SparseRows) -> None:
        self.model, self.data = model, data
        self.n_assignments, self.n_components = len(data.tokens.column), model.n_components
        self.topics, self.by_token = model._parameters(), model._program(data, by_token=True)

    def program(self, assignments: Tensor) -> Callable[[], Any]:
        return poutine.condition(self.by_token, {"component": assignments})

    def conditional(self, state: Tensor) -> None:
        program = self.by_token
        counts, word_counts = state.view(-1, self.n_components).tensor_split([len(self.data)])
        sites = {**program.priors, "gamma": state.new_tensor(program.gamma)}
        exposure = program.shown(self.data).sum(1, keepdim=True).to(state)
        given_counts(self.model._score_guide(), sites, program.group, exposure, counts, word_counts)

    def simulate(self, given: Mapping[str, Tensor]) -> tuple[SparseRows, Tensor]:
        documents, sites = simulate(self.by_token, self.by_token.lengths(self.data), given)
        return documents, sites["component"]

    def state(self, data: SparseRows, assignments: Tensor) -> Tensor:
        members = torch.eye(self.n_components, dtype=data.values.dtype)[assignments]
        word_counts = members.new_zeros(data.n_columns, self.n_components).index_add_(
            0, data.tokens.column, members
        )
        return torch.cat([data.tokens.row_sums(members), word_counts]).flatten()

    def sweeps(
        self, data: SparseRows, assignments: Tensor, generator: torch.Generator
    ) -> Iterator[tuple[Tensor, float]]:
        sampler: Any = self.model._method.driver(self.model, data)
        step = sampler.at(assignments, self.topics)
        while True:
            step = sampler.advance(step, generator)
            tallies = sampler.tallies(step)
            yield torch.cat([tallies.counts, tallies.word_counts]).flatten(), step.objective

    def first_update(self, assignments: Tensor) -> Tensor:
        driver: Any = self.model._method.driver(self.model, self.data)
        members = one_hot(assignments, self.n_components).to(self.data.values)
        shares = torch.stack([entry.mean(0) for entry in members.split(self.data.values.long().tolist())])
        return driver.pass_over(driver.at(shares), self.topics.prior).state.shares[0]
