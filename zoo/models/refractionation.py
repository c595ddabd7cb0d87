"""Fractionation and Refractionation (Tantrum, Murua and Stuetzle, sections 2 and 3).

1. Split the rows into fractions of about M.
2. Merge each fraction down to alpha M meta-observations.
3. While there are more than M of those, do the same to them.
4. Merge the rest into one tree: (a) cut it into clusters, and (b) into the next pass's fractions.
5. Give each row to its likeliest cluster.

Passes go on while the agreement between one pass's clusters and the next's still grows.
"""

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from sklearn.utils.validation import check_is_fitted

from inference import loop
from inference.data import DenseRows
from inference.tensors import shuffled
from zoo.basics.arguments import require_integer, require_number
from zoo.basics.memory import require_memory
from zoo.data.tables.conversion import to_numpy
from zoo.estimators.registry import register
from zoo.estimators.settings import generator_for
from zoo.evaluation.metrics import fowlkes_mallows
from zoo.fitting.methods import Method, batch_driver
from zoo.models.shared.trees import TreeClustering


@register
@dataclass(eq=False, repr=False)
class Refractionation(TreeClustering):
    """Hierarchical Gaussian clustering in linear time, for many rows in many small groups.

    Parameters
    ----------
    fraction_size : int
        M. It also limits the number of clusters, so make it half as large again as the most you expect.
    reduction : float in (0, 1)
        alpha: a fraction is merged down to this share of its size.
    max_passes : int
        1 is Fractionation.
    fractions : "random", "ordered", or a label for each row
        The first fractions. "ordered" takes the rows as they stand, which helps if groups come in runs.
    n_jobs : int or None
        How many fractions are merged at once; all cores by default. The result is the same.

    The other arguments and attributes are those of `HierarchicalGaussianClustering`, without the linkage.
    `passes()` gives the record of each pass.
    """

    _: KW_ONLY
    method: str = "refractionation"
    fraction_size: int = 1000
    reduction: float = 0.1
    max_passes: int = 10
    fractions: Any = "random"

    methods: ClassVar[Mapping[str, Method]] = {
        "refractionation": Method("procedure", batch_driver, max_iter=1)
    }
    _own_results = ("pass_fractions_", "pass_labels_")

    def passes(self, y: Any = None) -> pd.DataFrame:
        """A row for each pass: its numbers of fractions and clusters, and its agreement with the one before.

        With the groups `y` of the training rows of positive weight, some of which may be missing, also
        the paper's Tables 3 to 7: the Fowlkes-Mallows indices, the non-empty cells of the contingency
        table, over how many fractions the groups were scattered, and how many groups the fractions held.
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

    def _check_settings(self) -> None:
        super()._check_settings()
        require_integer("fraction_size", self.fraction_size, least=4)
        require_integer("max_passes", self.max_passes)
        require_number("reduction", self.reduction, positive=True)
        if self.reduction >= 1:
            raise ValueError(f"reduction must be less than 1, not {self.reduction!r}.")
        if (self.n_components or 0) > self.fraction_size:
            raise ValueError(f"n_components={self.n_components} needs a fraction_size at least as large.")

    def _select_rows(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not (
            self.fractions in ("random", "ordered")
            if isinstance(self.fractions, str)
            else np.shape(self.fractions) == weights.shape
        ):
            raise ValueError(
                f"fractions must be 'random', 'ordered', or a label for each of the {len(weights)} rows."
            )
        self._start = weights > 0
        return super()._select_rows(weights)

    def _first_fractions(self, n_rows: int, generator: torch.Generator) -> np.ndarray:
        if not isinstance(self.fractions, str):
            return pd.factorize(np.asarray(self.fractions)[self._start], use_na_sentinel=False)[0]
        places = shuffled(n_rows, generator).numpy() if self.fractions == "random" else np.arange(n_rows)
        return places * -(-n_rows // self.fraction_size) // n_rows

    def _train(self, data: Any) -> list[loop.Run]:
        (run,) = self._job.run(
            self._passes(data),
            generator_for(self.random_state),
            max_iter=self.max_passes,
            progress=self.verbose,
        )
        done = run.last.state
        self.pass_fractions_ = np.array([each.fractions for each in done], dtype=np.int32)
        self.pass_labels_ = np.array([each.labels for each in done], dtype=np.int32)
        objective = self._read_off(done[-1].mixtures)
        if self.n_components is None and self.n_components_ > 0.9 * len(done[-1].mixtures.items.counts) > 1:
            warnings.warn("There may be more clusters; raise fraction_size or reduction.", stacklevel=4)
        return [replace(run, last=loop.Step(None, objective, run.last.converged or self.max_passes == 1))]

    def _passes(self, data: DenseRows) -> loop.Driver:
        from inference.hierarchy.fractionation import LARGEST_FRACTION, Fractionation, in_threads
        from inference.hierarchy.items import Items

        n_threads, largest = torch.get_num_threads(), min(LARGEST_FRACTION * self.fraction_size, len(data))
        require_memory(
            8 * n_threads * largest**2, f"Merging fractions of {self.fraction_size:,}", "lower fraction_size"
        )
        rows = Items(to_numpy(data.weights).astype(float), to_numpy(data.values).astype(float))
        parts = partial(self._mixtures, data), partial(self._first_fractions, len(data))
        each = partial(in_threads, n_threads) if self._job.cluster is None else self._job.cluster.map
        return Fractionation(
            rows, self._code, *parts, self.fraction_size, self.reduction, self.n_components, each
        )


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
