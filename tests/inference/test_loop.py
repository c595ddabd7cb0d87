from dataclasses import dataclass

import pytest
import torch
from torch.testing import assert_close

from inference import chains, loop
from inference.kernel import BreakdownError
from inference.relabelling import Relabeller


class Scripted:
    """Each run has the next of these objectives."""

    def __init__(self, *objectives):
        self.objectives = iter(objectives)

    def start(self, generator):
        return loop.Step(None, next(self.objectives))

    def advance(self, step, generator):
        return loop.Step(None, step.objective + 1, converged=step.objective >= 3)


def test_runs_come_best_first_without_those_that_broke_down():
    runs = loop.fit(Scripted(-10.0, torch.nan, 2.0), torch.Generator(), max_iter=5, n_init=3)
    assert [[row[2] for row in run.history] for run in runs] == [[2, 3, 4], [-10, -9, -8, -7, -6]]


def test_it_is_an_error_if_all_break_down():
    with pytest.raises(BreakdownError, match="became inf"):
        loop.fit(Scripted(torch.inf), torch.Generator(), max_iter=5)


@dataclass(frozen=True)
class Centres:
    values: torch.Tensor


class Switching:
    """Noise about 0, 10 and 20, in a new order every time."""

    def __init__(self):
        self.drawn = []

    def start(self, generator):
        self.drawn.append(torch.tensor([[0.0], [10], [20]]).double() + torch.rand(3, 1, generator=generator))
        return loop.Step(Centres(self.drawn[-1][torch.randperm(3, generator=generator)]), 0.0)

    def advance(self, step, generator):
        return self.start(generator)


@pytest.mark.parametrize("n_sweeps", [50, 500])
def test_chains_undo_label_switching_in_bounded_memory(n_sweeps, monkeypatch):
    monkeypatch.setattr(chains, "MAX_KEPT_DRAWS", 10)
    sampler = Switching()
    points = torch.tensor([0.0, 10, 20])
    relabeller = Relabeller(lambda draw: (-(draw.values - points).square()).softmax(0), chains.reorder)
    chain = chains.Chain(sampler, lambda step, _: step.parameters, relabeller, n_sweeps, 20, thin=2)
    runs = loop.fit(chain, torch.Generator(), max_iter=n_sweeps, n_init=2)
    pooled = chain.pool([run.last for run in runs]).moments
    counted = torch.stack(sampler.drawn).view(2, n_sweeps, 3, 1)[:, 21::2].flatten(0, 1)
    order = pooled.mean.values[:, 0].argsort()
    assert_close(pooled.mean.values[order], counted.mean(0))
    assert_close(pooled.variance.values[order], counted.var(0))
    assert 10 <= len(pooled.draws) <= 20
