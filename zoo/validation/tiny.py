"""Tiny problems, on which a sampler can be held against its program's exact posterior."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Generic

import numpy as np
import pyro
import torch
from pyro import poutine
from torch import Tensor

from guides import handlers
from inference.columns.cells import Cells
from inference.data import SparseRows
from inference.mixture.em import MixtureStatistics
from inference.tensors import flatten, seeded, unflatten
from zoo.estimators.estimator import AnyEstimator
from zoo.fitting.model import R
from zoo.modelling.compact import S
from zoo.modelling.membership import MembershipModel
from zoo.modelling.mixture import C, MixtureModel
from zoo.modelling.tables import TableModel
from zoo.modelling.topics import TopicModel
from zoo.validation.sweeps import draw_components_of
from zoo.validation.tiny_models import tiny_model

TINY_ROWS = 5
TINY_CELLS = 6


def tiny_problem(estimator: AnyEstimator) -> "TinyProblem":
    tiny = tiny_model(estimator)
    match model := tiny.model_:
        case MixtureModel():
            return TinyMixture(model)
        case TableModel():
            return TinyTable(model, tiny)
    assert isinstance(model, TopicModel)
    return TinyTopics(model, tiny)


class TinyProblem(ABC, Generic[R]):
    """Data with so few discrete assignments that every combination of them can be listed.

    A state is a vector that holds all that the parameters' posterior needs of the data and the
    assignments. The methods draw from torch's global state, which the caller seeds.
    """

    data: R
    n_assignments: int
    n_components: int

    @abstractmethod
    def program(self, assignments: Tensor) -> Callable[[], object]:
        """The model's program on `data`, with these assignments observed."""

    @abstractmethod
    def conditional(self, state: Tensor) -> None:
        """A Pyro guide: the exact posterior of the program's other sites."""

    @abstractmethod
    def state(self, data: R, assignments: Tensor) -> Tensor: ...

    @abstractmethod
    def sweeps(
        self, data: R, assignments: Tensor, generator: torch.Generator
    ) -> Iterator[tuple[Tensor, float | None]]:
        """Run the sampler from these assignments. Yield each state, with the sampler's objective if that
        is log p(data, assignments)."""


class TinyMixture(TinyProblem[R]):
    """The assignments are the rows' components, and a state is the statistics that they give."""

    def __init__(self, model: MixtureModel[R, C]) -> None:
        self.model, self.kernel, self.data = model, model.kernel(), model.placeholders(TINY_ROWS)
        self.n_assignments, self.n_components = TINY_ROWS, model.n_components
        with seeded(torch.Generator()):
            sites = handlers.simulated(partial(model.run, self.data), {})
        self.data, assignments = model.rows_from(model.observations(sites)), sites["z"]
        self.like = self._statistics(self.data, assignments)

    def program(self, assignments: Tensor) -> Callable[[], object]:
        return poutine.condition(self.model.plain_program(self.data), {"z": assignments})

    @torch.no_grad()
    def conditional(self, state: Tensor) -> None:
        for factor in self.model.conditionals(unflatten(state, self.like)):
            factor()

    def state(self, data: R, assignments: Tensor) -> Tensor:
        return flatten(self._statistics(data, assignments))

    def sweeps(
        self, data: R, assignments: Tensor, generator: torch.Generator
    ) -> Iterator[tuple[Tensor, None]]:
        statistics = self._statistics(data, assignments)
        parameters = self.kernel.estimate(statistics)
        while True:
            parameters = self.kernel.update(parameters, statistics, generator)
            statistics = self.kernel.summarise(parameters, data, None, generator).statistics
            yield flatten(statistics), None

    def _statistics(self, data: R, assignments: Tensor) -> MixtureStatistics:
        return self.kernel.statistics(data, torch.eye(self.n_components).to(data.weights)[assignments])


class TinyMemberships(TinyProblem[S]):
    """The assignments are the tokens' components. A state is the counts c, and then the components' sums."""

    def __init__(self, model: MembershipModel[S], tiny: AnyEstimator, data: S) -> None:
        self.model, self.data, self.topics = model, data, tiny.fitted_parameters()
        self.driver = partial(tiny.fit_method.driver, model, plan=tiny.fit_plan())
        self.n_assignments, self.n_components = data.tokens.n_values, model.n_components

    @abstractmethod
    def sums(self, data: S, members: Tensor) -> Tensor:
        """(statistics, components), from the tokens' one-hot components."""

    def program(self, assignments: Tensor) -> Callable[[], object]:
        given = {plate.site: assignments[plate.tokens] for plate in self.model.word_plates(self.data.tokens)}
        return poutine.condition(self.model.plain_program(self.data), given)

    def conditional(self, state: Tensor) -> None:
        counts, sums = state.view(-1, self.n_components).tensor_split([len(self.data)])
        draw_components_of(self.model, sums)
        with pyro.plate(self.model.row_plate, len(counts)):
            self.model.scores.guide.sample_plain(
                self.model.priors, counts, self.model.emission.exposure(self.data), counts
            )

    def state(self, data: S, assignments: Tensor) -> Tensor:
        members = torch.eye(self.n_components, dtype=data.values.dtype)[assignments]
        return torch.cat([data.tokens.row_sums(members), self.sums(data, members)]).flatten()

    def sweeps(
        self, data: S, assignments: Tensor, generator: torch.Generator
    ) -> Iterator[tuple[Tensor, float]]:
        sampler: Any = self.driver(data)  # the direct one or the collapsed one
        step = sampler.at(assignments, self.topics)
        while True:
            step = sampler.advance(step, generator)
            tallies = sampler.tallies(step)
            yield torch.cat([tallies.counts, tallies.word_counts]).flatten(), step.objective


class TinyTopics(TinyMemberships[SparseRows]):
    model: TopicModel

    def __init__(self, model: TopicModel, tiny: AnyEstimator) -> None:
        plain, grouped = (
            [[1, 2, 0], [0, 1, 1], [1, 0, 0]],
            [[1, 0, 0, 2], [0, 1, 1, 0], [1, 0, np.nan, np.nan]],
        )
        super().__init__(
            model, tiny, tiny.encode_rows(np.array(plain if len(model.loading_sites) == 1 else grouped))
        )

    def sums(self, data: SparseRows, members: Tensor) -> Tensor:
        return members.new_zeros(data.n_columns, self.n_components).index_add_(0, data.tokens.column, members)


class TinyTable(TinyMemberships[Cells]):
    model: TableModel

    def __init__(self, model: TableModel, tiny: AnyEstimator) -> None:
        cells = model.placeholders(-(-TINY_CELLS // len(tiny.families_)))
        super().__init__(model, tiny, cells.keep(torch.arange(len(cells.x)) < TINY_CELLS))
        with seeded(torch.Generator()):
            self.data = model.compact_form(self.data).simulate({})[0]

    def sums(self, data: Cells, members: Tensor) -> Tensor:
        return data.design.by_cell.accumulate(members)
