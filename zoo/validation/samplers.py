"""Check a whole sampler on a tiny problem, against the posterior that is enumerated from the program."""

import itertools
from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from inference.tensors import seeded
from zoo.validation.check import Check, within_noise
from zoo.validation.sweeps import log_evidence
from zoo.validation.tiny import TinyProblem

ROUNDING = 1e-8
N_BATCHES = 40  # nearly independent stretches of a chain, whose spread gives the standard errors
BATCH_SWEEPS = 60


def check_sampler(problem: TinyProblem, generator: torch.Generator) -> Iterator[Check]:
    with seeded(generator):
        assignments, log_joints, conjugacy = _enumerate(problem)
        checks = [conjugacy, *_same_posterior(problem, assignments, log_joints, generator)]
    yield from checks


def _enumerate(problem: TinyProblem) -> tuple[Tensor, Tensor, Check]:
    """Every assignment z with log p(data, z), which is log p(data, z, rest) - log p(rest | data, z) for
    any value of the rest. It is worked out at two values, which agree only if the conditional is exact."""
    assignments = torch.tensor(
        list(itertools.product(range(problem.n_components), repeat=problem.n_assignments))
    )

    def log_joint(each: Tensor) -> float:
        return log_evidence(
            problem.program(each), partial(problem.conditional, problem.state(problem.data, each))
        )

    first, second = torch.tensor(
        [[log_joint(each) for each in assignments] for _ in range(2)], dtype=torch.float64
    )
    detail = f"the program's density over {len(assignments)} assignments, at two values of the parameters"
    return (
        assignments,
        first,
        Check("exact enumeration", float((first - second).abs().max()), ROUNDING, detail),
    )


def _same_posterior(
    problem: TinyProblem, assignments: Tensor, log_joints: Tensor, generator: torch.Generator
) -> Iterator[Check]:
    states = torch.stack([problem.state(problem.data, each) for each in assignments])
    scale = _scale(problem)
    start = assignments[log_joints.exp().multinomial(1)[0]]  # from the posterior, so there is no burn-in
    chain = itertools.islice(problem.sweeps(problem.data, start, generator), N_BATCHES * BATCH_SWEEPS)
    visited, objectives = zip(*chain, strict=True)
    if objectives[0] is not None:
        exact = log_joints[torch.cdist(torch.stack(visited), states).argmin(1)]
        error = (torch.tensor(objectives, dtype=torch.float64) - exact).abs().max()
        yield Check(
            "same objective", float(error), ROUNDING, f"log p(data, assignments) in {len(visited)} sweeps"
        )
    means = _moments(torch.stack(visited), scale).unflatten(0, (N_BATCHES, -1)).mean(1)
    gaps = means.mean(0) - log_joints.softmax(0) @ _moments(states, scale)
    yield within_noise(
        "same posterior", gaps, means.var(0) / N_BATCHES, N_BATCHES - 1, "moments on a tiny problem"
    )


def _moments(states: Tensor, scale: Tensor) -> Tensor:
    """First and second moments of a bounded function of the states, so that no tail is heavy.

    Its sum shows how thinly the counts are spread, whichever cells they are in.
    """
    bounded = (states / scale).tanh()
    i, j = torch.triu_indices(states.shape[1], states.shape[1])
    return torch.cat([bounded, bounded.sum(1, keepdim=True), bounded[:, i] * bounded[:, j]], 1)


def _scale(problem: TinyProblem) -> Tensor:
    """A third of the largest size of each item of the state, and at least 1."""
    alike = [torch.full((problem.n_assignments,), k) for k in range(problem.n_components)]
    return (torch.stack([problem.state(problem.data, each) for each in alike]).abs().amax(0) / 3).clamp_min(1)
