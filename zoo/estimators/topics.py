"""The topic models that are not built on labels. Labels, if they are given any, are just more words."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from inference.data import SparseRows
from zoo.data.tables.encoding import Data, Matrix
from zoo.data.tables.labels import encode_labels
from zoo.data.text.vectorizers import Vectorizer
from zoo.estimators import inputs, words
from zoo.estimators.corpus import Corpus, numbers_for_words
from zoo.estimators.memberships import MembershipEstimator, drawn_scores
from zoo.modelling.held_out import WORD_COMPLETION, Scorer, complete_documents
from zoo.modelling.topics import TopicModel


@dataclass(eq=False, repr=False)
class TopicEstimator(MembershipEstimator[SparseRows]):
    n_components: int = 10
    _: KW_ONLY
    groups: ArrayLike | None = None
    vectorizer: Vectorizer | None = None
    label_group: bool = False

    input_rules = inputs.GROUPED_WORDS
    held_out_scorers: ClassVar[Mapping[str, Scorer]] = {WORD_COMPLETION: complete_documents}
    top_words = words.top_words
    score_query = words.score_query

    @property
    @abstractmethod
    def model_(self) -> TopicModel: ...

    @property
    def corpus_(self) -> Corpus:
        n_classes = len(self.classes_) if self.has_classes else 0
        return Corpus(self.encoding_.features, self.groups_, self.mean_lengths_, n_classes, self.tensor_maker)

    def predict_proba(self, X: Data) -> np.ndarray:
        """Each document's shares of the components or, with `label_group`, the probability of each class."""
        shares = self.predict_memberships(X)
        return shares @ self.class_loadings_ if self.has_classes else shares

    def component_table(self) -> pd.DataFrame:
        table = words.telling_words(self.components_, self.weights_, self.encoding_.features)
        table.insert(0, "weight", self.weights_)
        if self.has_classes:
            table.insert(1, "class", self.classes_[self.class_loadings_.argmax(axis=1)])
        return table

    def rows_of(self, matrix: Matrix, weights: np.ndarray, codes: np.ndarray | None = None) -> SparseRows:
        return self.corpus_.rows(matrix, weights, codes)

    def _learn_labels(self, y: ArrayLike | None, weights: np.ndarray) -> np.ndarray | None:
        if not self.label_group:
            return None
        self.classes_, codes = encode_labels(y, len(weights), type(self).__name__)
        return codes

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        n_classes = len(self.classes_) if self.has_classes else 0
        self.keep_results(Corpus.learn(self.encoding_, self.groups, matrix, weights, n_classes).results())

    def _numbers_needed(self, matrix: Matrix, weights: np.ndarray, n_components: int) -> float:
        usual = super()._numbers_needed(matrix, weights, n_components)
        return usual + numbers_for_words(matrix, weights, n_components, self.fit_method.samples)

    def _simulate(self, n_samples: int, lengths: ArrayLike | None = None) -> tuple[Data, np.ndarray]:
        model, corpus = self.model_, self.corpus_
        if lengths is not None and not model.scores.for_kernels.lengths_given:
            raise ValueError(f"{type(self).__name__} draws the lengths itself, so they cannot be given.")
        documents, sites = model.simulate(self.fitted_parameters(), corpus.lengths(n_samples, lengths))
        return corpus.as_given(documents), drawn_scores(sites)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = bool(self.label_group)
        return tags
