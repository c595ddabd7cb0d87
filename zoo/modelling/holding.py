"""Parameters that a fit holds fixed. They are given as results are, with NaN for the numbers that are free.

The program is unchanged. Its fixed numbers keep their values because the charts have no coordinates for them,
and in the kernel because its M-step is the constrained one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

import torch
from pyro.distributions import constraints
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.distributions.constraints import Constraint

from guides.gaussians import as_matrices, inverse
from inference.columns.blocks import Blocks
from inference.data import Rows
from inference.mixture.covariance import CovarianceFamily
from inference.mixture.em import Likelihood, MixtureEM, MixtureParameters
from inference.mixture.held import HeldColumns, HeldGaussians
from inference.mixture.weights import shared_out
from inference.tensors import nonzero

C = TypeVar("C")


@dataclass(frozen=True)
class Fixed:
    values: Mapping[str, Tensor] = field(default_factory=dict)  # by the results' names
    any_order: bool = True  # are the groups of a start numbered by chance, and not by the user?

    @property
    def in_components(self) -> bool:
        return bool(self.values.keys() - {"weights"})


class FixedSite(NamedTuple):
    values: Tensor  # of the site's shape, with NaN where it is free
    support: Constraint
    shared: bool = False  # by all the components, so that its first axis is not theirs

    @property
    def n_fixed(self) -> int:
        """How many degrees of freedom it takes away."""
        held = ~self.values.isnan()
        if self.support is constraints.simplex:
            return int(held.sum() - held.all(-1).sum())
        return int((held.tril() if self.support is constraints.positive_definite else held).sum())

    def imposed_on(self, values: Tensor) -> Tensor:
        if self.support is constraints.simplex:
            return shared_out(values, self.values)
        return torch.where(self.values.isnan(), values, self.values)

    @property
    def alike(self) -> bool:
        """Does it ask the same of every component?"""
        return self.shared or bool(self.values.isclose(self.values[:1], 1e-12, 0, equal_nan=True).all())


class Holding(Protocol):
    """What a kind of component makes of its fixed numbers."""

    def sites(self) -> dict[str, FixedSite]: ...

    def likelihood(self, free: Likelihood) -> Likelihood:
        """With the M-step that keeps them."""


@dataclass(frozen=True)
class ColumnHolding:
    blocks: Blocks
    fixed: Tensor  # (components, parameters)
    site: str | None = None  # the name of the only site, if it is laid out like that

    def sites(self) -> dict[str, FixedSite]:
        if self.site is not None:
            return {self.site: FixedSite(self.fixed, self.blocks.blocks[0].family.support)}
        each = self.blocks.each_theta(self.fixed.T)
        return {block.site: FixedSite(theta, block.family.support) for block, theta in each}

    def likelihood(self, free: Likelihood) -> Likelihood:
        return HeldColumns(free, self.blocks, self.fixed)


@dataclass(frozen=True)
class GaussianHolding:
    means: Tensor  # (components, columns)
    covariances: Tensor | None = None  # laid out as in the kernels
    family: CovarianceFamily | None = None  # theirs

    def sites(self) -> dict[str, FixedSite]:
        sites = {"means": FixedSite(self.means, constraints.real)}
        if self.covariances is None or (family := self.family) is None:
            return sites
        own = as_matrices(self.covariances)[
            : 1 if family.shared else None, :, : 1 if family.isotropic else None
        ]
        if family.diagonal:
            return sites | {"precisions": FixedSite(1 / own, constraints.positive)}
        precisions, whole = own.clone(), ~own.isnan().any(2).any(1)
        precisions[whole] = inverse(own[whole])
        return sites | {"precisions": FixedSite(precisions, constraints.positive_definite)}

    def likelihood(self, free: Likelihood) -> Likelihood:
        return HeldGaussians(free, self.means, self.covariances)


@dataclass(frozen=True)
class SiteHolding:
    """For a model whose M-step is a search in its charts, and so needs no other."""

    fixed: Mapping[str, FixedSite]

    def sites(self) -> dict[str, FixedSite]:
        return dict(self.fixed)

    def likelihood(self, free: Likelihood) -> Likelihood:
        return free


def matched(
    responsibilities: Tensor, rows: Rows, kernel: MixtureEM, fit: Callable[[Tensor], MixtureParameters[C]]
) -> Tensor:
    """A start's groups, renumbered so that each goes to the component whose fixed numbers suit it. `fit`
    is the first M-step. Each turn of the numbering tries every group in another component."""
    n_components = responsibilities.shape[1]
    scores, components = rows.weights.new_zeros(n_components, n_components), torch.arange(n_components)
    for turn in range(n_components):
        parameters = fit(turned := responsibilities.roll(-turn, 1))
        chunks = rows.split(kernel.chunk_size(rows, n_components))
        logs = torch.cat([kernel.likelihood.log_density(parameters.components, part) for part in chunks], 1)
        logs = logs + nonzero(parameters.weights).log()[:, None]
        scores[components, components.roll(-turn)] = (turned.T * logs).nan_to_num(0, 0, -1e30) @ rows.weights
    return responsibilities[:, linear_sum_assignment(scores.cpu().numpy(), maximize=True)[1].tolist()]
