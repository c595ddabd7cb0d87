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
ENOUGH_AT_BEST = 3


@dataclass
class Leader(Generic[P]):
    """It is kept up to date, so that Ctrl-C loses little."""

    step: Step[P] | None = None
    tally: Tally = NO_STARTS
    seconded: bool = False  # has another leader, from starts of its own, ended at the same optimum?

    @property
    def confirmed(self) -> bool:
        return self.seconded or (self.tally.at_best >= ENOUGH_AT_BEST and not self.tally.moves)

    def absorb(self, race: Race[R, P], rival: "Leader[P]") -> None:
        """Keep the better of the two, and count the starts of both."""
        ours, theirs = self.tally, rival.tally
        kept = ours
        if rival.step is not None and (self.step is None or race.beats(rival.step, self.step)):
            self.step, kept = rival.step, theirs
        elif rival.step is not None and self.step is not None and not race.beats(self.step, rival.step):
            self.seconded, kept = True, ours._replace(at_best=ours.at_best + theirs.at_best)
        self.tally = kept._replace(
            starts=ours.starts + theirs.starts, finished=ours.finished + theirs.finished
        )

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
