"""How a topic model's data and results reach the kernels, the program and the guide."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from guides.charts import Chart, LogSimplex
from guides.topics import ScoreGuide, Sites, TopicGuide
from inference.data import SparseRows
from inference.starts import directions
from inference.tensors import nonzero
from inference.topics.fold_in import fold_in, warm_up
from inference.topics.kernel import Topics
from inference.topics.loadings import LoadingPrior
from inference.topics.scores import ScorePrior
from inference.topics.variational import TopicVariational
from zoo.data.checks import refuse_cells
from zoo.data.conversion import sparse_rows, to_numpy, to_scipy
from zoo.data.encoding import Matrix
from zoo.data.labels import encode_labels
from zoo.data.text import WordCounter
from zoo.estimator import Estimator
from zoo.models.topics.groups import number_groups, split_groups, with_labels
from zoo.models.topics.program import TopicProgram, simulate

PLANTED_LENGTH = 60


@dataclass(eq=False, repr=False)
class TopicBase(Estimator):
    n_components: int = 10
    _: KW_ONLY
    groups: Any = None
    label_group: bool = False
    vectorizer: WordCounter | None = None

    components_: np.ndarray = field(init=False)
    class_loadings_: np.ndarray = field(init=False)

    _input = "counts"
    _score_kind = "probability of a word"
    _score_prior: ClassVar[type[ScorePrior]]

    @abstractmethod
    def _scores(self, priors: Sites, exposure: Tensor) -> Tensor:
        """The model's own part of the program: it draws the logarithms of the scores."""

    @abstractmethod
    def _score_guide(self) -> ScoreGuide: ...

    @abstractmethod
    def _priors(self) -> dict[str, Tensor]:
        """The parameters of the program's prior on the scores."""

    @abstractmethod
    def _prior(self, sites: Sites) -> ScorePrior:
        """The kernel's prior, from those parameters."""

    @abstractmethod
    def _gamma(self) -> float: ...

    @abstractmethod
    def _kernel(self) -> TopicVariational: ...

    def _prior_charts(self, prior: Any) -> dict[str, Chart]:
        """A chart for each of the prior's parameters, if they are learnt."""
        return {}

    # The data.

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Matrix, np.ndarray]:
        matrix, weights = super()._prepare(X, y, sample_weight)
        self.groups_ = number_groups(self.groups, self.encoding_)
        if self.label_group:
            self.classes_, codes = encode_labels(y, len(weights), type(self).__name__)
            matrix = with_labels(matrix, codes, len(self.classes_))
        counts, missing = split_groups(matrix, self._group(), self.encoding_.features)
        if not (weights @ counts).any():
            raise ValueError("The data holds no counts: every cell is zero or missing.")
        if self._method.samples:
            refuse_cells(counts, self.encoding_.features, lambda x: x % 1 > 0, self._whole_numbers_rule("X"))
        shown = np.maximum(weights.sum() - weights @ missing, np.finfo(float).tiny)
        self.mean_lengths_ = np.bincount(self._group(), weights @ counts) / shown
        return matrix, weights

    def _check_values(self, matrix: Matrix) -> None:
        super()._check_values(matrix)
        rule = "Negative values in data are not counts"
        refuse_cells(matrix, self.encoding_.features, lambda x: x < 0, rule)

    def _matrix(self, X: Any) -> Matrix:
        matrix = super()._matrix(X)
        return (
            with_labels(matrix, np.full(matrix.shape[0], -1), len(self.classes_))
            if self.label_group
            else matrix
        )

    def _group(self) -> np.ndarray:
        """The group of each of the kernel's words: the features, and then any classes."""
        n_classes = len(self.classes_) if self.label_group else 0
        return np.append(self.groups_, np.full(n_classes, self.groups_.max() + 1))

    def _has_groups(self) -> bool:
        return len(getattr(self, "mean_lengths_", ())) > 1

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> SparseRows:
        counts, missing = split_groups(matrix, self._group(), self.encoding_.features)
        return sparse_rows(counts, weights, self._tensor, missing)

    def _start_space(self, data: SparseRows) -> SparseRows:
        return directions(data)

    # The parameters.

    def _loading_prior(self) -> LoadingPrior:
        return LoadingPrior(self._gamma(), torch.from_numpy(self._group()).to(self.device))

    def _results(self, parameters: Topics) -> dict[str, Tensor]:
        words, classes = parameters.loadings.tensor_split([len(self.groups_)], dim=1)
        results = {"weights": parameters.weights, "components": words, **vars(parameters.prior)}
        return results | {"class_loadings": classes} if self.label_group else results

    def _parameters(self) -> Topics:
        loadings = (
            np.hstack([self.components_, self.class_loadings_]) if self.label_group else self.components_
        )
        by_word = self._tensor(loadings.T).contiguous()
        return Topics(by_word.T, self._prior(self._priors()), self._tensor(self.weights_))

    def _from_sites(self, sites: Mapping[str, Tensor]) -> Topics:
        weights = sites["weights"] if "weights" in sites else sites["log_scores"].softmax(1).mean(0)
        return Topics(nonzero(sites["log_loadings"].exp()), self._prior({**self._priors(), **sites}), weights)

    def _profile(self, parameters: Topics) -> Tensor:
        return parameters.loadings.sqrt()

    def _counts(self, data: SparseRows, topics: Topics, exposure: Tensor) -> Tensor:
        """The documents' component counts. They depend on the parameters, and not on what fitted them."""
        return fold_in(data, topics.loadings, topics.prior.mean, exposure)

    # The program and the guide.

    def _program(self, data: SparseRows, **options: bool) -> TopicProgram:
        prior, priors = self._loading_prior(), self._priors()
        options = {"learnt": bool(self._prior_charts(self._prior(priors))), **options}
        given = self._score_prior.lengths_given
        return TopicProgram(data, self._scores, given, priors, prior.gamma, prior.group, **options)

    def _program_numbers_per_row(self, data: SparseRows) -> float:
        return self.n_components * (1 + len(data.values) / len(data))

    def _charts(self, parameters: Topics) -> dict[str, Chart]:
        loadings = LogSimplex(nonzero(parameters.loadings).log().contiguous(), self._loading_prior().group)
        return {"log_loadings": loadings, **self._prior_charts(parameters.prior)}

    def _guide(self, data: SparseRows, parameters: Topics, locals_: list[Any] | None = None) -> TopicGuide:
        exposure = self._loading_prior().exposure(data)
        counts = (
            torch.cat([local.scored for local in locals_]) if locals_ else warm_up(data, parameters, exposure)
        )
        return TopicGuide(
            self._score_guide(), data, exposure, self._charts(parameters), self._priors(), counts
        )

    def _simulate(self, n_samples: int, lengths: Any = None) -> tuple[Any, np.ndarray]:
        empty = self._rows(sparse.csr_matrix((n_samples, len(self._group()))), np.ones(n_samples))
        given = {"log_loadings": nonzero(self._parameters().loadings).log()}
        documents, sites = simulate(
            self._program(empty, learnt=False), self._lengths(n_samples, lengths), given
        )
        counts = to_scipy(documents)[:, : len(self.groups_)].astype(np.int64)
        return counts, to_numpy(self._sampled_scores(sites))

    def _sampled_scores(self, sites: Sites) -> Tensor:
        return sites["log_scores"].exp()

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
