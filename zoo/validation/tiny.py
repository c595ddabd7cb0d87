"""What a model gives `zoo.validate` so that its samplers can be checked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from torch import Tensor


class TinyProblem(ABC):
    """Data with so few discrete assignments that every combination of them can be listed.

    A state is a vector that holds all that the parameters' posterior needs of the data and the
    assignments. The methods draw from torch's global state, which the caller seeds.
    """

    data: Any
    n_assignments: int
    n_components: int

    @abstractmethod
    def program(self, assignments: Tensor) -> Callable[[], Any]:
        """The model's program on `data`, with these assignments observed."""

    @abstractmethod
    def conditional(self, state: Tensor) -> None:
        """A Pyro guide: the exact posterior of the program's other sites."""

    @abstractmethod
    def simulate(self, given: Mapping[str, Tensor]) -> tuple[Any, Tensor]:
        """New data and assignments from the program. Sites that are not given come from their priors."""

    @abstractmethod
    def state(self, data: Any, assignments: Tensor) -> Tensor: ...

    @abstractmethod
    def sweeps(
        self, data: Any, assignments: Tensor, generator: torch.Generator
    ) -> Iterator[tuple[Tensor, float | None]]:
        """Run the sampler from these assignments. Yield each state, with the sampler's objective if that
        is log p(data, assignments)."""

    def first_update(self, assignments: Tensor) -> Tensor:
        """For collapsed variational Bayes: the first assignment's probabilities, given all the others."""
        raise NotImplementedError
