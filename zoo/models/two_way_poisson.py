"""The two-way Poisson mixture (Li and Zha, 2006).

    theta_ml ~ Gamma(1 + smoothing, almost 0)        for each component m and word cluster l
    z_i      ~ Categorical(weights)                  and the class y_i is b(z_i), that of the component
    x_ij     ~ Poisson(e_i theta[z_i, c(y_i, j)])    where c(k, j) is the cluster of word j in class k

The exposure e_i is 1, as in the paper, or the document's length over the mean length. The clusters c are
parameters, and discrete: SVI takes them from a short run of EM and holds them, and NUTS is not offered.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from scipy import sparse
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from guides.charts import Chart, Positive, Shift
from guides.mixtures import weights_chart
from guides.observations import PoissonRow
from inference import loop
from inference.batch import Batch
from inference.data import SparseRows
from inference.mixture.em import MixtureParameters
from inference.mixture.two_way import PRIOR_RATE, ClusteredRates, TwoWayEM, TwoWayLikelihood
from inference.starts import SPREAD, directions
from inference.svi import Program
from inference.tensors import shuffled
from zoo.basics.arguments import require_integer, require_number
from zoo.data.tables.checks import refuse_cells, refuse_negative
from zoo.data.tables.conversion import sparse_rows
from zoo.data.tables.encoding import Matrix
from zoo.data.tables.labels import encode_labels
from zoo.data.text.counting import WordCounter
from zoo.estimators.registry import register
from zoo.fitting.methods import SVI, Method, batch_driver
from zoo.models.shared.averaging import Classifier
from zoo.models.shared.membership import shares_of
from zoo.models.shared.mixture import Mixture, Mode, mix, mixing_weights
from zoo.models.shared.sparse import as_coo
from zoo.models.shared.topics.groups import membership
from zoo.models.shared.words import Wordy

COMPONENTS_PER_CLASS = 10
ROWS_PER_COMPONENT = 20
SVI_START_ITERATIONS = 10


def two_way_poisson(
    shape: tuple[int, int],
    smoothing: float,
    mean_length: float | None,
    mode: Mode,
    data: SparseRows,
    rows: Tensor | None = None,
) -> None:
    weights = mixing_weights(shape[0], data.weights, mode)
    rates = pyro.sample(
        "rates", dist.Gamma(data.weights.new_full(shape, 1 + smoothing), PRIOR_RATE).to_event(2)
    )
    any_cluster = dist.Uniform(data.weights.new_zeros(shape[0], data.n_columns), shape[1])
    clusters = pyro.sample("clusters", any_cluster.to_event(2).mask(False)).long()

    batch = data.take(rows)
    exposure = torch.ones_like(batch.weights) if mean_length is None else batch.lengths / mean_length
    mix(
        weights,
        partial(PoissonRow, rates.gather(1, clusters), exposure),
        as_coo(batch),
        batch,
        len(data),
        mode,
    )


@register
@dataclass(eq=False, repr=False)
class TwoWayPoissonMixture(TransformerMixin, Classifier, Wordy, Mixture):
    """Classifies documents, and clusters the words of each class at the same time. Takes texts or counts.

    Without `y` it clusters the documents and the words together.

    Parameters
    ----------
    n_components : int, a list with a number for each class, or None
        M, divided evenly among the classes. None is ten a class, or fewer for little data.
    n_word_clusters : int or None
        L. With None every word has its own rates.
    shared_clusters : bool
        Cluster the words in the same way for all classes.
    exposure : bool
        Scale the rates by each document's length. The paper does not.
    smoothing : float
        Added to each component's count in each word cluster.
    average_restarts : bool
        Average the predictions of all `n_init` restarts. The paper has `n_init=1`.
    vectorizer : WordCounter or None
        How texts become words, if X is a list of texts.

    Attributes
    ----------
    classes_
    weights_ : (components,)
    rates_ : (components, word clusters)
    clusters_ : (classes, words), or (1, words) if they are shared
    class_components_ : (classes, components), True for a class's own
    """

    n_components: Any = None
    _: KW_ONLY
    init: Any = "random"
    n_init: int = 10
    n_word_clusters: int | None = 20
    shared_clusters: bool = False
    exposure: bool = True
    smoothing: float = 0.5
    vectorizer: WordCounter | None = None

    methods: ClassVar[Mapping[str, Method]] = {
        "em": Method("optimiser", batch_driver, 200, tol=1e-4),
        "svi": SVI,
    }
    _input = "counts"

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The accuracy or, without classes, the mean log-likelihood."""
        return (
            super().score if y is not None and hasattr(self, "classes_") else partial(Mixture.score, self)
        )(X, y, sample_weight)

    predict = Classifier.predict  # which averages the restarts

    def transform(self, X: Any) -> Any:
        """Each document's count in each word cluster of each class, which is all that predictions need."""
        matrix = sparse.csr_matrix(self._matrix(X))
        if self.n_word_clusters is None:
            return matrix
        by_class = [membership(clusters, self.rates_.shape[1]) for clusters in self.clusters_]
        return (matrix @ sparse.hstack(by_class)).toarray()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        check_is_fitted(self)
        if self.n_word_clusters is None:
            return np.array(self.encoding_.features, dtype=object)
        return np.array(
            [f"{name}_{n}" for name in self._clusterings() for n in range(self.rates_.shape[1])], dtype=object
        )

    def word_clusters(self) -> pd.DataFrame:
        """A row for each cluster of each class: its size, a word's mean rate in it, and its words."""
        check_is_fitted(self)
        words, rows = np.array(self.encoding_.features), {}
        for name, clusters, group in zip(self._clusterings(), self.clusters_, self._groups(), strict=True):
            rates = np.average(self.rates_[group], axis=0, weights=self.weights_[group])
            for cluster, members in pd.Series(words).groupby(clusters):
                rows[name, cluster] = len(members), rates[cluster], members.tolist()
        index = pd.MultiIndex.from_tuples(rows, names=["class", "cluster"])
        return pd.DataFrame(rows.values(), index=index, columns=["size", "rate", "words"])

    def characteristic_vectors(self) -> pd.DataFrame:
        """The rates, with each component under its class."""
        check_is_fitted(self)
        owners = self.classes_[self.class_components_.argmax(axis=0)] if hasattr(self, "classes_") else "all"
        index = pd.MultiIndex.from_frame(
            pd.DataFrame({"class": owners, "component": range(len(self.rates_))})
        )
        return pd.DataFrame(self.rates_, index=index).rename_axis(columns="cluster")

    @property
    def components_(self) -> np.ndarray:  # type: ignore[override]
        """Components x words, with rows that sum to one."""
        check_is_fitted(self)
        return self._word_table().T.cpu().numpy()

    def _usual_grid(self) -> dict[str, list[Any]]:
        return {"n_components": [2, 5, 10, 20, 40]}

    def _check_n_components(self) -> None:
        for number in np.ravel(self.n_components) if self.n_components is not None else ():
            require_integer("n_components", number)

    def _check_settings(self) -> None:
        super()._check_settings()
        require_number("smoothing", self.smoothing, positive=True)
        if self.n_word_clusters is not None:
            require_integer("n_word_clusters", self.n_word_clusters)

    def _check_values(self, matrix: Matrix) -> None:
        super()._check_values(matrix)
        refuse_negative(matrix, self.encoding_.features)
        refuse_cells(matrix, self.encoding_.features, np.isnan, "A document's counts cannot be missing (NaN)")

    def _learn_labels(self, y: Any, weights: np.ndarray) -> np.ndarray | None:
        if y is None or self.use_labels is False:
            self.n_components_ = int(self._allot(np.array([weights.sum()])).sum())
            return None
        self.classes_, codes = encode_labels(y, len(weights), type(self).__name__)
        each = self._allot(np.bincount(codes[codes >= 0], weights[codes >= 0], len(self.classes_)))
        self.n_components_ = int(each.sum())
        self.class_components_ = np.eye(len(each), dtype=bool).repeat(each, axis=1)
        return codes

    def _allot(self, sizes: np.ndarray) -> np.ndarray:
        if self.n_components is None:
            return np.clip(sizes // ROWS_PER_COMPONENT, 1, COMPONENTS_PER_CLASS).astype(int)
        if np.ndim(self.n_components) == 0:  # every class needs a component, so a smaller M is raised
            return np.bincount(np.arange(max(self.n_components, len(sizes))) % len(sizes))
        if len(self.n_components) != len(sizes):
            raise ValueError(f"n_components has {len(self.n_components)} numbers for {len(sizes)} classes.")
        return np.asarray(self.n_components)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.mean_length_ = float((weights @ matrix).sum() / weights.sum())
        if not self.mean_length_:
            raise ValueError("The data holds no counts: every cell is zero.")

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> SparseRows:
        return sparse_rows(matrix, weights, self._tensor)

    def _groups(self) -> list[slice]:
        """The components that share a clustering."""
        if self.shared_clusters or not hasattr(self, "classes_"):
            return [slice(0, self._n_components)]
        ends = self.class_components_.sum(axis=1).cumsum().tolist()
        return list(map(slice, [0, *ends], ends))

    def _clusterings(self) -> list[Any]:
        return ["all"] if self.shared_clusters or not hasattr(self, "classes_") else self.classes_.tolist()

    def _shape(self) -> tuple[int, int]:
        n_words = len(self.encoding_.features)
        return self._n_components, min(self.n_word_clusters or n_words, n_words)

    def _likelihood(self) -> TwoWayLikelihood:
        n_components, n_clusters = self._shape()
        clusters = (torch.arange(len(self.encoding_.features), device=self.device) % n_clusters).expand(
            n_components, -1
        )
        return TwoWayLikelihood(
            self.smoothing, clusters, n_clusters, self.mean_length_ if self.exposure else None
        )

    def _kernel(self) -> TwoWayEM:
        return TwoWayEM(self._likelihood(), () if self.n_word_clusters is None else tuple(self._groups()))

    def _start_space(self, data: SparseRows) -> SparseRows:
        return directions(data)

    def _initial(self, data: Any, generator: torch.Generator) -> MixtureParameters:
        """As in the paper, each document starts in one component, and the words in random clusters that
        all classes share."""
        kernel, start = self._kernel(), self._starting_responsibilities(data, generator)
        if isinstance(self.init, str):
            start = SPREAD * start + (start == start.amax(1, keepdim=True)) * (start > 0)
        if kernel.groups:
            clusters = kernel.likelihood.clusters[:, shuffled(data.n_columns, generator)]
            kernel = replace(kernel, likelihood=replace(kernel.likelihood, clusters=clusters))
        if self.method != "svi":
            return kernel.initialise(data, start)
        short_run = Batch(kernel, [data], lambda _: kernel.initialise(data, start))
        return loop.fit(short_run, generator, max_iter=SVI_START_ITERATIONS)[0].last.parameters

    def _program(self, data: SparseRows, mode: Mode | None = None) -> Program:
        mean_length = self.mean_length_ if self.exposure else None
        return partial(
            two_way_poisson, self._shape(), self.smoothing, mean_length, mode or self._mode(), data
        )

    def _program_numbers_per_row(self, data: SparseRows) -> float:
        return self._n_components * (1 + len(data.values) / len(data))

    def _charts(self, parameters: MixtureParameters) -> dict[str, Chart]:
        rates, clusters = parameters.components.rates, parameters.components.clusters
        return {
            "weights": weights_chart(parameters.weights),
            "rates": Positive(rates),
            "clusters": Shift(clusters.to(rates), 0),
        }

    def _from_sites(self, sites: Mapping[str, Tensor]) -> MixtureParameters:
        return MixtureParameters(sites["weights"], ClusteredRates(sites["rates"], sites["clusters"].long()))

    def _results(self, parameters: MixtureParameters) -> dict[str, Tensor]:
        clusters = parameters.components.clusters[[group.start for group in self._groups()]]
        return {"weights": parameters.weights, "rates": parameters.components.rates, "clusters": clusters}

    def _parameters(self) -> MixtureParameters:
        clusters = self.clusters_.repeat([group.stop - group.start for group in self._groups()], axis=0)
        components = ClusteredRates(self._tensor(self.rates_), torch.tensor(clusters, device=self.device))
        return MixtureParameters(self._tensor(self.weights_), components)

    def _profile(self, parameters: MixtureParameters) -> Tensor:
        return parameters.components.by_word.sqrt()

    def _class_probabilities(self, data: SparseRows) -> np.ndarray:
        return Mixture._class_probabilities(self, data)

    def _word_table(self) -> Tensor:
        return shares_of(self._parameters().components.by_word).T.contiguous()

    def _next_word_shares(self, shown: SparseRows) -> Tensor:
        kernel = self._kernel()
        return replace(kernel, likelihood=replace(kernel.likelihood, share=0.5)).posterior(
            self._parameters(), shown
        )[0]

    def _describe_components(self) -> pd.DataFrame:
        return self._telling_words()

    def _n_component_parameters(self) -> int:
        return self.rates_.size

    def _placeholders(self, n_rows: int) -> SparseRows:
        lengths = sparse.csr_matrix(np.full((n_rows, 1), self.mean_length_))
        lengths.resize(n_rows, len(self.encoding_.features))
        return self._rows(lengths, np.ones(n_rows))

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        clusters = np.array([np.arange(12) // 4, np.arange(12) % 3])
        settings = {"n_word_clusters": 3, "exposure": self.exposure, "n_init": 1, "init": "kmeans"}
        rates = [[3.0, 0.8, 0.2], [0.2, 0.8, 3.0], [3.0, 0.2, 0.8], [0.2, 3.0, 0.8]]
        truth = self._plant(
            12, settings, weights=[0.3, 0.2, 0.25, 0.25], rates=rates, clusters=clusters, mean_length=16.0
        )
        truth.classes_, truth.class_components_ = (
            np.array(["a", "b"]),
            np.eye(2, dtype=bool).repeat(2, axis=1),
        )
        return truth, 4000, {"weights": 0.04, "rates of the words": 0.2}  # five standard errors

    def _planted_data(self, n_rows: int, random_state: int) -> tuple[Any, Any]:
        X, components = self.sample(n_rows, random_state=random_state)
        return X, self.classes_[self.class_components_.argmax(axis=0)[components]]

    def _recovered(self, parameters: MixtureParameters) -> dict[str, Tensor]:
        return {"weights": parameters.weights, "rates of the words": parameters.components.by_word}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required, tags.classifier_tags.poor_score = False, True  # the latter, on blobs
        return tags
