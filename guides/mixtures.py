"""Guides for finite mixtures. For EM the program sums out each row's component, so only globals are left."""

from collections.abc import Sequence

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from pyro.distributions import TorchDistribution
from torch import Tensor

from guides.charts import Chart, Constrained, Simplex
from guides.distributions import Pathwise
from guides.point import Guide, PointGuide


def weights_chart(weights: Tensor) -> Chart:
    return Simplex(weights.clamp_min(1e-30).log())


class Factor(torch.nn.Module):
    """One site's distribution, of the same class as `start`, with free arguments. `shape` is the site's, if
    that is not the shape of the arguments."""

    def __init__(self, site: str, start: TorchDistribution, shape: Sequence[int] | None = None) -> None:
        super().__init__()
        start = start.base_dist if isinstance(start, dist.Independent) else start
        self.site, self.kind, charts = site, type(start), {}
        for key, rule in start.arg_constraints.items():
            argument = getattr(start, key)
            charts[key] = Constrained(argument if shape is None else argument.reshape(shape), rule)
        self.arguments = PointGuide(charts)

    def forward(self) -> None:
        arguments = self.arguments.values()
        held = {key: argument.detach() for key, argument in arguments.items()}
        pyro.sample(self.site, Pathwise(self.kind(**arguments).to_event(), self.kind(**held).to_event()))


class MeanFieldGuide(Guide):
    """The family of variational Bayes: conjugate factors for the parameters, and a categorical for each
    row."""

    def __init__(self, factors: Sequence[torch.nn.Module], logits: Tensor, row_weights: Tensor) -> None:
        super().__init__()
        self.factors = torch.nn.ModuleList(factors)
        self.logits, self.row_weights = torch.nn.Parameter(logits), row_weights

    def forward(self, rows: Tensor | None = None) -> None:
        for factor in self.factors:
            factor()
        chosen = slice(None) if rows is None else rows
        weights = self.row_weights[chosen]
        with pyro.plate("rows", len(weights)), poutine.scale(scale=weights * len(self.logits) / len(weights)):
            pyro.sample("z", dist.Categorical(logits=self.logits[chosen]), infer={"enumerate": "parallel"})
