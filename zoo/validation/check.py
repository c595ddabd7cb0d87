"""One line of a validation report, and the estimates that most lines rest on."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from inference.svi import Program, elbo
from inference.tensors import seeded

RELATIVE_ERROR = 1e-8
# A user's program may hold Python numbers, which torch's distributions round to float32.
OWN_RELATIVE_ERROR = 1e-6
SINGLE_RELATIVE_ERROR = 1e-3  # of a fit in float32
FALSE_ALARMS = 1e-4  # how often a statistical check may fail correct code
MAX_GAIN = 1e-5  # for a row or word, by a search from the kernel's solution
KEPT_SHARE = 0.8  # of a larger gain, that the kernel must keep when it starts where the search ended
N_ESTIMATES = 60


class Check(NamedTuple):
    check: str
    error: float
    limit: float
    detail: str

    @property
    def passed(self) -> bool:
        """NaN fails, and so does an infinite limit, which comes of an infinite objective."""
        return bool(self.error <= self.limit < math.inf)


class Skip(NamedTuple):
    check: str
    reason: str


Lines = Iterator[Check | Skip]


class Estimate(NamedTuple):
    mean: float
    noise: float = 0.0  # how far from it a right value may lie by chance

    def limit(self, size: float, relative: float = RELATIVE_ERROR) -> float:
        """With room for rounding, which follows the amount of data even where the terms cancel."""
        return self.noise + relative * max(abs(self.mean), size)


def estimate(
    program: Program,
    guide: Program,
    generator: torch.Generator,
    batches: tuple[Tensor, ...] | None = None,
    n_estimates: int = N_ESTIMATES,
) -> Estimate:
    """Of the ELBO. `batches` are all the rows' numbers in parts, for data that is too large for one run."""

    def one() -> float:
        if batches is None or len(batches) == 1:
            return float(elbo(program, guide))
        return float(
            np.average(
                [float(elbo(program, guide, rows)) for rows in batches], weights=list(map(len, batches))
            )
        )

    with seeded(generator), torch.no_grad():
        values = [one(), one()]
        if values[0] == values[1]:  # Pyro summed exactly
            return Estimate(values[0])
        values += [one() for _ in range(n_estimates - 2)]
    error = float(np.std(values, ddof=1)) / len(values) ** 0.5
    return Estimate(float(np.mean(values)), float(stats.t.isf(FALSE_ALARMS / 2, len(values) - 1)) * error)


def within_noise(name: str, gaps: Tensor, variances: Tensor, degrees: float, what: str) -> Check:
    """Each of the gaps should be zero but for noise of these variances."""
    scores = gaps.abs() / variances.sqrt().clamp_min(1e-8)
    limit = float(stats.t.isf(FALSE_ALARMS / 2 / len(scores), degrees))
    return Check(name, float(scores.max()), limit, f"the worst of {len(scores)} {what}, in standard errors")


def largest(errors: Iterable[float]) -> float:
    """Return the largest error, or NaN if any is NaN. Python's `max` would drop a NaN that is not first."""
    return float(np.max(list(errors)))


def apart(ours: Tensor, theirs: Tensor) -> float:
    """The length of their difference, relative to that of the second."""
    return float((ours.double() - theirs.double()).norm() / theirs.double().norm().clamp_min(1e-300))
