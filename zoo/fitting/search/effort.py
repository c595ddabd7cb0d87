"""How many starts a search makes. That is reckoned from the sizes, in rough nanoseconds for an iteration, and
never from the clock, so that a seed gives the same fit on any machine."""

from inference.mixture.stacked import can_stack
from zoo.fitting.model import P, R
from zoo.fitting.search.race import Race

BUDGET = 1e7  # for all the starts together
FOR_A_ROW = 10.0  # and a component
ALONE = 6e5  # the least that a run costs if it cannot run beside others
NUMERICAL = 10  # times that, if its M-step is a numerical optimisation


def affordable_starts(race: Race[R, P], for_a_value: float, copies: float = 1.0) -> int:
    """On so many `copies` of the race's rows, if a stored value costs this much for each component."""
    rows, kernel = race.rows, race.kernel
    work = copies * race.model.n_components * (FOR_A_ROW * len(rows) + for_a_value * rows.n_values)
    calls = 0 if can_stack(kernel, rows) else ALONE * (1 if kernel.can_leap else NUMERICAL)
    return int(BUDGET / (work + calls))
