"""Mixtures for sparse matrices and texts, in which an absent cell is a zero."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from guides.observations import SparseRow
from guides.topics import Sites
from inference.columns.blocks import Block
from inference.columns.family import Family
from inference.columns.sparse import Zeros
from inference.data import SparseRows
from inference.mixture.em import MixtureParameters
from inference.starts import directions
from zoo.data.tables.conversion import sparse_rows, split_missing
from zoo.data.tables.encoding import Matrix
from zoo.data.text.counting import WordCounter
from zoo.models.shared.imputing import Imputing
from zoo.models.shared.linear import LinearMixture

SPARSE = 0.1  # the share of non-zero cells below which rows are compared by direction


def as_coo(rows: SparseRows) -> Tensor:
    """With NaN in the missing cells."""
    indices, shape = torch.stack([rows.row, rows.column]), (len(rows), rows.n_columns)
    cells = torch.sparse_coo_tensor(
        indices, rows.values, shape, device=indices.device, check_invariants=False
    )
    return (
        cells
        if rows.missing is None
        else cells + as_coo(replace(rows.missing, values=rows.missing.values * torch.nan))
    )


@dataclass(eq=False, repr=False)
class SparseMixture(LinearMixture):
    _: KW_ONLY
    vectorizer: WordCounter | None = None

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> SparseRows:
        observed, missing = split_missing(matrix)
        return sparse_rows(observed, weights, self._tensor, missing)

    def _start_space(self, data: SparseRows) -> SparseRows:
        """By distance, very sparse rows group by their length; by direction they do not."""
        if len(data.values) / len(data) < SPARSE * data.n_columns:
            return directions(data)
        return replace(data, values=data.values.sqrt())

    def _refill(self, data: SparseRows, x: Tensor) -> SparseRows:
        return SparseRows.from_dense(x)

    def _profile(self, parameters: MixtureParameters) -> Tensor:
        return parameters.components.sqrt()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class OneFamilyMixture(SparseMixture, Imputing):
    """Every column has the same family, whose one parameter is its mean."""

    _family: ClassVar[type[Family]]
    _score_kind = "probability of a cell"

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        observed, missing = split_missing(matrix)
        self.column_means_ = weights @ observed / np.maximum(weights.sum() - weights @ missing, 1e-300)

    def _blocks(self) -> Zeros:
        mean = self._tensor(self.column_means_)
        return Zeros(
            (Block(self._family(mean, torch.ones_like(mean)), torch.arange(len(mean), device=mean.device)),),
            self.smoothing,
        )

    def _observe(self, batch: SparseRows, sites: Sites) -> tuple[Callable[[Tensor], Any], Tensor]:
        (block,) = self._blocks().blocks
        return partial(SparseRow, block.family.distribution, sites[block.site], n_rows=len(batch)), as_coo(
            batch
        )

    def _predict_cells(self, data: Any, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares, means = self._posterior(data)[0][row], self.means_.T[column]
        variances = (
            self._blocks().blocks[0].family.distribution(torch.from_numpy(means[..., None])).variance.numpy()
        )
        mean = (shares * means).sum(axis=1)
        return mean, np.sqrt((shares * (variances + (means - mean[:, None]) ** 2)).sum(axis=1))

    def _n_component_parameters(self) -> int:
        return self.means_.size

    def _tiny_model(self) -> Any:
        return self._plant(
            2, {"smoothing": 0.8}, weights=[0.5, 0.5], means=np.full((2, 2), 0.5), column_means=[0.5, 1]
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
