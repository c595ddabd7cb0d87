"""A start that is chosen by short runs of the kernel, for models whose groups k-means cannot see.

Two regression lines that cross have the same centre, and heavy tails draw k-means to the outliers. So its
start competes with several whose components are each fitted to a few rows.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from inference import loop
from inference.batch import Batch
from inference.kernel import BreakdownError
from inference.tensors import shuffled
from zoo.fitting.model import Model, P, R

MOST_ROWS = 2000
ROUNDS = ((10, 5), (3, 15))  # how many of the starts go on, and for how many iterations
TOLERANCE = 1e-4


@dataclass(frozen=True)
class Contest:
    # From a run's results and the amount of data: what makes it degenerate, if anything. Such a run comes
    # last.
    flaw: Callable[[Mapping[str, Tensor], float], str]

    def winner(
        self, model: Model[R, P], rows: R, first: P, rival: Callable[[R], P], generator: torch.Generator
    ) -> P:
        """The best parameters that short runs reach, from `first` and from `rival`'s starts on some rows."""
        if len(rows) > (most := max(MOST_ROWS, 50 * model.n_components)):
            rows = rows.take(shuffled(len(rows), generator, rows.weights.device)[:most])
        kernel, starts = model.kernel(), [first]
        chunks, size = rows.split(kernel.chunk_size(rows, model.n_components)), kernel.size(rows)
        for _ in range(ROUNDS[0][0] - 1):
            with suppress(BreakdownError):
                starts.append(rival(rows))
        for n_kept, n_iterations in ROUNDS:
            runs: list[loop.Run[P]] = []
            for start in starts[:n_kept]:
                driver = Batch(kernel, chunks, partial(_just, start), TOLERANCE * size)
                with suppress(BreakdownError):
                    runs += loop.fit(driver, generator, max_iter=n_iterations)
            if not runs:
                return first
            starts = [run.last.parameters for run in loop.best_first(runs)]
            starts.sort(key=lambda start: bool(self.flaw(model.results(start), size)))
        return starts[0]


def _just(parameters: P, generator: torch.Generator) -> P:
    return parameters
