"""Number the components so that one optimum has one numbering, whichever start reached it."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar, cast

import torch
from torch import Tensor

from inference.batch import Batch
from inference.chains import reorder
from inference.loop import Driver, Step
from inference.mixture.bayes import MixturePosterior
from inference.mixture.covariance import ONE_MIXTURE
from inference.mixture.em import MixtureEM
from inference.tensors import tree_map
from inference.topics.kernel import Shares, TopicStatistics
from inference.topics.variational import Memory
from zoo.fitting.model import Model, P, R

T = TypeVar("T")

# Weights that differ by less than this share count as equal, since two runs do not end at the very same
# point.
TIE = 0.01
PROFILE_TIE = 0.02  # and so do the profiles' features, relative to each one's range


def stable_order(model: Model[R, P], parameters: P) -> Tensor | None:
    """Largest first, or None if they are so already. Equal ones go by the first feature that tells them
    apart."""
    weights = model.results(parameters)["weights"][: model.n_components]
    order = list[int]()
    for tied in _runs(range(len(weights)), (-weights.clamp(min=1e-6).log()).tolist(), TIE):
        order += tied if len(tied) == 1 else _by_profile(tied, model.profile(parameters))
    return None if order == sorted(order) else torch.tensor(order, device=weights.device)


def in_order(model: Model[R, P], step: Step[P], driver: Driver[P] | None) -> Step[P]:
    """An optimiser's last step renumbered, with the state from which later results are made. It stays as it
    was if the model turns out to tell its components apart by their numbers."""
    if (order := stable_order(model, step.parameters)) is None:
        return step
    state, kernel = step.state, model.kernel()
    if isinstance(step.parameters, MixturePosterior) and isinstance(kernel, MixtureEM):
        posterior = cast("P", kernel.estimate(reorder(step.parameters.statistics, order)))
        return replace(
            step, parameters=posterior, state=replace(state, statistics=reorder(state.statistics, order))
        )
    parameters = model.renumbered(step.parameters, order)

    def across(values: T) -> T:
        return tree_map(lambda each: each[..., order] if each.dim() else each, values)

    if isinstance(state, Shares):
        return replace(step, parameters=parameters, state=Shares(*map(across, state)))
    if isinstance(state.statistics, TopicStatistics):
        locals_ = [
            replace(each, scored=across(each.scored), counts=across(each.counts))
            if isinstance(each, Memory)
            else each
            for each in state.locals
        ]
        return replace(
            step,
            parameters=parameters,
            state=replace(state, statistics=across(state.statistics), locals=locals_),
        )
    if type(kernel) is MixtureEM and kernel.likelihood.of_several(ONE_MIXTURE):
        return replace(
            step, parameters=parameters, state=replace(state, statistics=reorder(state.statistics, order))
        )
    if isinstance(driver, Batch) and isinstance(
        kernel, MixtureEM
    ):  # its statistics may be laid out in any way
        again = replace(driver, initial=lambda _: parameters).start(torch.Generator())
        if math.isclose(again.objective, step.objective, rel_tol=1e-6):
            return replace(step, parameters=parameters, state=again.state)
    return step


def _by_profile(numbers: list[int], profile: Tensor) -> list[int]:
    ranges = (own := profile[numbers]).amax(0) - own.amin(0)
    telling = int((ranges > 1000 * torch.finfo(own.dtype).eps * own.abs().amax(0)).int().argmax())
    runs = _runs(numbers, profile[:, telling].tolist(), PROFILE_TIE * float(ranges[telling]))
    if len(runs) == 1:
        return runs[0]
    return [number for run in runs for number in (run if len(run) == 1 else _by_profile(run, profile))]


def _runs(numbers: range | list[int], keys: list[float], gap: float) -> list[list[int]]:
    """The numbers by rising key, cut wherever the keys differ by more than `gap`."""
    order = sorted(numbers, key=keys.__getitem__)
    cuts = [place + 1 for place, (a, b) in enumerate(pairwise(order)) if keys[b] - keys[a] > gap]
    return [order[first:last] for first, last in pairwise([0, *cuts, len(order)])]
