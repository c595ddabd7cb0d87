"""Guides for finite mixtures. For EM the program sums out each row's component, so only globals are left."""

from collections.abc import Mapping
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor

from guides.charts import Chart, Constrained, Simplex
from guides.point import PointGuide


def weights_chart(weights: Tensor) -> Chart:
    return Simplex(weights.clamp_min(1e-30).log())


class Factor(torch.nn.Module):
    """A distribution of the same class as `start`, whose arguments are free."""

    def __init__(self, start: Any) -> None:
        super().__init__()
        start = getattr(start, "base_dist", start)
        self.kind = type(start)
        rules = start.arg_constraints.items()
        self.arguments = PointGuide({key: Constrained(getattr(start, key), rule) for key, rule in rules})

    def forward(self, name: str) -> None:
        """Gradients reach the arguments through the draw alone, so that their noise vanishes at the
        optimum."""
        arguments = self.arguments.values()
        value = self.kind(**arguments).rsample()
        held = self.kind(**{key: argument.detach() for key, argument in arguments.items()})
        pyro.sample(name, dist.Delta(value, held.log_prob(value).sum(), value.dim(), validate_args=False))


def as_factor(posterior: Any) -> torch.nn.Module:
    return posterior if isinstance(posterior, torch.nn.Module) else Factor(posterior)


class MeanFieldGuide(torch.nn.Module):
    """The family of variational Bayes: a conjugate factor for each site, and a categorical for each row."""

    def __init__(self, posteriors: Mapping[str, Any], logits: Tensor, row_weights: Tensor) -> None:
        super().__init__()
        self.factors = torch.nn.ModuleDict({name: as_factor(start) for name, start in posteriors.items()})
        self.logits, self.row_weights = torch.nn.Parameter(logits), row_weights

    def forward(self, rows: Tensor | None = None) -> None:
        for name, factor in self.factors.items():
            factor(name)
        chosen = slice(None) if rows is None else rows
        weights = self.row_weights[chosen]
        with pyro.plate("rows", len(weights)), poutine.scale(scale=weights * len(self.logits) / len(weights)):
            pyro.sample("z", dist.Categorical(logits=self.logits[chosen]), infer={"enumerate": "parallel"})
