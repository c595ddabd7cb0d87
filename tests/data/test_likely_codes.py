"""Masks, likely codes for a missing value, and labels of -1, in every kind of model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import zoo
from zoo.data.tables.likely_codes import likely_codes
from zoo.estimators import parts

RNG = np.random.default_rng(0)
KIND = np.arange(120) % 2
REAL = RNG.normal(5.0 * KIND[:, None], 1, (120, 3))
COUNTS = RNG.poisson(1 + 4 * np.eye(3)[KIND])
GAPS = (RNG.random(REAL.shape) < 0.1) & [False, False, True]


def set_up(model, X, y=None, **options):
    """Return the warnings of a fit's first stage, which checks the data."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.set_up_fit(X, y, **options)
    return " ".join(str(each.message) for each in caught)


def short(kind, **settings):
    return kind(2, init="random", n_init=1, max_iter=3, tol=0, random_state=0, **settings)


@pytest.mark.parametrize(
    ("kind", "X"),
    [
        (zoo.GaussianMixture, REAL),
        (zoo.RegressionMixture, REAL),
        (zoo.MMNB, COUNTS),
        (zoo.PoissonMixture, COUNTS),
        (zoo.BernoulliMixture, COUNTS > 1),
    ],
)
def test_a_masked_cell_is_missing(kind, X):
    masked, filled = np.ma.array(X, mask=GAPS), np.where(GAPS, np.nan, X)
    model, expected = short(kind).fit(masked), short(kind).fit(filled)
    assert model.objective_ == expected.objective_
    assert_array_equal(model.score_samples(masked), expected.score_samples(filled))
    assert_array_equal(model.predict_proba(list(masked)), expected.predict_proba(filled))
    if hasattr(model, "impute"):
        assert_array_equal(model.impute(masked), expected.impute(filled))


def test_a_mask_is_refused_where_a_missing_value_is():
    with pytest.raises(ValueError, match="cannot be missing"):
        zoo.MultinomialMixture(2).fit(np.ma.array(COUNTS, mask=GAPS))
    with pytest.raises(ValueError, match="covariate 'x2' is missing"):
        zoo.GaussianMixture(2, covariates=[2]).fit(np.ma.array(REAL, mask=GAPS))
    with pytest.raises(ValueError, match="sample_weight must be finite"):
        zoo.GaussianMixture(2).fit(REAL, sample_weight=np.ma.array(np.ones(120), mask=GAPS[:, 2]))


@pytest.mark.parametrize("kind", [zoo.PoissonMixture, zoo.DMMNB, zoo.TwoWayPoissonMixture])
@pytest.mark.parametrize("labels", [KIND, np.array(["a", "b"])[KIND]], ids=["numbers", "texts"])
def test_a_masked_label_is_unknown(kind, labels):
    hidden = np.arange(120) < 40
    masked = np.ma.array(np.where(hidden, labels[::-1], labels), mask=hidden)
    blank = np.where(hidden, None, labels)
    model, expected = short(kind).fit(COUNTS, masked), short(kind).fit(COUNTS, blank)
    assert model.objective_ == expected.objective_
    assert model.classes_.tolist() == sorted(set(labels))
    assert zoo.evaluate(model, COUNTS, masked).equals(zoo.evaluate(model, COUNTS, blank))


@pytest.mark.parametrize("kind", [zoo.TwoWayPoissonMixture])
def test_accuracy_leaves_out_masked_labels(kind):
    model = short(kind).fit(COUNTS, KIND)
    masked = np.ma.array(np.r_[1 - KIND[:40], KIND[40:]], mask=np.arange(120) < 40)
    assert model.score(COUNTS, masked) == (model.predict(COUNTS) == KIND)[40:].mean()


def test_a_masked_parameter_is_not_fixed():
    means = np.ma.masked_equal([[0, 0, 0], [99, 99, 99]], 99)
    model = zoo.GaussianMixture(2, fixed={"means": means}, init=KIND).fit(REAL)
    assert model.means_[1] == pytest.approx(REAL[KIND == 1].mean(axis=0), abs=0.01)


