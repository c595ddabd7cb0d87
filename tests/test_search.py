"""What a fit finds at its defaults, and what it says of itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score as ari

import zoo
from zoo import testing
from zoo.fitting.search.leader import Leader


def groups(centres, size, seed=0):
    centres = np.asarray(centres, dtype=float)
    z = np.repeat(np.arange(len(centres)), size)
    return centres[z] + np.random.default_rng(seed).normal(size=(len(z), centres.shape[1])), z


def with_strays(strays):
    X, z = groups([[0, 0], [9, 0], [0, 9]], 120)
    return np.r_[X, strays], z


@pytest.mark.parametrize("settings", [{}, {"init": "kmeans"}, {"method": "variational"}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_groups_in_one_column_are_found_beside_noise(settings, seed):
    X, z = groups(np.outer(12 * np.arange(4), np.eye(5)[2]), 100, seed)
    X *= [1e3, 1, 1e-2, 5, 1]
    assert ari(z, zoo.GaussianMixture(4, random_state=seed, **settings).fit(X).labels_) > 0.99


@pytest.mark.parametrize("seed", range(2))
def test_many_groups_on_a_spiral_are_all_found(seed):
    turns = 3 * np.sqrt(np.arange(2, 72))
    X, z = groups(6 * turns[:, None] * np.c_[np.cos(turns), np.sin(turns)], 60, seed)
    assert ari(z, zoo.GaussianMixture(70, random_state=seed).fit(X).labels_) > 0.995


@pytest.mark.parametrize("seed", range(2))
def test_long_groups_side_by_side_are_not_cut_across(seed):
    X, z = groups(np.outer(8 * np.arange(3), [0, 1]), 200, seed)
    X = X @ [[30, 30], [1, -1]]
    assert ari(z, zoo.GaussianMixture(3, random_state=seed).fit(X).labels_) > 0.99


def test_a_small_group_among_large_ones_is_found_in_a_large_sample():
    X, z = groups([[0, 0, 0], [8, 0, 0], [0, 8, 0], [0, 0, 12]], [20_000, 15_000, 10_000, 60])
    assert ari(z, zoo.GaussianMixture(4, random_state=0).fit(X).labels_) > 0.999


@pytest.mark.parametrize(
    ("name", "n_classes", "published"),
    [
        ("carcinoma", 2, -317.2568),
        ("carcinoma", 3, -293.705),
        ("carcinoma", 4, -289.2858),
        ("values", 2, -504.4677),
        ("values", 3, -503.3011),
        ("gss82", 2, -2783.268),
        ("gss82", 3, -2754.545),
        ("gss82", 4, -2746.621),
        ("election", 2, -17344.92),
        ("election", 3, -16714.66),
    ],
)
def test_latent_classes_reach_the_published_optimum(beside_data, name, n_classes, published):
    X = pd.read_csv(beside_data(f"surveys/{name}.csv")).iloc[:, :12].dropna()
    for seed in range(3):
        fit = zoo.NaiveBayesMixture(n_classes, smoothing=0, random_state=seed).fit(X)
        assert fit.objective_ == pytest.approx(published, abs=0.01)


def test_a_few_rows_that_lie_flat_do_not_win(iris):
    for seed in range(5):
        assert ari(iris.y, zoo.GaussianMixture(3, random_state=seed).fit(iris.X).labels_) > 0.9


def test_with_fewer_rows_than_parameters_the_real_groups_are_kept():
    wine = zoo.datasets.load("wine")
    for seed in range(3):
        assert ari(wine.y, zoo.GaussianMixture(3, random_state=seed).fit(wine.X).labels_) > 0.8


@pytest.mark.parametrize("settings", [{}, {"n_init": 20}], ids=str)
def test_a_sound_fit_beats_a_collapsed_one(settings):
    X = groups([[3] * 5, [4.5, 4.5, 2, 2, 3], [1.5, 2, 4, 4.5, 3]], 150)[0].round().clip(1, 5)
    model = zoo.GaussianMixture(4, covariance_type="diag", random_state=0, **settings)
    assert not model.fit(X).degenerate_
    with pytest.warns(UserWarning, match="degenerate"):
        collapsed = model.unfitted(init=np.where(X[:, 0] == 5, 3, model.labels_ % 3), n_init=1).fit(X)
    assert collapsed.objective_ > model.objective_
    assert "Degenerate" in collapsed.summary()


@pytest.mark.parametrize("strays", [[[90, 0]], [[-200, 40], [70, 70], [0, -55]]], ids=len)
def test_select_survives_stray_rows(strays):
    X, z = with_strays(strays)
    found = zoo.select(zoo.GaussianMixture(), X, covariance_type=["EII", "EEE", "VVV"])
    assert ari(z, found.best_.labels_[: len(z)]) > 0.95


def test_select_marks_its_rough_rows(iris):
    found = zoo.select(
        zoo.GaussianMixture(), iris.X, covariance_type=["EII", "VVV"], n_components=range(1, 7)
    )
    table = found.table
    assert table["rough"].any()
    assert not table["rough"][0]
    assert "rough" in repr(found)
    assert (
        found.best_.get_params() == zoo.GaussianMixture(2, covariance_type="VVV", random_state=0).get_params()
    )
    assert (
        not zoo.select(zoo.GaussianMixture(), iris.X, covariance_type="EII", n_components=[2, 3])
        .table["rough"]
        .any()
    )


@pytest.mark.parametrize(
    "settings", [{}, {"n_init": 4}, {"method": "variational"}, {"dtype": "float32"}], ids=str
)
def test_one_optimum_has_one_numbering(settings):
    X = groups([[20, 0], [0, 0], [10, 5], [10, -9]], [80, 80, 80, 130])[0]
    for seed in range(4):
        fit = zoo.GaussianMixture(4, random_state=seed, **settings).fit(X)
        assert_allclose(fit.means_[:, 0], [10, 0, 10, 20], atol=0.5)
        assert_allclose(fit.partial_fit(X).means_[:, 0], [10, 0, 10, 20], atol=0.5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        zoo.PoissonMixture(),
        zoo.StudentTMixture(),
        zoo.LDA(),
        zoo.MMNB(),
        zoo.NaiveBayesMixture(method="variational"),
        zoo.BernoulliMixture(method="gibbs"),
    ],
    ids=repr,
)
def test_the_largest_component_comes_first(estimator):
    model, X, y = testing.example(estimator, 300, max_iter=60, tol=None)
    assert (np.diff(np.log(model.fit(X, y).weights_)) < 0.02).all()
    if hasattr(model, "statistics_"):  # from which partial_fit goes on
        before = model.predict_proba(X)
        assert_allclose(model.partial_fit(X).predict_proba(X), before, atol=0.1)


def test_a_start_that_is_given_is_neither_searched_from_nor_renumbered(iris):
    start = np.repeat([2, 0, 1], [20, 30, 100])
    fit = zoo.GaussianMixture(3, covariance_type="spherical", init=start).fit(iris.X)
    assert_array_equal(fit.labels_[50:], 1)
    assert not hasattr(fit, "starts_")


@pytest.mark.parametrize("seed", [150, 160, 192])
def test_a_spare_component_takes_half_of_the_largest(seed):
    """With these seeds one component takes two groups and the edges of their neighbours, so no cut gains."""
    centres = np.repeat(6.0 * np.indices((6, 6)).reshape(2, -1).T, 80, axis=0)
    X = centres + np.random.default_rng(seed).normal(size=centres.shape)
    assert zoo.GaussianMixture(36, random_state=seed).fit(X).weights_.max() < 1.5 / 36


def test_a_rugged_problem_gets_more_attempts_and_an_easy_one_does_not(iris, dataset):
    easy = zoo.GaussianMixture(2, random_state=0).fit(iris.X)
    wdbc = dataset("wdbc").X
    fits = [zoo.GaussianMixture(6, covariance_type="diag", random_state=seed).fit(wdbc) for seed in range(3)]
    assert all(fit.starts_["starts"] > easy.starts_["starts"] for fit in fits)
    assert np.ptp([fit.objective_ for fit in fits]) < 0.1


def test_the_summary_says_how_many_starts_reached_the_best(iris):
    fit = zoo.GaussianMixture(3, n_init=7, init="random", random_state=0).fit(iris.X)
    assert 0 < fit.starts_["at_best"] < 7
    assert f"Of 7 starts, {fit.starts_['at_best']} reached" in fit.summary()
    assert "were run to the end" in zoo.GaussianMixture(3, random_state=0).fit(iris.X).summary()


def test_the_search_sees_weights_as_copies_in_any_order(iris):
    copies = np.random.default_rng(0).integers(1, 4, 150)
    weighted = zoo.GaussianMixture(4, random_state=0).fit(iris.X, sample_weight=copies)
    repeated = zoo.GaussianMixture(4, random_state=0).fit(
        pd.DataFrame(iris.X.loc[iris.X.index.repeat(copies)][::-1])
    )
    assert weighted.starts_ == repeated.starts_
    assert_allclose(weighted.means_, repeated.means_, rtol=1e-6)


def test_ctrl_c_in_the_search_keeps_its_best_run(iris, monkeypatch):
    def interrupt(leader, *_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Leader, "move", interrupt)
    with pytest.raises(zoo.FitInterrupted) as caught:
        zoo.GaussianMixture(3, random_state=0).fit(iris.X[::2])
    assert ari(iris.y[::2], caught.value.estimator.labels_) > 0.5


@pytest.mark.parametrize("method", ["gibbs", "variational"])
@pytest.mark.parametrize(("n_groups", "gap"), [(2, 100), (6, 1e4)])
def test_the_prior_leaves_narrow_groups_narrow(method, n_groups, gap):
    X, z = groups(gap * np.random.default_rng(1).normal(size=(n_groups, 2)), 80)
    fit = zoo.GaussianMixture(
        n_groups, covariance_type="diag", method=method, max_iter=100, random_state=0
    ).fit(X)
    assert ari(z, fit.labels_) == 1
    assert_allclose(fit.covariances_, pd.DataFrame(X).groupby(fit.labels_).var(), rtol=0.1)


def test_gibbs_keeps_the_species_of_iris_apart(iris):
    for seed in range(3):
        fit = zoo.GaussianMixture(3, method="gibbs", max_iter=300, random_state=seed).fit(iris.X)
        assert ari(iris.y, fit.labels_) > 0.85


def test_the_priors_can_be_set():
    X = np.random.default_rng(0).normal(size=(50, 2))
    settings = {
        "mean_prior": [5, -5],
        "mean_precision_prior": 10,
        "covariance_prior": 4,
        "covariance_prior_rows": 20,
    }
    fit = zoo.GaussianMixture(1, method="variational", **settings).fit(X)
    gap = X.mean(0) - [5, -5]
    scatter = 20 * 4 * np.eye(2) + 50 * np.cov(X.T, ddof=0) + 50 * 10 / 60 * np.outer(gap, gap)
    assert_allclose(fit.means_[0], (X.sum(0) + np.array([50, -50])) / 60)
    assert_allclose(fit.covariances_[0], scatter / (50 + 20 + 3))


@pytest.mark.parametrize(
    "settings",
    [
        {"mean_prior": [1, 2]},
        {"covariance_prior": 0},
        {"covariance_prior": "wide"},
        {"covariance_prior_rows": 0},
        {"n_init": "many"},
    ],
    ids=str,
)
def test_a_wrong_setting_is_named(iris, settings):
    with pytest.raises((ValueError, TypeError), match=next(iter(settings))):
        zoo.GaussianMixture(2, **settings).fit(iris.X)


@pytest.mark.parametrize("kind", [zoo.RegressionMixture, zoo.StudentTMixture])
@pytest.mark.thorough
def test_the_search_of_a_declared_model_takes_weights_as_repeats_in_any_order(kind):
    """The shared suite starts these from k-means."""
    model, X, _ = testing.example(kind(), init="search")
    rng = np.random.default_rng(0)
    weights = rng.integers(4, size=len(X))
    repeated = clone(model).fit(X[rng.permutation(np.repeat(np.arange(len(X)), weights))])
    assert model.fit(X, sample_weight=weights).starts_["starts"] > 1
    assert_allclose(model.objective_, repeated.objective_, rtol=1e-8)
    assert_allclose(model.predict_proba(X), repeated.predict_proba(X), atol=1e-6)
