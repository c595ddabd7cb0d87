"""The standard errors of a comparison cover the truth about as often as they should."""

import numpy as np
import pytest

import zoo
from zoo.evaluation import uncertainty

N_TRIALS = 1000


@pytest.mark.parametrize(("n_folds", "n_seeds"), [(1, 2), (1, 8), (5, 1), (3, 3)])
@pytest.mark.parametrize("seed_noise", [0, 0.05, 1])
@pytest.mark.thorough
def test_coverage_where_rows_and_seeds_both_vary(n_folds, n_seeds, seed_noise):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(N_TRIALS):
        runs = {}
        for fold in range(n_folds):
            counts = rng.integers(1, 20, 60)
            logs = counts * rng.normal(size=60)
            for seed in range(n_seeds):
                runs[fold, seed] = uncertainty.Scored.of(logs + counts * rng.normal(0, seed_noise), counts)
        covered += uncertainty.of_scores(runs).could_be_zero
    assert 0.87 < covered / N_TRIALS < 0.99


@pytest.mark.thorough
def test_coverage_of_the_gap_between_real_fits():
    """The truth is the gap between the same two fits on 20,000 fresh rows."""

    def rows(size):
        return rng.normal(size=(size, 2)) @ [[1, 0.4], [0, 1]] + 4 * rng.integers(2, size=(size, 1))

    rng, scores = np.random.default_rng(0), []
    fresh, models = rows(20_000), [zoo.GaussianMixture(2, covariance_type=kind) for kind in ("full", "diag")]
    for _ in range(60):
        result = zoo.compare(models, rows(300))
        truth = (result.estimators[0].score(fresh) - result.estimators[1].score(fresh)) / 2
        scores.append((result.pairs["gap"][0] - truth) / result.pairs["gap_error"][0])
    assert np.mean(np.abs(scores) < 2) > 0.85
    assert 0.7 < np.std(scores) < 1.4


def test_more_seeds_are_not_more_data_and_every_score_has_a_spread(iris):
    models = [zoo.GaussianMixture(2, covariance_type=kind) for kind in ("full", "diag")]
    one, four = (zoo.compare(models, iris.X, iris.y, n_seeds=n).table for n in (1, 4))
    for name in ("spread", "ari_error", "nmi_error"):
        assert (one[name] > 0).all()
    assert four["gap_error"][1] == pytest.approx(one["gap_error"][1], rel=0.01)


def test_the_rows_that_cannot_be_told_apart_are_named(iris):
    models = {
        "a": zoo.GaussianMixture(3),
        "b": zoo.GaussianMixture(3),
        "c": zoo.GaussianMixture(1),
    }
    result = zoo.compare(models, iris.X, cv=3)
    assert result.table["tied"].tolist() == [True, True, False]
    assert "Cannot be told apart from it: " in repr(result)


def test_rows_of_one_group_count_as_one():
    logs = np.random.default_rng(0).normal(size=30)
    once = uncertainty.Scored.of(logs, np.ones(30))
    copies = uncertainty.Scored.of(logs.repeat(4), np.ones(120), np.arange(30).repeat(4))
    assert uncertainty.of_scores({(0, 0): copies}) == pytest.approx(uncertainty.of_scores({(0, 0): once}))


@pytest.mark.parametrize("n_folds", [2, 3, 5])
def test_coverage_where_the_training_rows_matter_most(n_folds):
    rng, by_rows = np.random.default_rng(0), dict.fromkeys(range(n_folds), 0.001)
    values = ({(fold, 0): rng.normal() for fold in by_rows} for _ in range(1000))
    assert np.mean([uncertainty.combined(each, by_rows).could_be_zero for each in values]) > 0.91