def test_a_masked_rating_is_absent():
    assert zoo.Ratings([0, 0, 1], [0, 1, 1], np.ma.masked_equal([4, -9, 2], -9)).stored.nnz == 2


@pytest.mark.parametrize(
    ("model", "X", "code"),
    [
        (zoo.GaussianMixture(2), REAL, -999),
        (zoo.GaussianMixture(2), REAL.astype("float32"), -999.9),
        (zoo.GaussianMixture(2), REAL * 1000, -999),
        (zoo.GaussianMixture(2), REAL, 9.96921e36),
        (zoo.GaussianMixture(2), COUNTS.clip(1, 5), 9),
        (zoo.GaussianMixture(2, covariates=[2]), REAL, -99),
        (zoo.StudentTMixture(2), REAL, 9999),
        (zoo.MixtureOfFactorAnalyzers(2), REAL, -32768),
        (zoo.HierarchicalGaussianClustering(2), REAL, 99),
        (zoo.RegressionMixture(2), REAL, -9999),
        (zoo.MMNB(2), REAL, -999.9),
        (zoo.PoissonMixture(2), COUNTS, 99),
        (zoo.MultinomialMixture(2), COUNTS, 999),
        (zoo.LDA(2), COUNTS, 999),
        (zoo.BernoulliMixture(2, binarize=1), COUNTS, -99),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_code_is_named(model, X, code):
    assert "codes" not in set_up(model.unfitted(), X)
    coded = np.where(GAPS, X.dtype.type(code), X)
    assert f" {code:g} in 'x2'." in set_up(model.unfitted(), coded)
    assert "codes" not in set_up(model.unfitted(), coded, sample_weight=~GAPS[:, 2])


def test_a_code_in_sparse_counts_is_named():
    assert "999 in 'x2'" in set_up(zoo.NMF(2), sparse.csr_matrix(np.where(GAPS, 999, COUNTS)))


def test_one_code_in_a_large_shard_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "SAMPLE_BYTES", 2000)
    for number in range(2):
        table = pd.DataFrame(np.random.default_rng(number).normal(size=(3000, 2)), columns=["a", "b"])
        table.loc[2500, "b"] = -999 * number
        table.to_csv(tmp_path / f"{number}.csv", index=False)
    with pytest.warns(UserWarning, match="-999 in 'b'"):
        short(zoo.GaussianMixture).fit(zoo.Shards(str(tmp_path / "*.csv")))


@pytest.mark.parametrize("n_rows", [30, 1000])
def test_clean_columns_have_no_codes(n_rows):
    rng, shape = np.random.default_rng(0), (n_rows, 200)
    counts = np.hstack([rng.poisson(rng.gamma(0.5, rng.lognormal(0, 2, 200), shape)), rng.poisson(2, shape)])
    prices = 100 * rng.integers(1, 30, shape) - 1
    numbers = np.hstack([counts, prices, rng.normal(0, 50, shape).round(), rng.standard_t(2, shape)])
    assert not likely_codes(counts, are_counts=True)
    assert not likely_codes(numbers.astype(float))


@pytest.mark.parametrize("kind", [zoo.GaussianMixture, zoo.NaiveBayesMixture, zoo.PoissonMixture])
def test_labels_in_which_minus_one_leaves_one_class_are_named(kind):
    assert "-1 means unknown, which leaves y a single class, 1" in set_up(kind(2), COUNTS, 2 * KIND - 1)
    assert not set_up(kind(2), COUNTS, np.arange(120) % 3 - 1)
    assert not set_up(kind(2), COUNTS, np.where(KIND, 1, np.nan))
    assert not set_up(kind(2, use_labels=False), COUNTS, 2 * KIND - 1)


def test_minus_one_is_a_class_to_a_classifier_but_not_to_the_scores_of_a_clustering():
    assert not set_up(classifier := zoo.DMMNB(2), COUNTS, 2 * KIND - 1)
    assert classifier.classes_.tolist() == [-1, 1]
    with pytest.warns(UserWarning, match="-1 means unknown"):
        zoo.evaluate(short(zoo.GaussianMixture).fit(REAL), REAL, 2 * KIND - 1)
