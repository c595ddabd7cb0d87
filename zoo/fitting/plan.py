"""The settings of one fit, with every default filled in."""

from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from inference.starts import Start, kmeans_start, subset_start, within_classes
from zoo.basics.numbers import RandomState, generator_for
from zoo.fitting.contest import Contest
from zoo.fitting.model import Model, P, R


@dataclass(frozen=True)
class Plan:
    """docs/estimators.md explains each field. `start` is a rule, or the responsibilities to start from."""

    max_iter: int
    tol: float = 0.0
    start: Start | Tensor = kmeans_start
    n_init: int = 1
    batch_size: int | None = None
    burn_in: int = 0
    thin: int = 1
    n_jobs: int | None = None
    random_state: RandomState = None
    progress: bool = False
    contest: Contest | None = None  # between `start` and others

    def generator(self) -> torch.Generator:
        return generator_for(self.random_state)

    def responsibilities(self, model: Model[R, P], rows: R, generator: torch.Generator) -> Tensor:
        if isinstance(self.start, Tensor):
            return self.start
        start = partial(self.start, generator=generator, n_init=self.n_init)
        if rows.labels is None:
            return start(model.start_space(rows), model.n_components)
        return within_classes(start, model.start_space(rows), model.own_components(rows.labels))

    def initial(self, model: Model[R, P], rows: R, generator: torch.Generator) -> P:
        """The parameters that a run starts from."""
        first = model.initialise(rows, self.responsibilities(model, rows, generator), generator)
        if self.contest is None or model.n_components == 1:
            return first
        rivals = replace(self, start=subset_start, contest=None)
        return self.contest.winner(
            model, rows, first, partial(rivals.initial, model, generator=generator), generator
        )
