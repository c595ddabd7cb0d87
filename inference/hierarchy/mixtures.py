"""From a partition to a mixture, and the search along a tree for the best BIC."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from inference.batch import Batch
from inference.data import DenseRows
from inference.hierarchy.items import Items
from inference.hierarchy.merging import Tree
from inference.loop import Step
from inference.mixture.covariance import CovarianceFamily
from inference.mixture.em import MixtureEM, MixtureParameters, MixtureStatistics
from inference.mixture.gaussian import GaussianLikelihood, Gaussians, Moments

ALWAYS_TRIED = 12  # numbers of components
LOOK_AHEAD = 3  # steps: the tree may split a large group in two before it parts two small ones
MOST_SEARCHED = 5e7  # rows x components; above this, the classification BIC decides by itself
RESOLUTION = 100  # the search ends at steps of this fraction of the number


@dataclass(frozen=True)
class GuardedLikelihood(GaussianLikelihood):
    """Each covariance gets one imaginary row, so that a tiny cluster cannot win by collapsing."""

    variances: Tensor  # (columns,)

    def improve(self, statistics: Moments, previous: Gaussians | None) -> Gaussians:
        added = self.variances if self.family.diagonal else self.variances.diag()
        return super().improve(
            replace(statistics, counts=statistics.counts + 1, scatter=statistics.scatter + added), previous
        )


@dataclass(frozen=True)
class Mixtures:
    """The mixtures that a tree over some items gives for the rows that they stand for."""

    data: DenseRows
    family: CovarianceFamily
    ridge: Tensor
    items: Items
    tree: Tree

    def of_partition(self, n_components: int) -> tuple[MixtureEM, MixtureParameters]:
        return self.of_clusters(
            self.items.pool(self.tree.cut(n_components), self.family.diagonal), self.local_variances
        )

    def of_clusters(self, pooled: Items, guard: np.ndarray) -> tuple[MixtureEM, MixtureParameters]:
        """`guard` holds the variances of the imaginary row."""
        counts, means, scatter, variances = map(self._tensor, (*pooled, guard))
        kernel = MixtureEM(GuardedLikelihood(self.family, self.ridge, variances))
        return kernel, kernel.estimate(MixtureStatistics(counts, Moments(counts, means, scatter)))

    def after_one_step(self, n_components: int) -> Step:
        return self.step_from(*self.of_partition(n_components))

    def step_from(self, kernel: MixtureEM, start: MixtureParameters) -> Step:
        """One E-step and one M-step, with the log-likelihood that they reach."""
        chunks = self.data.split(kernel.chunk_size(self.data, len(start.weights)))
        batch = Batch(kernel, chunks, lambda _: start)
        return batch.advance(batch.start(torch.Generator()), torch.Generator())

    def assign(self, n_components: int) -> np.ndarray:
        """Step 5: each row's likeliest cluster."""
        kernel, parameters = self.of_partition(n_components)
        return kernel.likeliest(parameters, self.data).cpu().numpy()

    def penalty(self, n_components: int) -> float:
        n_columns = self.data.n_columns
        n_parameters = n_components * (1 + n_columns) - 1 + self.family.n_parameters(n_components, n_columns)
        return n_parameters * float(np.log(self.items.counts.sum()))

    def classification_bics(self) -> np.ndarray:
        """For 1, 2, ... clusters, up to a constant. It needs the tree alone."""
        deviances = self.tree.deviances()
        return deviances + self.penalty(1) + (self.penalty(2) - self.penalty(1)) * np.arange(len(deviances))

    def cuts(self, n_components: int | None) -> dict[int, Step]:
        """The mixture of that many components or, for None, all that the search tries, best first."""
        if (n_components or 1) > len(self.items.counts):
            raise ValueError(
                f"n_components={n_components} exceeds the {len(self.items.counts)} leaves "
                "of the tree; for Refractionation, raise reduction."
            )
        return {n_components: self.after_one_step(n_components)} if n_components else self.search()

    def bics(self, cuts: dict[int, Step]) -> dict[int, float]:
        return {number: self.penalty(number) - 2 * cuts[number].objective for number in sorted(cuts)}

    def search(self) -> dict[int, Step]:
        """The small numbers, and then steps of shrinking size about the best so far, starting from the number
        that the classification BIC likes. The first in the result has the best BIC."""
        most, guess = len(self.items.counts), int(self.classification_bics().argmin()) + 1
        if guess * len(self.data) > MOST_SEARCHED:
            return {guess: self.after_one_step(guess)}
        tried = {
            number: self.after_one_step(number) for number in {*range(1, min(ALWAYS_TRIED, most) + 1), guess}
        }

        def bic(number: int) -> float:
            return self.penalty(number) - 2 * tried[number].objective

        step = max(1, min(tried, key=bic) // 16)
        while True:
            best = min(tried, key=bic)
            finest = step <= max(1, best // RESOLUTION)
            for strides in range(-1, (LOOK_AHEAD if finest else 1) + 1):
                if (number := min(max(best + strides * step, 1), most)) not in tried:
                    tried[number] = self.after_one_step(number)
            if min(tried, key=bic) == best:
                if finest:
                    return {number: tried[number] for number in sorted(tried, key=bic)}
                step //= 2

    @cached_property
    def local_variances(self) -> np.ndarray:
        return self.items.local_variances(smallest=1e-24)

    def _tensor(self, values: Any) -> Tensor:
        return self.data.weights.new_tensor(values)
