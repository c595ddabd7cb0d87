"""How a topic model's data and results reach the kernels, the program and the guide."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from guides.charts import Chart, LogSimplex
from guides.topics import Sites
from inference.data import SparseRows
from inference.starts import directions
from inference.tensors import nonzero
from inference.topics.kernel import Topics
from inference.topics.loadings import LoadingPrior
from zoo.data.tables.checks import refuse_negative
from zoo.data.tables.conversion import sparse_rows, split_missing, to_scipy
from zoo.data.tables.encoding import Matrix
from zoo.data.tables.labels import encode_labels, known_codes
from zoo.data.text.counting import WordCounter
from zoo.models.shared.membership import MembershipModel, shares_of
from zoo.models.shared.topics.groups import number_groups, split_groups, with_labels
from zoo.models.shared.topics.program import TopicProgram, simulate
from zoo.models.shared.words import Wordy

PLANTED_LENGTH = 60


@dataclass(eq=False, repr=False)
class TopicBase(Wordy, MembershipModel):
    n_components: Any = 10
    _: KW_ONLY
    groups: Any = None
    vectorizer: WordCounter | None = None

    components_: np.ndarray = field(init=False)
    class_loadings_: np.ndarray = field(init=False)

    _input = "counts"

    @abstractmethod
    def _gamma(self) -> float: ...

    # The data.

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Matrix, np.ndarray]:
        matrix, weights = super()._prepare(X, y, sample_weight)
        self.groups_ = number_groups(self.groups, self.encoding_)
        if self._label_group():
            self.classes_, codes = encode_labels(y, len(weights), type(self).__name__)
            matrix = with_labels(matrix, codes, len(self.classes_))
        counts, missing = split_groups(matrix, self._group(), self.encoding_.features)
        if not (weights @ counts).any():
            raise ValueError("The data holds no counts: every cell is zero or missing.")
        shown = np.maximum(weights.sum() - weights @ missing, np.finfo(float).tiny)
        self.mean_lengths_ = np.bincount(self._group(), weights @ counts) / shown
        return matrix, weights

    def _check_values(self, matrix: Matrix) -> None:
        super()._check_values(matrix)
        refuse_negative(matrix, self.encoding_.features)

    def _matrix(self, X: Any) -> Matrix:
        matrix = super()._matrix(X)
        return (
            with_labels(matrix, np.full(matrix.shape[0], -1), len(self.classes_))
            if self._label_group()
            else matrix
        )

    def _training_matrix(self, X: Any, y: Any) -> Matrix:
        matrix = super()._training_matrix(X, y)
        if y is None or not self._label_group():
            return matrix
        codes = known_codes(y, self.classes_, matrix.shape[0])
        return with_labels(matrix[:, : len(self.groups_)], codes, len(self.classes_))

    def _numbers_needed(self, matrix: Matrix, n_components: int) -> float:
        return super()._numbers_needed(matrix, n_components) + 2.0 * n_components * matrix.shape[0]

    def _n_assignments(self, matrix: Matrix, weights: np.ndarray) -> float:
        counts = split_missing(matrix)[0]
        total = float((weights @ counts).sum())
        return total if np.isfinite(total) else 0.0  # infinity gets an error of its own

    def _group(self) -> np.ndarray:
        """The group of each of the kernel's words: the features, and then any classes."""
        n_classes = len(self.classes_) if self._label_group() else 0
        return np.append(self.groups_, np.full(n_classes, self.groups_.max() + 1))

    def _label_group(self) -> bool:
        return False

    def _has_groups(self) -> bool:
        return len(getattr(self, "mean_lengths_", ())) > 1

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> SparseRows:
        counts, missing = split_groups(matrix, self._group(), self.encoding_.features)
        return sparse_rows(counts, weights, self._tensor, missing)

    def _start_space(self, data: SparseRows) -> SparseRows:
        return directions(data)

    # The parameters.

    def _emission(self) -> LoadingPrior:
        return LoadingPrior(self._gamma(), torch.from_numpy(self._group()).to(self.device))

    def _results(self, parameters: Topics) -> dict[str, Tensor]:
        words, classes = parameters.loadings.tensor_split([len(self.groups_)], dim=1)
        results = {
            "weights": parameters.weights,
            "components": words,
            **self._prior_results(parameters.prior),
        }
        return results | {"class_loadings": classes} if self._label_group() else results

    def _parameters(self) -> Topics:
        loadings = (
            np.hstack([self.components_, self.class_loadings_]) if self._label_group() else self.components_
        )
        by_word = self._tensor(loadings.T).contiguous()
        return Topics(by_word.T, self._prior(self._priors()), self._tensor(self.weights_))

    def _profile(self, parameters: Topics) -> Tensor:
        return parameters.loadings.sqrt()

    # The program and the guide.

    def _program(self, data: SparseRows, **options: Any) -> TopicProgram:
        emission, given = self._emission(), self._score_prior.lengths_given
        parts = data, self._scores, self._priors(), given, emission.gamma, emission.group
        return TopicProgram(*parts, **self._program_options() | options)

    def _component_charts(self, loadings: Tensor) -> dict[str, Chart]:
        return {"log_loadings": LogSimplex(nonzero(loadings).log().contiguous(), self._emission().group)}

    def _loadings_from(self, sites: Sites) -> Tensor:
        return nonzero(sites["log_loadings"].exp())

    def _log_likelihoods(self, sites: Sites, batch: SparseRows) -> Tensor:
        return sites["log_loadings"].T[batch.column]

    def _word_table(self) -> Tensor:
        return self._parameters().loadings.T

    def _next_word_shares(self, shown: SparseRows) -> Tensor:
        return shares_of(self._mean_scores(shown, self._scoring_kernel(), share=0.5))

    def _draw_rows(self, n_samples: int, lengths: Any = None) -> tuple[Any, dict[str, Tensor]]:
        empty = self._rows(sparse.csr_matrix((n_samples, len(self._group()))), np.ones(n_samples))
        program, given = self._simulation_program(empty)
        given |= {"log_loadings": nonzero(self._parameters().loadings).log()}
        documents, sites = simulate(program, self._lengths(n_samples, lengths), given)
        return to_scipy(documents)[:, : len(self.groups_)].astype(np.int64), sites

    def _lengths(self, n_samples: int, lengths: Any) -> Tensor:
        if lengths is None:
            return self._tensor(np.tile(np.maximum(self.mean_lengths_.round(), 1), (n_samples, 1)))
        if not self._score_prior.lengths_given:
            raise ValueError(f"{type(self).__name__} draws the lengths itself, so they cannot be given.")
        lengths, shape = np.asarray(lengths, dtype=float), (n_samples, len(self.mean_lengths_))
        if lengths.shape not in ((), shape[:1], shape) or (lengths < 0).any() or (lengths % 1).any():
            raise ValueError("lengths must be one whole number, one a document, or one a document and group.")
        return self._tensor(np.broadcast_to(lengths if lengths.ndim == 2 else lengths.reshape(-1, 1), shape))

    def _plant_topics(
        self, loadings: np.ndarray, groups: list[int], settings: dict[str, Any], **results: Any
    ) -> Self:
        weights = np.full(len(loadings), 1 / len(loadings))
        results = {"mean_lengths": np.full(max(groups) + 1, PLANTED_LENGTH), **results}
        settings = {"groups": groups, **settings}
        return self._plant(
            len(groups), settings, weights=weights, components=loadings, groups=groups, **results
        )

    def _planted_loadings(self) -> tuple[np.ndarray, list[int]]:
        """Three topics, with four words each and three in common; twice over, if there are groups."""
        topics = np.hstack([np.kron(np.eye(3), [0.3, 0.25, 0.15, 0.1]), np.tile([0.1, 0.06, 0.04], (3, 1))])
        n_groups = 1 + self._has_groups()
        return np.tile(topics, n_groups), np.repeat(np.arange(n_groups), topics.shape[1]).tolist()
