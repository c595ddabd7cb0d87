"""Split-and-merge moves for a finite mixture (after Ueda, Nakano, Ghahramani and Hinton, 2000).

EM cannot take a component from where there are too many to where there are too few, since the way leads
through poorer fits. A move does: it hands one component's rows to the others, and cuts another in two. Moves
are made on the responsibilities, so they need nothing of a model but its E-step and its M-step.
"""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Generic

import numpy as np
import torch
from torch import Tensor

from inference.data import DenseRows, Rows
from inference.mixture.em import MixtureEM, MixtureParameters
from inference.tensors import draw_categories, exp_floored_, floor_of, nonzero, normal, uniform
from zoo.fitting.model import Model, R

POWER_STEPS = 4  # towards each component's longest axis, across which it is cut
HOPE = 0.5  # a loss is reckoned before the others have adapted, so a gain of this share of it may be enough
SPARE = 4.0  # a component is spare if its loss is within this many times the noise
WHOLE = 0.05  # a component is one group if a cut gains less than this for each of its rows
TEMPERATURES = (2.0, 8.0)  # the range of those at which rows are shaken loose
SMALLEST_GRAFT, FEWEST_GRAFTED = 0.1, 5  # as a share of a component's even share, and in rows
SOFTNESS = 1e-6

Move = tuple[int, int]  # the component that is removed, and the one that is cut


@dataclass(frozen=True)
class Prospects:
    """What the objective would lose by removing each component, and gain by cutting it in two."""

    shares: Tensor  # (rows, components): the responsibilities
    halves: Tensor  # (rows, components): the share of each that would go to the first half
    sizes: list[float]
    losses: list[float]
    gains: list[float]
    noise: float  # about how much those vary by chance
    overlap: float  # the largest share that the others have in any component's rows

    @property
    def whole(self) -> bool:
        """Is every component one group?"""
        return all(
            gain < self.noise + WHOLE * size for gain, size in zip(self.gains, self.sizes, strict=True)
        )

    def hopeful(self) -> list[Move]:
        """The moves that are likely to gain, best first. No two touch the same component."""
        numbers = range(len(self.sizes))
        removals = sorted(numbers, key=self.losses.__getitem__)
        cuts = sorted(numbers, key=self.gains.__getitem__, reverse=True)
        moves, used = list[Move](), set[int]()
        for cut in cuts:
            removed = next((each for each in removals if each not in used and each != cut), None)
            if (
                cut not in used
                and removed is not None
                and self.gains[cut] > self.noise + HOPE * max(self.losses[removed], 0)
            ):
                moves.append((removed, cut))
                used |= {removed, cut}
        return moves

    def gambles(self) -> list[Tensor]:
        """If a component is all but spare, the responsibilities after it has taken half of the largest. A
        cut can seem to gain nothing because that one also holds rows of its neighbours."""
        spare, largest = int(np.argmin(self.losses)), int(np.argmax(self.sizes))
        return (
            [self._after([(spare, largest)])]
            if self.losses[spare] < SPARE * self.noise and spare != largest
            else []
        )

    def starts(self, n_single: int) -> list[Tensor]:
        """Responsibilities after all the hopeful moves, after half of them and so on, and after single
        ones."""
        hopeful = self.hopeful()
        several = [hopeful[: len(hopeful) >> shift] for shift in range(len(hopeful).bit_length() - 1)]
        pairs = ((removed, cut) for removed, cut in permutations(range(len(self.sizes)), 2))
        single = sorted(pairs, key=lambda move: HOPE * self.losses[move[0]] - self.gains[move[1]])[:n_single]
        return [self._after(moves) for moves in several + [[move] for move in single]]

    def shaken(self, n_starts: int, generator: torch.Generator) -> list[Tensor]:
        """Each row is given to one component, drawn as if the responsibilities were less sure. With many
        columns EM holds on to every row that it has, and this frees those near a border."""
        logs, starts = nonzero(self.shares).log(), []
        for temperature in np.linspace(*TEMPERATURES, n_starts).tolist():
            drawn = draw_categories((logs / temperature).exp(), generator)
            starts.append(torch.zeros_like(logs).scatter_(1, drawn[:, None], 1)[:, : len(self.sizes)])
        return starts

    def transplanted(self, n_starts: int, space: Rows, generator: torch.Generator) -> list[Tensor]:
        """A component, drawn at random, is given the neighbours of a random row in place of its own rows.
        This finds small groups, and groups that straddle a border, which no cut does."""
        weights, n_components = space.weights, len(self.sizes)
        which, where, how_many = uniform((3, n_starts), weights, generator)
        cumulative = weights.cumsum(0)
        centres = space.take(torch.searchsorted(cumulative, where * cumulative[-1])).dense()
        nearest = (space.squared_norms[:, None] - 2 * space.project(centres.T)).argsort(dim=0, stable=True)
        sizes = cumulative[-1] / n_components * SMALLEST_GRAFT**how_many
        starts = []
        for moved, order, size in zip((which * n_components).long(), nearest.T, sizes, strict=True):
            taken = order[weights[order].cumsum(0) - weights[order] < size.clamp(min=FEWEST_GRAFTED)]
            shares = nonzero(self.shares).index_fill(1, moved, 0)
            shares /= shares.sum(1, keepdim=True)
            shares[taken] = 0
            shares[taken, moved] = 1
            starts.append(shares[:, :n_components].clamp_(min=floor_of(shares)))
        return starts

    def _after(self, moves: list[Move]) -> Tensor:
        removed, cut = (list(each) for each in zip(*moves, strict=True))
        shares = nonzero(self.shares).clone()
        shares[:, removed] = 0
        shares /= shares.sum(1, keepdim=True)
        shares[:, removed] = shares[:, cut] * (1 - self.halves[:, cut])
        shares[:, cut] *= self.halves[:, cut]
        return shares[:, : len(self.sizes)].clamp_(min=floor_of(shares))


