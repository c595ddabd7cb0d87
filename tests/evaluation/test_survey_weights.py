"""The statistics that must allow for survey weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import zoo
from tests.evaluation.weighted_surveys import fitted, weighted_survey


def residuals(X, weights, classes, **settings):
    return zoo.bivariate_residuals(fitted(X, weights, classes, **settings), X, sample_weight=weights)


def assert_uniform(p_values):
    """`p_values` is simulations x pairs. Those of one simulation are not independent."""
    for level in (0.05, 0.5):
        shares = np.mean(np.less(p_values, level), axis=1)
        spread = max(shares.std(ddof=1), np.sqrt(level * (1 - level) / np.shape(p_values)[1]))
        assert abs(shares.mean() - level) < 3 * spread / np.sqrt(len(shares)), (level, shares.mean())


@pytest.mark.parametrize("informative", [False, True])
@pytest.mark.parametrize("items", ["yes/no", "5 levels"])
def test_true_pairs_are_rejected_at_the_level(items, informative):
    surveys = (weighted_survey(items, seed, informative=informative) for seed in range(12))
    assert_uniform([residuals(*survey)["p_value"] for survey in surveys])


def test_numbers_and_missing_values_are_corrected_too():
    p_values = []
    for seed in range(12):
        X, weights, classes = weighted_survey("5 levels", seed)
        rng = np.random.default_rng([seed, 1])
        X = X.iloc[:, :3].assign(**{name: rng.normal(1.5 * classes) for name in "uvw"})
        X = X.mask(rng.random(X.shape) < 0.15)
        p_values.append(residuals(X, weights, classes, families=None)["p_value"])
    assert_uniform(p_values)


@pytest.mark.parametrize("items", ["yes/no", "5 levels"])
def test_a_dependent_pair_is_found(items):
    table = residuals(*weighted_survey(items, 0, n_rows=2000, copied=0.3))
    assert table["p_value"].idxmin() == ("q1", "q2")
    assert table["p_value"].min() < 0.001


@pytest.mark.parametrize("function", [zoo.bivariate_residuals, zoo.fit_table])
def test_the_scale_of_the_weights_does_not_matter(function):
    X, weights, classes = weighted_survey("yes/no", 0)
    model, whole = fitted(X, weights, classes), (1e9 * weights).round()
    expected = function(model, X, sample_weight=weights)
    pd.testing.assert_frame_equal(function(model, X, sample_weight=1e-9 * weights), expected)
    pd.testing.assert_frame_equal(function(model, X, sample_weight=whole, weight_kind="survey"), expected)


def test_equal_weights_have_no_design_effect():
    X, _, classes = weighted_survey("yes/no", 0)
    model, equal = fitted(X, None, classes), np.full(len(X), 0.5)
    weighted = zoo.bivariate_residuals(model, X, sample_weight=equal)
    assert_allclose(weighted["residual"], zoo.bivariate_residuals(model, X)["residual"])
    columns = ["bic", "chi_squared", "largest_residual"]
    assert_allclose(zoo.fit_table(model, X, sample_weight=equal)[columns], zoo.fit_table(model, X)[columns])


def test_pearsons_statistic_averages_its_degrees_of_freedom_and_sees_a_misfit():
    def measures(seed, copied=0.0):
        X, weights, classes = weighted_survey("yes/no", seed, n_rows=2000, copied=copied)
        return zoo.fit_table(fitted(X, weights, classes), X, sample_weight=weights)

    table = pd.concat(map(measures, range(12)))
    assert set(table["degrees_of_freedom"]) == {50}
    assert table["chi_squared"].mean() == pytest.approx(50, abs=3 * np.sqrt(2 * 50 / 12))
    assert table["chi_squared_p"].mean() == pytest.approx(0.5, abs=3 / 12)
    assert "g_squared" not in table
    assert measures(0, copied=0.5)["chi_squared_p"].item() < 0.001


def test_goodness_of_fit_is_withheld_for_a_sparse_table():
    X, weights, classes = weighted_survey("5 levels", 0)
    table = zoo.fit_table(fitted(X, weights, classes), X, sample_weight=weights)
    assert not {"g_squared", "chi_squared", "chi_squared_p"} & set(table)
    assert table["design_effect"].item() == pytest.approx(np.mean(weights**2))


def test_a_pair_that_is_never_seen_together_has_no_residual():
    X, weights, classes = weighted_survey("yes/no", 0, n_rows=300)
    X = X.assign(q0=X["q0"].mask(X.index < 150), q1=X["q1"].mask(X.index >= 150))
    missing = residuals(X, weights, classes)[["residual", "p_value"]].isna()
    assert missing.loc["q0", "q1"].all()
    assert missing.sum().tolist() == [1, 1]


def test_rounded_survey_weights_are_named():
    X, weights, classes = weighted_survey("yes/no", 0, n_rows=300)
    with pytest.warns(UserWarning, match="survey weights of 300"):
        zoo.fit_table(fitted(X, weights, classes), X, sample_weight=(1000 * weights).round())


@pytest.mark.filterwarnings("error")
def test_a_large_frequency_table_is_not_taken_for_survey_weights():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(2, size=(20_000, 7))).add_prefix("q").value_counts().reset_index()
    counts = table.pop("count")
    assert "design_effect" not in zoo.fit_table(zoo.BernoulliMixture(), table, sample_weight=counts)


def test_the_criteria_are_explained_wherever_they_are_shown(run):
    X, weights, classes = weighted_survey("yes/no", 0, n_rows=300)
    note, model = "pseudo-log-likelihood", zoo.BernoulliMixture(2, n_init=1, random_state=0)
    assert note in " ".join(zoo.select(model, X, sample_weight=weights, n_components=[1, 2]).notes)
    assert note not in " ".join(zoo.select(model, X, n_components=[1, 2]).notes)
    assert note in zoo.report(fitted(X, weights, classes), X, sample_weight=weights)
    X.assign(w=weights).to_csv("survey.csv", index=False)
    assert note in run("tables bernoulli-mixture survey.csv -k 1 --weights w").err
