"""The best run of a search so far, and how it came to be that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple

from torch import Tensor

from inference.loop import Step
from zoo.fitting.model import P, R
from zoo.fitting.search.race import Race


class Tally(NamedTuple):
    starts: int = 0
    finished: int = 0  # the others were dropped early
    at_best: int = 0  # of those that finished, the number that reached the best of them
    moves: int = 0  # rounds of split-and-merge that then improved on it


NO_STARTS = Tally()


@dataclass
class Leader(Generic[P]):
    """It is kept up to date, so that Ctrl-C loses little."""

    step: Step[P] | None = None
    tally: Tally = NO_STARTS

    def meet(self, race: Race[R, P], starts: Sequence[Tensor]) -> None:
        """Race these starts. A leader that no start is counted for gives way to their best."""
        ends, (n_starts, n_finished, at_best, _) = race.finalists(starts, fewest=2), self.tally
        if ends and (self.step is None or not n_finished or race.beats(ends[0], self.step)):
            self.step, at_best = ends[0], 0
        at_best += sum(self.step is not None and not race.beats(self.step, end) for end in ends)
        self.tally = Tally(n_starts + len(starts), n_finished + len(ends), at_best)

    def move(self, race: Race[R, P], starts: Sequence[Tensor]) -> bool:
        """Race these changes to the leader. Did one of them improve on it?"""
        ends = race.finalists(starts, fewest=1)
        if improved := bool(ends) and (self.step is None or race.beats(ends[0], self.step)):
            self.step, self.tally = ends[0], self.tally._replace(moves=self.tally.moves + 1)
        return improved
