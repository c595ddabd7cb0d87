"""EM on many bootstrap samples at once, from several starts each, for a likelihood that is linear.

A sample is a weight for each of some distinct rows. With those rows' statistics as a dense matrix, the E-step
of every sample, start and component is one batched matrix product, and so are the M-step's sums.

Parameters have two more axes than usual: weights are (samples, starts, components), and components are
(samples, starts, components, parameters).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from inference import loop
from inference.acceleration import extrapolated
from inference.columns.blocks import Blocks
from inference.data import Rows
from inference.mixture.em import MixtureParameters
from inference.tensors import exp_floored_, nonzero, tree_map

Parameters = MixtureParameters[Tensor]

STEPS = 4  # of EM in one iteration of the loop. The objective is worked out only after the last
LONGEST_LEAP = 30.0
BLOCK_NUMBERS = 2**19  # in the widest array of the samples that run together


@dataclass(frozen=True)
class Samples:
    """If every sample has the same rows, `statistics` and `log_base` hold them only once."""

    statistics: Tensor  # (samples or 1, rows, 1 + statistics). The first is a one, which counts the rows
    log_base: Tensor  # (samples or 1, rows)
    weights: Tensor  # (samples, rows)

    @classmethod
    def reweighted(cls, emission: Blocks, rows: Rows, weights: Tensor) -> Self:
        identity = torch.eye(n_statistics(emission), dtype=weights.dtype, device=weights.device)
        statistics = torch.cat([weights.new_ones(len(rows), 1), emission.project(identity, rows)], 1)
        return cls(statistics[None], emission.log_orderings(rows, True)[None], weights)

    @classmethod
    def drawn(cls, emission: Blocks, rows: Rows, chosen: Tensor) -> Self:
        """`chosen` is (samples, size), with the numbers of each sample's rows. Each keeps only its own."""
        ordered = chosen.sort(1)[0]
        places = (ordered.diff(dim=1, prepend=ordered[:, :1]) > 0).cumsum(1)
        own = chosen.new_zeros(len(chosen), int(places.max()) + 1).scatter_(1, places, ordered)
        counts = rows.weights.new_zeros(own.shape).scatter_add_(
            1, places, rows.weights.new_ones(places.shape)
        )
        every = cls.reweighted(emission, rows, counts)
        return cls(every.statistics[0, own], every.log_base[0, own], counts)

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, samples: Tensor) -> Self:
        if len(self.statistics) == 1:
            return replace(self, weights=self.weights[samples])
        return tree_map(lambda values: values[samples], self)


class Fits(NamedTuple):
    parameters: Parameters
    log_likelihoods: Tensor  # (samples, starts)
    objectives: Tensor  # (samples, starts): with the prior

    def best(self, n_starts: int) -> "Fits":
        """The best starts of each sample."""
        order = self.objectives.nan_to_num(-torch.inf).topk(min(n_starts, self.objectives.shape[1]), 1)[1]
        kept = torch.arange(len(order), device=order.device)[:, None], order
        parameters = tree_map(lambda values: values[kept], self.parameters)
        return Fits(parameters, self.log_likelihoods[kept], self.objectives[kept])


class Running(NamedTuple):
    numbers: Tensor  # of the samples that have not converged
    samples: Samples
    sums: Tensor  # (samples, starts, components, 1 + statistics)
    fits: Fits  # of all the samples


