"""The published tables of a Gaussian mixture that has a noise component."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import entr

import zoo

RNG = np.random.default_rng(0)
CLASSES = np.repeat([0, 1, 2], [300, 200, 100])
POINTS = np.r_[RNG.normal(0, 1, (300, 2)), RNG.normal(4, 1, (200, 2)), RNG.uniform(-6, 10, (100, 2))]
X = pd.DataFrame(POINTS, columns=["u", "v"])
INCOME = pd.Series(RNG.normal(2.0 * CLASSES), name="income")


def noisy(n_components, covariance_type="diag"):
    return zoo.GaussianMixture(n_components, noise=True, covariance_type=covariance_type, random_state=0)


@pytest.fixture(scope="module")
def fit():
    return noisy(2).fit(X)


@pytest.mark.parametrize(("size", "family"), [(1, "diag"), (2, "spherical"), (2, "tied"), (2, "VEI")])
def test_the_measures_of_fit_are_their_definitions(size, family):
    model = noisy(size, family).fit(X)
    row, entropy = zoo.fit_table(model, X).loc[size], entr(model.predict_proba(X)).sum()
    plain = zoo.GaussianMixture(size, covariance_type=family, n_init=1).fit(X)
    assert row["parameters"] == plain.n_parameters_ + 2
    assert row["entropy"] == pytest.approx(1 - entropy / len(X) / np.log(size + 1))
    assert model.icl(X) == pytest.approx(row["bic"] + 2 * entropy)
    assert row[["smallest_class", "noise"]].tolist() == [model.weights_[:-1].min(), model.weights_[-1]]


def test_the_residuals_are_those_of_the_groups(fit):
    standard = (POINTS[:, None] - fit.means_[:2]) / np.sqrt(fit.covariances_[:2])
    shares = fit.predict_proba(X)[:, :2]
    expected = (shares * standard.prod(axis=2)).sum() ** 2 / shares.sum()
    assert zoo.bivariate_residuals(fit, X)["residual"].item() == pytest.approx(expected)
    weights = np.random.default_rng(1).uniform(0.5, 1.5, len(X))
    assert 0.8 < zoo.bivariate_residuals(fit, X, sample_weight=weights)["design_effect"].item() < 1.4


@pytest.mark.parametrize("correction", ["bch", "ml"])
def test_three_steps_recover_the_mean_of_the_noise(fit, correction):
    found = zoo.three_step(fit, X, outcomes=INCOME, correction=correction)
    means = found.outcomes.loc["income"]
    assert means.index.tolist() == [0, 1, "noise"]
    assert (abs(means["estimate"] - [0, 2, 4]) < 3 * means["standard_error"]).all()
    assert found.tests.loc["income"].index.tolist() == ["all", "0 and 1", "0 and noise", "1 and noise"]


def test_the_noise_can_be_the_reference(fit):
    usual, against_noise = (zoo.three_step(fit, X, covariates=INCOME, reference=k).covariates for k in (0, 2))
    assert_allclose(against_noise.loc[0, "estimate"], -usual.loc["noise", "estimate"], rtol=1e-4)


@pytest.mark.filterwarnings("error")
def test_three_steps_leave_out_an_empty_noise_and_warn_of_a_tiny_one():
    clean = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (500, 2, 3)).sum(axis=2))
    clean += 8.0 * CLASSES[:500, None]
    with pytest.warns(UserWarning, match="No row is assigned to the noise"):
        found = zoo.three_step(noisy(2).fit(clean), clean, outcomes=INCOME[:500])
    assert_allclose(found.outcomes["estimate"], INCOME.groupby(CLASSES).mean()[:2], atol=0.01)
    clean.iloc[:2] = [[30, -30], [-30, 30]]
    with pytest.warns(UserWarning, match="'noise' is assigned only 2 "):
        zoo.three_step(noisy(2).fit(clean), clean, outcomes=INCOME[:500])


def test_the_number_of_components_leaves_out_the_noise(fit):
    test = zoo.likelihood_ratio_test(fit.unfitted(n_init=1), X, n_replicates=2)
    assert repr(test).startswith("2 components against 1")
    assert test.replicates.max() < 30 < test.statistic
    assert zoo.compare(fit.unfitted(n_init=1), X, methods="em").table["components"].item() == 2


def test_the_command_names_the_noise(run):
    X.assign(income=INCOME).to_csv("points.csv", index=False)
    line = "tables gaussian-mixture points.csv -k 1-2 --set noise=True --set covariance_type=diag"
    found = json.loads(run(f"{line} --outcome income --json --html page.html").out)
    assert found["components"] == 2
    assert [row["component"] for row in found["outcomes"]] == [0, 1, "noise"]
    assert "component 2 is the noise" in Path("page.html").read_text()


def test_one_group_and_noise_are_reported_as_two_classes():
    model = noisy(1).fit(X)
    assert "Average probability" in zoo.report(model, X)
    labels = zoo.plots.profiles(model, X, CLASSES).get_xticklabels()
    assert [label.get_text() for label in labels] == ["0", "noise"]
