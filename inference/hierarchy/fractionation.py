"""Fractionation and Refractionation (sections 2 and 3). An iteration of the fit loop is one pass."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from threadpoolctl import threadpool_limits

from inference.hierarchy.items import Items
from inference.hierarchy.merging import CRITERIA, Tree, agglomerate
from inference.hierarchy.mixtures import Mixtures
from inference.loop import Step

LARGEST_FRACTION = 2  # times the fraction size; a larger one is cut up


class Pass(NamedTuple):
    fractions: np.ndarray  # (rows,): at its start
    labels: np.ndarray  # (rows,): at its end
    agreement: float  # with the labels of the pass before
    mixtures: Mixtures


@dataclass(frozen=True)
class Fractionation:
    rows: Items
    family: str
    mixtures: Callable[[Items, Tree], Mixtures]
    initial: Callable[[torch.Generator], np.ndarray]  # gives each row's first fraction
    size: int  # M
    reduction: float  # alpha
    n_components: int | None
    map: Callable[..., Iterable[Items]]  # over the fractions: in threads, or on a cluster

    def start(self, generator: torch.Generator) -> Step:
        return self._pass(self.initial(generator), [])

    def advance(self, step: Step, generator: torch.Generator) -> Step:
        """Step 4b. Each row first moves to its likeliest meta-observation, which reunites a scattered
        group."""
        last = step.state[-1].mixtures
        owner = last.assign(len(last.items.counts))
        tree = last.tree._replace(counts=np.bincount(owner, minlength=len(last.items.counts)))
        return self._pass(tree.fractions(self.size)[owner], step.state)

    def _pass(self, fractions: np.ndarray, before: list[Pass]) -> Step:
        order = fractions.argsort(kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(fractions[order])) + 1)
        parts = [piece for part in parts for piece in self._cut(part, LARGEST_FRACTION * self.size)]
        items = self._reduce(self.rows, parts, self.reduction if len(fractions) > self.size else 1)
        # Step 3. Its last round reduces no further than it must, since there may be over alpha M groups.
        while (n_items := len(items.counts)) > self.size:
            share = max(self.reduction, self.size / n_items)
            items = self._reduce(items, self._cut(np.arange(n_items), self.size), share)
        mixtures = self.mixtures(items, agglomerate(items, self.family))
        bics = mixtures.classification_bics()
        n_clusters = min(self.n_components or int(bics.argmin()) + 1, len(bics))  # step 4a
        labels = mixtures.assign(n_clusters)
        agreement = fowlkes_mallows(before[-1].labels, labels) if before else np.nan
        settled = len(parts) == 1 or agreement == 1 or (len(before) > 1 and agreement <= before[-1].agreement)
        gain = (bics[0] - bics[n_clusters - 1]) / 2  # over a single Gaussian
        return Step(None, gain, settled, [*before, Pass(fractions, labels, agreement, mixtures)])

    def _cut(self, rows: np.ndarray, most: int) -> list[np.ndarray]:
        return np.array_split(rows, -(-len(rows) // most))

    def _reduce(self, items: Items, parts: list[np.ndarray], share: float) -> Items:
        merge = partial(merge_down, family=self.family, share=share)
        return Items(*map(np.concatenate, zip(*self.map(merge, map(items.take, parts)), strict=True)))


def merge_down(items: Items, family: str, share: float) -> Items:
    """Step 2."""
    n_clusters = max(1, int(share * len(items.counts)))
    return items.pool(agglomerate(items, family, n_clusters).cut(n_clusters), CRITERIA[family].diagonal)


def in_threads(n_threads: int, function: Callable[[Items], Items], fractions: Iterable[Items]) -> list[Items]:
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(function, fractions))


def fowlkes_mallows(first: np.ndarray, second: np.ndarray) -> float:
    """(3), for labels from 0 on."""
    table = sparse.csr_matrix((np.ones(len(first)), (first, second)))
    both, one, other = (float(n @ (n - 1.0)) for n in (table.data, np.bincount(first), np.bincount(second)))
    return both / (one * other) ** 0.5 if both else 0.0
