from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import expit, logit, logsumexp

import zoo
from tests.evaluation.surveys import (
    ITEMS,
    RATES,
    SLOPE,
    as_frequencies,
    assert_covers,
    covers,
    fitted,
    oversampled,
    survey,
)
from zoo.evaluation.publishing import resampling
from zoo.evaluation.publishing.results import Results
from zoo.evaluation.publishing.study import Study

TRUTH = np.concatenate([[0.5, 0.5], RATES.ravel()])
N_SIMULATIONS = 40  # the benchmark `coverage` makes many more


def test_one_component_has_the_textbook_errors_and_intervals(iris):
    X = survey(200, 0)[ITEMS]
    table, p = zoo.standard_errors(zoo.BernoulliMixture(smoothing=0).fit(X), X), X.mean().to_numpy()
    np.testing.assert_allclose(table.loc["means", "standard_error"], np.sqrt(p * (1 - p) / 200), rtol=1e-6)
    np.testing.assert_allclose(
        table.loc["means", "low"], expit(logit(p) - 1.959964 / np.sqrt(200 * p * (1 - p))), rtol=1e-6
    )
    assert table.loc["weights", "note"].tolist() == ["fixed"]
    table, S = (
        zoo.standard_errors(zoo.GaussianMixture(reg_covar=0).fit(iris.X), iris.X),
        np.cov(iris.X.T, ddof=0),
    )
    np.testing.assert_allclose(table.loc["means", "standard_error"], np.sqrt(S.diagonal() / 150), rtol=1e-6)
    of_covariances = np.sqrt((S**2 + np.outer(S.diagonal(), S.diagonal())) / 150)
    np.testing.assert_allclose(table.loc["covariances", "standard_error"], of_covariances.ravel(), rtol=1e-6)