@dataclass(frozen=True)
class Survey(Generic[R]):
    """Works out the `Prospects` of a fit, for all its components at once."""

    model: Model[R, MixtureParameters]
    rows: R
    space: Rows  # the same rows, as the starts see them
    n_parameters: float  # of a component; it gains about half as much by fitting noise
    generator: torch.Generator

    def of(self, parameters: MixtureParameters, n_steps: int) -> Prospects:
        """The halves of each cut get `n_steps` of EM."""
        n_components, weights, chance = self.model.n_components, self.rows.weights, self.n_parameters / 2
        logs = self._log_densities(parameters)
        log_joint = logs + parameters.log_shares(self.rows).T
        everyone = _shares(log_joint)
        shares, others = everyone[:, :n_components], _without_each(everyone)[:, :n_components]
        sizes, total = weights @ shares, weights.sum()
        halves, gains = self._cuts(shares, logs[:, :n_components], n_steps)
        losses = total * nonzero(1 - sizes / total).log() - weights @ others.log()
        if (gains > chance).any():
            losses = torch.fmin(losses, self._mergers(shares, others, log_joint.logsumexp(1)))
        overlap = float((weights @ (shares * others) / nonzero(sizes)).max())
        return Prospects(
            everyone,
            halves,
            sizes.tolist(),
            (losses - chance).tolist(),
            (gains - chance).tolist(),
            self.n_parameters**0.5,
            overlap,
        )

    def _cuts(self, shares: Tensor, whole: Tensor, n_steps: int) -> tuple[Tensor, Tensor]:
        """Each row's share in the first half, and the gain. A half with very few rows has only fitted
        noise."""
        weighted = shares * self.rows.weights[:, None]
        sizes, halves = weighted.sum(0), _across_longest_axes(self.space, weighted, self.generator)
        for _ in range(n_steps):
            portion = ((weighted * halves).sum(0) / nonzero(sizes)).clamp(SOFTNESS, 1 - SOFTNESS)
            first = self._fitted(shares * halves.clamp(min=SOFTNESS)) + portion.log()
            second = self._fitted(shares * (1 - halves).clamp(min=SOFTNESS)) + (1 - portion).log()
            halves = (first - second).sigmoid().nan_to_num(0.5)
        gains = (weighted * (first.logaddexp(second) - whole)).nan_to_num().sum(0)
        enough = sizes * torch.minimum(portion, 1 - portion) >= 2 * self.n_parameters / self.space.n_columns
        return halves, gains.where(enough, 0)

    def _mergers(self, shares: Tensor, others: Tensor, log_likelihoods: Tensor) -> Tensor:
        """The loss from joining each component to the one that it overlaps most."""
        weights = self.rows.weights
        partner = (shares.T * weights @ shares).fill_diagonal_(-1).argmax(1)
        both = shares + shares[:, partner]
        joined = self._fitted(both) + (weights @ both / weights.sum()).log() - log_likelihoods[:, None]
        return -weights @ joined.logaddexp(nonzero(others - shares[:, partner]).log())

    def _fitted(self, shares: Tensor) -> Tensor:
        return self._log_densities(self.model.initialise(self.rows, shares, self.generator))[
            :, : shares.shape[1]
        ]

    def _log_densities(self, parameters: MixtureParameters) -> Tensor:
        """(rows, components)."""
        kernel = self.model.kernel()
        assert isinstance(kernel, MixtureEM)
        chunks = self.rows.split(kernel.chunk_size(self.rows, self.model.n_components))
        return torch.cat([kernel.likelihood.evaluate(parameters.components, each)[0] for each in chunks], 1).T


def removals(shares: Tensor, weights: Tensor, n_starts: int) -> list[Tensor]:
    """Responsibilities without one component each, for those in use that share their rows most."""
    sizes = weights @ shares
    purities = (weights @ shares.square() / nonzero(sizes)).masked_fill(sizes < weights.min() / 2, torch.inf)
    n_others = int(purities.isfinite().sum()) - 1
    left = [nonzero(shares).index_fill(1, k, 0) for k in purities.argsort()[: min(n_starts, n_others)]]
    return [each / each.sum(1, keepdim=True) for each in left]


def _across_longest_axes(space: Rows, weighted: Tensor, generator: torch.Generator) -> Tensor:
    """(rows, components): ones on one side of each component's centre, and zeros on the other."""
    shares, axes = (
        weighted / nonzero(weighted.sum(0)),
        normal((space.n_columns, weighted.shape[1]), weighted, generator),
    )
    if isinstance(space, DenseRows):  # a component is long if it is longer than the narrower ones
        variances = space.values.square().T @ shares - space.accumulate(shares).square()
        typical = variances[:, weighted.sum(0) >= weighted.sum(0).median()].quantile(0.25, 1)
        space = replace(space, values=space.values / nonzero(typical + 1e-4 * variances.amax(1)).sqrt())
    for _ in range(POWER_STEPS + 1):
        along = space.project(axes / nonzero(axes.norm(dim=0)))
        along -= (shares * along).sum(0)
        axes = space.accumulate(shares * along)
    return (along > 0).to(weighted)


def _shares(log_joint: Tensor) -> Tensor:
    shares = exp_floored_(log_joint - log_joint.amax(1, keepdim=True))
    return shares.div_(shares.sum(1, keepdim=True))


def _without_each(shares: Tensor) -> Tensor:
    """One minus each responsibility, with its digits even where that is nearly one."""
    best = shares.argmax(1, keepdim=True)
    return nonzero((1 - shares).scatter_(1, best, shares.scatter(1, best, 0).sum(1, keepdim=True)))