@dataclass(frozen=True)
class Replicates:
    """A driver. No run depends on another, and a sample leaves once all its runs have converged."""

    emission: Blocks
    samples: Samples
    starts: Parameters
    tolerance: float  # a run has converged once an iteration gains less

    def start(self, generator: torch.Generator) -> loop.Step[Parameters]:
        parameters = tree_map(torch.clone, self.starts)
        sums, fits = self._scored(parameters, self.samples)
        numbers = torch.arange(len(sums), device=sums.device)
        return _step(Running(numbers, self.samples, sums, fits))

    def advance(self, step: loop.Step[Parameters], generator: torch.Generator) -> loop.Step[Parameters]:
        numbers, samples, sums, fits = step.state
        before = fits.objectives[numbers]
        sums, new = self._leap(sums, samples, before)
        moving = ((new.objectives - before).abs() >= self.tolerance).any(1)
        for whole, part in zip(fits, new, strict=True):
            tree_map(lambda old, values: old.index_copy_(0, numbers, values), whole, part)
        if not moving.all():
            numbers, samples, sums = numbers[moving], samples.take(moving), sums[moving]
        return _step(Running(numbers, samples, sums, fits))

    def _leap(self, first: Tensor, samples: Samples, before: Tensor) -> tuple[Tensor, Fits]:
        """Two steps, an extrapolation of their sums, and two more: see `inference.acceleration`. A run whose
        objective that would lower takes plain steps."""
        second = self._stepped(first, samples)
        third = self._stepped(second, samples)
        change, bend = (
            (each).flatten(2).norm(dim=2) for each in (second - first, third - 2 * second + first)
        )
        lengths = (change / nonzero(bend)).clamp(1, LONGEST_LEAP).flatten()
        ahead = extrapolated([each.flatten(0, 1) for each in (first, second, third)], lengths).view_as(first)
        landed = self._stepped(ahead, samples)
        sums, fits = self._scored(estimate(self.emission, landed), samples)
        if (kept := fits.objectives >= before).all():
            return sums, fits
        return self._scored(estimate(self.emission, landed.where(kept[..., None, None], third)), samples)

    def _stepped(self, sums: Tensor, samples: Samples) -> Tensor:
        return self._expect(estimate(self.emission, sums), samples)[0]

    def _expect(self, parameters: Parameters, samples: Samples) -> tuple[Tensor, Tensor, Tensor]:
        """The sums, and each row's likelihood as a factor and the logarithm of another."""
        shape = parameters.weights.shape
        coefficients = self.emission.coefficients(parameters.components.flatten(0, 2).T).T
        coefficients = torch.cat([nonzero(parameters.weights).log().view(-1, 1), coefficients], 1)
        log_joint = _product(coefficients.view(shape[0], -1, coefficients.shape[1]), samples.statistics.mT)
        log_joint = log_joint.view(*shape, -1)
        peaks = log_joint.amax(2, keepdim=True)
        joint = exp_floored_(log_joint.sub_(peaks))
        totals = joint.sum(2, keepdim=True)
        responsibilities = joint.mul_(samples.weights[:, None, None] / totals)
        sums = _product(responsibilities.flatten(1, 2), samples.statistics)
        return sums.view(*shape, -1), totals[:, :, 0], peaks[:, :, 0]

    def _scored(self, parameters: Parameters, samples: Samples) -> tuple[Tensor, Fits]:
        sums, totals, peaks = self._expect(parameters, samples)
        by_row = totals.log_().add_(peaks).add_(samples.log_base[:, None])
        log_likelihoods = (by_row * samples.weights[:, None]).sum(2)
        return sums, Fits(parameters, log_likelihoods, log_likelihoods + self._log_priors(parameters))

    def _log_priors(self, parameters: Parameters) -> Tensor:
        thetas = self.emission.each_theta(parameters.components.flatten(0, 2).T)
        total = torch.zeros_like(parameters.weights)
        for prior, (_, theta) in zip(self.emission.priors, thetas, strict=True):
            if prior is not None:
                total += prior.log_prob(theta).reshape(*total.shape, -1).sum(3)
        return total.sum(2)


def estimate(emission: Blocks, sums: Tensor) -> Parameters:
    """The M-step, from sums (samples, starts, components, 1 + statistics)."""
    counts, components = sums[..., 0], emission.estimate(sums.flatten(0, 2)[:, 1:].T).T
    return MixtureParameters(counts / counts.sum(2, keepdim=True), components.reshape(*counts.shape, -1))


def fit(emission: Blocks, samples: Samples, starts: Parameters, tolerance: float, max_iter: int) -> Fits:
    """Run every start of every sample, in blocks that stay in the cache."""
    size = max(1, BLOCK_NUMBERS // (starts.weights[0].numel() * samples.weights.shape[1]))
    found = []
    for block in torch.arange(len(samples), device=samples.weights.device).split(size):
        own = tree_map(lambda values, block=block: values[block], starts)
        driver = Replicates(emission, samples.take(block), own, tolerance)
        found.append(
            loop.fit(driver, torch.Generator(), max_iter=1 + -(-max_iter // STEPS))[0].last.state.fits
        )
    return Fits(*(tree_map(lambda *parts: torch.cat(parts), *each) for each in zip(*found, strict=True)))


def n_statistics(emission: Blocks) -> int:
    return sum(
        len(block.columns) * width for block, width in zip(emission.blocks, emission.widths, strict=True)
    )


def _product(left: Tensor, right: Tensor) -> Tensor:
    return left @ (right[0] if len(right) == 1 else right)


def _step(state: Running) -> loop.Step[Parameters]:
    return loop.Step(
        state.fits.parameters, float(state.fits.objectives.nansum()), not len(state.numbers), state
    )
