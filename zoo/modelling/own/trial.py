"""A trial run of a user's program or guide, and the mistakes that any such function can make."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import torch
from pyro import poutine
from pyro.poutine.runtime import Message
from pyro.poutine.util import site_is_subsample
from torch import Tensor

from guides import handlers
from guides.own.handlers import Hidden, OwnLengths, in_rows, is_derived
from guides.own.store import Store
from guides.point import Sites
from inference.tensors import seeded
from inference.turns import turn, unchecked
from zoo.basics.memory import TooLargeError, memory_limit

PLATE = '`with pyro.plate("rows", len(x)):`'
TO_EVENT = "end its distribution with .to_event(1), so that a row's columns are one event"
MISTAKES = (ValueError, RuntimeError, IndexError, TypeError, AttributeError, AssertionError)


class Trial(Hidden):
    """Runs a function once, with these values at its sites, and keeps Pyro's record of each site."""

    def __init__(
        self,
        function: Callable[[Tensor], object],
        x: Tensor,
        values: Sites | None = None,
        what: str = "program",
    ) -> None:
        super().__init__()
        self.what, self.values, self.n_rows = what, values or {}, len(x)
        self.late: list[str] = []  # the sites outside the plate that come after it
        self.opened, self.mistake = False, ""
        try:
            with seeded(torch.Generator()), unchecked(), self, OwnLengths():
                function(x)
        except MISTAKES as error:
            self._check_allocation(error)
            raise ValueError(self.mistake or self._explained(error)) from error

    def in_rows(self, *, observed: bool) -> dict[str, Message]:
        """The sites in the plate, without those from `pyro.deterministic`."""
        return {
            name: site
            for name, site in self.sites.items()
            if in_rows(site) and not is_derived(site) and site["is_observed"] == observed
        }

    def outside(self) -> dict[str, Message]:
        return {name: site for name, site in self.sites.items() if not in_rows(site)}

    def log_prob(self, name: str) -> Tensor:
        site = self.sites[name]
        try:
            with unchecked():
                return handlers.log_prob(site)
        except MISTAKES as error:
            self._check_allocation(error)
            raise ValueError(
                f"The site {name!r} has a value of shape {tuple(site['value'].shape)}, which its "
                "distribution, of "
                f"shape {tuple(site['fn'].shape())}, cannot score ({error}); give it a parameter "
                "for each column."
            ) from error

    def _pyro_sample(self, site: Message) -> None:
        name = site["name"]
        if site_is_subsample(site):
            self._check_plate(site)
        elif name in self.sites:
            self._refuse(f"The {self.what} has two sites named {name!r}; rename one.")
        elif self.opened and not in_rows(site):
            self.late.append(name)
        self.opened |= in_rows(site) and not site_is_subsample(site)
        super()._pyro_sample(site)
        if name in self.values:
            site["value"] = self.values[name]

    def _check_plate(self, site: Message) -> None:
        name, size = site["name"], site["fn"].size
        if name == "rows" and (size != self.n_rows or site["fn"].subsample_size not in (None, size)):
            self._refuse(
                f'The {self.what}\'s plate "rows" must hold all of x: write {PLATE}. For '
                "minibatches, give the "
                "estimator a batch_size."
            )
        if name != "rows" and in_rows(site):
            self._refuse(
                f'The plate {name!r} lies inside the plate "rows". Remove it, and for each site in '
                f"it {TO_EVENT}."
            )

    def _check_allocation(self, error: Exception) -> None:
        """Raise `TooLargeError` if torch ran out of memory, which is no mistake in the program."""
        if isinstance(error, RuntimeError) and "allocate memory" in str(error):
            raise TooLargeError(
                f"The {self.what} needs more than the {memory_limit() / 1e9:,.1f} GB that there are, even on "
                f"{self.n_rows} rows; use fewer components or columns."
            ) from error

    def _refuse(self, mistake: str) -> None:
        self.mistake = mistake
        raise ValueError(mistake)

    def _explained(self, error: Exception) -> str:
        if found := re.match(r"Shape mismatch inside plate\('(.*)'\) at site (\S+) dim", str(error)):
            return (
                f"The site {found[2]!r} has the wrong shape for the plate {found[1]!r} ({error}); {TO_EVENT}."
            )
        where = f"after its site {list(self.sites)[-1]!r}" if self.sites else "before its first site"
        drawn = [name for name, site in self.sites.items() if site["value"] is not None]
        if self.sites and len(drawn) < len(self.sites):
            where = (
                f"in drawing its site {list(self.sites)[-1]!r}, which needs a distribution that "
                "can be sampled"
            )
        shapes = ", ".join(f"{name} {tuple(self.sites[name]['value'].shape)}" for name in drawn)
        hint = f" The shapes so far are {shapes}." if shapes and not isinstance(error, ValueError) else ""
        return f"The {self.what} failed {where}: {str(error).rstrip('.') or type(error).__name__}.{hint}"


def stray_weights(sites: Mapping[str, Message], store: Store, what: str) -> str:
    """A message, if one of these sites depends on a trainable tensor that the store does not hold."""
    held, seen = {id(each) for each in store.parameters()}, set()
    for name, site in sites.items():
        with unchecked():
            nodes = [] if is_derived(site) else [site["fn"].log_prob(site["value"]).grad_fn]
        while nodes:
            if (node := nodes.pop()) is None or node in seen:
                continue
            if type(node).__name__ == "AccumulateGrad" and id(node.variable) not in held:
                return (
                    f"The {what}'s site {name!r} depends on weights that would not be trained. Get "
                    "the module from "
                    "zoo.network(name, make) or, if it is meant to stay fixed, call its "
                    "requires_grad_(False)."
                )
            seen.add(node)
            nodes += [parent for parent, _ in node.next_functions]
    return ""


@contextmanager
def unseen() -> Iterator[None]:
    """Keeps the sites of a run from any program that it is run inside, in this thread or another."""
    with turn(), poutine.block(hide_fn=lambda site: site["type"] == "sample"):
        yield
