"""The whole guide for a user's program: a function for the sites that it draws, and points for the rest."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cached_property, partial

import torch
from pyro.distributions import Delta
from torch import Tensor

from guides.handlers import sites_of
from guides.own.handlers import in_rows
from guides.own.store import Store
from guides.point import Guide, PointGuide, Sites


class ComposedGuide(Guide):
    """`draw` is called with the point values and a minibatch's row numbers, and gets its parameters from the
    store. `read` turns the whole guide into the values that it stands for."""

    def __init__(
        self,
        points: PointGuide,
        store: Store,
        draw: Callable[[dict[str, Tensor], Tensor | None], object],
        read: Callable[["ComposedGuide"], dict[str, Tensor]],
    ) -> None:
        super().__init__()
        self.points, self.store, self.draw, self.read = points, store, draw, read

    def forward(self, rows: Tensor | None = None) -> None:
        values = self.points()
        with self.store.serving(rows):
            self.draw(values, rows)

    def values(self) -> dict[str, Tensor]:
        with self.at_rest():
            return self.read(self)

    def has_spread(self) -> bool:
        return bool(self._drawn_parameters)

    def at(self, drawn: Sites) -> dict[str, Tensor]:
        return {name: drawn[name] for name in self._drawn_parameters}

    def finish(self) -> None:
        self.eval()

    @cached_property
    def _drawn_parameters(self) -> list[str]:
        with self.at_rest(), torch.random.fork_rng(devices=()):
            sites = sites_of(partial(self, torch.zeros(1, dtype=torch.int64, device=self.store.like.device)))
        spread = (name for name, site in sites.items() if not isinstance(site["fn"], Delta))
        return [name for name in spread if not in_rows(sites[name]) and not sites[name]["is_observed"]]

    def paces(self, of_networks: float) -> list[tuple[Collection[Tensor], float]]:
        """The parameters in groups, each with a factor for the learning rate."""
        plain = [*self.points.parameters(), *self.store.free]
        return [(plain, 1.0), (list(self.store.networks.parameters()), of_networks)]

    @contextmanager
    def at_rest(self) -> Iterator[None]:
        """Without dropout and gradients, and leaving the networks' running means alone."""
        training = self.training
        try:
            with torch.no_grad():
                self.eval()
                yield
        finally:
            self.train(training)
