"""Split-and-merge moves for a finite mixture (after Ueda, Nakano, Ghahramani and Hinton, 2000).

EM cannot take a component from where there are too many to where there are too few, since the way leads through
poorer fits. A move does: it hands one component's rows to the others, and cuts another in two. Moves are made on
the responsibilities, so they need nothing of a model but its E-step and its M-step.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import torch
from torch import Tensor

from inference.data import DenseRows, Rows
from inference.mixture.em import MixtureEM, MixtureParameters
from inference.tensors import draw_categories, nonzero, normal
from zoo.fitting.model import Model, R

POWER_STEPS = 4  # towards each component's longest axis, across which it is cut
HALVING_STEPS = 2  # of EM for the two halves
HOPE = 0.25  # a loss is reckoned before the others have adapted, so a gain of this share of it may be enough
WHOLE = 0.1  # a component is one group if a cut gains less than this for each of its rows
TEMPERATURES = (2.0, 8.0)  # the range of those at which rows are shaken loose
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
    overlap: float  # the largest share that the others have in any component's rows

    @classmethod
    def of(
        cls,
        model: Model[R, MixtureParameters],
        rows: R,
        space: Rows,
        parameters: MixtureParameters,
        fewest_rows: float,
        generator: torch.Generator,
    ) -> Self:
        """`space` has the rows as the starts see them. A half with under `fewest_rows` has only fitted noise."""
        kernel, n_components = model.kernel(), model.n_components
        assert isinstance(kernel, MixtureEM)

        def expect(parameters: MixtureParameters) -> tuple[Tensor, Tensor]:
            """The responsibilities, and each component's log densities."""
            shares, totals = kernel.posterior(parameters, rows)
            logs = nonzero(shares).log() + totals[:, None] - nonzero(parameters.weights).log()
            return shares, logs[:, :n_components]

        everyone, whole = expect(parameters)
        shares = everyone[:, :n_components]
        weighted = shares * rows.weights[:, None]
        sizes, halves = weighted.sum(0), _across_longest_axes(space, weighted, generator)
        for _ in range(HALVING_STEPS):
            portion = ((weighted * halves).sum(0) / nonzero(sizes)).clamp(SOFTNESS, 1 - SOFTNESS)
            first, second = (
                expect(model.initialise(rows, shares * part.clamp(min=SOFTNESS), generator))[1] + size.log()
                for part, size in ((halves, portion), (1 - halves, 1 - portion))
            )
            halves = (first - second).sigmoid()
        gains = (weighted * (first.logaddexp(second) - whole)).sum(0)
        gains = gains.where(sizes * torch.minimum(portion, 1 - portion) >= fewest_rows, 0)
        total = rows.weights.sum()
        losses = (
            total * nonzero(1 - sizes / total).log()
            - rows.weights @ _without_each(everyone)[:, :n_components].log()
        )
        overlap = float(1 - ((weighted * shares).sum(0) / nonzero(sizes)).min())
        return cls(everyone, halves, sizes.tolist(), losses.tolist(), gains.nan_to_num().tolist(), overlap)

    def are_clear(self, n_parameters: float, overlap: float) -> bool:
        """Is every component one group, which shares under `overlap` of its rows with the others? A cut may gain its
        `n_parameters` by chance."""
        whole = all(
            gain < n_parameters + WHOLE * size for gain, size in zip(self.gains, self.sizes, strict=True)
        )
        return whole and self.overlap < overlap and not self.hopeful()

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
                and self.gains[cut] > HOPE * max(self.losses[removed], 0)
            ):
                moves.append((removed, cut))
                used |= {removed, cut}
        return moves

    def starts(self, n_single: int) -> list[Tensor]:
        """Responsibilities after all the hopeful moves, after half of them and so on, and after single ones."""
        hopeful = self.hopeful()
        several = [hopeful[: len(hopeful) >> shift] for shift in range(len(hopeful).bit_length() - 1)]
        pairs = (pair for pair in product(range(len(self.sizes)), repeat=2) if pair[0] != pair[1])
        single = sorted(pairs, key=lambda move: HOPE * self.losses[move[0]] - self.gains[move[1]])[:n_single]
        return [self._after(moves) for moves in several + [[move] for move in single]]

    def shaken(self, n_starts: int, generator: torch.Generator) -> list[Tensor]:
        """Each row is given to one component, drawn as if the responsibilities were less sure. With many columns
        EM holds on to every row that it has, and this frees those near a border."""
        logs, starts = nonzero(self.shares).log(), []
        for temperature in torch.linspace(*TEMPERATURES, n_starts).tolist():
            drawn = draw_categories((logs / temperature).exp(), generator)
            starts.append(torch.zeros_like(logs).scatter_(1, drawn[:, None], 1)[:, : len(self.sizes)])
        return starts

    def _after(self, moves: list[Move]) -> Tensor:
        removed, cut = (list(each) for each in zip(*moves, strict=True))
        shares = nonzero(self.shares).clone()
        shares[:, removed] = 0
        shares /= shares.sum(1, keepdim=True)
        shares[:, removed] = shares[:, cut] * (1 - self.halves[:, cut])
        shares[:, cut] *= self.halves[:, cut]
        return shares[:, : len(self.sizes)]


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


def _without_each(shares: Tensor) -> Tensor:
    """One minus each responsibility, with its digits even where that is nearly one."""
    best = shares.argmax(1, keepdim=True)
    return nonzero((1 - shares).scatter_(1, best, shares.scatter(1, best, 0).sum(1, keepdim=True)))
