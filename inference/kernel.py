"""The contract between a model's maths and the code that runs it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import torch
from torch import Tensor

from inference.data import Rows
from inference.tensors import n_bytes

Data = TypeVar("Data", bound=Rows, contravariant=True)
Parameters = TypeVar("Parameters")
Statistics = TypeVar("Statistics")  # a tensor, or `Additive`


class BreakdownError(ArithmeticError):
    """A run reached parameters that it cannot go on from, such as a singular covariance."""


class Additive:
    """Statistics of two chunks add up to those of their union, and times w they are those of w copies of the
    rows: field by field, unless overridden. A field is None where it is not needed."""

    __match_args__: ClassVar[tuple[str, ...]]  # a dataclass sets this to the names of its fields

    def __add__(self, other: Self) -> Self:
        pairs = ((getattr(self, name), getattr(other, name)) for name in self.__match_args__)
        return type(self)(*(None if a is None or b is None else a + b for a, b in pairs))

    def __mul__(self, factor: float) -> Self:
        values = (getattr(self, name) for name in self.__match_args__)
        return type(self)(*(None if value is None else value * factor for value in values))


@dataclass(frozen=True)
class NamedSums:
    """A dict of tensors, made additive."""

    sums: dict[str, Tensor]

    def __add__(self, other: Self) -> Self:
        return type(self)({name: value + other.sums[name] for name, value in self.sums.items()})

    def __mul__(self, factor: float) -> Self:
        return type(self)({name: value * factor for name, value in self.sums.items()})


def additive(statistics: object) -> object:
    """A user's kernel may give its statistics as a dict. `as_written` gives it back."""
    return NamedSums(statistics) if isinstance(statistics, dict) else statistics


def as_written(statistics: object) -> object:
    return statistics.sums if isinstance(statistics, NamedSums) else statistics


@dataclass(frozen=True)
class Summary(Generic[Statistics]):
    """What a kernel makes of one chunk."""

    statistics: Statistics
    objective: float  # the chunk's share, with every constant
    local: Any = None  # per-row state, which stays with the chunk and comes back on the next pass

    def __sizeof__(self) -> int:
        return n_bytes(self)


class Kernel(ABC, Generic[Data, Parameters, Statistics]):
    """Pure functions that fit one model by one method. An instance holds settings and no state.

    Parameters are a frozen dataclass of tensors whose first axis is the component.
    """

    can_leap: ClassVar[bool] = True  # are its statistics numbers, which can be extrapolated?

    @abstractmethod
    def initialise(self, data: Data, responsibilities: Tensor) -> Parameters:
        """Starting parameters from starting responsibilities (rows x components)."""

    @abstractmethod
    def summarise(
        self, parameters: Parameters, chunk: Data, local: Any, generator: torch.Generator
    ) -> Summary[Statistics]:
        """The E-step on one chunk. `local` is None on the first pass."""

    @abstractmethod
    def update(
        self, parameters: Parameters, statistics: Statistics, generator: torch.Generator
    ) -> Parameters:
        """The M-step, from the statistics of all the chunks."""

    def log_prior(self, parameters: Parameters) -> float:
        """The part of the objective that belongs to no chunk."""
        return 0.0

    def shared_objective(self, parameters: Parameters, statistics: Statistics) -> float:
        """The same, for a kernel that needs the summed statistics to work it out."""
        return self.log_prior(parameters)

    def chunk_size(self, data: Data, n_components: int) -> int:
        """How many rows to take at a time."""
        return len(data)

    def size(self, data: Data) -> float:
        """The amount of data, by which tolerances are scaled."""
        return float(data.weights.sum())
