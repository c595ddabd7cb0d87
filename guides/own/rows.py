"""Guides for the continuous latent variables of each row. Like a user's, each is a function of the rows."""

from collections.abc import Mapping
from typing import NamedTuple

import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor
from torch.distributions import Distribution, biject_to
from torch.distributions.constraints import Constraint

from guides.own.handlers import cells_of
from guides.point import Sites

FIRST_SCALE = 0.3
FAMILIES: dict[str, type[TorchDistribution]] = {
    kind.__name__: kind for kind in (dist.Normal, dist.LogNormal, dist.Gamma, dist.Beta, dist.Dirichlet)
}
Posterior = Mapping[str, Distribution]  # by site, with the rows on the first axis


class Latent(NamedTuple):
    support: Constraint
    centre: Tensor  # where one row starts, in unconstrained coordinates


def normal_guide(latents: Mapping[str, Latent], x: Tensor) -> None:
    """Independent normals in unconstrained coordinates, with parameters of their own for each row."""
    with pyro.plate("rows", len(x)):
        for name, (support, centre) in latents.items():
            start = centre.expand(len(x), *centre.shape)
            loc = pyro.param(f"{name} loc", start)
            scale = pyro.param(f"{name} scale", torch.full_like(start, FIRST_SCALE), constraints.positive)
            normal = dist.Normal(loc, scale).to_event(centre.dim())
            pyro.sample(name, dist.TransformedDistribution(normal, biject_to(support).with_cache()))


def as_tensors(posterior: Posterior) -> dict[str, Tensor]:
    """A kernel's posterior, by keys such as "logits Normal loc"."""
    tensors = dict[str, Tensor]()
    for site, whole in posterior.items():
        law, family = cells_of(whole), type(cells_of(whole)).__name__
        if family not in FAMILIES:
            raise ValueError(
                f"The kernel's posterior for the site {site!r} is a {family}; it must be one of "
                f"{', '.join(FAMILIES)}."
            )
        tensors |= {f"{site} {family} {name}": getattr(law, name) for name in law.arg_constraints}
    return tensors


def as_posterior(tensors: Sites) -> dict[str, TorchDistribution]:
    arguments: dict[tuple[str, str], dict[str, Tensor]] = {}
    for key, value in tensors.items():
        site, family, name = key.rsplit(" ", 2)
        arguments.setdefault((site, family), {})[name] = value
    return {
        site: FAMILIES[family](**given, validate_args=False) for (site, family), given in arguments.items()
    }


def rule_of(key: str) -> Constraint:
    _, family, name = key.rsplit(" ", 2)
    return FAMILIES[family].arg_constraints[name]


def kernel_guide(start: Sites, x: Tensor) -> dict[str, Tensor]:
    """A kernel's posterior, from `as_tensors`. It returns the parameters of these rows."""
    tensors = {key: pyro.param(key, value, rule_of(key)) for key, value in start.items()}
    with pyro.plate("rows", len(x)):
        for site, law in as_posterior(tensors).items():
            pyro.sample(site, law.to_event(len(law.batch_shape) - 1))
    return tensors


def narrowed(tensors: Sites, factor: float) -> dict[str, Tensor]:
    """About the same centres, with standard deviations about `factor` times as large."""
    powers = {key: {"loc": 0, "scale": 1}.get(key.rpartition(" ")[2], -2) for key in tensors}
    return {key: value * factor ** powers[key] for key, value in tensors.items()}
