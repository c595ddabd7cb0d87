"""Make a search for any model, and hand its result to the method that fits it."""

import time
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Generic, Protocol, cast, runtime_checkable

import torch
from tqdm import tqdm

from inference.data import SparseRows
from inference.mixture.em import MixtureEM, MixtureParameters
from inference.starts import DistinctRows, kmeans_starts, random_start, softened
from zoo.fitting.model import AnyModel, Model, P, R
from zoo.fitting.search.effort import affordable_starts
from zoo.fitting.search.leader import Leader, Tally
from zoo.fitting.search.mixtures import MixtureSearch
from zoo.fitting.search.race import Race, Soundness

MEMBERSHIP_STARTS = range(3, 7)  # a race between fewer is not worth its time
FOR_A_WORD = 6.0  # its cost under mixed membership
COPIES = 0.25  # the least share of the rows that are taken to be distinct


@dataclass(frozen=True)
class Found(Generic[P]):
    parameters: P
    tally: Tally
    seconds: float
    interrupted: bool


@runtime_checkable
class Finite(Protocol):
    """A finite mixture."""

    def n_free_parameters(self) -> int: ...


def search(
    model: Model[R, P],
    rows: R,
    soundness: Soundness,
    max_iter: int,
    generator: torch.Generator,
    progress: bool,
) -> Found[P] | None:
    """None if a search is not worth making, or if every run breaks down. A finite mixture is searched by EM
    whatever its method, since that is the quickest."""
    began, interrupted, leader = time.perf_counter(), False, Leader[P]()
    searched: AnyModel = replace(model, fitted_by="em") if isinstance(model, Finite) else model  # type: ignore[type-var]
    with tqdm(desc="searching", leave=False) if progress else nullcontext() as bar:
        race = Race(searched, rows, soundness, max_iter, generator, tuple if bar is None else bar.update)
        try:
            if isinstance(model, Finite):
                n_parameters = model.n_free_parameters() / model.n_components
                MixtureSearch(race, n_parameters, cast("Leader[MixtureParameters]", leader)).run(
                    _variational(model)
                )
            else:
                _race_memberships(race, leader)
        except KeyboardInterrupt:
            if leader.step is None:
                raise KeyboardInterrupt from None
            interrupted = True
    if leader.step is None:
        return None
    parameters = _handed_over(model, race, leader.step.parameters)
    return Found(parameters, leader.tally, time.perf_counter() - began, interrupted)


def _variational(model: AnyModel) -> AnyModel | None:
    """A Gibbs sampler would be slow to empty spare components, so it starts from variational Bayes too."""
    return replace(model, fitted_by="variational") if model.fitted_by in ("variational", "gibbs") else None  # type: ignore[type-var]


def _race_memberships(race: Race[R, P], leader: Leader[P]) -> None:
    if (
        affordable_starts(race, FOR_A_WORD, COPIES) < MEMBERSHIP_STARTS[0]
    ):  # which spares large data the next lines
        return
    space, n_components = race.model.start_space(race.rows), race.model.n_components
    numbers, weights = DistinctRows.of(space, race.generator)
    race, space = (
        replace(race, rows=replace(race.rows.take(numbers), weights=weights)),
        replace(space.take(numbers), weights=weights),
    )
    if (n_starts := min(MEMBERSHIP_STARTS[-1], affordable_starts(race, FOR_A_WORD))) in MEMBERSHIP_STARTS:
        starts = kmeans_starts(space, n_components, n_starts - 1, race.generator)
        leader.meet(race, [*starts, random_start(space, n_components, race.generator)])


def _handed_over(model: Model[R, P], race: Race[R, P], parameters: P) -> P:
    """Another method makes its own parameters from EM's responsibilities. So does EM for counts and levels,
    since a probability may have gone to zero on the sample."""
    kernel, rows = race.kernel, race.rows
    if not isinstance(kernel, MixtureEM) or (model.fitted_by == "em" and not isinstance(rows, SparseRows)):
        return parameters
    shares = kernel.posterior(cast("MixtureParameters", parameters), rows)[0][:, : model.n_components]
    if isinstance(rows, SparseRows):
        shares = softened(shares, model.start_space(rows))
    return model.initialise(rows, shares, race.generator)
