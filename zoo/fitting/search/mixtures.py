"""The search for a finite mixture: a race between starts of several kinds, and then moves, on a sample of the
rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Protocol, runtime_checkable

from torch import Tensor

from inference.data import Rows, SparseRows
from inference.mixture.em import MixtureEM, MixtureParameters
from inference.starts import DistinctRows, kmeans_starts, random_start, softened, subset_start
from zoo.fitting.model import Model, R
from zoo.fitting.search.effort import affordable_starts
from zoo.fitting.search.leader import ENOUGH_AT_BEST, NO_STARTS, Leader, Tally
from zoo.fitting.search.moves import Prospects, Survey, removals
from zoo.fitting.search.race import BREAKDOWNS, ROUNDS, Race, Soundness

FIRST_ROWS, MORE_ROWS = 1000, 10_000  # in the two samples, unless the components need more:
ROWS_PER_COMPONENT, ROWS_PER_PARAMETER = 40, 2.5
MOST_STARTS, FEWEST_STARTS = 40, 6  # in a race
MOST_ATTEMPTS, STARTS_PER_ATTEMPT = 5, 8  # one attempt is allowed for so many affordable starts
MOST_MOVES = 12  # rounds
COVARIANCES = 4  # a component with more parameters than this for each column has one
REMOVALS = 2  # that variational Bayes tries in each
# The share of its rows that any component may have in common with the others, if one start is to be enough.
# The less
# a race would cost, the further apart they have to stand.
APART_IF_SMALL, APART, DISTINGUISHABLE = 0.005, 0.1, 0.4


@runtime_checkable
class Views(Protocol[R]):
    def other_spaces(self, space: R) -> list[R]:
        """More views of the rows than `start_space`, in which k-means may see other groups."""


@dataclass(frozen=True)
class Sample(Generic[R]):
    """The search's steps, on one sample."""

    race: Race[R, MixtureParameters]
    space: Rows  # the same rows, as the starts see them
    n_parameters: float  # of one component
    leader: Leader[MixtureParameters]

    def affordable(self, copies: float = 1.0) -> int:
        rows = self.race.rows
        products = 0 if isinstance(rows, SparseRows) else self.n_parameters / rows.n_columns / 4
        return affordable_starts(self.race, max(2.0, products), copies)

    def leaders_start(self) -> list[Tensor]:
        """If there is a leader: the responsibilities that it gives these rows."""
        step, kernel = self.leader.step, self.race.kernel
        assert isinstance(kernel, MixtureEM)
        if step is None:
            return []
        return [
            softened(
                kernel.posterior(step.parameters, self.race.rows)[0][:, : self._n_components], self.space
            )
        ]

    def by_kmeans(self, n_starts: int, space: Rows) -> list[Tensor]:
        return [
            softened(start, space)
            for start in kmeans_starts(space, self._n_components, n_starts, self.race.generator)
        ]

    def overlap_from(self, starts: list[Tensor], n_steps: int) -> float:
        """Run from one start, and make the hopeful moves. It is 1 unless every component then is one sound
        group."""
        race, leader = self.race, self.leader
        for step in race.begin(starts, sum(ROUNDS[:2])):
            leader.step, leader.tally = step, Tally(1, 1, 1, leader.tally.moves)
            prospects = self._move(0, 1, n_steps)
            sound = race.is_sound(leader.step) and race.merit(leader.step) == leader.step.objective
            if sound and prospects is not None and prospects.whole:
                return prospects.overlap
        return 1.0

    def in_full(self) -> None:
        """Attempts that know nothing of each other, until the best optimum has been reached often enough."""
        affordable = self.affordable()
        n_starts = max(FEWEST_STARTS, min(MOST_STARTS, affordable))
        thorough = affordable >= n_starts and not self._scarce
        self.attempt(n_starts, thorough)
        for _ in range(min(MOST_ATTEMPTS, affordable // STARTS_PER_ATTEMPT) - 1 if thorough else 0):
            if self.leader.confirmed:
                break
            rival = replace(self, leader=Leader())
            rival.attempt(n_starts, thorough)
            self.leader.absorb(self.race, rival.leader)

    def attempt(self, n_starts: int, thorough: bool) -> None:
        """A race, and then moves from its winner."""
        leader, earlier = self.leader, self.leaders_start()
        leader.tally = NO_STARTS
        leader.meet(self.race, earlier + self._starts(n_starts - len(earlier)))
        patience = 2 if thorough and leader.tally.at_best < ENOUGH_AT_BEST else 1
        self._move(0 if self._scarce else n_starts // 3, patience, 2)

    @property
    def _scarce(self) -> bool:
        """With fewer rows than parameters, a covariance can be shaped to fit almost any set of rows. The
        highest maxima are then accidents, so only the starts of k-means, which is not misled in that way, are
        tried."""
        rows = self.race.rows
        covariances = not isinstance(rows, SparseRows) and self.n_parameters > COVARIANCES * rows.n_columns
        return covariances and len(rows) < self.n_parameters * self._n_components

    def prune(self, race: Race[R, MixtureParameters], start: list[Tensor]) -> None:
        """For variational Bayes, whose bound may be higher if a component is left empty. The likelihood never
        is, so EM has found a use for every one."""
        kernel, leader = race.kernel, self.leader
        assert isinstance(kernel, MixtureEM)
        for leader.step in race.begin(start, sum(ROUNDS[:2])):
            for _ in range(self._n_components - 1):
                shares = kernel.posterior(leader.step.parameters, race.rows)[0]
                if not leader.move(race, removals(shares, race.rows.weights, REMOVALS)):
                    break

    @property
    def _n_components(self) -> int:
        return self.race.model.n_components

    def _starts(self, n_starts: int) -> list[Tensor]:
        """Half are by k-means, and the others are random in two ways."""
        model, space = self.race.model, self.space
        if self._scarce:
            return self.by_kmeans(min(n_starts, FEWEST_STARTS), space)
        spaces = [space, *(model.other_spaces(space) if isinstance(model, Views) else ())]
        starts = [
            start for view in spaces for start in self.by_kmeans(max(1, n_starts // 2 // len(spaces)), view)
        ]
        rules = [subset_start, random_start, subset_start] * n_starts
        return starts + [
            rule(space, self._n_components, self.race.generator) for rule in rules[: n_starts - len(starts)]
        ]

    def _move(self, n_moves: int, patience: int, n_steps: int) -> Prospects | None:
        """Rounds of `n_moves` moves and the hopeful ones, until `patience` rounds have gained nothing. It
        gives the prospects that are then left. With a numerical M-step, working them out would cost more than
        the fit."""
        race = self.race
        survey = Survey(race.model, race.rows, self.space, self.n_parameters, race.generator)
        for _ in range(MOST_MOVES):
            if self.leader.step is None or not race.kernel.can_leap:
                break
            try:
                prospects = survey.of(self.leader.step.parameters, n_steps)
            except BREAKDOWNS:
                break
            starts = prospects.starts(n_moves or min(2, len(prospects.hopeful()))) or prospects.gambles()
            if n_moves > FEWEST_STARTS // 3:
                starts += prospects.shaken(n_moves, race.generator)
                starts += prospects.transplanted(2 * n_moves, self.space, race.generator)
            patience -= not self.leader.move(race, [softened(start, self.space) for start in starts])
            if not patience:
                return prospects
        return None


@dataclass(frozen=True)
class MixtureSearch(Generic[R]):
    race: Race[R, MixtureParameters]  # on all the rows
    n_parameters: float  # of one component
    leader: Leader[MixtureParameters]

    def run(self, variational: Model[R, MixtureParameters] | None) -> None:
        """By EM, and then by the `variational` form of the model if there is one."""
        sample = self._by_em()
        if variational is not None:
            sample.prune(
                replace(sample.race, model=variational, soundness=Soundness()), sample.leaders_start()
            )

    def _by_em(self) -> Sample[R]:
        """It gives the last sample. One start is enough if the rows are plenty, and it ends with components
        that stand apart. Counts and levels always get a race, since any split by one column's values stands
        apart."""
        n_rows = int(
            self.race.model.n_components * max(ROWS_PER_COMPONENT, ROWS_PER_PARAMETER * self.n_parameters)
        )
        sample, plenty = self._sample(max(FIRST_ROWS, n_rows)), float(self.race.rows.weights.sum()) >= n_rows
        plenty &= not isinstance(self.race.rows, SparseRows)
        copies = len(self._distinct.numbers) / len(sample.space)
        apart = APART_IF_SMALL if sample.affordable(copies) >= MOST_STARTS else APART
        if plenty and sample.overlap_from(sample.by_kmeans(1, sample.space), 1) < apart:
            return sample
        if copies > 1:
            sample = self._sample(max(MORE_ROWS, 4 * min(n_rows, MORE_ROWS)))
        costly = plenty and sample.affordable() < 2 * FEWEST_STARTS
        if not (costly and sample.overlap_from(sample.leaders_start(), 2) < DISTINGUISHABLE):
            sample.in_full()
        return sample

    @cached_property
    def _space(self) -> Rows:
        return self.race.model.start_space(self.race.rows)

    @cached_property
    def _distinct(self) -> DistinctRows:
        return DistinctRows.of(self._space, self.race.generator)

    def _sample(self, n_rows: int) -> Sample[R]:
        numbers, weights = self._distinct.sample(n_rows)
        race = replace(self.race, rows=replace(self.race.rows.take(numbers), weights=weights))
        if (
            len(numbers) < 2 * race.model.n_components
        ):  # then a fit can avoid a collapse only by repeating a component
            race = replace(race, soundness=Soundness())
        return Sample(
            race, replace(self._space.take(numbers), weights=weights), self.n_parameters, self.leader
        )
