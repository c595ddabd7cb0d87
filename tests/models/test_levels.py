"""Answers coded as numbers: which family they get, codes for no answer, and models with too few cells."""

import itertools
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import zoo
from zoo.data.tables.strays import stray_values

MODELS = [zoo.NaiveBayesMixture, zoo.MMNB, zoo.DMMNB]
KIND = np.arange(240) % 2


def answers(n_items=5, n_levels=2):
    """From 1, by two kinds of people."""
    rates = np.where(KIND, 0.8, 0.2)[:, None]
    codes = 1 + np.random.default_rng(0).binomial(n_levels - 1, rates, (len(KIND), n_items))
    return pd.DataFrame(codes).add_prefix("q")


def short(model, **settings):
    return model(2, n_init=1, max_iter=5, tol=0, random_state=0, **settings)


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("values", "family"),
    [
        ([1, 2], "categorical"),
        ([1.0, 2.0, 3.0, np.nan], "categorical"),
        (range(-3, 4), "categorical"),
        (range(7), "categorical"),
        (range(11), "categorical"),
        ([*range(11), 98, 99], "categorical"),
        ([0, 1, 99], "categorical"),
        ([0.48, 1.0], "categorical"),
        ([0, 1], "bernoulli"),
        (range(15), "poisson"),
        (range(20, 60), "gaussian"),
        ([0.5, 1.0, 1.5], "gaussian"),
    ],
)
def test_frames_and_arrays_get_the_same_guess(values, family):
    X = pd.DataFrame({"a": np.resize(list(values), 120), "b": np.linspace(0, 1, 120)})
    for table in (X, X.to_numpy()):
        assert list(short(zoo.NaiveBayesMixture).fit(table).families_.values()) == [family, "gaussian"]


def test_values_are_levels_only_if_they_recur():
    X = pd.DataFrame({"age": [23, 35, 41, 58, 62]})
    assert short(zoo.MMNB).fit(X).families_ == {"age": "gaussian"}
    assert short(zoo.MMNB).fit(X, sample_weight=[9] * 5).families_ == {"age": "categorical"}


@pytest.mark.parametrize("model", MODELS)
def test_numbered_answers_fit_as_worded_ones(model):
    X = answers(n_levels=5)
    fits = [short(model).fit(table, KIND) for table in (X, X.to_numpy(), X.map("level {}".format))]
    assert [fit.objective_ for fit in fits] == pytest.approx([fits[2].objective_] * 3)


def test_ratings_stay_gaussian_and_their_codes_are_named():
    triples = answers(n_levels=5).stack().reset_index().to_numpy()
    triples[::20, 2] = 99
    ratings = zoo.Ratings(*triples.T)
    with pytest.warns(UserWarning, match="99 in 'the ratings'"):
        assert set(short(zoo.MMNB).fit(ratings).families_.values()) == {"gaussian"}
    without = zoo.Ratings(*triples[triples[:, 2] != 99].T)
    assert short(zoo.MMNB, missing=99).fit(ratings).objective_ == short(zoo.MMNB).fit(without).objective_


@pytest.mark.parametrize(
    ("usual", "strays"),
    [
        ([1, 2], [9]),
        ([0, 1], [99]),
        (range(1, 6), [8, 9]),
        (range(1, 6), [-1]),
        (range(1, 6), [-99, -9, 98, 99]),
        (range(1, 6), [55]),
        (range(18, 80), [-9, 999]),
        (np.linspace(0, 90_000.5, 200), [-9]),
        (range(1, 10), []),
        (range(100), []),
        (range(-1, 30), []),
        ([-1, 1], []),
        ([-2, -1, 1, 2], []),
        ([-5, 0, 5], []),
        ([3, 4, 5, 6, 8], []),
        ([0, 10, 100, 1000], []),
    ],
)
def test_codes_are_told_from_answers(usual, strays):
    values = np.sort(np.array([*usual, *strays], dtype=float))
    assert stray_values(values, np.full(len(values), 10)).tolist() == strays


def test_the_tail_of_a_count_is_no_code():
    assert not len(stray_values(np.array([0.0, 1, 2, 3, 4, 8]), np.array([90, 50, 20, 8, 2, 1])))


@pytest.mark.parametrize("model", MODELS)
def test_a_code_is_named_until_it_is_declared(model, tmp_path):
    gaps = answers().mask(np.random.default_rng(1).random((240, 5)) < 0.1)
    X = gaps.fillna({"q0": -9}).fillna(99)
    assert "-9 in 'q0'; 99 in 'q1', 'q2'" in said(lambda: short(model).fit(X, KIND))
    declared, expected = short(model, missing=[99, {"q0": -9}]), short(model).fit(gaps, KIND)
    assert not said(lambda: declared.fit(X, KIND).save(tmp_path / "m.zoo"))
    loaded = zoo.load(tmp_path / "m.zoo")
    assert clone(loaded).fit(X, KIND).objective_ == loaded.objective_ == expected.objective_
    for table in (X, X.to_numpy()):
        assert not said(lambda: loaded.predict(table))  # noqa: B023
        assert_array_equal(loaded.impute(table), expected.impute(gaps))
    assert (X["q1"] == 99).any()


