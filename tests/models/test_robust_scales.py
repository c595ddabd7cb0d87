"""Gross outliers, far groups and float32, in every model for real columns."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyro.ops.indexing import Vindex
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import zoo

SHORT = {"init": "kmeans", "random_state": 0}
BULK = slice(3, None)  # the rows that have no outlier

# Each has room for two groups and, unless its tails can hold them, one component for the outliers.
MODELS = {
    "student": zoo.StudentTMixture(2, **SHORT),
    "student, tied": zoo.StudentTMixture(2, covariance_type="tied", **SHORT),
    "gaussian": zoo.GaussianMixture(3, **SHORT),
    "noise": zoo.GaussianMixture(2, noise=True, **SHORT),
    "variational": zoo.GaussianMixture(3, method="variational", **SHORT),
    "gibbs": zoo.GaussianMixture(3, method="gibbs", max_iter=20, **SHORT),
    "factors": zoo.MixtureOfFactorAnalyzers(3, max_iter=20, tol=0, **SHORT),
    "naive bayes": zoo.NaiveBayesMixture(3, random_state=0),
    "mmnb": zoo.MMNB(3, max_iter=5, tol=0, n_init=1, **SHORT),
    "tree": zoo.HierarchicalGaussianClustering(),
    "refractionation": zoo.Refractionation(fraction_size=100, random_state=0),
}


def two_groups():
    z = np.arange(200) % 2
    return np.random.default_rng(0).normal(size=(200, 3)) + np.outer(z, [8, 8, 8]), z


def with_outliers(where):
    X, z = two_groups()
    if where == "a cell":
        X[0, 0] = 1234.5
    elif where == "a row":
        X[0] = 1e12
    else:
        X[[0, 1, 2], [0, 1, 2]] = 1e7, -1e7, 1e12
    return X, z


@pytest.mark.filterwarnings("ignore:The fit is degenerate")  # an outlier may have a component to itself
@pytest.mark.filterwarnings("error:Components")
@pytest.mark.parametrize("where", ["a cell", "a row", "three columns"])
@pytest.mark.parametrize("name", MODELS)
def test_outliers_do_not_hide_the_groups(name, where):
    X, z = with_outliers(where)
    labels = clone(MODELS[name]).fit(X).predict(X)
    assert adjusted_rand_score(z[BULK], labels[BULK]) > 0.97


@pytest.mark.filterwarnings("ignore")
def test_an_outlier_in_the_first_row_costs_the_means_no_digits():
    X, z = two_groups()
    X[0, 0] = 1e30
    means = zoo.GaussianMixture(3, **SHORT).fit(X).means_
    assert_allclose(means[0], X[z == 1].mean(axis=0))


@pytest.mark.parametrize("name", ["naive bayes", "tree"])
def test_many_scattered_outliers_do_not_hide_the_groups(name):
    X, z = two_groups()
    X[:15, 0] = np.random.default_rng(0).uniform(1e5, 1e6, 15)
    assert adjusted_rand_score(z[15:], clone(MODELS[name]).fit(X).labels_[15:]) > 0.97


def test_an_outlier_does_not_spoil_a_classifier():
    X, z = with_outliers("three columns")
    model = zoo.DMMNB(max_iter=5, tol=0, n_init=1, random_state=0).fit(X, z)
    assert_array_equal(model.predict(X)[BULK], z[BULK])


@pytest.mark.parametrize("outlier", [1e3, 1e6, -1e12])
def test_the_student_scale_is_the_maximum_likelihood_one(outlier):
    x = np.random.default_rng(0).standard_t(4, (200, 1))
    x[0] = outlier
    model = zoo.StudentTMixture(1, degrees_of_freedom=4, tol=1e-10).fit(x)
    _, centre, scale = stats.t.fit(x[:, 0], fdf=4, loc=0, scale=1)
    assert_allclose([model.means_.item(), model.scales_.item() ** 0.5], [centre, scale], atol=1e-3)


@pytest.mark.parametrize("n_far", [20, 100])
def test_student_groups_stay_narrow_however_far_apart(n_far):
    x = np.random.default_rng(0).normal(size=(200, 1))
    x[:n_far] += 1e5
    model = zoo.StudentTMixture(2, **SHORT).fit(x)
    assert_allclose(np.sort(model.means_.ravel()), [0, 1e5], atol=0.5)
    assert_allclose(model.scales_.ravel() ** 0.5, 1, atol=0.3)


def test_a_small_far_group_does_not_hide_the_others():
    X, z = two_groups()
    X[:15] += 1e5
    z[:15] = 2
    assert adjusted_rand_score(z, zoo.NaiveBayesMixture(3, random_state=0).fit(X).labels_) > 0.97


def test_the_priors_are_those_of_the_data_without_its_outliers():
    X = with_outliers("three columns")[0]
    blanked = np.where(np.abs(X) > 100, np.nan, X)
    spoilt, clean = (zoo.GaussianMixture(1).fit(each) for each in (X, blanked))
    assert_allclose(spoilt.mean_prior_, np.nanmean(blanked, axis=0))
    assert_allclose(spoilt.reg_covar_, clean.reg_covar_)
    assert_allclose(zoo.NaiveBayesMixture(1).fit(X).column_scales_, np.nanstd(blanked, axis=0))


@pytest.mark.parametrize("name", ["student", "variational", "naive bayes"])
def test_integer_weights_equal_repeated_rows_beside_outliers(name):
    X = with_outliers("a cell")[0]
    if name != "student":
        X[5::7, 1] = np.nan
    copies = np.random.default_rng(1).integers(1, 4, len(X))
    weighted = clone(MODELS[name]).fit(X, sample_weight=copies)
    repeated = clone(MODELS[name]).fit(X.repeat(copies, axis=0))
    assert_allclose(weighted.score_samples(X), repeated.score_samples(X), rtol=1e-6)


def test_an_outlier_in_one_shard(tmp_path):
    X, z = with_outliers("a row")
    for number, part in enumerate(np.split(X, 4)):
        np.save(tmp_path / f"{number}.npy", part)
    model = clone(MODELS["naive bayes"]).fit(zoo.Shards(f"{tmp_path}/*.npy"))
    assert adjusted_rand_score(z[BULK], model.labels_[BULK]) > 0.97


class Laplaces(zoo.ProgramMixture):
    method: str = "em"

    def program(self, x):
        centre, scale = x.new_tensor(self.column_means_), x.new_tensor(self.column_scales_)
        weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
        prior = dist.Normal(centre.expand(self.n_components, -1), 3 * scale)
        means = pyro.sample("means", prior.to_event(2))
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("x", dist.Laplace(Vindex(means)[..., z, :], scale / 4).to_event(1), obs=x)


def test_the_scales_that_a_program_reads_leave_out_outliers():
    X, z = with_outliers("a cell")
    model = Laplaces(2, max_iter=3, tol=0, **SHORT).fit(X)
    assert_allclose(model.column_scales_[0], X[1:, 0].std())
    assert adjusted_rand_score(z[BULK], model.labels_[BULK]) > 0.97


IN_FLOAT32 = {
    **{
        name: MODELS[name] for name in ("student", "noise", "gibbs", "factors", "naive bayes", "mmnb", "tree")
    },
    "regression": zoo.RegressionMixture(1, random_state=0),
    "program": Laplaces(2, max_iter=2, tol=0, **SHORT),
}


@pytest.mark.parametrize("name", IN_FLOAT32)
def test_unix_times_keep_their_digits_in_float32(name, tmp_path):
    X = two_groups()[0] + [1.7e9, 0, -1e9]
    double = clone(IN_FLOAT32[name]).fit(X)
    with pytest.warns(UserWarning, match="'x0', 'x2' have values that are too large .* in float32"):
        model = clone(double).set_params(dtype="float32").fit(X)
    if name != "program":  # which is not registered
        model.save(tmp_path / "model.zoo")
        model = zoo.load(tmp_path / "model.zoo")

    assert_array_equal(model.score_samples(X), double.score_samples(X))
    options = {"random_state": 0} | ({"given": X} if name == "regression" else {})
    assert_array_equal(model.sample(200, **options)[0], double.sample(200, **options)[0])
    if name in ("factors", "naive bayes", "mmnb"):
        X[0, 0] = np.nan
        assert_array_equal(model.impute(X), double.impute(X))


@pytest.mark.filterwarnings("error")
def test_ordinary_data_stays_in_float32_even_after_a_fit_that_could_not():
    X = two_groups()[0]
    model = zoo.NaiveBayesMixture(2, dtype="float32", **SHORT)
    with pytest.warns(UserWarning, match="float32"):
        model.fit(X + 1e9)
    assert model.fit(X + 2010).predict_proba(X + 2010).dtype == np.float32


def test_a_program_for_counts_stays_in_float32():
    counts = np.random.default_rng(0).poisson(2, (30, 8))
    model = zoo.CorrelatedTopicModel(2, dtype="float32", max_iter=2, tol=0, **SHORT).fit(counts)
    assert model.components_.dtype == np.float32
