"""The bootstrap: fit the model again to samples that are drawn from its rows, with replacement."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from inference import loop
from inference.batch import Batch
from inference.columns.blocks import Blocks
from inference.kernel import BreakdownError
from inference.mixture import replicates
from inference.mixture.em import MixtureEM, MixtureParameters
from inference.mixture.linear import LinearLikelihood
from inference.tensors import new_seed, tree_map
from zoo.data.tables.conversion import to_numpy
from zoo.evaluation.alignment import ComponentProfiles
from zoo.evaluation.publishing.study import Study
from zoo.fitting.methods import KERNEL
from zoo.fitting.plan import Plan

Parameters = MixtureParameters[Any]

BATCH = 100  # samples, between two steps of the progress bar
BATCH_NUMBERS = 2**24
MOST_STATISTICS = 1000  # of a row; with more, a dense matrix of them costs more than it saves
# A run that starts at the estimate and stops early has not moved far enough, which would shrink the errors.
TIGHTER = 0.01
BLUR = 0.01


def refits(
    study: Study, n_replicates: int, generator: torch.Generator, progress: bool | None
) -> list[Parameters]:
    """Each starts from the fit, and its components are then matched to the fit's. Any that break down are
    left out."""
    emission, random = shared_emission(study), np.random.default_rng(new_seed(generator))
    plan, found = em_plan(study), list[Parameters]()
    plan = replace(plan, tol=plan.tol * TIGHTER)
    size = 1 if emission is None else BATCH_NUMBERS // len(study.weights)
    for n_samples in batches(n_replicates, size, "bootstrap", progress):
        weights = resampled(study, n_samples, random)
        found += (
            one_by_one(study, weights, plan) if emission is None else together(study, emission, weights, plan)
        )
    model = study.model
    reference = ComponentProfiles.of(model, study.parameters)
    return [model.renumbered(each, ComponentProfiles.of(model, each).order_like(reference)) for each in found]


def resampled(study: Study, n_samples: int, random: np.random.Generator) -> Tensor:
    """(samples, patterns): the weights. A respondent who is drawn brings their survey weight along."""
    if not study.is_survey:
        shares = to_numpy(study.counts) / study.size
        return study.fit.tensor_maker(random.multinomial(round(study.size), shares, n_samples))
    n_units = len(study.weights)
    times = random.multinomial(n_units, np.full(n_units, 1 / n_units), n_samples)
    return study.by_pattern(study.fit.tensor_maker(times) * study.weights)


def together(study: Study, emission: Blocks, weights: Tensor, plan: Plan) -> list[Parameters]:
    samples = replicates.Samples.reweighted(emission, study.patterns, weights)
    starts = tree_map(lambda values: values.expand(len(weights), 1, *values.shape), start_of(study))
    fits = replicates.fit(emission, samples, starts, plan.tol * float(study.weights.sum()), plan.max_iter)
    ended = fits.objectives[:, 0].isfinite().nonzero()[:, 0]
    return [tree_map(lambda values, number=number: values[number, 0], fits.parameters) for number in ended]


def one_by_one(study: Study, weights: Tensor, plan: Plan) -> list[Parameters]:
    kernel, start, found = study.model.kernel(), start_of(study), []
    for rows in map(study.reweighted, weights):
        chunks = rows.split(kernel.chunk_size(rows, study.model.n_components))
        driver = Batch(kernel, chunks, lambda _: start, plan.tol * kernel.size(rows))
        try:
            found.append(loop.fit(driver, torch.Generator(), max_iter=plan.max_iter)[0].last.parameters)
        except (BreakdownError, torch.linalg.LinAlgError):
            continue
    return found


def start_of(study: Study) -> Parameters:
    """The fit. EM never moves a probability off zero, so where there are such, it is blurred a little."""
    if not isinstance(study.model.likelihood(), LinearLikelihood) or study.patterns.labels is not None:
        return study.parameters
    shares = (1 - BLUR) * study.memberships + BLUR / study.model.n_components
    kernel = study.model.kernel()
    blurred = kernel.initialise(study.patterns, shares).components
    return replace(study.parameters, components=blurred)


def shared_emission(study: Study) -> Blocks | None:
    """The model's emission, if its samples can be fitted side by side."""
    kernel = study.model.kernel()
    if type(kernel) is not MixtureEM or type(kernel.likelihood) is not LinearLikelihood:
        return None
    width = replicates.n_statistics(emission := kernel.likelihood.emission)
    small = width <= MOST_STATISTICS and width * len(study.patterns) <= BATCH_NUMBERS
    return emission if small and study.patterns.labels is None else None


def em_plan(study: Study) -> Plan:
    """The fit's own limits, or EM's usual ones after SVI."""
    plan = replace(study.fit.fit_plan(), progress=False, batch_size=None)
    return plan if study.fit.fitted_by == "em" else replace(plan, max_iter=KERNEL.max_iter, tol=KERNEL.tol)


def batches(n_replicates: int, size: int, label: str, progress: bool | None) -> Iterator[int]:
    """The sizes of the batches, under a bar. With `progress=None` it shows only on a terminal."""
    size, hidden = max(1, min(size, BATCH)), None if progress is None else not progress
    with tqdm(total=n_replicates, desc=label, unit="sample", leave=False, disable=hidden) as bar:
        for done in range(0, n_replicates, size):
            yield (n_samples := min(size, n_replicates - done))
            bar.update(n_samples)