def test_codes_may_be_words_or_for_the_columns_of_an_array():
    gaps = answers().mask(answers(n_levels=9) == 1)
    expected = short(zoo.MMNB).fit(gaps).objective_
    assert (
        short(zoo.MMNB, missing="refused").fit(gaps.astype(object).fillna("refused")).objective_ == expected
    )
    by_place = dict.fromkeys(range(5), 0)
    model = short(zoo.MMNB, missing=by_place).fit(gaps.fillna(0).to_numpy())
    assert model.objective_ == expected
    assert_array_equal(model.impute(gaps.fillna(0)), model.impute(gaps))
    padded = short(zoo.MMNB, missing=99).fit(gaps.fillna(99).map("{:02.0f}".format))
    assert padded.encoding_.levels == {name: ["01", "02"] for name in gaps}
    with pytest.raises(ValueError, match="the missing option names 'q9'"):
        short(zoo.MMNB, missing={"q9": 0}).fit(gaps)


def test_a_column_that_is_named_as_categorical_may_hold_anything():
    X = answers().assign(q1=np.resize(["1", "2", "99"], 240))
    assert "99 in 'q1'" in said(lambda: short(zoo.MMNB).fit(X))
    assert not said(lambda: short(zoo.MMNB, families={"q1": "categorical"}).fit(X))


def test_the_command_shows_the_families_and_remembers_the_codes(run):
    answers().mask(answers(n_levels=9) == 1, 99).to_csv("a.csv", index=False)
    plain = run("fit naive-bayes-mixture a.csv -k 2")
    assert plain.out.splitlines()[1].startswith("Families, guessed")
    assert "99 in 'q0'" in plain.err
    found = json.loads(run("fit naive-bayes-mixture a.csv -k 2 --missing 99 -o m.zoo --json").out)
    assert found["families"] == dict.fromkeys(answers(), "categorical")
    assert [row["parameter"] for row in found["profiles"]] == [1, 2] * 5
    later = run("predict m.zoo a.csv")
    assert "Warning" not in later.err
    assert later.out == run("predict m.zoo a.csv --missing 99").out
    chosen = run("select naive-bayes-mixture a.csv -k 1,2")
    assert (chosen.out + chosen.err).count("categorical: 'q0'") == 1
    assert "99 in 'q0'" in chosen.err


def test_a_level_that_only_a_late_shard_has_is_known(tmp_path, monkeypatch):
    monkeypatch.setattr("zoo.estimators.parts.SAMPLE_BYTES", 4000)
    X = answers(n_levels=3)
    X.iloc[-1, 0] = 4
    for number in range(3):
        X[80 * number : 80 * number + 80].to_csv(tmp_path / f"{number}.csv", index=False)
    assert short(zoo.NaiveBayesMixture).fit(zoo.Shards(tmp_path / "*.csv")).levels_["q0"] == [1, 2, 3, 4]


def test_a_later_batch_with_a_larger_count_says_what_to_do():
    X = answers(n_levels=4) - 1
    with pytest.warns(UserWarning, match=r"'q0' has levels not seen.*: 7\. If it is a count"):
        short(zoo.NaiveBayesMixture).partial_fit(X).partial_fit(X.assign(q0=7))


@pytest.mark.parametrize(
    ("model", "X", "numbers"),
    [
        (zoo.NaiveBayesMixture(3), answers(3), (11, 7)),
        (zoo.NaiveBayesMixture(2), answers(2, 3), (9, 8)),
        (zoo.BernoulliMixture(3), answers(3) - 1, (11, 7)),
        (zoo.MMNB(3), answers(3), (12, 7)),
        (zoo.NaiveBayesMixture(2), answers(3), None),
        (zoo.NaiveBayesMixture(3, families="ordinal"), answers(2, 5), None),
        (zoo.NaiveBayesMixture(3), answers(2).assign(height=np.linspace(0, 1, 240)), None),
    ],
)
def test_more_parameters_than_free_cells_are_named(model, X, numbers):
    warning = said(lambda: model.set_params(max_iter=3, tol=0, random_state=0).fit(X))
    assert ("not identified" in warning) == ("not identified" in model.summary()) == bool(numbers)
    if numbers:
        assert "{} parameters, but the table of all possible answers has only {} ".format(*numbers) in warning


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("least", [0, 1])
def test_probabilities_of_exactly_zero_are_safe(least, dtype):
    X = (answers(4) - 1).assign(q0=KIND, q1=KIND) + least
    model = zoo.NaiveBayesMixture(2, smoothing=0, init=KIND, dtype=dtype, random_state=0).fit(X)
    model.parameters_ = np.where(
        abs(model.parameters_ - 0.5) > 0.4999, model.parameters_.round(), model.parameters_
    )
    assert (model.parameters_ == 0).any()
    every = pd.DataFrame(itertools.product([least, least + 1], repeat=4), columns=X.columns)
    scores, impossible = model.score_samples(every), every["q0"] != every["q1"]
    assert np.isfinite(scores).all()
    assert scores[impossible].max() < -15
    assert np.exp(scores).sum() == pytest.approx(1, abs=1e-5)
    assert_allclose(model.predict_proba(every).sum(axis=1), 1, rtol=1e-4)
    drawn = model.sample(500)[0]
    assert (drawn["q0"] == drawn["q1"]).all()
    if dtype == "float64":
        assert zoo.validate(model, X).passed


@pytest.mark.parametrize("family", ["gaussian", "exponential"])
def test_a_density_that_collapses_without_smoothing_is_named(family):
    X = pd.DataFrame({"a": KIND * np.linspace(1, 2, 240)})
    model = zoo.NaiveBayesMixture(2, families=family, smoothing=0, init=KIND)
    with pytest.warns(UserWarning, match="component 0 has collapsed onto one value of 'a'; raise smoothing"):
        assert "Degenerate" in model.fit(X).summary()
    assert model.degenerate_
    assert not said(lambda: model.fit(X + np.linspace(0.1, 0.2, 240)[:, None]))
