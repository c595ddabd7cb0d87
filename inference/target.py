"""A posterior as a function of one unconstrained vector, which is all that a general sampler needs."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from inference.tensors import uniform
from inference.turns import Lock, lent, turn, unchecked

Sites = Mapping[str, Tensor]

SPREAD = 0.1  # of each coordinate, given the others. It is also where Pyro's autoguides start their scales
MOST_PROBES = 64  # gradients that are spent on measuring the curvature
LEAST_CURVATURE = 0.25  # where the density is flatter than this, the chart's own unit is the better guide
REMEMBERED = 4  # evaluations


class Chart(Protocol):
    """Unconstrained coordinates for a site, with the starting value at `origin`."""

    @property
    def origin(self) -> Tensor: ...

    def __call__(self, free: Tensor) -> Tensor: ...

    def log_volume(self, free: Tensor) -> Tensor: ...


@dataclass(frozen=True)
class Density:
    """A model's continuous sites, with proper priors, after the discrete ones have been summed out."""

    log_joint: Callable[..., Tensor]  # from the sites' values and, perhaps, a minibatch's row numbers
    charts: Mapping[str, Chart]
    completed: Callable[[Sites], Sites] = dict  # to the values from which the model reads its parameters
    to_plain: Callable[[Sites], Sites] = dict  # to the sites of the program as it is written


class Target:
    """A model's posterior on some data, for an inference algorithm of your own. `model.target(X)` makes one.

    Its priors are proper, and its discrete sites are summed out. Each coordinate is scaled so that, near
    `initial` and with the others held still, its standard deviation is about 0.1 whatever the data's units.

    Attributes
    ----------
    initial : Tensor, a point near a mode
    dimension : int, the length of that vector
    """

    def __init__(self, density: Density) -> None:
        self.density = density
        self._loan: Lock | None = None
        self._shapes = {name: chart.origin.shape for name, chart in density.charts.items()}
        self._origin = torch.cat([chart.origin.flatten() for chart in density.charts.values()])
        self._recent: list[tuple[Tensor, Tensor]] = []
        self.steps = torch.ones_like(self._origin)  # of the charts' coordinates, for a unit of each of ours
        self.steps = self._curvature().rsqrt() / SPREAD
        self._recent.clear()

    @property
    def initial(self) -> Tensor:
        return self._origin.clone()

    @property
    def dimension(self) -> int:
        return len(self._origin)

    def log_density(self, theta: ArrayLike) -> Tensor:
        """The log joint density of the data and `theta`, with the Jacobians. Torch can differentiate it.

        It is minus infinity where the program cannot be worked out. Several points may be given as rows.
        """
        point = self.as_points(theta)
        if point.dim() > 1:
            return torch.stack([self.log_density(each) for each in point])
        with turn(self._loan), unchecked():
            return self._log_density(point)

    def _log_density(self, point: Tensor) -> Tensor:
        parts, charts = self.split(point * self.steps), self.density.charts
        try:
            value = self.density.log_joint({name: charts[name](part) for name, part in parts.items()})
        except torch.linalg.LinAlgError:
            value = point.new_tensor(torch.nan)
        value = value + sum(charts[name].log_volume(part) for name, part in parts.items())
        value = (
            value + self.steps.log().sum() if value.isfinite() else 0 * point.nan_to_num().sum() - torch.inf
        )
        self._recent = [*self._recent[1 - REMEMBERED :], (point.detach().clone(), value.detach().clone())]
        return value

    def constrain(self, theta: ArrayLike) -> dict[str, Tensor]:
        """The values of the program's continuous sites, by their names. Several points may be given as
        rows."""
        point = self.as_points(theta)
        if point.dim() == 1:
            with turn(self._loan):
                return dict(self.density.to_plain(self.sites(point)))
        each = [self.constrain(row) for row in point]
        return {name: torch.stack([sites[name] for sites in each]) for name in each[0]}

    def __repr__(self) -> str:
        return f"Target of {self.dimension} numbers, for the sites {', '.join(self.constrain(self.initial))}"

    # For the drivers.

    @contextmanager
    def shared(self) -> Iterator[None]:
        """A turn, in which any threads that a user's sampler starts may use this target too."""
        with lent() as loan:
            before, self._loan = self._loan, loan
            try:
                yield
            finally:
                self._loan = before

    def state_dict(self) -> dict[str, list[tuple[Tensor, Tensor]]]:
        """For a checkpoint. All the rest is made again when the driver starts."""
        return {"recent": self._recent}

    def load_state_dict(self, state: Mapping[str, list[tuple[Tensor, Tensor]]]) -> None:
        self._recent = state["recent"]

    def as_points(self, theta: ArrayLike) -> Tensor:
        point = torch.as_tensor(theta, dtype=self._origin.dtype, device=self._origin.device)
        if point.shape[-1:] != self._origin.shape:
            raise ValueError(
                f"A point of this target is a vector of {self.dimension} numbers, like its "
                "`initial`, but this "
                f"has shape {tuple(point.shape)}."
            )
        return point

    def split(self, vector: Tensor) -> dict[str, Tensor]:
        """The part of a vector that belongs to each site."""
        parts = vector.split([shape.numel() for shape in self._shapes.values()])
        return {
            name: part.view(shape) for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }

    def sites(self, point: Tensor) -> dict[str, Tensor]:
        return {
            name: self.density.charts[name](part) for name, part in self.split(point * self.steps).items()
        }

    @turn()
    @torch.no_grad()
    def read(self, point: Tensor) -> tuple[Sites, float]:
        """What a chain records of a point: its values and its log density, which a sampler has usually just
        worked out."""
        known = next((value for seen, value in self._recent if seen.equal(point)), None)
        if known is not None:  # a chain that rejects its proposals asks for the same point again
            self._recent.append((point, known))
            del self._recent[:-REMEMBERED]
        return self.density.completed(self.sites(point)), float(
            self.log_density(point) if known is None else known
        )

    def _curvature(self) -> Tensor:
        """The diagonal of the Hessian, from differences of gradients. With many coordinates each probe moves
        several, in random directions."""
        origin, n_probes = self._origin, min(self.dimension, MOST_PROBES)
        size = torch.finfo(origin.dtype).eps ** (1 / 3)
        moves = size * (uniform(origin.shape, origin, torch.Generator()) - 0.5).sign()
        probe, curvature = (
            torch.arange(len(origin), device=origin.device) % n_probes,
            torch.zeros_like(origin),
        )
        at_origin = self._gradient(origin)
        for number in range(n_probes):
            change = at_origin - self._gradient(origin + moves * (probe == number))
            curvature = torch.where(probe == number, change / moves, curvature)
        return curvature.abs().nan_to_num(0, 0, 0).clamp_min(LEAST_CURVATURE)

    @torch.enable_grad()
    def _gradient(self, point: Tensor) -> Tensor:
        point = point.clone().requires_grad_()
        return torch.autograd.grad(self.log_density(point), point)[0]
