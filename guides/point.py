"""A guide that puts a point mass on each site."""

from collections.abc import Mapping

import pyro
import torch
from pyro.distributions import Delta
from torch import Tensor

from guides.charts import Chart


class PointGuide(torch.nn.Module):
    """With this guide the ELBO is the program's log density, so SVI finds its mode, as EM does."""

    def __init__(self, charts: Mapping[str, Chart]) -> None:
        super().__init__()
        self.charts = dict(charts)
        self.free = torch.nn.ParameterDict({name: chart.origin for name, chart in charts.items()})

    def values(self) -> dict[str, Tensor]:
        return {name: chart(self.free[name]) for name, chart in self.charts.items()}

    def forward(self, rows: Tensor | None = None) -> dict[str, Tensor]:
        return {
            name: pyro.sample(name, Delta(value, event_dim=value.dim(), validate_args=False))
            for name, value in self.values().items()
        }
