import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp
from sklearn import mixture
from sklearn.metrics import adjusted_rand_score

import zoo

TYPES = ["full", "tied", "diag", "spherical"]


def blobs(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    return 3 * rng.normal(size=(3, 4))[rng.integers(3, size=n_rows)] + rng.normal(size=(n_rows, 4))


def scipy_scores(model, X):
    covariances = model.fitted_parameters().components.covariances.numpy()
    parts = zip(model.weights_, model.means_, covariances, strict=True)
    return logsumexp([np.log(w) + stats.multivariate_normal(m, c).logpdf(X) for w, m, c in parts], axis=0)


@pytest.mark.filterwarnings("ignore:Best performing initialization")
@pytest.mark.parametrize("n_rows", [100, 3000], ids=["centred route", "expanded route"])
@pytest.mark.parametrize("kind", TYPES)
def test_em_equals_scikit_learns(kind, n_rows):
    X = blobs(n_rows)
    settings = {"covariance_type": kind, "reg_covar": 1e-3, "tol": 0}
    start = np.random.default_rng(1).dirichlet(np.full(3, 0.2), n_rows)
    first, ours = (zoo.GaussianMixture(3, init=start, max_iter=n, **settings).fit(X) for n in (1, 21))
    precisions = np.linalg.inv(first.covariances_) if kind in ("full", "tied") else 1 / first.covariances_
    initial = {"weights_init": first.weights_, "means_init": first.means_, "precisions_init": precisions}
    theirs = mixture.GaussianMixture(3, max_iter=20, **initial, **settings).fit(X)
    for name in ("weights_", "means_", "covariances_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=0, atol=1e-8)
    for name in ("score_samples", "predict_proba", "bic", "aic"):
        assert_allclose(getattr(ours, name)(X), getattr(theirs, name)(X), rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", TYPES[1:])
def test_every_family_validates(kind, iris):
    report = zoo.validate(zoo.GaussianMixture(3, covariance_type=kind), iris.X)
    assert report.passed, report


@pytest.mark.parametrize("seed", range(5))
def test_the_default_start_finds_the_species(seed, iris):
    assert adjusted_rand_score(iris.y, zoo.GaussianMixture(3, random_state=seed).fit_predict(iris.X)) > 0.9


@pytest.mark.parametrize("kind", TYPES[:3])
@pytest.mark.parametrize(
    "change", [lambda X: X + 1e9, lambda X: X * [1, 1e6, 1, 1e-6]], ids=["shift", "units"]
)
def test_origin_and_units_do_not_matter(kind, change):
    X = blobs(1000)
    plain, changed = (
        zoo.GaussianMixture(3, covariance_type=kind, random_state=0).fit(Z) for Z in (X, change(X))
    )
    assert_array_equal(changed.labels_, plain.labels_)
    assert changed.objective_ == pytest.approx(plain.objective_, abs=1e-3)


@pytest.mark.parametrize("kind", TYPES)
def test_narrow_clusters_far_apart(kind):
    X = 1e-3 * np.random.default_rng(0).normal(size=(1000, 2)) + np.repeat([[0], [1e6]], 500, axis=0)
    model = zoo.GaussianMixture(2, covariance_type=kind, random_state=0).fit(X)
    assert_allclose(model.fitted_parameters().components.variances, 1e-6, rtol=0.2)
    assert_allclose(model.score_samples(X), scipy_scores(model, X), rtol=1e-9)
    assert model.objective_ == pytest.approx(scipy_scores(model, X).sum())


def test_more_columns_than_rows():
    X = np.random.default_rng(0).normal(size=(10, 30))
    assert np.isfinite(zoo.GaussianMixture(2, random_state=0).fit(X).score(X))
    with pytest.raises(ValueError, match="singular; raise reg_covar"):
        zoo.GaussianMixture(2, reg_covar=0).fit(X)


def test_samples_have_the_fitted_moments(iris):
    model = zoo.GaussianMixture(2, random_state=0).fit(iris.X)
    X, components = model.sample(20_000)
    assert_allclose(np.bincount(components) / 20_000, model.weights_, atol=0.015)
    assert_allclose(X[components == 1].mean(axis=0), model.means_[1], atol=0.03)
    assert_allclose(np.cov(X[components == 1].T), model.covariances_[1], atol=0.035)


def test_svi_on_minibatches_reaches_ems_likelihood():
    X = blobs(2000)
    svi = zoo.GaussianMixture(3, method="svi", batch_size=200, init="random", random_state=0).fit(X)
    em = zoo.GaussianMixture(3, init=svi.predict_proba(X)).fit(X)  # a random start may lead to any optimum
    assert svi.score(X) == pytest.approx(em.score(X), abs=0.01)


@pytest.mark.thorough
def test_nuts_matches_the_normal_wishart_posterior():
    X = np.random.default_rng(0).normal(size=(15, 2)) @ [[1, 0.6], [0, 0.5]]
    model = zoo.GaussianMixture(method="nuts", reg_covar=0, max_iter=500, burn_in=100, random_state=0).fit(X)
    exact = stats.invwishart(4 + 15, np.diag(X.var(axis=0)) + 15 * np.cov(X.T, bias=True))
    assert (abs(model.covariances_[0] - exact.mean()) < 4 * np.sqrt(exact.var() / 100)).all()  # of 400 draws
    low, high = model.interval("means", 0.9)
    assert_allclose((high - low)[0], 2 * 1.645 * np.sqrt(np.diag(exact.mean()) / 15), rtol=0.25)
