import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.metrics import adjusted_rand_score

import zoo

TYPES = ["full", "tied", "diag"]


def heavy_clusters(seed, size=300):
    rng, z = np.random.default_rng(seed), np.arange(3 * size) // size
    noise = rng.normal(size=(len(z), 2)) / np.sqrt(rng.chisquare(3, (len(z), 1)) / 3)
    return np.array([[0, 0], [8, 0], [0, 8]])[z] + noise, z


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.thorough
def test_bic_finds_three_heavy_tailed_clusters_where_gaussians_need_more(seed):
    (X, z), grid = heavy_clusters(seed), {"n_components": range(2, 6)}
    best = zoo.select(zoo.StudentTMixture(), X, **grid).best_
    assert best.n_components == 3
    assert adjusted_rand_score(z, best.labels_) > 0.9
    assert zoo.select(zoo.GaussianMixture(), X, covariance_type="full", **grid).best_.n_components > 3


@pytest.mark.parametrize("degrees", ["auto", 5])
@pytest.mark.parametrize(("covariance_type", "n_scales"), list(zip(TYPES, [9, 3, 6], strict=True)))
@pytest.mark.thorough
def test_scores_are_scipys_and_the_kernel_is_the_programs(covariance_type, n_scales, degrees):
    X = heavy_clusters(0, 60)[0]
    model = zoo.StudentTMixture(
        3, covariance_type=covariance_type, degrees_of_freedom=degrees, random_state=0
    ).fit(X)
    each = zip(model.means_, model.scales_, model.degrees_of_freedom_, strict=True)
    parts = [stats.multivariate_t(*parameters).logpdf(X) for parameters in each]
    assert_allclose(model.score_samples(X), special.logsumexp(parts, 0, model.weights_[:, None]))
    assert model.n_parameters_ == 2 + 6 + n_scales + 3 * (degrees == "auto")
    report = zoo.validate(model, X)
    assert report.passed, report


def test_one_component_is_close_to_the_maximum_of_the_likelihood():
    x = stats.t(4, 2, 3).rvs(3000, random_state=0)
    model = zoo.StudentTMixture(1, tol=1e-10).fit(x[:, None])
    best = optimize.minimize(lambda p: -stats.t(*p).logpdf(x).sum(), [4, 2, 3], method="Nelder-Mead").x
    assert_allclose(
        [model.degrees_of_freedom_[0], model.means_[0, 0], model.scales_[0, 0, 0] ** 0.5], best, rtol=0.01
    )


def test_wild_rows_do_not_move_the_centres_or_take_a_component():
    X, z = heavy_clusters(0)
    X[::100] *= 300
    model = zoo.StudentTMixture(3, random_state=0).fit(X)
    assert adjusted_rand_score(z, model.labels_) > 0.85
    assert_allclose(np.sort(model.means_.sum(axis=1)), [0, 8, 8], atol=0.4)


@pytest.mark.parametrize(
    "settings", [{"covariance_type": "VVV"}, {"degrees_of_freedom": 0}, {"reg_scale": -1}]
)
def test_a_wrong_argument_is_named(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))} must be"):
        zoo.StudentTMixture(**settings).fit([[0.0], [1.0]])


@pytest.mark.thorough
def test_a_component_that_collapses_on_tied_values_does_not_win(iris):
    """Twenty-nine flowers have petals 0.2 wide."""
    tied = (iris.X["petal_width"] == 0.2) + 2 * (iris.X["petal_length"] > 2.5)
    with pytest.warns(UserWarning, match="degenerate: component 1 has collapsed"):
        zoo.StudentTMixture(3, init=tied).fit(iris.X)
    assert zoo.select(zoo.StudentTMixture(), iris.X, n_components=range(1, 6)).best_.n_components == 2


def test_a_gap_is_refused_with_the_name_of_a_model_that_takes_it():
    X = np.random.default_rng(0).normal(size=(30, 2))
    X[4, 1] = np.nan
    with pytest.raises(ValueError, match="GaussianMixture with noise=True: row 4, column 'x1'"):
        zoo.StudentTMixture(2).fit(X)
