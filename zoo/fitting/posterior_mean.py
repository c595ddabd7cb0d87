"""Test whether a sampler's posterior mean can stand for its draws.

Within one mode the log-likelihood is about concave, so the mean scores at least as well as the average draw.
A mean over several modes, or over several labellings of one, falls between them and scores far worse.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from zoo.fitting.model import Model, P, R

SCORED_DRAWS = 8  # in all, unless there are many chains
SCORED_DRAWS_PER_CHAIN = 3
SCORED_ROWS = 500
NEGLIGIBLE_SHORTFALL = 0.02  # in nats for each row, word or cell


class Shortfall(NamedTuple):
    """How far the posterior mean scores below the average draw, in nats for each row, word or cell."""

    amount: float
    limit: float  # what the spread of the scores within a chain explains

    @property
    def is_significant(self) -> bool:
        return self.amount > self.limit


def draws_to_score(n_chains: int, length: int) -> list[tuple[int, int]]:
    """Return the chain and the position of a few draws, evenly spaced through chains of this length."""
    return evenly_spaced_draws(n_chains, length, max(SCORED_DRAWS, SCORED_DRAWS_PER_CHAIN * n_chains))


def evenly_spaced_draws(n_chains: int, length: int, most: int) -> list[tuple[int, int]]:
    """Return the chain and the position of at most so many draws."""
    n_draws = n_chains * length
    numbers = np.linspace(0, n_draws - 1, min(n_draws, most)).round().astype(int)
    return [divmod(number, length) for number in numbers.tolist()]


@torch.no_grad()
def scores_on_sample(model: Model[R, P], candidates: Sequence[P], rows: R) -> np.ndarray:
    """Return each candidate's log-likelihood for each row, word or cell, on evenly spaced rows."""
    sample = rows.take(rows.evenly_spaced(SCORED_ROWS))
    size = max(model.kernel().size(sample), 1)
    return np.array([float(sample.weights @ model.score_rows(each, sample)) / size for each in candidates])


def shortfall_of_mean(model: Model[R, P], mean: P, draws: Sequence[P], rows: R) -> Shortfall:
    """Compare the mean's score with that of some draws, which come chain by chain."""
    mean_score, *scores = scores_on_sample(model, [mean, *draws], rows)
    # Successive draws mostly share a chain, so this leaves out the differences between chains.
    spread = float(np.median(np.abs(np.diff(scores)))) if len(scores) > 1 else 0.0
    return Shortfall(float(np.mean(scores) - mean_score), NEGLIGIBLE_SHORTFALL + 3 * spread)
