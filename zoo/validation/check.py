"""One line of a validation report, and the estimates of the ELBO that most lines rest on."""

from typing import NamedTuple

import numpy as np
import torch

from inference.svi import Program, elbo
from inference.tensors import seeded

RELATIVE_ERROR = 1e-8
STANDARD_ERRORS = 4
MAX_GAIN = 1e-5  # for a row or word, by a search from the kernel's solution
N_ESTIMATES = 60


class Check(NamedTuple):
    check: str
    error: float
    limit: float
    detail: str

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.limit)  # so NaN fails


class Estimate(NamedTuple):
    mean: float
    error: float

    @property
    def limit(self) -> float:
        """How far from it a right value may lie."""
        return max(STANDARD_ERRORS * self.error, RELATIVE_ERROR * max(abs(self.mean), 1))


def estimate(program: Program, guide: Program, generator: torch.Generator) -> Estimate:
    with seeded(generator), torch.no_grad():
        values = [float(elbo(program, guide)) for _ in range(3)]
        if len(set(values)) > 1:  # or else Pyro summed exactly
            values += [float(elbo(program, guide)) for _ in range(N_ESTIMATES - 3)]
    return Estimate(float(np.mean(values)), float(np.std(values, ddof=1)) / len(values) ** 0.5)
