"""The mixture of multinomials, or of unigrams: each document is on one topic.

theta_k ~ Dirichlet(1 + smoothing)
z_i     ~ Categorical(weights)
w_i     ~ Multinomial(L_i, theta[z_i])        for a document of given length L_i
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from torch import Tensor

from guides.observations import Bag
from guides.topics import Sites
from inference.columns.blocks import Block
from inference.columns.families import Categorical
from inference.columns.sparse import Bags
from inference.data import SparseRows
from inference.starts import directions
from zoo.data.tables.checks import refuse_cells, refuse_negative
from zoo.data.tables.encoding import Matrix
from zoo.estimators.registry import register
from zoo.models.shared.sparse import SparseMixture, as_coo
from zoo.models.shared.words import Wordy


@register
@dataclass(eq=False, repr=False)
class MultinomialMixture(Wordy, SparseMixture):
    """A mixture for texts or counts, in which each document is on a single topic.

    Parameters
    ----------
    smoothing : float
        Added to each component's count of each word.
    vectorizer : WordCounter or None
        How texts become words, if X is a list of texts.

    Attributes
    ----------
    weights_ : (components,)
    components_ : (components, words), with rows that sum to one
    labels_ : (rows,), the likeliest component of each training row
    """

    _input = "counts"
    _result = "components"

    def _check_values(self, matrix: Matrix) -> None:
        super()._check_values(matrix)
        refuse_negative(matrix, self.encoding_.features)
        refuse_cells(matrix, self.encoding_.features, np.isnan, "A document's counts cannot be missing (NaN)")

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.mean_length_ = float((weights @ matrix).sum() / weights.sum())

    def _blocks(self) -> Bags:
        one = self._tensor([1])
        return Bags(
            (Block(Categorical(one, one, len(self.encoding_.features)), one.long() - 1),), self.smoothing
        )

    def _observe(self, batch: SparseRows, sites: Sites) -> tuple[Callable[[Tensor], Any], Tensor]:
        (theta,) = sites.values()
        return partial(Bag, theta[:, 0], lengths=batch.lengths), as_coo(batch)

    def _start_space(self, data: SparseRows) -> SparseRows:
        return directions(data)

    def _placeholders(self, n_rows: int) -> SparseRows:
        counts = np.zeros((n_rows, len(self.encoding_.features)))
        counts[:, 0] = max(1, np.round(self.mean_length_))
        return self._rows(counts, np.ones(n_rows))

    def _next_word_shares(self, shown: SparseRows) -> Tensor:
        return self._kernel().posterior(self._parameters(), shown)[0]

    def _word_table(self) -> Tensor:
        return self._tensor(self.components_.T).contiguous()

    def _describe_components(self) -> pd.DataFrame:
        return self._telling_words()

    def _n_component_parameters(self) -> int:
        return self.components_.size - len(self.components_)

    def _tiny_model(self) -> Self:
        return self._plant(
            3, {"smoothing": 0.5}, weights=[0.5, 0.5], components=np.full((2, 3), 1 / 3), mean_length=2
        )

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        components = np.kron(np.eye(3), [0.3, 0.15, 0.1]) + 0.05
        truth = self._plant(9, {}, weights=[0.45, 0.3, 0.25], components=components, mean_length=15)
        return truth, 4000, {"weights": 0.04, "components": 0.02}  # five standard errors
