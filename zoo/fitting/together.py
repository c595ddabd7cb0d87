"""Small mixtures side by side: a model's restarts, or a grid's numbers of components."""

from typing import TypeAlias

import torch
from torch import Tensor

from inference import loop
from inference.mixture.stacked import MOST_NUMBERS, SideBySide, can_stack
from zoo.fitting.model import Model, P, R
from zoo.fitting.plan import Plan

Starts: TypeAlias = dict[tuple[object, ...], Tensor]  # responsibilities, by all that they depend on


def stack(models: list[Model[R, P]], rows: R, plan: Plan, starts: Starts) -> SideBySide | None:
    """One driver for every restart of every model, if plain EM can take them so."""
    kernel = models[0].kernel()
    if plan.batch_size or plan.searches or isinstance(plan.start, Tensor) or not can_stack(kernel, rows):
        return None
    n_components = sum(model.n_components for model in models) * plan.n_init
    if len(rows) * kernel.likelihood.numbers_per_row(rows, n_components) > MOST_NUMBERS:
        return None
    space = models[0].start_space(rows).checksum()

    def start(model: Model[R, P], seed: int) -> Tensor:
        key = model.n_components, plan.start, plan.n_init, plan.ordered, space, seed
        if key not in starts:
            starts[key] = plan.responsibilities(model, rows, torch.Generator().manual_seed(seed))
        return starts[key]

    seeds = loop.restart_seeds(plan.generator(), plan.n_init)
    every = [start(model, seed) for model in models for seed in seeds]
    return SideBySide(kernel.likelihood, rows, every, plan.tol * kernel.size(rows))
