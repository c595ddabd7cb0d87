"""Model-based hierarchical clustering (Tantrum, Murua and Stuetzle, section 1.1).

Starting from single rows, merge the two clusters whose merging lowers the Gaussian likelihood least.
"""

import time
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from inference.data import DenseRows
from inference.loop import Run, Step
from zoo.basics.arguments import require_integer
from zoo.basics.memory import require_memory
from zoo.data.tables.conversion import to_numpy
from zoo.estimators.registry import register
from zoo.fitting.methods import Method, batch_driver
from zoo.models.shared.trees import TreeClustering


@register
@dataclass(eq=False, repr=False)
class HierarchicalGaussianClustering(TreeClustering):
    """A tree of Gaussian clusters, cut where the BIC is best. For up to some 20,000 rows.

    Parameters
    ----------
    n_components : int or None
        None chooses by the BIC, after one E-step and one M-step from each partition.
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
    method: str = "merging"

    methods: ClassVar[Mapping[str, Method]] = {"merging": Method("procedure", batch_driver, max_iter=1)}
    _own_results = ("linkage_",)

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, scatter: Any = None, **options: Any
    ) -> Self:
        """With `scatter` (rows, columns, columns), the rows are meta-observations: X holds their means and
        `sample_weight` their counts. There are then no rows for an E-step, so the BIC is the partitions'."""
        if scatter is not None and self.polish:
            raise ValueError("polish needs the rows themselves, and not meta-observations.")
        self._scatter = scatter
        try:
            return super().fit(X, y, sample_weight, **options)
        finally:
            self.__dict__.pop("_scatter")

    def cut(self, n_components: int) -> np.ndarray:
        """The clusters of the training rows of positive weight, at this level of the tree. `labels_` has
        them after the E-step."""
        from scipy.cluster.hierarchy import cut_tree

        check_is_fitted(self)
        require_integer("n_components", n_components)
        return cut_tree(self.linkage_, n_components)[:, 0]

    def _require_room(self, matrix: Any, weights: np.ndarray) -> None:
        n_rows = np.count_nonzero(weights)
        require_memory(
            8.0 * n_rows**2, f"Merging {n_rows:,} rows", "use Refractionation, whose cost is linear"
        )
        super()._require_room(matrix, weights)

    def _select_rows(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if getattr(self, "_scatter", None) is not None and not weights.all():
            raise ValueError(
                f"A meta-observation needs a count above zero, but row {weights.argmin()} has none."
            )
        return super()._select_rows(weights)

    def _train(self, data: Any) -> list[Run]:
        from inference.hierarchy.items import Items
        from inference.hierarchy.merging import agglomerate

        if self._job.cluster is not None:
            raise ValueError("One tree cannot be shared among workers; Refractionation's fractions can.")
        began, rows = (
            time.perf_counter(),
            (to_numpy(data.weights).astype(float), to_numpy(data.values).astype(float)),
        )
        if self._scatter is None:
            items, leaf = Items.distinct(*rows)
        else:
            items, leaf = Items(*rows, self._checked_scatter(data)), np.arange(len(data))
        tree = agglomerate(items, self._code)
        self.linkage_, mixtures = _linkage(tree, leaf), self._mixtures(data, items, tree)
        objective = self._read_off(mixtures) if self._scatter is None else self._read_off_partitions(mixtures)
        return [Run(Step(None, objective, converged=True), [(1, time.perf_counter() - began, objective)])]

    def _checked_scatter(self, data: DenseRows) -> np.ndarray:
        scatter, shape = np.asarray(self._scatter, dtype=float), (len(data), data.n_columns, data.n_columns)
        if scatter.shape != shape:
            raise ValueError(f"scatter has shape {scatter.shape}; rows x columns x columns is {shape}.")
        sizes = np.linalg.eigvalsh(np.nan_to_num(scatter))
        sound = np.isfinite(scatter).all(axis=(1, 2)) & (sizes[:, 0] >= -1e-8 * abs(sizes[:, -1]))
        if not sound.all():
            raise ValueError(f"The scatter of row {sound.argmin()} is not positive semi-definite.")
        return scatter

    def _read_off_partitions(self, mixtures: Any) -> float:
        bics = mixtures.classification_bics()
        self.bic_ = pd.DataFrame({"n_components": np.arange(len(bics)) + 1, "bic": bics - bics[0]})
        self.n_components_ = self.n_components or int(bics.argmin()) + 1
        self._store(mixtures.of_partition(self.n_components_)[1])
        return float(bics[0] - bics[self.n_components_ - 1]) / 2


def _linkage(tree: Any, leaf: np.ndarray) -> np.ndarray:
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
