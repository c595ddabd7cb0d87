"""Model-based hierarchical clustering (Tantrum, Murua and Stuetzle, section 1.1).

Starting from single rows, merge the two clusters whose merging lowers the Gaussian likelihood least, until
one is left. Then cut the tree where the BIC is best.

It is a way of fitting the Gaussian mixture, and so has that model's program, from gaussian.py. The merging
itself is in inference/hierarchy.
"""

import copy
import time
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from inference import loop
from inference.data import DenseRows
from inference.loop import Run, Step
from inference.mixture.covariance import ALIASES, FAMILIES
from inference.mixture.em import MixtureParameters
from inference.mixture.gaussian import Gaussians
from zoo.basics.arguments import require_choice, require_integer
from zoo.basics.memory import require_memory
from zoo.data.tables.conversion import (
    to_numpy,
)
from zoo.data.tables.encoding import Data, Matrix
from zoo.estimators import inputs
from zoo.estimators.gaussians import GaussianEstimator
from zoo.estimators.registry import register
from zoo.estimators.training import Training
from zoo.fitting.custom import MethodChoice
from zoo.fitting.job import Job
from zoo.fitting.methods import KERNEL, Method, batch_driver
from zoo.fitting.outcome import Outcome
from zoo.fitting.plan import Plan
from zoo.models import gaussian
from zoo.models.gaussian import GaussianMixture, GaussianModel

if TYPE_CHECKING:  # they need Numba, which is slow to import
    from inference.hierarchy.items import Items
    from inference.hierarchy.merging import Tree
    from inference.hierarchy.mixtures import Mixtures

MERGING_FAMILIES = ("EII", "VII", "EEE", "VVI", "VVV")
CHECKED_COMPONENTS = 2  # for `zoo.validate`, if the number is left to the BIC
PROCEDURE = Method("procedure", batch_driver, max_iter=1)  # its kernel is EM, which `polish` runs

Fitted = MixtureParameters[Gaussians]


@dataclass(eq=False, repr=False)
class TreeClustering(GaussianEstimator[Gaussians]):
    """What this and `Refractionation` share: they end with a tree, and read a Gaussian mixture off it."""

    n_components: int | None = None  # type: ignore[assignment]
    _: KW_ONLY
    covariance_type: str = "full"
    polish: bool = False

    program = staticmethod(gaussian.program)
    without_nuts = "it is a procedure for finding a GaussianMixture, so give its labels_ to one as init"
    input_rules = inputs.NUMBERS.refusing_gaps(
        "Merging needs whole rows, so fill in NaN first, for instance with GaussianMixture.impute"
    )

    @property
    def model_(self) -> GaussianModel:
        return GaussianModel(*self._model_basics(), self._scales, self.covariance_type)

    @property
    def mixture_(self) -> GaussianMixture:
        """The fit as a plain `GaussianMixture`."""
        check_is_fitted(self)
        theirs = GaussianMixture().get_params()
        shared = {name: value for name, value in self.get_params().items() if name in theirs}
        mixture = GaussianMixture(**shared).set_params(n_components=self.n_components_, method="em")
        left_out = ("n_components", "bic", "linkage", "pass_fractions", "pass_labels", "refinement")
        results = {name: value for name, value in self.fitted_results().items() if name not in left_out}
        return mixture.with_results(copy.deepcopy(results))

    def check_settings(self) -> None:
        super().check_settings()
        require_choice("covariance_type", self.covariance_type, [*ALIASES, *MERGING_FAMILIES])

    def usual_grid(self) -> dict[str, Sequence[object]]:
        return {"covariance_type": MERGING_FAMILIES}

    @property
    def _n_components(self) -> int:
        return super()._n_components or CHECKED_COMPONENTS

    @property
    def _diagonal(self) -> bool:
        return FAMILIES[self.covariance_type].diagonal

    @property
    def _matrices_if_diagonal(self) -> int:
        return gaussian.matrices_in_results(self.covariance_type)

    def _check_n_components(self) -> None:
        if self.n_components is not None:
            require_integer("n_components", self.n_components)

    def _learn_labels(self, y: ArrayLike | None, weights: np.ndarray) -> None:
        if self.use_labels is True:
            raise ValueError(f"{type(self).__name__} cannot use labels; GaussianMixture can.")

    def _mixtures(self, rows: DenseRows) -> "Callable[[Items, Tree], Mixtures]":
        from inference.hierarchy.mixtures import Mixtures

        return partial(Mixtures, rows, self.model_.family, self.model_.scales.ridge)

    def _read_off(self, mixtures: "Mixtures") -> Step[Fitted]:
        """Choose the number of components, and give that mixture with its log-likelihood."""
        tried = mixtures.cuts(self.n_components)
        return self._adopt(mixtures, next(iter(tried.values())), mixtures.bics(tried))

    def _adopt(self, mixtures: "Mixtures", step: Step[Fitted], bics: dict[int, float]) -> Step[Fitted]:
        self.bic_ = pd.DataFrame({"n_components": list(bics), "bic": list(bics.values())})
        self.n_components_ = len(step.parameters.weights)
        if not self.polish:
            return step
        plan = Plan(self.max_iter or KERNEL.max_iter, self.tol or KERNEL.tol)
        driver = replace(batch_driver(self.model_, mixtures.data, plan), initial=lambda _: step.parameters)
        return loop.fit(driver, torch.Generator(), max_iter=plan.max_iter)[0].last


