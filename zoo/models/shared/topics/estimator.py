"""What a fitted topic model can tell its user."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from inference.tensors import nonzero
from zoo.data.tables.checks import refuse_cells
from zoo.data.tables.conversion import to_numpy
from zoo.models.shared.membership import shares_of
from zoo.models.shared.topics.base import TopicBase


@dataclass(eq=False, repr=False)
class TopicModel(TopicBase):
    def score_query(self, queries: Any, X: Any) -> np.ndarray:
        """Queries x documents: the log-probability that a document would go on with the query's words.

        The scores are averaged over, word by word: each word of the query is predicted, and then added to
        the document's component counts.
        """
        matrix, topics = self._matrix(queries), self._parameters()
        refuse_cells(matrix, self.encoding_.features, lambda x: x % 1 > 0, "A query must hold whole counts")
        tokens = self._rows(matrix, np.ones(matrix.shape[0])).tokens

        def score(words: Tensor, counts: Tensor, exposure: Tensor) -> Tensor:
            total = counts.new_zeros(len(counts))
            for word in words:
                joint = shares_of(topics.prior.mean(counts, exposure)) * topics.loadings[:, word]
                total, counts = total + nonzero(joint.sum(1)).log(), counts + shares_of(joint)
            return total

        each = tokens.column.split(tokens.offsets.diff().tolist())
        parts = [
            torch.stack([score(words, c, e) for words in each]) for _, c, e in self._folded(self._data(X))
        ]
        return to_numpy(torch.cat(parts, 1))

    def _describe(self) -> pd.DataFrame:
        table = self._telling_words()
        table.insert(0, "weight", self.weights_)
        return table


@dataclass(eq=False, repr=False)
class UnsupervisedTopicModel(TopicModel):
    """Labels, if it is given any, are just more words."""

    _: KW_ONLY
    label_group: bool = False

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each document's shares of the components or, with `label_group`, the probability of each class."""
        shares = super().predict_proba(X)
        return shares @ self.class_loadings_ if self.label_group else shares

    def _label_group(self) -> bool:
        return self.label_group

    def _describe(self) -> pd.DataFrame:
        table = super()._describe()
        if self.label_group:
            table.insert(1, "class", self.classes_[self.class_loadings_.argmax(axis=1)])
        return table

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = bool(self.label_group)
        return tags
