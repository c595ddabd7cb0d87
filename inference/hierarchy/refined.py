"""Refractionation's passes and then the rounds of refinement, as iterations of one fit loop. So a checkpoint
or Ctrl-C can come after any of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from inference.hierarchy.fractionation import Fractionation
from inference.hierarchy.items import SMALLEST_SCALE, Items
from inference.hierarchy.memberships import Memberships
from inference.hierarchy.mixtures import Mixtures
from inference.hierarchy.refinement import Clustering, Refinement
from inference.loop import Step
from inference.outliers import clip_outliers
from inference.tensors import new_seed

MOST_ROUNDS = 20
PATIENCE = 2  # rounds in a row that gain next to nothing
LEAST_GAIN = 1e-3  # for each row
OUTLIER_MARGIN = 10.0  # in ranges of the other values
LEAST_BLUR = 1e-7  # of the variances within groups; it keeps collinear columns' covariances regular


class Rounds(NamedTuple):
    """The first is EM from the tree's best cut."""

    bics: dict[int, float]  # of the cuts that were tried
    record: list[tuple[int, float]]  # each round's number of clusters, and its score
    last: Memberships
    best: Clustering


class Progress(NamedTuple):
    last_pass: Step  # whose state is all the passes
    rounds: Rounds | None = None


@dataclass(frozen=True)
class Refined:
    passes: Fractionation
    max_passes: int
    refine: bool

    @property
    def max_iter(self) -> int:
        return self.max_passes + self.refine * (1 + MOST_ROUNDS)

    def start(self, generator: torch.Generator) -> Step:
        return self._after_pass(self.passes.start(generator))

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        last_pass, rounds = step.state
        if not (last_pass.converged or len(last_pass.state) == self.max_passes):
            return self._after_pass(self.passes.advance(last_pass, generator))
        mixtures = last_pass.state[-1].mixtures
        rounds = self._begin(mixtures) if rounds is None else self._go_on(mixtures, rounds, generator)
        scores = [score for _, score in rounds.record]
        enough = max(scores[:-PATIENCE], default=-np.inf) + LEAST_GAIN * self.passes.rows.counts.sum()
        ended = len(scores) > MOST_ROUNDS or (len(scores) > PATIENCE and max(scores) <= enough)
        objective = rounds.best.score if np.isfinite(rounds.best.score) else step.objective
        return Step(None, objective, bool(ended), Progress(last_pass, rounds))

    def mixture(self, mixtures: Mixtures, best: Memberships) -> Step:
        """One step of ordinary EM from these clusters, as from a cut of the tree."""
        refinement = self._refinement(mixtures)
        guard, floor = refinement.prior(best).variances, SMALLEST_SCALE * refinement.rows.means.var(axis=0)
        # The floor keeps the digits of a merge's cost, and is no spread that the data have.
        guard = np.where(guard > 2 * floor, guard, mixtures.local_variances)
        pooled = best.pool(self._distinct[0], mixtures.family.diagonal)
        return mixtures.step_from(*mixtures.of_clusters(pooled, guard))

    def _after_pass(self, step: Step) -> Step:
        return replace(step, converged=step.converged and not self.refine, state=Progress(step))

    def _begin(self, mixtures: Mixtures) -> Rounds:
        (rows, item), tried = self._distinct, mixtures.cuts(self.passes.n_components)
        labels = np.empty(len(rows.counts), dtype=np.int64)
        labels[item] = mixtures.assign(next(iter(tried)))
        first = self._refinement(mixtures).start(labels)
        record = [(first.memberships.n_clusters, first.score)]
        return Rounds(mixtures.bics(tried), record, first.memberships, first)

    def _go_on(self, mixtures: Mixtures, rounds: Rounds, generator: torch.Generator) -> Rounds:
        """From the last round and not the best, since a round that loses a little may open the way."""
        new = self._refinement(mixtures).round(rounds.last, np.random.default_rng(new_seed(generator)))
        record = [*rounds.record, (new.memberships.n_clusters, new.score)]
        return Rounds(
            rounds.bics, record, new.memberships, new if new.score > rounds.best.score else rounds.best
        )

    def _refinement(self, mixtures: Mixtures) -> Refinement:
        given = self.passes.n_components
        least = np.maximum(mixtures.ridge.cpu().numpy(), LEAST_BLUR * mixtures.items.local_variances())
        most = given or len(mixtures.items.counts)
        return Refinement.of(self._clipped, mixtures.family, least, given or 1, most)

    @cached_property
    def _clipped(self) -> Items:
        """The distinct rows, with gross outliers drawn in. The rounds learn their prior from the clusters,
        and one far cluster would make it so wide that no other paid its price."""
        rows = self._distinct[0]
        return rows._replace(means=clip_outliers(rows.means, rows.counts, OUTLIER_MARGIN))

    @cached_property
    def _distinct(self) -> tuple[Items, np.ndarray]:
        return Items.distinct(self.passes.rows.counts, self.passes.rows.means)
