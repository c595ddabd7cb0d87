"""A user's mixed-membership program, run on rows with given values for their latent variables."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import pyro.distributions as dist
import torch
from pyro import poutine
from pyro.poutine.messenger import Messenger
from pyro.poutine.runtime import Message, NonlocalExit
from torch import Tensor
from torch.distributions import biject_to

from guides import handlers
from guides.distributions import Multinomial
from guides.own.handlers import Hidden, OwnLengths, is_derived
from guides.own.rows import Latent
from guides.own.store import Store
from guides.own.words import Words
from guides.point import Sites
from inference.data import Rows, SparseRows
from inference.tensors import seeded
from inference.turns import turn
from zoo.modelling.own.guiding import mean_of
from zoo.modelling.own.program import OwnProgram
from zoo.modelling.own.trial import unseen

CENTRE_ROWS = 15


@dataclass(frozen=True)
class Blend:
    """`values` are those of the sites outside the plate, and `latents` those of the sites in it."""

    program: OwnProgram
    n_components: int

    def served_by(self, store: Store) -> "Blend":
        """Which holds any parameters and networks that the program asks for."""
        function = self.program.function
        bare = function.args[0] if isinstance(function, partial) and function.func is _served else function
        return replace(self, program=replace(self.program, function=partial(_served, bare, store)))

    def observe(self, rows: Rows, values: Sites, *, compact: bool = True) -> None:
        """The plate of the program. The compact form of one with `Words` never makes the rows dense."""
        if compact and self.program.layout.factored and isinstance(rows, SparseRows):
            with _SparseWords(rows):
                self.program.observe(blank(rows), values, complete=True)
        else:
            with handlers.RealData(), OwnLengths():
                self.program.observe(rows.dense(), values)

    def sites(self, rows: Rows, values: Sites, latents: Sites, *, compact: bool = True) -> dict[str, Message]:
        with turn(), Hidden() as hidden, poutine.condition(data=latents):
            self.observe(rows, values, compact=compact)
        return hidden.sites

    def scores(self, rows: Rows, values: Sites, latents: Sites) -> Tensor:
        if "scores" in latents:
            return latents["scores"]
        return self._reach("scores", rows, {**values, **latents})["value"]

    def words(self, rows: Rows, values: Sites, latents: Sites) -> Words:
        return self._reach("x", rows, {**values, **latents})["fn"]

    def _reach(self, name: str, rows: Rows, values: Sites) -> Message:
        """Run the plate only as far as this site."""
        factored = self.program.layout.factored
        try:
            with unseen(), poutine.escape(escape_fn=lambda site: site["name"] == name):
                self.program.observe(blank(rows) if factored else rows.dense(), values, complete=factored)
        except NonlocalExit as reached:
            return reached.site
        raise ValueError(f"The program has no site {name!r}.")

    def latents(self, values: Sites) -> dict[str, Latent]:
        """Where a row starts: at the middle of its prior."""
        x = self.program.padded(self.program.columns.means.expand(CENTRE_ROWS, -1))
        found, values = {}, {name: v for name, v in values.items() if name not in self.program.layout.latents}
        for name, site in self._prior_run(x, values).items():
            if name in self.program.layout.latents:
                transform = biject_to(site["fn"].support)
                centre = transform.inv(site["value"]).median(0)[0]
                with suppress(NotImplementedError):
                    mean = transform.inv(site["fn"].mean[0])
                    centre = torch.where(mean.isfinite(), mean, centre)
                found[name] = Latent(site["fn"].support, centre.detach())
        return found

    def centres(self, values: Sites, n_rows: int) -> dict[str, Tensor]:
        middle = {
            name: biject_to(support)(centre) for name, (support, centre) in self.latents(values).items()
        }
        return {name: value.expand(n_rows, *value.shape) for name, value in middle.items()}

    def components(self, values: Sites) -> Tensor:
        """The mean of a row that is of one component alone, for each in turn."""
        x = self.program.padded(self.program.columns.means.expand(self.n_components, -1))
        pure = torch.eye(len(x), self.n_components, dtype=x.dtype, device=x.device)
        pure[self.n_components :, 0] = 1
        sites = self._prior_run(x, {**values, **self.centres(values, len(x)), "scores": pure})
        means = x.clone()
        for name, columns in self.program.layout.observed.items():
            means[:, columns] = expected(sites[name]).reshape(len(x), -1).nan_to_num().to(x)
        return means[: self.n_components]

    def _prior_run(self, x: Tensor, values: Sites) -> dict[str, Message]:
        with seeded(torch.Generator()), Hidden() as hidden, OwnLengths():
            self.program.observe(x, values)
        return hidden.sites


def expected(site: Message) -> Tensor:
    """The mean of an observed site; of a multinomial, the mean of one word."""
    return site["fn"].probs if isinstance(site["fn"], Multinomial) else mean_of(site)


def log_terms(sites: dict[str, Message]) -> Tensor:
    """For each row, the sum of these sites' log-probabilities."""
    first, *rest = (handlers.log_prob(site) for site in sites.values() if not is_derived(site))
    return sum(rest, first)


def blank(rows: Rows) -> Tensor:
    """It has the shape of the rows, takes no memory, and spoils anything that reads it."""
    return rows.weights.new_full((1, 1), torch.nan).expand(len(rows), rows.n_columns)


def _served(function: Callable[[Tensor], object], store: Store, x: Tensor) -> None:
    with store.serving():
        function(x)


class _SparseWords(Messenger):
    def __init__(self, rows: SparseRows) -> None:
        super().__init__()
        self.rows = rows

    def _pyro_sample(self, site: Message) -> None:
        if site["name"] == "x":
            rows, words = self.rows, site["fn"]
            logs = rows.values * words.log_probs_at(rows.row, rows.column)
            site["fn"] = dist.Unit((rows.lengths + 1).lgamma() - rows.log_factorials + rows.row_sums(logs))
            site["value"] = site["fn"].sample()
