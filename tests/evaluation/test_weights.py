"""Weights in `compare` and `select`, and the criteria that `select` has for latent classes."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.evaluation.surveys import ITEMS, as_frequencies, oversampled, survey
from zoo.evaluation.splits import splits

X = survey(300, 0)[ITEMS]
TABLE, COUNTS = as_frequencies(X)
ROWS = TABLE.loc[TABLE.index.repeat(COUNTS)]


def test_compare_splits_the_respondents_of_a_frequency_table():
    model = zoo.BernoulliMixture(2)
    found = (
        zoo.compare(model, *given, methods="em", sample_weight=w).table
        for *given, w in ((TABLE, COUNTS), (ROWS, None))
    )
    pd.testing.assert_frame_equal(*(each[["held_out", "spread"]] for each in found))


def test_compare_weighs_the_fit_and_the_score():
    asked, weights = oversampled(X, 0)
    (split,) = splits(asked, None, sample_weight=weights)
    np.testing.assert_array_equal(split.test_weights, pd.Series(weights, asked.index)[split.test.index])
    model = zoo.BernoulliMixture(2, random_state=0)
    found = zoo.compare(model, asked, methods="em", sample_weight=weights).table["held_out"].item()
    model.fit(split.train, None, split.train_weights)
    assert found == pytest.approx(model.score(split.test, None, split.test_weights) / 6)


@pytest.mark.parametrize("criterion", ["bic", "sabic", "aic", "icl", "cv"])
@pytest.mark.parametrize(
    "model", [zoo.BernoulliMixture(), zoo.GaussianMixture(reg_covar=0.1)], ids=["levels", "gaussian"]
)
def test_select_takes_a_frequency_table_as_its_rows(model, criterion):
    grid = {"n_components": [1, 2]} | (
        {"covariance_type": "diag"} if isinstance(model, zoo.GaussianMixture) else {}
    )
    ours, theirs = (
        zoo.select(model, data, criterion, sample_weight=w, **grid)
        for data, w in ((TABLE, COUNTS), (ROWS, None))
    )
    np.testing.assert_allclose(ours.table[criterion], theirs.table[criterion], rtol=1e-4)
    assert ours.best_.n_samples_seen_ == 300


def test_the_adjusted_bic_is_that_of_the_table_of_fit(iris):
    for model, data in ((zoo.BernoulliMixture(), X), (zoo.GaussianMixture(), iris.X)):
        found = zoo.select(model, data, "sabic", n_components=[1, 2])
        assert found.table["sabic"][0] == pytest.approx(zoo.fit_table(found.best_, data)["sabic"].item())


def test_select_tests_one_more_component_until_that_fails():
    found = zoo.select(zoo.BernoulliMixture(), TABLE, "blrt", sample_weight=COUNTS, n_replicates=39)
    p_values = found.table.set_index("n_components")["blrt"]
    assert p_values.index.tolist() == [2, 1, 3]
    assert p_values[2] == 1 / 40
    assert p_values[3] > 0.05
    assert found.best_.n_components == 2
    assert "n_components=2" in repr(found)
    assert "p-value" in zoo.plots.selection(found).get_ylabel()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothing": [0, 1]}, "only n_components"),
        ({"n_components": [2]}, "at least two"),
        ({"n_replicates": 10}, "at least 19"),
        ({"sample_weight": np.full(300, 0.9)}, "survey weights"),
    ],
)
def test_select_refuses_a_test_that_cannot_choose(options, message):
    with pytest.raises(ValueError, match=message):
        zoo.select(zoo.BernoulliMixture(), X, "blrt", **options)
