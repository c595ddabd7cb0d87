import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from scipy.special import entr

import zoo
from inference.mixture.patterns import cells_of
from tests.evaluation.surveys import ITEMS, as_frequencies, fitted, oversampled, survey
from zoo.evaluation.publishing import ratio_test
from zoo.evaluation.publishing.study import Study


def classes(n_components):
    return zoo.NaiveBayesMixture(
        n_components, families="categorical", smoothing=0, init="random", n_init=20, random_state=0
    )


@pytest.mark.parametrize(
    ("name", "log_likelihoods", "degrees"),
    [("values", {1: -543.6498, 2: -504.4677}, [11, 6]), ("gss82", {2: -2783.268, 3: -2754.545}, [22, 15])],
)
def test_the_standard_surveys_have_their_published_fit(beside_data, name, log_likelihoods, degrees):
    X = pd.read_csv(beside_data(f"surveys/{name}.csv"))
    table, counts, published = (
        zoo.fit_table(map(classes, log_likelihoods), X),
        X.value_counts(),
        np.array([*log_likelihoods.values()]),
    )
    np.testing.assert_allclose(table["log_likelihood"], published, atol=0.005)
    np.testing.assert_allclose(
        table["g_squared"], 2 * (counts @ np.log(counts / len(X)) - published), atol=0.01
    )
    assert table["degrees_of_freedom"].tolist() == degrees


def test_the_measures_are_their_definitions():
    X = survey(500, 0)[ITEMS]
    model = fitted(X)
    row, memberships = zoo.fit_table(model, X).loc[2], model.predict_proba(X)
    cells = pd.DataFrame(itertools.product([0.0, 1.0], repeat=6), columns=ITEMS)
    observed = X.value_counts().reindex(pd.MultiIndex.from_frame(cells), fill_value=0).to_numpy()
    expected = 500 * np.exp(model.score_samples(cells))
    g_test = stats.power_divergence(observed, expected, ddof=13, lambda_="log-likelihood")
    assert row[["g_squared", "g_squared_p"]].tolist() == pytest.approx(list(g_test))
    assert row["chi_squared"] == pytest.approx(stats.chisquare(observed, expected)[0])
    assert row[["aic", "bic"]].tolist() == pytest.approx([model.aic(X), model.bic(X)])
    assert row["sabic"] == pytest.approx(model.bic(X) + 13 * np.log(502 / 24 / 500))
    assert row["entropy"] == pytest.approx(1 - entr(memberships).sum() / 500 / np.log(2))
    assert row["smallest_class"] == model.weights_.min()
    averages = pd.DataFrame(memberships).groupby(model.predict(X)).mean()
    np.testing.assert_allclose(zoo.classification_table(model, X)[[0, 1]], averages)
    errors = memberships.T @ np.eye(2)[model.predict(X)] / memberships.sum(axis=0)[:, None]
    np.testing.assert_allclose(zoo.classification_table(model, X, given="component")[[0, 1]], errors)


def test_with_one_component_the_residuals_are_the_usual_statistics():
    frame = survey(300, 0)
    X = pd.DataFrame(
        {"x": (frame.a + frame.b).astype(str), "y": frame.c.astype(str), "u": frame.age, "v": frame.income}
    )
    found = zoo.bivariate_residuals(zoo.NaiveBayesMixture(smoothing=0).fit(X), X)["residual"]
    assert found["x", "y"] == pytest.approx(stats.chi2_contingency(pd.crosstab(X.x, X.y))[0] / 2)
    assert found["u", "v"] == pytest.approx(300 * X.u.corr(X.v) ** 2)
    assert found["y", "u"] == pytest.approx(300 * frame.c.corr(X.u) ** 2)


def test_the_residuals_find_the_pair_that_depends_despite_gaps():
    X, rng = survey(2000, 0)[ITEMS], np.random.default_rng(1)
    X["b"] = X["b"].mask(rng.random(2000) < 0.2, X["e"])
    X = X.mask(rng.random(X.shape) < 0.1)
    found = zoo.bivariate_residuals(model := fitted(X), X)["residual"]
    assert found.index[0] == ("b", "e")
    assert found.iloc[0] > 4 > found.median()
    assert "g_squared_p" not in zoo.fit_table(model, X)


def test_weights_reach_every_table():
    X = survey(400, 0)[ITEMS]
    model, (table, counts) = fitted(X), as_frequencies(X)
    asked, weights = oversampled(X, 0)
    for function in (zoo.fit_table, zoo.classification_table, zoo.bivariate_residuals):
        pd.testing.assert_frame_equal(function(model, X), function(model, table, sample_weight=counts))
        pd.testing.assert_frame_equal(
            *(function(model, asked, sample_weight=scale * weights) for scale in (1, 0.01))
        )


