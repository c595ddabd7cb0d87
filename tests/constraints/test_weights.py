"""The prior on the weights, and row weights in the information criteria."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import zoo


def two_blobs(n_rows=150):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n_rows, 2)) + 30 * (np.arange(n_rows) % 3 == 0)[:, None]


def answers(n_rows=300):
    rng = np.random.default_rng(0)
    rates = np.where(rng.random(n_rows) < 0.4, 0.85, 0.2)[:, None]
    return pd.DataFrame(1 * (rng.random((n_rows, 5)) < rates)).add_prefix("q")


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_small_concentration_empties_spare_components_quietly():
    model = zoo.GaussianMixture(6, method="variational", weight_concentration=1e-4, random_state=0)
    model.fit(two_blobs())
    assert np.sort(model.weights_)[::-1] == pytest.approx([2 / 3, 1 / 3, 0, 0, 0, 0], abs=1e-3)
    assert model.spare_components().sum() == 4
    assert not model.degenerate_


@pytest.mark.parametrize("kind", [zoo.GaussianMixture, zoo.StudentTMixture])
def test_em_adds_the_prior_to_the_counts(kind):
    model = kind(2, weight_concentration=26, random_state=0).fit(two_blobs())
    assert np.sort(model.weights_) == pytest.approx([75 / 200, 125 / 200], abs=1e-3)


def test_gibbs_draws_the_weights_from_their_dirichlet():
    model = zoo.GaussianMixture(2, method="gibbs", weight_concentration=50, max_iter=600, random_state=0)
    exact = stats.beta(100, 150)
    model.fit(two_blobs())
    assert model.weights_.min() == pytest.approx(exact.mean(), abs=5 * exact.std() / 300**0.5)


@pytest.mark.parametrize("kind", [zoo.GaussianMixture, zoo.StudentTMixture])
def test_the_target_has_the_prior(kind):
    X = two_blobs()
    fit = kind(2, random_state=0).fit(X)
    flat, sparse = (fit.with_results({}, weight_concentration=each).target(X).density for each in (1, 0.2))
    sites = {name: chart(chart.origin) for name, chart in flat.charts.items()}
    with torch.no_grad():
        gain = float(sparse.log_joint(sites) - flat.log_joint(sites))
    assert gain == pytest.approx(stats.dirichlet([0.2, 0.2]).logpdf(fit.weights_))


@pytest.mark.parametrize(("method", "concentration"), [("em", 5), ("variational", 0.001), ("gibbs", 0.01)])
@pytest.mark.thorough
def test_validate_agrees(method, concentration):
    model = zoo.BernoulliMixture(4, method=method, weight_concentration=concentration)
    report = zoo.validate(model, answers(100))
    assert report.passed, report


def test_em_refuses_a_prior_without_a_mode():
    with pytest.raises(ValueError, match=r"no mode.*'variational'"):
        zoo.GaussianMixture(2, weight_concentration=0.1).fit(two_blobs())
    with pytest.raises(ValueError, match="weight_concentration must be a positive"):
        zoo.GaussianMixture(2, weight_concentration=0).fit(two_blobs())
    with pytest.raises(ValueError, match="use GaussianMixture"):
        zoo.Refractionation(2, weight_concentration=2).fit(two_blobs())


@pytest.mark.parametrize("criterion", ["bic", "aic", "icl"])
def test_a_frequency_table_scores_as_its_rows_do(criterion):
    table = (X := answers()).value_counts().reset_index()
    counts = table.pop("count")
    score = getattr(zoo.BernoulliMixture(2, random_state=0).fit(X), criterion)
    assert score(table, sample_weight=counts) == pytest.approx(score(X), abs=1e-8)


@pytest.mark.parametrize("each", [1 / 300, 1234.5])
def test_weights_far_from_the_number_of_rows_are_named(each):
    X, weights = answers(), np.full(300, each)
    with pytest.warns(UserWarning, match=r"sample_weight / sample_weight.mean\(\)"):
        model = zoo.BernoulliMixture(2, random_state=0).fit(X, sample_weight=weights)
    with pytest.warns(UserWarning, match="sample_weight sums to"):
        model.bic(X, weights)
