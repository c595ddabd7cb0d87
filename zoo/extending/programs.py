"""All that can be read off the Pyro program of a finite mixture: its sites, its prior and its likelihood."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pyro
import torch
from pyro import poutine
from pyro.distributions import Delta
from pyro.distributions.util import scale_and_mask
from torch import Tensor

from inference.data import DenseRows
from inference.tensors import seeded
from zoo.models.shared.mixture import RULED_OUT

Sites = dict[str, Tensor]
RULES = 'a site "weights" and, in a plate "rows", a site "z" drawn from them and one observed site "x"'


@dataclass(frozen=True)
class MixtureProgram:
    program: Callable[[Tensor], Any]
    n_components: int
    blank: Tensor  # (1, columns): a row to run it on, whose values are never scored

    def sites(self, generator: torch.Generator | None = None) -> dict[str, Any]:
        """Pyro's record of each site, from a run of the prior."""
        with seeded(generator or torch.Generator()):
            sites = self._run(self.blank, {})
        by_row = {name for name, site in sites.items() if _in_rows(site)}
        if by_row != {"z", "x"} or "weights" not in sites or not sites["x"]["is_observed"]:
            raise ValueError(f"The program must have {RULES}; it has {', '.join(sites)}.")
        return sites

    def parameter_sites(self, generator: torch.Generator | None = None) -> dict[str, Any]:
        return {name: site for name, site in self.sites(generator).items() if name not in ("z", "x")}

    def log_prior(self, given: Mapping[str, Tensor]) -> Tensor:
        return self.log_terms(self.blank, given, with_rows=False)[0]

    def log_terms(self, x: Tensor, given: Mapping[str, Tensor], with_rows: bool = True) -> list[Tensor]:
        """At these parameters: their log prior, and then log p(z) and log p(x | z) as (components, rows)."""
        sites, shape = self._run(x, {**given, "z": self._every}), (self.n_components, len(x))
        terms = [torch.stack([_log_prob(sites[name]).sum() for name in given]).sum()]
        terms += [_log_prob(sites[name]) for name in ("z", "x") if with_rows]
        if with_rows and (found := tuple(terms[2].shape)) != shape:
            raise ValueError(
                f'The site "x" has log-probabilities of shape {found}, not {shape}; see to_event.'
            )
        return terms

    def summed(self, like: Sites, data: DenseRows, rows: Tensor | None = None) -> None:
        """The program on a minibatch of weighted, perhaps labelled rows, with z summed out. Each parameter is
        one event, as a point guide has it, whatever plates the program puts it in."""
        given = {
            name: pyro.sample(name, Delta(value, event_dim=value.dim()).mask(False))
            for name, value in like.items()
        }
        batch = data.take(rows)
        log_prior, log_weights, log_density = self.log_terms(batch.values, given)
        log_joint = (
            log_weights + log_density + (0 if batch.labels is None else RULED_OUT * (1 - batch.labels.T))
        )
        pyro.factor("x", log_prior + batch.weights @ log_joint.logsumexp(0) * len(data) / len(batch))

    @property
    def _every(self) -> Tensor:
        return torch.arange(self.n_components, device=self.blank.device)[:, None]

    def _run(self, x: Tensor, given: Mapping[str, Tensor]) -> dict[str, Any]:
        with poutine.block():
            trace = poutine.trace(poutine.condition(self.program, given)).get_trace(x)
        nodes = poutine.util.prune_subsample_sites(trace).nodes
        return {name: node for name, node in nodes.items() if node["type"] == "sample"}


def _in_rows(site: Mapping[str, Any]) -> bool:
    return any(frame.name == "rows" for frame in site.get("cond_indep_stack", ()))


def _log_prob(site: Mapping[str, Any]) -> Tensor:
    return scale_and_mask(site["fn"].log_prob(site["value"]), site["scale"], site["mask"])
