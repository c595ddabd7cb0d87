"""The fits that the slips are tried on. Each takes some route through the kernels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

import zoo
from zoo.estimators.estimator import AnyEstimator


class Job(NamedTuple):
    estimator: AnyEstimator
    X: object
    y: object = None
    weights: np.ndarray | None = None


def rng() -> np.random.Generator:
    return np.random.default_rng(0)


def blobs(n_rows: int = 200, n_columns: int = 3, n_groups: int = 3, gaps: float = 0.0) -> np.ndarray:
    random = rng()
    centres, shears = (
        2 * random.normal(size=(n_groups, n_columns)),
        random.normal(0, 0.3, (n_groups, n_columns, n_columns)),
    )
    z, noise = random.integers(n_groups, size=n_rows), random.normal(size=(n_rows, n_columns))
    X = centres[z] + noise + (shears[z] @ noise[..., None])[..., 0]
    return np.where(random.random(X.shape) < gaps, np.nan, X)


def counts(n_rows: int = 60, n_words: int = 20, length: int = 30, n_topics: int = 3) -> sparse.csr_matrix:
    random = rng()
    topics, scores = (
        random.dirichlet(np.full(n_words, 0.3), n_topics),
        random.gamma(0.4, 1, (n_rows, n_topics)),
    )
    return sparse.csr_matrix(random.poisson(scores @ topics * length / 0.4 / n_topics))


def answers(gaps: float = 0.0) -> np.ndarray:
    random = rng()
    X = 1.0 * (random.random((150, 6)) < random.beta(1, 1, (2, 6))[random.integers(2, size=150)])
    return np.where(random.random(X.shape) < gaps, np.nan, X)


def table() -> pd.DataFrame:
    random = rng()
    z = random.integers(2, size=80)
    columns = {
        "size": random.normal(3 * z),
        "kind": random.choice(list("abc"), 80),
        "visits": random.poisson(1 + 3 * z),
    }
    return pd.DataFrame(columns | {"wait": random.exponential(1 + z)})


def lines() -> pd.DataFrame:
    x, z, noise = rng().normal(size=(3, 150))
    return pd.DataFrame({"x": x, "y": np.where(z > 0, 2 * x, -x) + noise / 2})


def weights(size: int) -> np.ndarray:
    return rng().uniform(0.3, 3, size)


def labels(X: sparse.csr_matrix) -> np.ndarray:
    return X[:, :10].sum(axis=1).A1 > X[:, 10:].sum(axis=1).A1


def gaussian(n_components: int = 3, **settings: object) -> zoo.GaussianMixture:
    return zoo.GaussianMixture(n_components, **settings)


FAMILIES = {"visits": "poisson", "wait": "exponential"}
SHORT = {"max_iter": 60}
JOBS: dict[str, Callable[[], Job]] = {
    "gaussian": lambda: Job(gaussian(), blobs()),
    "gaussian, weighted": lambda: Job(gaussian(), blobs(), None, weights(200)),
    "gaussian, gaps": lambda: Job(gaussian(), blobs(gaps=0.15)),
    "gaussian, labels": lambda: Job(
        gaussian(), X := blobs(), np.where(np.arange(200) < 30, 1 * (X[:, 0] > 0), -1)
    ),
    "gaussian, expanded": lambda: Job(gaussian(), blobs(1000)),
    "gaussian, many": lambda: Job(gaussian(20, covariance_type="diag"), blobs(1000)),
    "gaussian, compiled": lambda: Job(gaussian(12, max_iter=10), blobs(50_000, 10, 12)),
    "gaussian, float32": lambda: Job(gaussian(dtype="float32"), blobs(1000)),
    "gaussian, restarts": lambda: Job(gaussian(n_init=3, init="random"), blobs()),
    "gaussian, tied restarts": lambda: Job(gaussian(n_init=3, covariance_type="tied"), blobs()),
    "gaussian, many restarts": lambda: Job(gaussian(6, n_init=6, init="random"), blobs()),
    "gaussian, k-means": lambda: Job(gaussian(init="kmeans"), blobs()),
    "gaussian, slow": lambda: Job(gaussian(6, covariance_type="tied", init="random"), blobs()),
    "gaussian, noise": lambda: Job(gaussian(noise=True), blobs()),
    "gaussian, chains": lambda: Job(gaussian(method="gibbs", init="kmeans", n_init=4, **SHORT), blobs()),
    "gaussian, minibatches": lambda: Job(gaussian(batch_size=100), blobs(1000)),
    **{
        code: lambda code=code: Job(gaussian(covariance_type=code), blobs())
        for code in ("VEI", "EVI", "VEE", "VVE", "EEV")
    },
    "gaussian, variational": lambda: Job(gaussian(method="variational"), blobs()),
    "gaussian, variational, gaps": lambda: Job(gaussian(method="variational"), blobs(gaps=0.15)),
    "gaussian, gibbs": lambda: Job(gaussian(method="gibbs", **SHORT), blobs()),
    "gaussian, gibbs, gaps": lambda: Job(gaussian(method="gibbs", **SHORT), blobs(gaps=0.15)),
    "gaussian, concentration": lambda: Job(gaussian(weight_concentration=10), blobs()),
    "gaussian, covariates": lambda: Job(gaussian(covariates=[0]), 3 + 2 * blobs(), None, weights(200)),
    "gaussian, fixed": lambda: Job(
        gaussian(2, fixed={"means": [[1, np.nan, np.nan], [np.nan] * 3], "weights": [0.3, np.nan]}), blobs()
    ),
    "bernoulli, sparse weights": lambda: Job(
        zoo.BernoulliMixture(3, method="variational", weight_concentration=0.1), answers()
    ),
    "table, fixed": lambda: Job(
        zoo.NaiveBayesMixture(2, fixed={"profiles": {0: {("kind", "a"): 0.6, ("size", "mean"): 1}}}), table()
    ),
    "factors": lambda: Job(zoo.MixtureOfFactorAnalyzers(2), blobs(300, 5, 2)),
    "student": lambda: Job(zoo.StudentTMixture(2), blobs(150, 2, 2)),
    "regression": lambda: Job(zoo.RegressionMixture(2, response="y"), lines()),
    **{
        f"merging {code}": lambda code=code: Job(
            zoo.HierarchicalGaussianClustering(3, covariance_type=code), blobs()
        )
        for code in ("EII", "EEE", "VVI", "VVV")
    },
    "refractionation": lambda: Job(zoo.Refractionation(3, fraction_size=100), blobs(400)),
    "bernoulli, gaps": lambda: Job(zoo.BernoulliMixture(2), answers(0.1)),
    "bernoulli, variational": lambda: Job(zoo.BernoulliMixture(2, method="variational"), answers()),
    "poisson": lambda: Job(zoo.PoissonMixture(3), counts()),
    "poisson, restarts": lambda: Job(zoo.PoissonMixture(3, n_init=3), counts()),
    "poisson, minibatches": lambda: Job(zoo.PoissonMixture(3, batch_size=50), counts(400)),
    "poisson, gibbs": lambda: Job(zoo.PoissonMixture(2, method="gibbs", **SHORT), counts(length=4)),
    "multinomial": lambda: Job(zoo.MultinomialMixture(3), counts()),
    "multinomial, compiled": lambda: Job(zoo.MultinomialMixture(30, max_iter=5), counts(4000, 300, 60)),
    "table": lambda: Job(zoo.NaiveBayesMixture(2, families=FAMILIES), table()),
    "table, skewed": lambda: Job(zoo.NaiveBayesMixture(2, families={"wait": "lognormal"}), table()),
    "table, variational": lambda: Job(
        zoo.NaiveBayesMixture(2, families=FAMILIES, method="variational"), table()
    ),
    "mmnb": lambda: Job(zoo.MMNB(2, families=FAMILIES), table()),
    "two-way": lambda: Job(
        zoo.TwoWayPoissonMixture(4, n_word_clusters=4, n_init=1), X := counts(), labels(X)
    ),
    "lda": lambda: Job(zoo.LDA(3), counts()),
    "lda, weighted": lambda: Job(zoo.LDA(3), counts(), None, weights(60)),
    "lda, learnt": lambda: Job(zoo.LDA(3, learn_priors=True), counts()),
    "lda, float32": lambda: Job(zoo.LDA(3, dtype="float32"), counts()),
    "lda, compiled": lambda: Job(zoo.LDA(30, max_iter=5), counts(4000, 300, 60)),
    "lda, fast": lambda: Job(zoo.LDA(3, method="fast-variational"), counts()),
    "lda, gibbs": lambda: Job(zoo.LDA(3, method="gibbs", **SHORT), counts()),
    "lda, gibbs, learnt": lambda: Job(zoo.LDA(3, method="gibbs", learn_priors=True, **SHORT), counts()),
    "lda, collapsed": lambda: Job(zoo.LDA(3, method="collapsed-gibbs", **SHORT), counts()),
    "lda, collapsed, 40": lambda: Job(zoo.LDA(40, method="collapsed-gibbs", **SHORT), counts()),
    "lda, collapsed, learnt": lambda: Job(
        zoo.LDA(3, method="collapsed-gibbs", learn_priors=True, **SHORT), counts()
    ),
    "lda, cvb": lambda: Job(zoo.LDA(3, method="collapsed-variational"), counts(), None, weights(60)),
    "gp": lambda: Job(zoo.GammaPoisson(3, learn_priors=True), counts()),
    "gp, gibbs": lambda: Job(zoo.GammaPoisson(3, method="gibbs", beta=[0.05, 0.3, 2], **SHORT), counts()),
    "gp, cvb, learnt": lambda: Job(
        zoo.GammaPoisson(3, method="collapsed-variational", learn_priors=True), counts()
    ),
    "cgp": lambda: Job(zoo.ConditionalGammaPoisson(3, **SHORT), counts()),
    "cgp, gibbs": lambda: Job(zoo.ConditionalGammaPoisson(3, method="gibbs", **SHORT), counts()),
    "cgp, variational": lambda: Job(zoo.ConditionalGammaPoisson(3, method="variational"), counts()),
    "nmf": lambda: Job(zoo.NMF(3), counts()),
    "plsi, tempered": lambda: Job(zoo.PLSI(3, tempering=0.9), counts()),
    "dlda": lambda: Job(zoo.DLDA(3, method="variational", n_init=1), X := counts(), labels(X)),
    "ctm": lambda: Job(zoo.CorrelatedTopicModel(3), counts()),
}
