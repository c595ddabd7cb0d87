"""How components give rise to a row's words or cells, for likelihoods that are linear in their statistics:

    log p(row | component k) = sum_f statistic_f(row) coefficient_fk + a term of the row alone

Mixtures, mixed-membership models and their samplers are all built on this. Arrays have the component as
their last axis, which is the layout of the sparse products.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from inference.data import SparseRows


class Words(NamedTuple):
    """Rows as documents whose words each have a component. A table's every cell is a word of its own."""

    documents: SparseRows
    likelihoods: Tensor  # (words, components), up to a factor for each word
    log_scale: Tensor | float = 0.0  # (rows,): the logarithm of those factors' product
    sums: Callable[[Tensor], Tensor] = lambda counts: counts  # from counts (words, components) to statistics


class Emission(ABC):
    @abstractmethod
    def coefficients(self, parameters: Tensor) -> Tensor:
        """(parameters, components) to (statistics, components)."""

    @abstractmethod
    def project(self, coefficients: Tensor, rows: Any) -> Tensor:
        """(rows, components): the log-likelihoods, less `log_orderings`."""

    @abstractmethod
    def sums(self, rows: Any, shares: Tensor) -> Tensor:
        """(statistics, components): the rows' statistics, summed with shares (rows, components)."""

    @abstractmethod
    def estimate(self, sums: Tensor) -> Tensor:
        """The parameters at the posterior's mode."""

    @abstractmethod
    def draw(self, sums: Tensor, generator: torch.Generator) -> Tensor:
        """Parameters drawn from the posterior."""

    @abstractmethod
    def log_density(self, parameters: Tensor) -> float:
        """Of the prior."""

    @abstractmethod
    def log_marginal(self, sums: Tensor) -> float:
        """The factor that is left of the parameters once they are integrated out."""

    def words(self, parameters: Tensor, rows: Any) -> Words:
        """For mixed membership."""
        raise NotImplementedError

    def start(self, sums: Tensor) -> Tensor:
        """The sums that mixed membership starts from, given those of the starting groups."""
        return sums

    def numbers_per_row(self, rows: SparseRows) -> float:
        """How many numbers mixed membership holds for each row and component."""
        return 1

    def exposure(self, rows: SparseRows) -> Tensor:
        return rows.weights.new_ones(len(rows), 1)

    @abstractmethod
    def log_orderings(self, rows: Any, lengths_given: bool) -> Tensor:
        """(rows,): the term of the row alone, which for counts is the number of orders they could come in."""