def test_a_mixture_with_gaps_agrees_with_a_hessian_by_differences():
    frame = survey(400, 1)
    X = frame[ITEMS].mask(np.random.default_rng(0).random((400, 6)) < 0.1)
    model, x = fitted(X, smoothing=0, tol=1e-13), X.to_numpy()[:, None]

    def log_likelihood(point):
        rates = point[1:].reshape(2, 6)
        logs = np.nansum(x * np.log(rates) + (1 - x) * np.log1p(-rates), axis=2)
        return logsumexp(logs + np.log([1 - point[0], point[0]]), axis=1).sum()

    point, steps = np.append(model.weights_[1], model.means_), 1e-4 * np.eye(13)
    hessian = [
        [sum(s * t * log_likelihood(point + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in steps]
        for b in steps
    ]
    expected = np.sqrt(np.linalg.inv(-np.array(hessian) / 4e-8).diagonal())
    np.testing.assert_allclose(zoo.standard_errors(model, X)["standard_error"][1:], expected, rtol=1e-3)


@pytest.mark.parametrize("kind", ["information", "sandwich", "bootstrap"])
@pytest.mark.thorough
def test_the_intervals_cover_the_truth(kind):
    frames = (survey(600, seed) for seed in range(N_SIMULATIONS))
    assert_covers(
        [covers(zoo.standard_errors(fitted(X), X, kind=kind, n_replicates=200), TRUTH) for X in frames]
    )


@pytest.mark.parametrize("kind", ["auto", "bootstrap"])
@pytest.mark.thorough
def test_they_cover_it_with_survey_weights(kind):
    hits = []
    for seed in range(N_SIMULATIONS):
        X, weights = oversampled(survey(2000, seed), seed)
        table = zoo.standard_errors(fitted(X, weights), X, sample_weight=weights, kind=kind, n_replicates=200)
        hits.append(covers(table, TRUTH))
    assert table.attrs["kind"] == kind.replace("auto", "sandwich")
    assert_covers(hits)


def test_they_cover_the_truth_of_overlapping_gaussians():
    hits, means = [], np.array([[0.0, 0.0], [3.0, 1.0]])
    truth = np.concatenate([[0.6, 0.4], means.ravel(), np.ones(4)])
    for rng in map(np.random.default_rng, range(N_SIMULATIONS)):
        X = rng.normal(means[(rng.random(500) < 0.4).astype(int)])
        model = zoo.GaussianMixture(2, covariance_type="diag", init=(X[:, 0] > 1.5).astype(int)).fit(X)
        hits.append(covers(zoo.standard_errors(model, X), truth))
    assert_covers(hits)


@pytest.mark.parametrize("kind", ["information", "sandwich", "bootstrap"])
def test_a_frequency_table_is_its_rows(kind):
    X = survey(300, 0)[ITEMS]
    model, (table, counts) = fitted(X), as_frequencies(X)
    found = (
        zoo.standard_errors(model, *given, sample_weight=w, kind=kind, n_replicates=20)
        for *given, w in ((X, None), (table, counts))
    )
    pd.testing.assert_frame_equal(*found)


def test_the_scale_of_survey_weights_does_not_matter():
    X, weights = oversampled(survey(1000, 0), 0)
    whole = np.round(1000 * weights / weights.min())
    found = (
        zoo.standard_errors(
            fitted(X, each, smoothing=0, tol=1e-12), X, sample_weight=each, weight_kind="survey"
        )
        for each in (weights, whole)
    )
    pd.testing.assert_frame_equal(*found, rtol=1e-4)


def test_resamples_side_by_side_are_those_fitted_one_by_one():
    X = survey(300, 0)
    study = Study.of(fitted(X, tol=1e-12), X)
    weights, plan = resampling.resampled(study, 5, np.random.default_rng(0)), resampling.em_plan(study)
    together = resampling.together(study, resampling.shared_emission(study), weights, plan)
    np.testing.assert_allclose(
        *map(Results(study).of, (together, resampling.one_by_one(study, weights, plan))), atol=1e-5
    )


def test_resamples_are_aligned(monkeypatch):
    X = survey(300, 0)
    model, start = fitted(X), resampling.start_of
    expected = zoo.standard_errors(model, X, kind="bootstrap", n_replicates=10)
    monkeypatch.setattr(
        resampling, "start_of", lambda study: study.model.renumbered(start(study), torch.tensor([1, 0]))
    )
    pd.testing.assert_frame_equal(zoo.standard_errors(model, X, kind="bootstrap", n_replicates=10), expected)


@pytest.mark.parametrize(
    "model",
    [
        zoo.GaussianMixture(2, covariance_type="VEV"),
        zoo.StudentTMixture(2, covariance_type="diag", degrees_of_freedom=30),
        zoo.NaiveBayesMixture(2, dtype="float32"),
        zoo.RegressionMixture(1),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.thorough
def test_the_sandwich_and_the_bootstrap_agree_in_other_models(model, iris):
    model = model.unfitted(random_state=0).fit(iris.X)
    sandwich, bootstrap = (
        zoo.standard_errors(model, iris.X, kind=kind, n_replicates=50) for kind in ("sandwich", "bootstrap")
    )
    assert set(sandwich["note"]) <= {"", "fixed"}
    assert (bootstrap["standard_error"] / sandwich["standard_error"]).median() == pytest.approx(
        1, abs=3 / np.sqrt(2 * 50)
    )


@pytest.mark.parametrize("smoothing", [0, 0.1])
def test_a_probability_on_the_boundary_is_named(smoothing):
    X = survey(400, 0)[ITEMS]
    X["f"] *= X[ITEMS[:5]].sum(axis=1) > 3
    model = fitted(X, smoothing=smoothing)
    with pytest.warns(UserWarning, match="on the boundary"):
        table = zoo.standard_errors(model, X)
    assert table["note"][table["note"] != ""].to_dict() == {("means", 1, "f"): "on the boundary"}
    assert table["standard_error"].isna().tolist() == (table["note"] != "").tolist()


@pytest.mark.filterwarnings("ignore:.*identif")
@pytest.mark.parametrize("smoothing", [0, 0.1])
def test_what_is_not_identified_is_named(smoothing):
    X = survey(2000, 0)[["a", "b"]]
    model = zoo.BernoulliMixture(2, smoothing=smoothing, init="random", random_state=0).fit(X)
    with pytest.warns(UserWarning, match="singular"):
        assert set(zoo.standard_errors(model, X).loc["means", "note"]) == {"not identified"}


def test_loadings_that_can_rotate_spoil_no_other_error():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 2)) @ rng.normal(size=(2, 7)) + rng.normal(size=(500, 7))
    with pytest.warns(UserWarning, match="singular"):
        table = zoo.standard_errors(zoo.MixtureOfFactorAnalyzers(n_factors=2).fit(X), X)
    assert set(table.index[table["note"] == "not identified"].get_level_values("result")) == {"loadings"}
    np.testing.assert_allclose(table.loc["means", "standard_error"], X.std(axis=0) / np.sqrt(500), rtol=0.01)


def test_other_rows_than_the_fitted_ones_are_noticed():
    with pytest.warns(UserWarning, match="not at a maximum"):
        zoo.standard_errors(fitted(survey(300, 0)), survey(300, 1))


def test_the_bar_goes_to_standard_error(capsys):
    zoo.standard_errors(fitted(X := survey(200, 0)), X, kind="bootstrap", n_replicates=5, progress=True)
    out, err = capsys.readouterr()
    assert (out, "bootstrap" in err) == ("", True)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (zoo.BernoulliMixture(2, method="variational"), {}, "posterior_table"),
        (zoo.LDA(2), {}, "finite mixtures"),
        (zoo.HierarchicalGaussianClustering(2), {}, "does not maximise"),
        (zoo.BernoulliMixture(), {"kind": "hessian"}, "kind must be"),
        (zoo.BernoulliMixture(), {"level": 95}, "between 0 and 1"),
        (
            zoo.BernoulliMixture(),
            {"kind": "information", "sample_weight": np.full(60, 0.9)},
            "wrong for survey",
        ),
        (zoo.BernoulliMixture(), {"weight_kind": "frequency", "sample_weight": np.full(60, 0.9)}, "whole"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_bad_requests_are_refused(model, options, message):
    X = survey(60, 0)[ITEMS]
    with pytest.raises(ValueError, match=message):
        zoo.standard_errors(model.fit(X), X, **options)


def with_age(frame):
    return zoo.BernoulliMixture(
        2, covariates=["age"], init=(frame[ITEMS].mean(axis=1) < 0.5).to_numpy(int)
    ).fit(frame[[*ITEMS, "age"]])


@pytest.mark.thorough
def test_the_intervals_of_coefficients_cover_the_truth():
    tables = [
        zoo.standard_errors(with_age(X), X) for X in (survey(600, seed) for seed in range(N_SIMULATIONS))
    ]
    assert_covers([covers(table.loc["coefficients", 1], [0, SLOPE]) for table in tables])
    assert set(tables[0].loc["coefficients", 0]["note"]) == {"fixed"}
    assert tables[0].loc[("coefficients", 1, "age"), "p_value"] < 1e-6


def test_a_resample_with_covariates_is_an_ordinary_fit():
    X = survey(300, 0).round()[[*ITEMS, "age"]]
    study, times = Study.of(with_age(X), X), np.random.default_rng(0).poisson(1, 300)
    weights = study.by_pattern(torch.tensor(times).double())[None]
    (refit,) = resampling.one_by_one(study, weights, replace(resampling.em_plan(study), tol=1e-12))
    alone = with_age(X).set_params(tol=1e-12).fit(X, None, times)
    np.testing.assert_allclose(refit.coefficients, alone.coefficients_, atol=1e-4)
    np.testing.assert_allclose(refit.components, alone.means_, atol=1e-4)


@pytest.mark.parametrize("kind", ["information", "bootstrap"])
def test_fixed_numbers_have_no_error(kind):
    X, means = survey(500, 0), np.full((2, 6), np.nan)
    means[0, 0] = 0.8
    table = zoo.standard_errors(
        fitted(X, fixed={"means": means, "weights": [0.5, 0.5]}), X, kind=kind, n_replicates=10
    )
    assert table["note"].tolist() == ["fixed"] * 3 + [""] * 11
    assert (table["standard_error"] > 0).tolist() == [False] * 3 + [True] * 11


@pytest.mark.parametrize("kind", ["information", "bootstrap"])
def test_an_ordinal_column_has_an_error_for_each_level(kind):
    X = pd.DataFrame({"x": np.random.default_rng(0).binomial(3, 0.5, 400)})
    model = zoo.NaiveBayesMixture(families="ordinal", smoothing=0).fit(X)
    found = zoo.standard_errors(model, X, kind=kind, n_replicates=200).loc["profiles"]
    np.testing.assert_allclose(found["estimate"], model.profiles()[0])
    assert (found["standard_error"] > 0).all()
    assert (found["standard_error"] < 1.2 * np.sqrt(found["estimate"] * (1 - found["estimate"]) / 400)).all()
