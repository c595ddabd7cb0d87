"""Check a sampler on a tiny problem: against the enumerated posterior, and by Geweke's test."""

import itertools
from collections.abc import Iterator
from functools import partial

import torch
from scipy import stats
from torch import Tensor

from guides.handlers import log_density, log_prob, sites_of, values_of
from inference.tensors import seeded
from zoo.validation.check import Check
from zoo.validation.tiny import TinyProblem, TinyTopics

ROUNDING = 1e-8
N_BATCHES = 40  # nearly independent stretches of a chain, whose spread gives the standard errors
BATCH_SWEEPS = 100
GEWEKE_ROUNDS = 25
GEWEKE_SWEEPS = 3  # in a round
FALSE_ALARMS = 1e-3  # how often a check may fail a correct sampler, over all its moments


def check_sampler(problem: TinyProblem, generator: torch.Generator) -> Iterator[Check]:
    with seeded(generator):
        assignments, log_joints, conjugacy = _enumerate(problem)
        checks = [
            conjugacy,
            *_same_posterior(problem, assignments, log_joints, generator),
            _geweke(problem, generator),
        ]
    yield from checks


def check_conditionals(problem: TinyTopics, generator: torch.Generator) -> Iterator[Check]:
    """Where every other share is 0 or 1, the collapsed variational update is the exact conditional."""
    with seeded(generator):
        assignments, log_joints, conjugacy = _enumerate(problem)
    yield conjugacy
    exact = log_joints.view(problem.n_components, -1).softmax(0).T.repeat(problem.n_components, 1)
    error = (torch.stack([problem.first_update(each) for each in assignments]) - exact).abs().max()
    yield Check("same conditionals", float(error), ROUNDING, f"over {len(assignments)} assignments")


def _enumerate(problem: TinyProblem) -> tuple[Tensor, Tensor, Check]:
    """Every assignment z with log p(data, z), which is log p(data, z, rest) - log p(rest | data, z) for
    any value of the rest. It is worked out at two values, which agree only if the conditional is exact."""
    assignments = torch.tensor(
        list(itertools.product(range(problem.n_components), repeat=problem.n_assignments))
    )

    def log_joint(each: Tensor) -> float:
        rest = sites_of(partial(problem.conditional, problem.state(problem.data, each)))
        full = log_density(problem.program(each), {name: site["value"] for name, site in rest.items()})
        return float(full - sum(log_prob(site).sum() for site in rest.values()))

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
    yield _within_noise("same posterior", gaps, means.var(0) / N_BATCHES)


def _geweke(problem: TinyProblem, generator: torch.Generator) -> Check:
    """Alternating sweeps with fresh data from the program must leave the program's joint distribution as
    it is. Each chain starts from that distribution, so the chains are independent and need no burn-in.

    The states after the sweeps are compared with plain draws from the program, and with the states
    before them. The second comparison is the sharper, since the noise of the data cancels in it.
    """

    scale = _scale(problem)

    def alternate() -> Tensor:
        given: dict[str, Tensor] = {}
        pairs = []
        for _ in range(GEWEKE_ROUNDS):
            drawn = problem.simulate(given)
            *_, (state, _) = itertools.islice(problem.sweeps(*drawn, generator), GEWEKE_SWEEPS)
            given = values_of(partial(problem.conditional, state))
            pairs.append(torch.stack([state, problem.state(*drawn), problem.state(*problem.simulate({}))]))
        after, before, plain = (_moments(states, scale).mean(0) for states in torch.stack(pairs, 1))
        return torch.cat([after - before, after - plain])

    gaps = torch.stack([alternate() for _ in range(N_BATCHES)])
    return _within_noise("Geweke", gaps.mean(0), gaps.var(0) / N_BATCHES)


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


def _within_noise(name: str, gaps: Tensor, variances: Tensor) -> Check:
    scores = gaps.abs() / variances.sqrt().clamp_min(ROUNDING)
    limit = float(stats.t.isf(FALSE_ALARMS / 2 / len(scores), N_BATCHES - 1))
    return Check(name, float(scores.max()), limit, f"the worst of {len(scores)} moments, in standard errors")
