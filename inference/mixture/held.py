"""M-steps for components of which some numbers are fixed. Each `fixed` tensor has NaN for the free ones.

Overwriting the fixed numbers after an ordinary M-step would not do: a variance has to be taken about the
fixed mean, and free probabilities have to share what the fixed ones leave.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic

import torch
from torch import Tensor

from inference.columns.blocks import Blocks
from inference.columns.families import Gaussian
from inference.columns.family import Family
from inference.kernel import Data, Statistics
from inference.mixture.em import Components, Likelihood
from inference.mixture.gaussian import Gaussians, Moments, outer
from inference.mixture.weights import shared_out

MOST_ROUNDS = 50  # of means and covariances in turn
SETTLED = 1e-7  # a change in the means, in standard deviations


@dataclass(frozen=True)
class HeldLikelihood(Likelihood[Data, Components, Statistics], Generic[Data, Components, Statistics]):
    """Another likelihood in all but its M-step, which subclasses give."""

    free: Likelihood[Data, Components, Statistics]

    def log_density(self, components: Components, rows: Data) -> Tensor:
        return self.free.log_density(components, rows)

    def summarise(self, rows: Data, responsibilities: Tensor) -> Statistics:
        return self.free.summarise(rows, responsibilities)

    def evaluate(self, components: Components, rows: Data) -> tuple[Tensor, Callable[[Tensor], Statistics]]:
        return self.free.evaluate(components, rows)

    def log_prior(self, components: Components) -> float:
        return self.free.log_prior(components)

    def numbers_per_row(self, rows: Data, n_components: int) -> int:
        return self.free.numbers_per_row(rows, n_components)


@dataclass(frozen=True)
class HeldColumns(HeldLikelihood[Data, Tensor, Tensor]):
    blocks: Blocks
    fixed: Tensor  # (components, parameters)

    def estimate(self, statistics: Tensor) -> Tensor:
        best = self.blocks.each_theta(self.free.estimate(statistics).T)
        pairs = zip(best, self.blocks.each_theta(self.fixed.T), strict=True)
        return torch.cat(
            [_given(block.family, theta, fixed).flatten(1) for (block, theta), (_, fixed) in pairs], 1
        )


def _given(family: Family, best: Tensor, fixed: Tensor) -> Tensor:
    """The best theta that has the fixed items, from the best of all."""
    if family.name == "categorical":
        return shared_out(best, fixed)
    theta = torch.where(fixed.isnan(), best, fixed)
    if not isinstance(family, Gaussian):
        return theta
    about_the_mean = 1 / best[..., 1] + (theta - best)[..., 0].square()
    return torch.where(fixed.isnan(), torch.stack([theta[..., 0], 1 / about_the_mean], -1), fixed)


@dataclass(frozen=True)
class HeldGaussians(HeldLikelihood[Data, Gaussians, Moments]):
    """The best free means depend on the covariance, and the best covariance on them, so the two are found
    in turn. Covariances are fixed only where doing so leaves the others' M-step as it is."""

    means: Tensor  # (components, columns)
    covariances: Tensor | None  # laid out as in `Gaussians`

    def estimate(self, statistics: Moments) -> Gaussians:
        return self.improve(statistics, self._with_covariances(self.free.estimate(statistics)))

    def improve(self, statistics: Moments, previous: Gaussians) -> Gaussians:
        current = previous
        for _ in range(MOST_ROUNDS):
            means, before = self._means(statistics.means, current), current
            gap = statistics.means - means
            spread = outer(statistics.counts[:, None] * gap, gap, current.diagonal)
            about_those = replace(statistics, means=means, scatter=statistics.scatter + spread)
            current = self._with_covariances(self.free.improve(about_those, current))
            if ((means - before.means).square() <= SETTLED**2 * current.variances).all():
                break
        return current

    def _means(self, centres: Tensor, given: Gaussians) -> Tensor:
        """A free mean moves from the rows' centre by its regression on the fixed ones."""
        free = self.means.isnan()
        if not given.diagonal:
            held = (~free).to(centres)
            among_fixed = given.covariances * held[:, :, None] * held[:, None] + (1 - held).diag_embed()
            pull = torch.linalg.solve_ex(among_fixed, (self.means - centres).nan_to_num()[..., None])[0]
            centres = centres + (given.covariances @ pull)[..., 0]
        return torch.where(free, centres, self.means)

    def _with_covariances(self, found: Gaussians) -> Gaussians:
        if (fixed := self.covariances) is None:
            return found
        return replace(found, covariances=torch.where(fixed.isnan(), found.covariances, fixed))
