import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import adjusted_rand_score as ari

import zoo


def scattered(n_strays, reach, seed=0):
    rng, z = np.random.default_rng(seed), np.repeat([0, 1, 2], [200, 150, 100])
    X = np.array([[0, 0], [9, 0], [0, 9]])[z] + rng.normal(size=(len(z), 2))
    return np.r_[X, rng.uniform(-reach, reach, (n_strays, 2))], np.r_[z, [-1] * n_strays]


@pytest.fixture(scope="module")
def fit():
    return zoo.GaussianMixture(3, noise=True, random_state=0).fit(scattered(60, 40)[0])


@pytest.mark.parametrize(("n_strays", "reach"), [(0, 0), (1, 1e4), (8, 300), (60, 40), (400, 40)])
@pytest.mark.parametrize("covariance_type", ["full", "EEI"])
def test_the_groups_are_found_among_any_number_of_strays(n_strays, reach, covariance_type):
    X, z = scattered(n_strays, reach, seed=n_strays)
    model = zoo.GaussianMixture(3, covariance_type=covariance_type, noise=True, random_state=0).fit(X)
    assert (model.labels_ == z).mean() > 0.96
    assert_allclose(model.means_[:3], [[0, 0], [9, 0], [0, 9]], atol=0.35)
    assert model.weights_[-1] == pytest.approx(n_strays / len(X), abs=0.02)


def test_the_density_is_the_gaussians_plus_a_constant(fit):
    X = scattered(60, 40)[0]
    new = np.array([[1.0, 2.0], [20.0, 20.0], [500.0, 0.0]])
    parts = [stats.multivariate_normal(fit.means_[k], fit.covariances_[k]).pdf(new) for k in range(3)]
    expected = fit.weights_ @ np.array([*parts, np.full(3, 1 / np.ptp(X, axis=0).prod())])
    assert_allclose(fit.score_samples(new), np.log(expected))
    assert_array_equal(fit.predict(new), [0, -1, -1])
    assert fit.n_parameters_ == 3 + 3 * 5 + 1  # the weights, the Gaussians, and the box's volume


def test_it_is_saved_sampled_described_and_continued(fit, tmp_path):
    X = scattered(60, 40)[0]
    fit.save(tmp_path / "noisy.zoo")
    again = zoo.load(tmp_path / "noisy.zoo")
    assert_array_equal(again.predict_proba(X), fit.predict_proba(X))
    rows, labels = again.sample(3000, random_state=0)
    assert_allclose(rows[labels == -1].var(0), fit.covariances_[-1].diagonal(), rtol=0.15)
    assert (again.partial_fit(X).predict(rows) == labels).mean() > 0.97
    assert "noise" in fit.summary()
    assert "noise" in zoo.report(fit, X)


def test_select_counts_the_groups_alone():
    X, z = scattered(40, 40)
    found = zoo.select(
        zoo.GaussianMixture(noise=True), X, covariance_type=["EII", "VVV"], n_components=range(1, 7)
    )
    assert found.best_.n_components == 3
    assert ari(z, found.best_.labels_) > 0.95


def test_gaps_are_integrated_out_and_the_kernel_answers_to_the_program():
    X = scattered(30, 30)[0][::2]
    X[np.random.default_rng(0).random(X.shape) < 0.05] = np.nan
    model = zoo.GaussianMixture(3, noise=True, random_state=0).fit(X)
    assert not np.isnan(model.impute(X)).any()
    assert (report := zoo.validate(model, X)).passed, report


def test_nuts_gives_the_noise_an_interval():
    X = scattered(60, 40)[0][::3]
    model = zoo.GaussianMixture(
        3, covariance_type="EII", noise=True, method="nuts", max_iter=60, random_state=0
    )
    low, high = model.fit(X).interval("weights", 0.99)
    assert low[-1] < 20 / 170 < high[-1]


@pytest.mark.parametrize(
    "settings", [{"method": "gibbs"}, {"covariates": 0}, {"use_labels": True}, {"noise": "yes"}], ids=str
)
def test_what_cannot_go_with_it_is_refused(settings):
    with pytest.raises(ValueError, match="noise"):
        zoo.GaussianMixture(4, **{"noise": True} | settings).fit(*scattered(5, 20))


def test_the_command_labels_the_noise_as_python_does(fit, run):
    fit.save("noisy.zoo")
    Path("new.csv").write_text("0.5,0.1\n30.5,30.5\n")
    table = pd.read_csv(io.StringIO(run("predict noisy.zoo new.csv").out))
    assert table["component"].tolist() == [0, -1]
    assert table.columns[-1] == "p_-1"


def test_the_noise_is_named_and_its_box_is_not_shown_as_a_mean(fit):
    X, lines = scattered(60, 40)[0], fit.summary().splitlines()
    assert "3 components and noise" in lines[0]
    assert lines[-1].split() == ["noise", f"{fit.weights_[-1]:.4g}"]
    assert zoo.classification_table(fit, X).index.tolist() == [0, 1, 2, "noise"]
    assert zoo.plots.memberships(fit, X).get_legend().get_texts()[-1].get_text() == "noise"


def test_far_strays_do_not_squeeze_the_groups_out_of_the_figures():
    X = scattered(8, 3000)[0]
    model = zoo.GaussianMixture(3, noise=True, random_state=0).fit(X)
    assert np.ptp(zoo.plots.clusters(model, X).get_xlim()) < 50
    shown = zoo.plots.profiles(model, X).collections[0].get_array().reshape(2, 3)
    groups = X[:-8]
    assert_allclose(shown.T, (model.means_[:3] - groups.mean(0)) / groups.std(0), atol=0.02)
