"""The default start: a search for the best optimum, on a sample of the rows. docs/search.md describes it."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, runtime_checkable

import torch
from torch import Tensor
from tqdm import tqdm

from inference.data import Rows, SparseRows
from inference.loop import Step
from inference.mixture.em import MixtureEM
from inference.mixture.stacked import can_stack
from inference.starts import DistinctRows, kmeans_starts, random_start, softened, subset_start
from zoo.fitting.model import Model, P, R
from zoo.fitting.moves import Prospects, Survey
from zoo.fitting.race import BREAKDOWNS, Race, Soundness

TOL = 1e-5  # for each row or word; the fit itself goes on to its own `tol`
FIRST_ROWS, MOST_ROWS = 1000, 10_000  # in the sample, unless the components need more:
ROWS_PER_COMPONENT, ROWS_PER_PARAMETER = 40, 2.5
MOST_STARTS, FEWEST_STARTS = 40, 6
ROUNDS = (7, 13, 100)  # iterations; a third of the runs go on to the next
MOST_RACES, ENOUGH_AT_BEST = 3, 3  # there is another race unless that many runs have reached the best
MOST_MOVES = 12  # rounds
# The share of its rows that any component may have in common with the others, if one start is to be enough.
APART_IF_SMALL, APART, DISTINGUISHABLE = 0.005, 0.1, 0.4
# The effort is set by the work of an iteration, in rough nanoseconds, and never by the clock, so that a seed
# gives the same fit on any machine.
WORK = 1e7  # of all the starts together
CALL = 6e5  # the least that a run costs if it cannot run beside others


class Tally(NamedTuple):
    starts: int
    finished: int  # the others were dropped early
    at_best: int  # of those that finished, the number that reached the best of them
    moves: int = 0  # rounds of split-and-merge that then improved on it


@dataclass(frozen=True)
class Found(Generic[P]):
    parameters: P
    tally: Tally
    seconds: float
    interrupted: bool = False


@runtime_checkable
class Finite(Protocol):
    """A finite mixture."""

    def n_free_parameters(self) -> int: ...


@runtime_checkable
class Views(Protocol[R]):
    def other_spaces(self, space: R) -> list[R]:
        """More views of the rows than `start_space`, in which k-means may see other groups."""


@dataclass
class Search(Generic[R, P]):
    """One search. `best` is kept up to date, so that Ctrl-C loses little."""

    model: Model[R, P]
    rows: R
    soundness: Soundness
    max_iter: int
    generator: torch.Generator
    tick: Callable[[], object] = tuple
    best: Step[P] | None = None
    tally: Tally = field(default_factory=lambda: Tally(0, 0, 0))

    def run(self, progress: bool = False) -> Found[P] | None:
        """None if it is not worth making, or if every run breaks down."""
        began, interrupted = time.perf_counter(), False
        with tqdm(desc="searching", leave=False) if progress else nullcontext() as bar:
            self.tick = self.tick if bar is None else bar.update
            try:
                self._for_a_mixture() if isinstance(self.model, Finite) else self._for_memberships()
            except KeyboardInterrupt:
                if self.best is None:
                    raise KeyboardInterrupt from None
                interrupted = True
        if self.best is None:
            return None
        return Found(self.best.parameters, self.tally, time.perf_counter() - began, interrupted)

    def _for_a_mixture(self) -> None:
        """One start is enough if the rows are plenty, and it ends with components that stand apart. The less
        a race would cost, the further apart they have to stand."""
        n_components, n_distinct = self.model.n_components, len(self._distinct[0].numbers)
        n_rows = int(n_components * max(ROWS_PER_COMPONENT, ROWS_PER_PARAMETER * self._n_parameters))
        race, space = self._on_a_sample(max(FIRST_ROWS, n_rows))
        small = self._work(race) * n_distinct / len(race.rows) < WORK / MOST_STARTS
        if plenty := float(self.rows.weights.sum()) >= n_rows:
            (start,) = kmeans_starts(space, n_components, 1, self.generator)
            if self._overlap_after(race, space, start) < (APART_IF_SMALL if small else APART):
                return
        if len(race.rows) < n_distinct:
            race, space = self._on_a_sample(max(MOST_ROWS, min(4 * n_rows, 4 * MOST_ROWS)))
        affordable = int(WORK / self._work(race))
        if plenty and affordable < 2 * FEWEST_STARTS and self.best is not None:
            if self._overlap_after(race, space, self._shares(race, self.best), 2) < DISTINGUISHABLE:
                return
        n_starts, earlier = max(FEWEST_STARTS, min(MOST_STARTS, affordable)), self.best
        starts = [] if earlier is None else [self._shares(race, earlier)]
        self.tally = Tally(0, 0, 0)
        for _ in range(max(1, min(MOST_RACES, affordable // MOST_STARTS))):
            self._race(race, starts + self._starts(space, n_starts - len(starts)))
            if self.tally.at_best >= ENOUGH_AT_BEST:
                break
            starts = []
        self._move(
            race,
            space,
            n_starts // 3,
            patience=1 if self.tally.at_best >= ENOUGH_AT_BEST or affordable < n_starts else 2,
        )

    def _overlap_after(self, race: Race[R, P], space: Rows, start: Tensor, n_steps: int = 1) -> float:
        """Run from this start, and make the hopeful moves. It is 1 unless every component then is one sound
        group."""
        for self.best in race.begin([softened(start, space)], sum(ROUNDS[:2])):
            self.tally = Tally(1, 1, 1, self.tally.moves)
            prospects = self._move(race, space, 0, 1, n_steps)
            sound = race.is_sound(self.best) and race.merit(self.best) == self.best.objective
            if sound and prospects is not None and prospects.whole:
                return prospects.overlap
        return 1.0

    def _for_memberships(self) -> None:
        race = self._race_on(self.rows)
        if (n_starts := min(FEWEST_STARTS, int(WORK / self._work(race)))) >= 3:
            space, n_components = self.model.start_space(self.rows), self.model.n_components
            starts = kmeans_starts(space, n_components, n_starts - 1, self.generator)
            self._race(race, [*starts, random_start(space, n_components, self.generator)])

    def _starts(self, space: Rows, n_starts: int) -> list[Tensor]:
        """Half are by k-means, and the others are random in two ways."""
        n_components, generator = self.model.n_components, self.generator
        spaces = [space, *(self.model.other_spaces(space) if isinstance(self.model, Views) else ())]
        each = max(1, n_starts // 2 // len(spaces))
        starts = [
            softened(start, space)
            for view in spaces
            for start in kmeans_starts(view, n_components, each, generator)
        ]
        rules = subset_start, random_start, subset_start
        return starts + [rules[n % 3](space, n_components, generator) for n in range(n_starts - len(starts))]

    def _race(self, race: Race[R, P], starts: list[Tensor]) -> None:
        sizes = len(starts), max(3, len(starts) // 3), max(2, len(starts) // 6)
        ends, (n_starts, n_finished, at_best, _) = (
            race.finalists(starts, list(zip(sizes, ROUNDS, strict=True))),
            self.tally,
        )
        if ends and (self.best is None or not n_finished or race.beats(ends[0], self.best)):
            self.best, at_best = ends[0], 0
        at_best += sum(self.best is not None and not race.beats(self.best, end) for end in ends)
        self.tally = Tally(n_starts + len(starts), n_finished + len(ends), at_best)

    def _move(
        self, race: Race[R, P], space: Rows, n_moves: int, patience: int, n_steps: int = 2
    ) -> Prospects | None:
        """Rounds of `n_moves` moves and the hopeful ones, until `patience` rounds have gained nothing. It
        gives the prospects that are then left."""
        for _ in range(
            MOST_MOVES if race.kernel.can_leap else 0
        ):  # or else each start is a long optimisation
            if self.best is None or (prospects := self._prospects(race, space, self.best, n_steps)) is None:
                break
            starts = prospects.starts(n_moves or min(2, len(prospects.hopeful())))
            starts += prospects.shaken(n_moves if n_moves > 2 else 0, self.generator)
            sizes = len(starts), max(1, len(starts) // 3), max(1, len(starts) // 6)
            rounds = list(zip(sizes, ROUNDS if n_moves else ROUNDS[:2], strict=False))
            ends = race.finalists([softened(start, space) for start in starts], rounds)
            if ends and race.beats(ends[0], self.best):
                self.best, self.tally = ends[0], self.tally._replace(moves=self.tally.moves + 1)
            elif not (patience := patience - 1):
                return prospects
        return None

    def _prospects(self, race: Race[R, P], space: Rows, step: Step[P], n_steps: int) -> Prospects | None:
        try:
            return Survey(self.model, race.rows, space, self._n_parameters, self.generator).of(
                step.parameters, n_steps
            )
        except BREAKDOWNS:
            return None

    def _shares(self, race: Race[R, P], step: Step[P]) -> Tensor:
        assert isinstance(race.kernel, MixtureEM)
        return race.kernel.posterior(step.parameters, race.rows)[0][:, : self.model.n_components]

    @cached_property
    def _n_parameters(self) -> float:
        """Of one component."""
        assert isinstance(self.model, Finite)
        return self.model.n_free_parameters() / self.model.n_components

    @cached_property
    def _distinct(self) -> tuple[DistinctRows, Rows]:
        space = self.model.start_space(self.rows)
        return DistinctRows.of(space, self.generator), space

    def _on_a_sample(self, n_rows: int) -> tuple[Race[R, P], Rows]:
        distinct, space = self._distinct
        numbers, weights = distinct.sample(n_rows)
        return self._race_on(replace(self.rows.take(numbers), weights=weights)), replace(
            space.take(numbers), weights=weights
        )

    def _race_on(self, rows: R) -> Race[R, P]:
        return Race(self.model, rows, self.soundness, TOL, self.max_iter, self.generator, self.tick)

    def _work(self, race: Race[R, P]) -> float:
        rows = race.rows
        each = 6.0 if not isinstance(self.model, Finite) else 2.0
        if isinstance(self.model, Finite) and not isinstance(rows, SparseRows):
            each = max(each, self._n_parameters / rows.n_columns / 4)
        work = self.model.n_components * (10 * len(rows) + each * rows.n_values)
        return work if can_stack(race.kernel, rows) else work + CALL * (1 if race.kernel.can_leap else 10)
