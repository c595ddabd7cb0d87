"""The settings of one fit, with every default filled in."""

from dataclasses import dataclass, field, replace
from functools import partial

import torch
from torch import Tensor

from inference.starts import Start, kmeans_start, within_classes
from zoo.basics.numbers import RandomState, generator_for
from zoo.fitting.model import Model, P, R
from zoo.fitting.search.race import Soundness
from zoo.fitting.search.run import Found, search

LARGE = 100_000  # rows or words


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
    loosening: float = 1.0  # by how much `tol` may grow with the data
    searches: bool = False  # for the best start, in place of taking `start`'s
    found: Found | None = None  # what the search gave, once it has been made
    soundness: Soundness = field(default_factory=Soundness)
    ordered: bool = False  # are the components numbered by their weights?

    def generator(self) -> torch.Generator:
        return generator_for(self.random_state)

    def tolerance(self, size: float) -> float:
        """For the objective of this many rows or words."""
        return self.tol * size * min(max(size / LARGE, 1.0), self.loosening)

    @property
    def plain(self) -> "Plan":
        """With the start that `start` gives, as it is numbered."""
        return replace(self, searches=False, found=None, ordered=False)

    def responsibilities(self, model: Model[R, P], rows: R, generator: torch.Generator) -> Tensor:
        if isinstance(self.start, Tensor):
            return self.start
        start = partial(self.start, generator=generator, n_init=self.n_init)
        if rows.labels is not None:
            return within_classes(start, model.start_space(rows), model.own_components(rows.labels))
        shares = start(model.start_space(rows), model.n_components)
        return (
            shares[:, (rows.weights @ shares).argsort(descending=True, stable=True)]
            if self.ordered
            else shares
        )

    def search(self, model: Model[R, P], rows: R, generator: torch.Generator) -> Found[P] | None:
        if not self.searches or model.n_components == 1 or rows.labels is not None or not model.has_kernel:
            return None
        return search(model, rows, self.soundness, self.max_iter, generator, self.progress)

    def initial(self, model: Model[R, P], rows: R, generator: torch.Generator) -> P:
        """The parameters that a run starts from."""
        if found := self.found or self.search(model, rows, generator):
            return found.parameters
        return model.initialise(rows, self.responsibilities(model, rows, generator), generator)
