"""What every guide has, and the guide that puts a point mass on each site."""

from collections.abc import Mapping
from typing import Self

import pyro
import torch
from pyro.distributions import Delta, constraints
from torch import Tensor

from guides.charts import Chart

Sites = Mapping[str, Tensor]  # the values of a program's sites, by name


class Guide(torch.nn.Module):
    """Called like its program: with nothing, or with the row numbers of a minibatch.

    It owns its parameters, so fitting it does not touch Pyro's global parameter store.
    """

    known_by_draws = False  # are its `values` only rough, so that the mean of many draws should replace them?

    def values(self) -> dict[str, Tensor]:
        """The parameters of the model that the guide holds as points."""
        return {}

    def has_spread(self) -> bool:
        """Does it draw any of the model's parameters, and not hold them all as points?"""
        return False

    def at(self, drawn: Sites) -> dict[str, Tensor]:
        """For a guide that has a spread: what one draw of its sites changes in `values`."""
        return {}

    def finish(self) -> None:
        """Called once its training is over."""

    def registered(self) -> Self:
        """From now on each call enters the parameters in Pyro's store, where `pyro.infer.SVI` finds them."""
        self.register_forward_pre_hook(_register)
        return self


def _register(guide: torch.nn.Module, _: object) -> None:
    """Unlike `pyro.module`, this takes the names over from any guide that was called before, whose
    parameters SVI would otherwise train in place of ours."""
    store = pyro.get_param_store()
    for name, value in guide.named_parameters(prefix="zoo"):
        if name in store and store[name] is not value:
            del store[name]
        pyro.param(name, value, constraint=constraints.real)


class PointGuide(Guide):
    """With this guide the ELBO is the program's log density, so SVI finds its mode, as EM does.

    `fixed` holds parameters that are not sites.
    """

    def __init__(self, charts: Mapping[str, Chart], fixed: Sites | None = None) -> None:
        super().__init__()
        self.charts, self.fixed = dict(charts), dict(fixed or {})
        # Numbered, since a site's name may be no name for an attribute.
        self.free = torch.nn.ParameterList(torch.nn.Parameter(chart.origin) for chart in charts.values())

    def values(self) -> dict[str, Tensor]:
        moved = zip(self.charts.items(), self.free, strict=True)
        return self.fixed | {name: chart(free) for (name, chart), free in moved}

    def forward(self, rows: Tensor | None = None) -> dict[str, Tensor]:
        values = self.values()
        for name in self.charts:
            pyro.sample(name, Delta(values[name], event_dim=values[name].dim(), validate_args=False))
        return values
