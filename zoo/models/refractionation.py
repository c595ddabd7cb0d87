"""Fractionation and Refractionation (Tantrum, Murua and Stuetzle, sections 2 and 3).

1. Split the rows into fractions of about M.
2. Merge each fraction down to alpha M meta-observations.
3. While there are more than M of those, do the same to them.
4. Merge the rest into one tree: (a) cut it into clusters, and (b) into the next pass's fractions.
5. Give each row to its likeliest cluster.

Passes go on while the agreement between one pass's clusters and the next's still grows. Then, beyond the
paper, rounds of splitting, EM and merging refine the clusters and their number.

It is a way of fitting the Gaussian mixture, and so has that model's program, from gaussian.py. The passes
themselves are in inference/hierarchy/fractionation.py, and the rounds in refinement.py beside it.
"""

import warnings
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from inference.data import DenseRows
from inference.loop import Run, Step
from inference.tensors import shuffled
from zoo.basics.arguments import require_integer, require_number
from zoo.basics.memory import require_memory
from zoo.data.tables.agreement import fowlkes_mallows
from zoo.data.tables.conversion import to_numpy
from zoo.estimators.registry import register
from zoo.estimators.training import Training
from zoo.fitting.custom import MethodChoice
from zoo.fitting.job import Job
from zoo.fitting.outcome import Outcome
from zoo.models.hierarchical import PROCEDURE, Fitted, TreeClustering

if TYPE_CHECKING:  # they need Numba, which is slow to import
    from inference.hierarchy.fractionation import Fractionation
    from inference.hierarchy.mixtures import Mixtures
    from inference.hierarchy.refined import Refined, Rounds