@register
@dataclass(eq=False, repr=False)
class HierarchicalGaussianClustering(TreeClustering):
    """A tree of Gaussian clusters, cut where the BIC is best. For up to some 20,000 rows.

    Parameters
    ----------
    n_components : int or None
        None chooses the cut of the tree whose mixture has the best BIC, after one step of EM.
    covariance_type : "VVV", "VVI", "EEE", "VII", "EII", or scikit-learn's name for one
    polish : bool
        Run EM to convergence from the chosen partition.

    Attributes
    ----------
    linkage_ : SciPy's linkage matrix. A height is the sum so far of the rises in -2 log-likelihood;
        the rare merge that lowers it counts as none.
    n_components_ : int
    bic_ : DataFrame, the BIC of each number of components that was tried
    mixture_ : the fit as a `GaussianMixture`, whose attributes this has too
    """

    _: KW_ONLY
    method: MethodChoice = "merging"

    methods: ClassVar = {"merging": PROCEDURE}

    def fit(
        self,
        X: Data,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        scatter: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Build the tree and cut it. With `scatter` (rows, columns, columns), each row stands for a group of
        rows: X holds the groups' means, `sample_weight` their counts, and `scatter` their sums of squares and
        products about the mean. There are then no rows for a step of EM, so cuts are scored as they stand."""
        if scatter is not None and self.polish:
            raise ValueError("polish needs the rows themselves, and not meta-observations.")
        self._scatter = scatter
        try:
            return super().fit(X, y, sample_weight, **options)
        finally:
            del self._scatter

    def cut(self, n_components: int) -> np.ndarray:
        """The clusters of the training rows of positive weight, at this level of the tree. `labels_` may
        differ, since it gives each row to its likeliest component of the fitted mixture."""
        from scipy.cluster.hierarchy import cut_tree

        check_is_fitted(self)
        require_integer("n_components", n_components)
        return cut_tree(self.linkage_, n_components)[:, 0]

    def _require_room(self, matrix: Matrix, weights: np.ndarray, n_components: int) -> None:
        n_rows = np.count_nonzero(weights)
        require_memory(
            8.0 * n_rows**2, f"Merging {n_rows:,} rows", "use Refractionation, whose cost is linear"
        )
        super()._require_room(matrix, weights, n_components)

    def _train(self, job: Job, training: Training[DenseRows]) -> Outcome[Fitted]:
        from inference.hierarchy.items import Items
        from inference.hierarchy.merging import agglomerate

        if job.cluster is not None:
            raise ValueError("One tree cannot be shared among workers; Refractionation's fractions can.")
        began, rows = time.perf_counter(), training.rows
        counts, means = to_numpy(rows.weights).astype(float), to_numpy(rows.values).astype(float)
        if self._scatter is None:
            items, leaf = Items.distinct(counts, means)
        elif training.weights.all():
            items, leaf = Items(counts, means, _checked_scatter(self._scatter, rows)), np.arange(len(rows))
        else:
            raise ValueError(
                f"A meta-observation needs a count above zero, but row {training.weights.argmin()} has none."
            )
        tree = agglomerate(items, self.model_.code)
        self.linkage_, mixtures = _linkage(tree, leaf), self._mixtures(rows)(items, tree)
        step = self._read_off(mixtures) if self._scatter is None else self._read_off_partitions(mixtures)
        history = [(1, time.perf_counter() - began, step.objective)]
        return Outcome(step.parameters, [Run(replace(step, converged=True), history)])

    def _read_off_partitions(self, mixtures: "Mixtures") -> Step[Fitted]:
        bics = mixtures.classification_bics()
        self.bic_ = pd.DataFrame({"n_components": np.arange(len(bics)) + 1, "bic": bics - bics[0]})
        self.n_components_ = self.n_components or int(bics.argmin()) + 1
        return Step(
            mixtures.of_partition(self.n_components_)[1], float(bics[0] - bics[self.n_components_ - 1]) / 2
        )


def _checked_scatter(scatter: ArrayLike, data: DenseRows) -> np.ndarray:
    scatter, shape = np.asarray(scatter, dtype=float), (len(data), data.n_columns, data.n_columns)
    if scatter.shape != shape:
        raise ValueError(f"scatter has shape {scatter.shape}; rows x columns x columns is {shape}.")
    sizes = np.linalg.eigvalsh(np.nan_to_num(scatter))
    sound = np.isfinite(scatter).all(axis=(1, 2)) & (sizes[:, 0] >= -1e-8 * abs(sizes[:, -1]))
    if not sound.all():
        raise ValueError(f"The scatter of row {sound.argmin()} is not positive semi-definite.")
    return scatter


def _linkage(tree: "Tree", leaf: np.ndarray) -> np.ndarray:
    """Rows that are the same leaf merge first, at no height."""
    first = np.unique(leaf, return_index=True)[1]
    twins = [(first[item], row) for row, item in enumerate(leaf) if first[item] != row]
    heights = np.append(np.zeros(len(twins)), np.maximum(tree.losses, 1e-9).cumsum())
    node, size, linkage = list(range(len(leaf))), [1] * len(leaf), np.empty((len(leaf) - 1, 4))
    for step, (kept, absorbed) in enumerate([*twins, *first[tree.pairs].tolist()]):
        size[kept] += size[absorbed]
        linkage[step] = *sorted((node[kept], node[absorbed])), heights[step], size[kept]
        node[kept] = len(leaf) + step
    return linkage