def test_measures_without_a_meaning_are_left_out(iris):
    model = zoo.GaussianMixture(2, random_state=0).fit(iris.X)
    assert not {"g_squared", "largest_residual"} & set(zoo.fit_table(model, iris.X))
    with pytest.raises(ValueError, match="does not assume"):
        zoo.bivariate_residuals(model, iris.X)


def test_the_test_finds_three_classes_of_carcinoma(beside_data):
    X = pd.read_csv(beside_data("surveys/carcinoma.csv"))
    table = zoo.fit_table(map(classes, (2, 3, 4)), X, n_replicates=99)
    assert table.loc[3, "blrt_statistic"] == pytest.approx(2 * (317.2568 - 293.705), abs=0.01)
    assert table.loc[3, "blrt_p"] == 0.01
    assert table.loc[4, "blrt_p"] > 0.05


@pytest.mark.thorough
def test_p_values_are_uniform_when_the_smaller_model_is_true():
    model, p_values = zoo.BernoulliMixture(2, init="random", n_init=20), []
    for seed in range(25):
        X = (np.random.default_rng(seed).random((200, 4)) < 0.4).astype(int)
        p_values.append(zoo.likelihood_ratio_test(model, X, n_replicates=19, random_state=seed).p_value)
    assert abs(np.mean(p_values) - 0.525) < 3 * np.sqrt(1 / 12 / len(p_values))


@pytest.mark.thorough
def test_the_samples_statistics_are_those_of_ordinary_fits():
    X, generator = survey(300, 0)[ITEMS], torch.Generator().manual_seed(0)
    smaller, larger = (Study.of(zoo.BernoulliMixture(k, random_state=0).fit(X), X) for k in (2, 3))
    rows = ratio_test.simulated(smaller, 8, generator)
    ours = ratio_test._together(smaller, larger, smaller.model.likelihood().emission, rows, 20, generator)
    thorough = zoo.BernoulliMixture(init="random", n_init=40, random_state=0)
    theirs = [
        600 * np.diff([thorough.unfitted(n_components=k).fit(sample).score(sample) for k in (2, 3)])[0]
        for sample in cells_of(rows).numpy().reshape(8, 300, 6)
    ]
    assert ours.min() > 0
    assert np.median(np.abs(ours - theirs)) < 0.02
    assert ours.mean() > 0.98 * np.mean(theirs)


def test_samples_keep_the_gaps_the_lengths_and_the_inputs(counts, iris):
    def sample(model, X):
        study = Study.of(model.fit(X), X)
        return cells_of(ratio_test.simulated(study, 1, torch.Generator())).numpy()

    gappy = iris.X.mask(np.random.default_rng(0).random(iris.X.shape) < 0.1)
    for model in (zoo.GaussianMixture(), zoo.NaiveBayesMixture()):
        np.testing.assert_array_equal(np.isnan(sample(model, gappy)), gappy.isna())
    np.testing.assert_array_equal(sample(zoo.MultinomialMixture(), counts).sum(axis=1), counts.sum(axis=1))
    same = sample(zoo.RegressionMixture(), iris.X) == iris.X
    assert same.mean().tolist() == [1, 1, 1, 0]


def test_gaussians_are_tested_one_sample_at_a_time(iris):
    test = zoo.likelihood_ratio_test(zoo.GaussianMixture(2, covariance_type="tied"), iris.X, n_replicates=9)
    assert test.statistic == pytest.approx(300 * (test.larger_.score(iris.X) - test.smaller_.score(iris.X)))
    assert test.p_value == 0.1
    assert 0 < test.replicates.mean() < 20


def test_the_test_is_refused_where_it_does_not_hold():
    X, weights = oversampled(survey(200, 0)[ITEMS], 0)
    with pytest.raises(ValueError, match="survey weights"):
        zoo.likelihood_ratio_test(zoo.BernoulliMixture(2), X, sample_weight=weights)
    with pytest.raises(ValueError, match="at least 2"):
        zoo.likelihood_ratio_test(zoo.BernoulliMixture(1), X)
    with pytest.raises(ValueError, match="differ only in n_components"):
        zoo.fit_table([zoo.BernoulliMixture(1), zoo.BernoulliMixture(2, smoothing=1)], X, n_replicates=9)


@pytest.mark.thorough
def test_samples_follow_each_rows_covariates():
    X = survey(1500, 0)[[*ITEMS, "age"]]
    model = zoo.BernoulliMixture(2, covariates=["age"], random_state=0).fit(X)
    sample = cells_of(ratio_test.simulated(Study.of(model, X), 1, torch.Generator())).sum(1)
    assert np.corrcoef(sample, X.age)[0, 1] == pytest.approx(X[ITEMS].sum(axis=1).corr(X.age), abs=0.1)
    assert "g_squared" not in zoo.fit_table(model, X)
    assert zoo.likelihood_ratio_test(model, X[:200], n_replicates=2).p_value == 1 / 3