@register
@dataclass(eq=False, repr=False)
class Refractionation(TreeClustering):
    """Hierarchical Gaussian clustering in linear time, for many rows in many small groups.

    The rows are dealt into batches, called fractions. Each is merged down to a few small clusters, and those
    are merged into one tree. The next pass uses that tree to put similar rows in the same fraction.

    Parameters
    ----------
    fraction_size : int
        The number of rows in a fraction. It also limits the number of clusters, so make it half as large
        again as the most you expect.
    reduction : float in (0, 1)
        A fraction is merged down to this share of its size.
    max_passes : int
        The most passes to make. A single pass is the method known as Fractionation.
    fractions : "random", "ordered", or a label for each row
        The first fractions. "ordered" takes the rows as they stand, which helps if groups come in runs.
    refine : bool
        End with rounds that split every cluster, run EM, and merge back. Unless `n_components` is given
        they also choose the number of clusters. False gives the paper's procedure, where the BIC does.
    n_jobs : int or None
        How many fractions are merged at once; all cores by default. The result is the same.

    The other arguments and attributes are those of `HierarchicalGaussianClustering`, without the linkage.
    `passes()` gives the record of each pass, and `refinement_` each round's number of clusters and score.
    `n_iter_` and `history_` count the passes, and `bic_` is of the tree's cuts, before any refinement.
    """

    _: KW_ONLY
    method: MethodChoice = "refractionation"
    fraction_size: int = 1000
    reduction: float = 0.1
    max_passes: int = 10
    fractions: str | ArrayLike = "random"
    refine: bool = True

    methods: ClassVar = {"refractionation": PROCEDURE}

    def passes(self, y: ArrayLike | None = None) -> pd.DataFrame:
        """A row for each pass: its numbers of fractions and clusters, and its agreement with the one before.

        With the groups `y` of the training rows of positive weight, some of which may be missing, it also
        has the Fowlkes-Mallows indices against them, how many pairs of a group and a cluster have a row in
        common, over how many fractions the groups were scattered, and how many groups the fractions held.
        """
        check_is_fitted(self)
        rows = []
        for number, (fractions, labels) in enumerate(
            zip(self.pass_fractions_, self.pass_labels_, strict=True)
        ):
            agreement = fowlkes_mallows(self.pass_labels_[number - 1], labels) if number else np.nan
            row = {
                "fractions": len(np.unique(fractions)),
                "clusters": len(np.unique(labels)),
                "agreement": agreement,
            }
            rows.append(row if y is None else row | _purity(np.asarray(y, dtype=object), fractions, labels))
        return pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="pass"))

    def check_settings(self) -> None:
        super().check_settings()
        require_integer("fraction_size", self.fraction_size, least=4)
        require_integer("max_passes", self.max_passes)
        require_number("reduction", self.reduction, positive=True)
        if self.reduction >= 1:
            raise ValueError(f"reduction must be less than 1, not {self.reduction!r}.")
        if (self.n_components or 0) > self.fraction_size:
            raise ValueError(f"n_components={self.n_components} needs a fraction_size at least as large.")

    def _train(self, job: Job, training: Training[DenseRows]) -> Outcome[Fitted]:
        from inference.hierarchy.refined import Refined

        driver = Refined(self._passes(job, training), self.max_passes, bool(self.refine))
        outcome = replace(job, watch=None).run(  # a pass has no parameters to show
            driver, replace(training.plan, max_iter=driver.max_iter, n_init=1)
        )
        (run,) = outcome.runs
        last_pass, rounds = run.last.state
        done, mixtures = last_pass.state, last_pass.state[-1].mixtures
        self.pass_fractions_ = np.array([each.fractions for each in done], dtype=np.int32)
        self.pass_labels_ = np.array([each.labels for each in done], dtype=np.int32)
        step = self._read_off(mixtures) if rounds is None else self._read_off_rounds(driver, mixtures, rounds)
        if self.n_components is None and self.n_components_ > 0.9 * len(mixtures.items.counts) > 1:
            warnings.warn("There may be more clusters; raise fraction_size or reduction.", stacklevel=4)
        converged = (last_pass.converged or self.max_passes == 1) and (run.last.converged or not self.refine)
        passes = Run(replace(step, converged=converged), run.history[: len(done)])
        return replace(outcome, parameters=step.parameters, runs=[passes])

    def _read_off_rounds(self, driver: "Refined", mixtures: "Mixtures", rounds: "Rounds") -> Step[Fitted]:
        if not np.isfinite(rounds.best.score):  # no round had the number of clusters that was asked for
            return self._read_off(mixtures)
        self.refinement_ = pd.DataFrame(rounds.record, columns=["clusters", "score"])
        return self._adopt(mixtures, driver.mixture(mixtures, rounds.best.memberships), rounds.bics)

    def _passes(self, job: Job, training: Training[DenseRows]) -> "Fractionation":
        from inference.hierarchy.fractionation import LARGEST_FRACTION, Fractionation, in_threads
        from inference.hierarchy.items import Items

        rows, shape, named = training.rows, training.weights.shape, isinstance(self.fractions, str)
        if not (self.fractions in ("random", "ordered") if named else np.shape(self.fractions) == shape):
            raise ValueError(
                f"fractions must be 'random', 'ordered', or a label for each of the {shape[0]} rows."
            )
        n_threads, largest = torch.get_num_threads(), min(LARGEST_FRACTION * self.fraction_size, len(rows))
        require_memory(
            8 * n_threads * largest**2, f"Merging fractions of {self.fraction_size:,}", "lower fraction_size"
        )
        items = Items(to_numpy(rows.weights).astype(float), to_numpy(rows.values).astype(float))
        parts = self._mixtures(rows), partial(self._first_fractions, training.weights > 0)
        each = partial(in_threads, n_threads) if job.cluster is None else job.cluster.map
        return Fractionation(
            items, self.model_.code, *parts, self.fraction_size, self.reduction, self.n_components, each
        )

    def _first_fractions(self, taking_part: np.ndarray, generator: torch.Generator) -> np.ndarray:
        if not isinstance(self.fractions, str):
            return pd.factorize(np.asarray(self.fractions)[taking_part], use_na_sentinel=False)[0]
        n_rows = int(taking_part.sum())
        places = shuffled(n_rows, generator).numpy() if self.fractions == "random" else np.arange(n_rows)
        return places * -(-n_rows // self.fraction_size) // n_rows


def _purity(y: np.ndarray, fractions: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    indices = {"FM1": fowlkes_mallows(y, labels), "FM2": fowlkes_mallows(y, labels, unlabelled="other")}
    known = pd.DataFrame({"group": y, "fraction": fractions, "cluster": labels}).dropna()
    scatter, held = known.groupby("group")["fraction"].nunique(), known.groupby("fraction")["group"].nunique()
    return {
        **indices,
        "cells": len(known[["group", "cluster"]].drop_duplicates()),
        **scatter.agg(["min", "median", "max"]).add_prefix("fractions of a group, "),
        "groups in over 1": (scatter > 1).sum(),
        "groups in over 2": (scatter > 2).sum(),
        **held.agg(["min", "median", "max"]).add_prefix("groups in a fraction, "),
    }
