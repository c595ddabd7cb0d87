"""What a column's distribution must provide. docs/columns.md shows how to add one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeVar

import numpy as np
import pyro.distributions
import torch
from pyro.distributions import TorchDistribution as Distribution
from pyro.distributions import constraints
from torch import Tensor
from torch.distributions.constraints import Constraint

Values = TypeVar("Values", np.ndarray, Tensor)

FAMILIES: dict[str, type["Family"]] = {}


@dataclass(frozen=True)
class Family(ABC):
    """An exponential family, for some columns at once. Defining a subclass makes its `name` usable.

    log p(x | theta) = coefficients(theta) . statistics(x) + log_base(x)

    theta, statistics and their sums have their items on the last axis, and the columns on the one before.
    """

    mean: Tensor  # (columns,): of the training data without gross outliers, for the prior and for units
    scale: Tensor  # (columns,): its standard deviation, or 1 if it has none
    n_levels: int = 0

    name: ClassVar[str]
    support: ClassVar[Constraint] = constraints.positive  # of theta
    discrete: ClassVar[bool] = False
    takes: ClassVar[str] = "any number"  # says what `accepts` tests, for errors

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls

    @abstractmethod
    def distribution(self, theta: Tensor) -> Distribution:
        """p(x | theta) for the Pyro program. The kernels use the methods below, and are checked against
        it."""

    @abstractmethod
    def statistics(self, x: Tensor) -> Tensor: ...

    @abstractmethod
    def coefficients(self, theta: Tensor) -> Tensor: ...

    @abstractmethod
    def estimate(self, sums: Tensor) -> Tensor:
        """The theta that maximises coefficients(theta) . sums."""

    @staticmethod
    def accepts(x: Values) -> Values:
        """Which values of an array are possible."""
        return x == x

    def log_base(self, x: Tensor) -> Tensor:
        return torch.zeros_like(x)

    def posterior(self, sums: Tensor) -> Distribution | None:
        """The Pyro distribution of theta whose density is proportional to exp(coefficients(theta) . sums).

        The last axis of theta is its event, so a distribution of single numbers needs `.to_event(1)`.
        A family without one has no prior, and is fitted by maximum likelihood alone.
        """
        return None

    def whole_posterior(self, sums: Tensor) -> Distribution | None:
        """`posterior`, with the items of theta as one event even if it was written without `.to_event(1)`."""
        if (law := self.posterior(sums)) is None:
            return None
        if len(law.batch_shape) + len(law.event_shape) != sums.dim():
            raise ValueError(
                f"The posterior of the family {self.name!r} has lost the last axis of theta; keep it, as "
                "sums[..., :1] does, and end with .to_event(1)."
            )
        return law if law.event_shape else pyro.distributions.Independent(law, 1)

    def prior(self, smoothing: float) -> Tensor:
        """The prior, as the sums of imaginary data."""
        return smoothing * self.statistics(self.mean)

    def prior_distribution(self, smoothing: float) -> Distribution | None:
        """The prior for the Pyro program, over (columns, items) with the items as one event.

        By default it is the posterior given the imaginary data. Write it out instead, and `zoo.validate`
        also checks `prior` against it.
        """
        return self.whole_posterior(self.prior(smoothing))

    @property
    def states_its_prior(self) -> bool:
        return type(self).prior_distribution is not Family.prior_distribution

    def collapsed(self, theta: Tensor) -> Tensor:
        """Where a density has shrunk onto one value, so that the likelihood has no maximum."""
        return torch.zeros_like(theta[..., 0], dtype=torch.bool)

    def n_free(self, n_items: int) -> int:
        """How many of the items of a column's theta are free. Probabilities sum to one."""
        return n_items - (self.support is constraints.simplex)

    def describe(self, theta: Tensor) -> dict[str | int, Tensor]:
        """The parameters as a user would want them, by name."""
        return {"mean": self.distribution(theta).mean}

    def nonzero_statistics(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Which of each value's statistics may be non-zero, and what they are."""
        statistics = self.statistics(x)
        return torch.arange(statistics.shape[-1], device=x.device).expand_as(statistics), statistics

    def at(self, columns: Tensor) -> Self:
        """The family for these of its columns, such as the column of each cell."""
        return replace(self, mean=self.mean[columns], scale=self.scale[columns])


def side_by_side(*items: Tensor | float) -> Tensor:
    """Stack tensors and constants along a new last axis."""
    like = next(item for item in items if isinstance(item, Tensor))
    return torch.stack(
        torch.broadcast_tensors(
            *(torch.as_tensor(item, dtype=like.dtype, device=like.device) for item in items)
        ),
        -1,
    )
