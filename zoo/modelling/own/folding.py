"""The posterior of some rows under a user's mixed-membership program, with its parameters held fixed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from pyro.poutine.runtime import Message
from torch import Tensor

from guides.own.handlers import Hidden, SharedNoise, in_rows
from guides.own.store import Store
from guides.point import Sites
from inference.data import Rows
from inference.tensors import normal, seeded
from inference.turns import unchecked
from zoo.modelling.own.blend import Blend, log_terms

FIRST_RATE, LAST_RATE = 0.3, 0.02  # of Adam, on the rows' own parameters
N_DRAWS = 32


class Draws(NamedTuple):
    """From the posterior of `N_DRAWS` copies of the rows, one set after the other."""

    rows: Rows
    guide: dict[str, Message]

    @property
    def latents(self) -> dict[str, Tensor]:
        return {name: site["value"] for name, site in self.guide.items() if not site["is_observed"]}


@dataclass(frozen=True)
class Folded:
    blend: Blend
    values: Sites
    rows: Rows
    guide: Callable[[Rows], object]
    store: Store  # of the guide, for these rows

    def improve(self, n_steps: int) -> None:
        """Fit any parameters that the guide has for each row. Adam treats each number on its own, and all
        rows get the same noise, so no row depends on another."""
        if not (free := self.store.row_parameters()):
            return
        optimiser, generator = torch.optim.Adam(free, betas=(0.8, 0.9)), torch.Generator()
        for step in range(n_steps):
            optimiser.param_groups[0]["lr"] = FIRST_RATE * (LAST_RATE / FIRST_RATE) ** ((step / n_steps) ** 2)
            with torch.enable_grad():
                loss = -self._elbos(self.draws(2, generator)).sum()
                gradients = torch.autograd.grad(loss, free, materialize_grads=True)
            for each, gradient in zip(free, gradients, strict=True):
                each.grad = gradient.nan_to_num(0, 0, 0)
            optimiser.step()

    def draws(self, n_copies: int = N_DRAWS, generator: torch.Generator | None = None) -> Draws:
        generator = generator or torch.Generator()
        copies = torch.arange(len(self.rows), device=self.rows.weights.device).repeat(n_copies)
        rows, noise = (
            self.rows.take(copies),
            SharedNoise(n_copies, partial(_paired, self.rows.weights, generator)),
        )
        with (
            seeded(generator),
            unchecked(),
            self.store.serving(copies),
            Hidden() as hidden,
            noise,
        ):
            self.guide(rows)
        return Draws(rows, {name: site for name, site in hidden.sites.items() if in_rows(site)})

    def scores(self) -> Tensor:
        draws = self.draws()
        if "scores" in draws.guide:
            with suppress(NotImplementedError):  # not every distribution knows its mean
                return self.average(draws.guide["scores"]["fn"].mean)
        return self.average(self.blend.scores(draws.rows, self.values, draws.latents))

    def centres(self) -> dict[str, Tensor]:
        """The mean of some draws of each latent site."""
        return {name: self.average(value).detach() for name, value in self.draws().latents.items()}

    def bounds(self) -> Tensor:
        return self.average(self._elbos(self.draws()))

    def average(self, by_copy: Tensor) -> Tensor:
        return by_copy.unflatten(0, (-1, len(self.rows))).mean(0)

    def _elbos(self, draws: Draws) -> Tensor:
        with unchecked():
            return log_terms(self.blend.sites(draws.rows, self.values, draws.latents)) - log_terms(
                draws.guide
            )


def _paired(like: Tensor, generator: torch.Generator, shape: tuple[int, ...]) -> Tensor:
    """Each draw comes with its opposite, and they are scaled to a variance of exactly one. All rows share
    these draws, so an error in their moments would not average out."""
    half = normal((shape[0] // 2, *shape[1:]), like, generator)
    return torch.cat([half, -half]) / half.square().mean(0).sqrt()
