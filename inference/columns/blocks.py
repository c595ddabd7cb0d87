"""Columns in blocks of one family each, with all their parameters, or all their sums, in one matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from inference.columns.family import Family
from inference.emission import Emission
from inference.tensors import floor_of, seeded


@dataclass(frozen=True)
class Block:
    family: Family
    columns: Tensor  # which of the table's

    @property
    def site(self) -> str:
        """Its name in a Pyro program."""
        return f"{self.family.name}{self.family.n_levels or ''}"

    @cached_property
    def conjugate(self) -> bool:
        return self.family.whole_posterior(self.family.prior(1.0)) is not None


@dataclass(frozen=True)
class Blocks(Emission):
    """The parameters' side of an emission. How rows are stored is left to subclasses."""

    blocks: tuple[Block, ...]
    smoothing: float

    def coefficients(self, parameters: Tensor) -> Tensor:
        return _join([block.family.coefficients(theta) for block, theta in self.each_theta(parameters)])

    def estimate(self, sums: Tensor) -> Tensor:
        return _join([block.family.estimate(total) for block, total in self._with_prior(sums)])

    def posteriors(self, sums: Tensor) -> dict[str, Any]:
        """By site: the distribution of theta (components, columns, items). Zero sums give the priors."""
        return {block.site: block.family.whole_posterior(total) for block, total in self._with_prior(sums)}

    def draw(self, sums: Tensor, generator: torch.Generator) -> Tensor:
        with seeded(generator):
            return _join([posterior.sample() for posterior in self.posteriors(sums).values()])

    def log_density(self, parameters: Tensor) -> float:
        return sum(
            float(prior.log_prob(theta).sum(dtype=torch.float64))
            for prior, (_, theta) in zip(self.priors, self.each_theta(parameters), strict=True)
            if prior is not None
        )

    def expected(self, sums: Tensor) -> tuple[Tensor, float]:
        """Under the posterior: the coefficients' expectation, and the divergence from the prior.

        Both come from the posterior's log normaliser, of which the expectation is the gradient.
        """
        with torch.enable_grad():
            free = sums.detach().double().requires_grad_()
            (coefficients,) = torch.autograd.grad(self._log_normaliser(free), free)
        return coefficients.to(sums), float((coefficients * sums).sum()) - self.log_marginal(sums)

    def log_marginal(self, sums: Tensor) -> float:
        return float(self._log_normaliser(sums.double())) - sums.shape[1] * self._prior_log_normaliser

    def each_theta(self, parameters: Tensor) -> list[tuple[Block, Tensor]]:
        return self._split(parameters, self._parameter_widths)

    def from_sites(self, sites: Mapping[str, Tensor]) -> Tensor:
        return _join([sites[block.site] for block in self.blocks])

    @cached_property
    def priors(self) -> list[Any]:
        """Each block's prior for one component, or None if it is flat."""
        proper = [block.conjugate and self.smoothing > 0 for block in self.blocks]
        parts = zip(self.blocks, self._prior_sums, proper, strict=True)
        return [block.family.whole_posterior(sums) if is_proper else None for block, sums, is_proper in parts]

    @cached_property
    def widths(self) -> list[int]:
        """How many statistics a column of each block has."""
        return [sums.shape[-1] for sums in self._prior_sums]

    @property
    def n_free_parameters(self) -> int:
        """Of one component."""
        widths = zip(self.blocks, self._parameter_widths, strict=True)
        return sum(len(block.columns) * block.family.n_free(width) for block, width in widths)

    @cached_property
    def _parameter_widths(self) -> list[int]:
        return [block.family.estimate(block.family.prior(1.0)).shape[-1] for block in self.blocks]

    @cached_property
    def _prior_sums(self) -> list[Tensor]:
        """A flat prior still gets a speck of data, so that a component without a column's cells has a
        value."""
        speck = floor_of(self.blocks[0].family.mean)
        return [block.family.prior(block.conjugate * self.smoothing or speck) for block in self.blocks]

    @cached_property
    def _prior_log_normaliser(self) -> float:
        """For one component."""
        size = sum(sums.numel() for sums in self._prior_sums)
        return float(self._log_normaliser(self._prior_sums[0].new_zeros(size, 1).double()))

    def _with_prior(self, sums: Tensor) -> list[tuple[Block, Tensor]]:
        parts = zip(self._split(sums, self.widths), self._prior_sums, strict=True)
        return [(block, part + prior) for (block, part), prior in parts]

    def _log_normaliser(self, sums: Tensor) -> Any:
        normaliser = 0
        for block, total in self._with_prior(sums):
            theta = block.family.estimate(total.detach())  # any value would do
            posterior = block.family.whole_posterior(total)
            assert posterior is not None
            log_posterior = posterior.log_prob(theta).sum()
            normaliser += (block.family.coefficients(theta) * total).sum() - log_posterior
        return normaliser

    def _split(self, matrix: Tensor, widths: list[int]) -> list[tuple[Block, Tensor]]:
        """(items of all the columns, components) to (components, columns, items) for each block."""
        shapes = [(len(block.columns), width) for block, width in zip(self.blocks, widths, strict=True)]
        parts = matrix.T.split([size * width for size, width in shapes], 1)
        return [
            (b, part.unflatten(1, shape)) for b, part, shape in zip(self.blocks, parts, shapes, strict=True)
        ]


def _join(parts: list[Tensor]) -> Tensor:
    return torch.cat([part.flatten(1) for part in parts], 1).T
