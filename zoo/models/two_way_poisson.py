"""The two-way Poisson mixture (Li and Zha, 2006), which clusters documents and words at once.

Each class has a few components, and its own clustering of the words. Words in one cluster share a rate.

    weights  ~ Dirichlet(1)
    rates_ml ~ Gamma(1 + smoothing + a n_ml, b n_ml)       for each component m and cluster l, of n_ml words
    z_i      ~ Categorical(weights)                        for each document i, whose class is that of z_i
    x_ij     ~ Poisson(e_i rates[z_i, clusters[z_i, j]])   its count of word j

The prior is as if each component had also seen every word a = `word_smoothing` times, in text as long as b
documents. Without that, the thousands of words that a class never used would share a rate near zero, and one
of them in a new document would rule the class out. A trace is added to b n_ml, for empty clusters.

The exposure e_i is 1, as in the paper, or the document's length over the mean length. The clusters are
parameters, and discrete, so the program takes them as given. SVI gets them from a short run of EM and holds
them, and so does `target`. NUTS is not offered, since its chains would each hold other clusters.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from numpy.typing import ArrayLike
from pyro.ops.indexing import Vindex
from scipy.sparse import csr_matrix, hstack
from sklearn.base import ClassifierMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from guides import sparse
from guides.charts import Chart, Positive
from guides.point import Guide, PointGuide, Sites
from inference import loop
from inference.batch import Batch
from inference.data import SparseRows
from inference.mixture.em import MixtureEM, MixtureParameters
from inference.mixture.two_way import PRIOR_RATE, ClusteredRates, RatePrior, TwoWayEM, TwoWayLikelihood
from inference.starts import SPREAD, directions
from inference.tensors import shuffled
from zoo.basics.arguments import is_auto, require_integer, require_number
from zoo.basics.numbers import threads
from zoo.data.tables.conversion import (
    sparse_rows,
    to_arrays,
    to_numpy,
)
from zoo.data.tables.encoding import Data, Matrix
from zoo.data.tables.labels import accuracy, encode_labels
from zoo.data.text.output import as_configured
from zoo.data.text.vectorizers import Vectorizer
from zoo.estimators import documents, inputs, words
from zoo.estimators.corpus import membership
from zoo.estimators.estimator import Estimator
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.registry import register
from zoo.estimators.training import Training
from zoo.fitting.methods import KERNEL, SVI
from zoo.fitting.model import Results
from zoo.modelling import held_out
from zoo.modelling.folding import shares_of
from zoo.modelling.linear import (
    documents_of_length,
)
from zoo.modelling.mixture import MixtureModel

COMPONENTS_PER_CLASS = 10
ROWS_PER_COMPONENT = 20
SVI_START_ITERATIONS = 10
AUTO_SMOOTHING, AUTO_WORD_SMOOTHING = 0.01, 0.1

Rates = MixtureParameters[ClusteredRates]


def program(
    x: Tensor,
    exposure: Tensor,
    clusters: Tensor,
    n_clusters: int,
    smoothing: float,
    a: float = 0,
    b: float = 0,
) -> None:
    """`x` is documents x words. `clusters` is components x words, and the same for those of one class."""
    weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(len(clusters))))
    sizes = x.new_zeros(len(clusters), n_clusters).scatter_add(1, clusters, x.new_ones(clusters.shape))
    rates = pyro.sample("rates", dist.Gamma(1 + smoothing + a * sizes, PRIOR_RATE + b * sizes).to_event(2))
    by_word = rates.gather(-1, clusters.expand(*rates.shape[:-1], -1))
    with pyro.plate("rows", len(x)):
        z = pyro.sample("z", dist.Categorical(weights))
        pyro.sample("x", dist.Poisson(exposure[:, None] * Vindex(by_word)[..., z, :]).to_event(1), obs=x)


@dataclass(frozen=True)
class TwoWayModel(MixtureModel[SparseRows, ClusteredRates]):
    clusters: Tensor  # (components, words)
    n_clusters: int
    groups: tuple[slice, ...]  # the components that share a clustering
    reclusters: bool  # or else every word has its own rates
    smoothing: float
    word_smoothing: float
    mean_length: float
    exposed: bool  # do the rates grow with a document's length?
    hard_start: bool  # is each document put in its likeliest starting component, as in the paper?

    def run(self, rows: SparseRows) -> None:
        self.program(rows.dense(), self._exposure(rows), self.clusters, self.n_clusters, *self._prior)

    def log_likelihoods(self, sites: Sites, rows: SparseRows) -> Tensor:
        return sparse.poisson_rows(sites["rates"].gather(1, self.clusters), self._exposure(rows), rows)

    def at(self, parameters: Rates) -> Self:
        return replace(self, clusters=parameters.components.clusters)

    def likelihood(self) -> TwoWayLikelihood:
        return TwoWayLikelihood(
            RatePrior(*self._prior),
            self.clusters,
            self.n_clusters,
            self.mean_length if self.exposed else None,
        )

    def kernel(self) -> MixtureEM:
        own = TwoWayEM(self.likelihood(), self.groups if self.reclusters else ())
        return self.mixing.kernel(own, self.fitted_by)

    def start_space(self, rows: SparseRows) -> SparseRows:
        return directions(rows)

    def initialise(self, rows: SparseRows, responsibilities: Tensor, generator: torch.Generator) -> Rates:
        """The words start in random clusters that all classes share."""
        start, clusters = responsibilities, self.clusters
        if self.hard_start:
            start = SPREAD * start + (start == start.amax(1, keepdim=True)) * (start > 0)
        if self.reclusters:
            clusters = clusters[:, shuffled(self.n_columns, generator)]
        kernel = replace(self, clusters=clusters).kernel()
        if self.fitted_by != "svi":
            return kernel.initialise(rows, start)
        short_run = Batch(kernel, [rows], lambda _: kernel.initialise(rows, start))
        return loop.fit(short_run, generator, max_iter=SVI_START_ITERATIONS)[0].last.parameters

    def charts(self, components: ClusteredRates) -> dict[str, Chart]:
        return {"rates": Positive(components.rates)}

    def point_guide(self, rows: SparseRows, parameters: Rates) -> Guide:
        return PointGuide(
            self.posterior_charts(rows, parameters), {"clusters": parameters.components.clusters}
        )

    def from_sites(self, sites: Sites) -> Rates:
        return self.mixing.from_sites(sites, ClusteredRates(sites["rates"], sites["clusters"]))

    def results(self, parameters: Rates) -> dict[str, Tensor]:
        clusters = parameters.components.clusters[[group.start for group in self.groups]]
        return {**self.mixing.results(parameters), "rates": parameters.components.rates, "clusters": clusters}

    def from_results(self, result: Results) -> Rates:
        pairs = zip(result("clusters").long(), self.groups, strict=True)
        clusters = torch.cat([own.expand(group.stop - group.start, -1) for own, group in pairs])
        return self.mixing.from_results(result, ClusteredRates(result("rates"), clusters))

    def n_free_parameters(self) -> int:
        return self.n_components * self.n_clusters

    def profile(self, parameters: Rates) -> Tensor:
        return parameters.components.by_word.sqrt()

    def rows_from(self, x: Tensor) -> SparseRows:
        return SparseRows.from_dense(x)

    def placeholders(self, n_rows: int) -> SparseRows:
        return documents_of_length(self, n_rows, self.mean_length)

    def word_table(self, parameters: Rates) -> Tensor:
        return shares_of(parameters.components.by_word).T.contiguous()

    def next_word_shares(self, parameters: Rates, shown: SparseRows) -> Tensor:
        return MixtureEM(replace(self.likelihood(), share=0.5)).posterior(parameters, shown)[0]

    @property
    def _prior(self) -> tuple[float, float, float]:
        """`smoothing`, a and b."""
        return self.smoothing, self.word_smoothing, self.word_smoothing * self.n_columns / self.mean_length

    def _exposure(self, rows: SparseRows) -> Tensor:
        return rows.lengths / self.mean_length if self.exposed else torch.ones_like(rows.weights)


@register
@dataclass(eq=False, repr=False)
class TwoWayPoissonMixture(TransformerMixin, ClassifierMixin, MixtureEstimator[SparseRows, ClusteredRates]):
    """Classifies documents, and clusters the words of each class at the same time. Takes texts or counts.

    Without `y` it clusters the documents and the words together.

    Parameters
    ----------
    n_components : int, a list with a number for each class, or None
        The number of kinds of document. One number is divided evenly among the classes. None is ten a class,
        or fewer for little data.
    n_word_clusters : int or None
        The number of clusters of words, within which the words share a rate. With None every word has its
        own rates.
    shared_clusters : bool
        Cluster the words in the same way for all classes.
    exposure : bool
        Scale the rates by each document's length. The paper does not.
    smoothing : float or "auto"
        Added to each component's count in each word cluster. "auto" is 0.01, and leaves the work to
        `word_smoothing`.
    word_smoothing : float or "auto"
        Added to each component's count of each word, so that a word that a class never used does not rule
        the class out. "auto" is 0.1, or 0 if `smoothing` is a number. The paper has 0.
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

    n_components: int | Sequence[int] | None = None  # type: ignore[assignment]
    _: KW_ONLY
    init: str | ArrayLike = "random"
    n_init: int = 10
    average_restarts: bool = True
    n_word_clusters: int | None = 20
    shared_clusters: bool = False
    exposure: bool = True
    smoothing: float | str = "auto"
    word_smoothing: float | str = "auto"
    vectorizer: Vectorizer | None = None

    program = staticmethod(program)
    methods: ClassVar = {
        "em": replace(KERNEL, max_iter=200, tol=1e-4),
        "svi": SVI,
    }  # inference/mixture/two_way.py
    without_nuts = (
        "the words' clusters are discrete and shared by all the documents, so they cannot be summed out"
    )
    input_rules = inputs.WHOLE_DOCUMENTS
    held_out_scorers: ClassVar = {held_out.WORD_COMPLETION: held_out.complete_documents}
    top_words = words.top_words
    predict = Estimator.predict  # from the average of the restarts

    @property
    def model_(self) -> TwoWayModel:
        n_words = len(self.encoding_.features)
        n_clusters = min(self.n_word_clusters or n_words, n_words)
        usual = AUTO_WORD_SMOOTHING if is_auto(self.smoothing) else 0.0
        return TwoWayModel(
            *self._model_basics(),
            clusters=(torch.arange(n_words, device=self.device) % n_clusters).expand(self._n_components, -1),
            n_clusters=n_clusters,
            groups=tuple(self._groups()),
            reclusters=self.n_word_clusters is not None,
            smoothing=AUTO_SMOOTHING if is_auto(self.smoothing) else float(self.smoothing),
            word_smoothing=usual if is_auto(self.word_smoothing) else float(self.word_smoothing),
            mean_length=self.mean_length_,
            exposed=self.exposure,
            hard_start=isinstance(self.init, str),
        )

    def predict_proba(self, X: Data) -> np.ndarray:
        """The probability of each of `classes_` or, without classes, of each component."""
        rows, kernel = self.encode_rows(X), self.model_.kernel()
        restarts = (self.with_results(results).fitted_parameters() for results in [{}, *self.restarts_])
        with threads(self.n_jobs):
            return np.mean(
                [self._by_outcome(to_numpy(kernel.posterior(each, rows)[0])) for each in restarts], axis=0
            )

    def score(self, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None) -> float:
        """The accuracy or, without classes, the mean log-likelihood."""
        if y is not None and self.has_classes:
            return accuracy(y, self.predict(X), sample_weight)
        return Estimator.score(self, X, y, sample_weight)

    def transform(self, X: Data) -> Matrix:
        """Each document's count in each word cluster of each class, which is all that predictions need."""
        matrix = csr_matrix(self.encode_matrix(X))
        if self.n_word_clusters is None:
            return as_configured(matrix, self, X)
        by_class = [membership(clusters, self.rates_.shape[1]) for clusters in self.clusters_]
        return (matrix @ hstack(by_class)).toarray()

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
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
        """Each component's rate in each word cluster, with the components listed by class."""
        check_is_fitted(self)
        owners = self.classes_[self.class_components_.argmax(axis=0)] if self.has_classes else "all"
        index = pd.MultiIndex.from_frame(
            pd.DataFrame({"class": owners, "component": range(len(self.rates_))})
        )
        return pd.DataFrame(self.rates_, index=index).rename_axis(columns="cluster")

    @property
    def components_(self) -> np.ndarray:
        """Components x words, with rows that sum to one."""
        check_is_fitted(self)
        return to_numpy(self.model_.word_table(self.fitted_parameters()).T)

    def usual_grid(self) -> dict[str, Sequence[object]]:
        return {"n_components": (2, 5, 10, 20, 40)}

    def check_settings(self) -> None:
        super().check_settings()
        if not is_auto(self.smoothing):
            require_number("smoothing", self.smoothing, positive=True)
        if not is_auto(self.word_smoothing):
            require_number("word_smoothing", self.word_smoothing)
        if self.n_word_clusters is not None:
            require_integer("n_word_clusters", self.n_word_clusters)

    def finish_fit(
        self, training: Training[SparseRows], others: Sequence[Rates] = (), say: float = 1.0
    ) -> None:
        averaging = self.average_restarts and self.has_classes  # the restarts' components do not match up
        self.restarts_ = [to_arrays(self.model_.results(each)) for each in others if averaging]
        super().finish_fit(training)

    def _check_n_components(self) -> None:
        for number in np.ravel(self.n_components) if self.n_components is not None else ():
            require_integer("n_components", number)

    def conditions(self, X: Data) -> dict[str, Data]:
        """The arguments of `sample` for documents like these."""
        return documents.conditions(self, X) if self.exposure else super().conditions(X)

    def _simulate(self, n_samples: int, lengths: ArrayLike | None = None) -> tuple[Data, np.ndarray]:
        if lengths is not None and not self.exposure:
            raise ValueError(
                "With exposure=False the model draws the lengths itself, so they cannot be given."
            )
        return documents.simulate(self, n_samples, lengths)

    def _learn_labels(self, y: ArrayLike | None, weights: np.ndarray) -> np.ndarray | None:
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
        if isinstance(
            self.n_components, int | np.integer
        ):  # every class needs a component, so a smaller M is raised
            return np.bincount(np.arange(max(self.n_components, len(sizes))) % len(sizes))
        if len(self.n_components) != len(sizes):
            raise ValueError(f"n_components has {len(self.n_components)} numbers for {len(sizes)} classes.")
        return np.asarray(self.n_components)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.mean_length_ = float((weights @ matrix).sum() / weights.sum())
        if not self.mean_length_:
            raise ValueError("The data holds no counts: every cell is zero.")

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> SparseRows:
        return sparse_rows(matrix, weights, self.tensor_maker)

    def _groups(self) -> list[slice]:
        """The components that share a clustering."""
        if self.shared_clusters or not self.has_classes:
            return [slice(0, self._n_components)]
        ends = self.class_components_.sum(axis=1).cumsum().tolist()
        return list(map(slice, [0, *ends], ends))

    def _clusterings(self) -> list[object]:
        return ["all"] if self.shared_clusters or not self.has_classes else self.classes_.tolist()

    def _describe(self) -> pd.DataFrame:
        return words.telling_words(self.components_, self.weights_, self.encoding_.features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required, tags.classifier_tags.poor_score = False, True  # the latter, on blobs
        return tags
