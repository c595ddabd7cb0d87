import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import betaln, logsumexp
from sklearn.naive_bayes import MultinomialNB

import zoo
from tests.models.test_topics import TEXTS


def test_poisson_scores_equal_scipys(counts):
    X = np.where(np.random.default_rng(0).random(counts.shape) < 0.1, np.nan, counts)
    model = zoo.PoissonMixture(3, random_state=0).fit(X)
    cells = np.nansum(stats.poisson(model.means_[:, None]).logpmf(X), axis=2)
    assert_allclose(model.score_samples(X), logsumexp(np.log(model.weights_)[:, None] + cells, axis=0))
    assert_allclose(model.impute(X)[np.isnan(X)], (model.predict_proba(X) @ model.means_)[np.isnan(X)])


def test_multinomials_with_every_label_are_naive_bayes(counts):
    y = counts[:, :12].argmax(axis=1) // 4
    ours = zoo.MultinomialMixture(3, smoothing=0.5, use_labels=True).fit(counts, y)
    assert_allclose(
        ours.predict_proba(counts), MultinomialNB(alpha=0.5).fit(counts, y).predict_proba(counts), atol=1e-9
    )


def test_texts_are_clustered_by_topic():
    model = zoo.MultinomialMixture(2, random_state=0).fit(TEXTS)
    assert set(model.top_words(4).loc[model.labels_[0]]) == {"cat", "dog", "pet", "fur"}


def test_variational_bayes_with_one_component_gives_the_exact_evidence():
    model = zoo.BernoulliMixture(method="variational", smoothing=0.5).fit([[1]] * 7 + [[0]] * 3)
    assert model.objective_ == pytest.approx(betaln(8.5, 4.5) - betaln(1.5, 1.5))


def test_a_two_level_column_is_imputed_in_its_own_words():
    X = pd.DataFrame({"a": ["no", "no", "yes", "yes", None], "b": [0, 0, 1, 1, 1]})
    assert zoo.BernoulliMixture(2, random_state=0).fit(X).impute(X)["a"].tolist() == [
        "no",
        "no",
        "yes",
        "yes",
        "yes",
    ]


@pytest.mark.parametrize("unknown", [-1, None, np.nan])
@pytest.mark.parametrize("model", [zoo.NaiveBayesMixture, zoo.GaussianMixture])
def test_a_few_labels_name_the_components(model, unknown, iris):
    y = [label if row % 10 == 0 else unknown for row, label in enumerate(iris.y)]
    fitted = model(3, random_state=0).fit(iris.X, y)
    assert np.mean(fitted.predict(iris.X) == iris.y) > 0.88
    assert "setosa" in fitted.summary()
    assert not hasattr(model(3).fit(iris.X, iris.y), "classes_")  # as in scikit-learn, a full y is ignored
    with pytest.raises(ValueError, match="fewer than the 3 classes"):
        model(2).fit(iris.X, y)


@pytest.mark.parametrize("method", ["em", "variational"])
@pytest.mark.thorough
def test_semi_supervised_fits_validate(method, iris):
    y = iris.y.where(np.arange(150) % 5 == 0)
    report = zoo.validate(zoo.NaiveBayesMixture(4, method=method), iris.X, y)
    assert report.passed, report


def test_unlabelled_texts_help(dataset):
    corpus = dataset("classic3")
    X, y = zoo.WordCounter().fit_transform(corpus.X[::4]), corpus.y[::4].to_numpy(object)
    few = np.arange(len(y)) % 100 == 0
    alone = zoo.MultinomialMixture(3, use_labels=True).fit(X[few], y[few])
    together = zoo.MultinomialMixture(3).fit(X, np.where(few, y, None))
    assert np.mean(together.predict(X) == y) > max(0.95, np.mean(alone.predict(X) == y))


@pytest.fixture(scope="module")
def unequal_documents():
    rng = np.random.default_rng(0)
    topics = rng.dirichlet(np.ones(12), 2)
    return np.array([rng.multinomial(rng.integers(2, 60), topics[row % 2]) for row in range(300)])


def test_simulated_documents_have_the_lengths_that_are_given(unequal_documents):
    model = zoo.MultinomialMixture(2, random_state=0).fit(unequal_documents)
    lengths = np.arange(600) % 7
    assert (model.sample(600, lengths=lengths)[0].sum(axis=1) == lengths).all()
    assert (model.sample(3, lengths=9)[0].sum(axis=1) == 9).all()
    with pytest.raises(ValueError, match="one whole number, or one for each document"):
        model.sample(3, lengths=[1, 2])


@pytest.mark.parametrize("covariates", [None, ["age"]])
def test_a_predictive_check_keeps_the_lengths_that_the_model_takes_as_given(covariates, unequal_documents):
    X = pd.DataFrame(unequal_documents).add_prefix("word ")
    X = X.assign(age=np.random.default_rng(1).normal(size=300)) if covariates else X
    model = zoo.MultinomialMixture(2, covariates=covariates, random_state=0).fit(X)
    spread = zoo.predictive_check(model, X, n_replicates=5).loc["spread of the rows' totals"]
    assert spread["low"] == spread["high"] == pytest.approx(unequal_documents.sum(axis=1).std())
    if covariates:
        assert len(model.sample(given=X[covariates][:4])[0]) == 4


def test_the_two_way_mixtures_check_gets_the_documents_exposures(unequal_documents):
    model = zoo.TwoWayPoissonMixture(2, n_word_clusters=4, n_init=1, random_state=0).fit(unequal_documents)
    spread = zoo.predictive_check(model, unequal_documents, n_replicates=20).loc["spread of the rows' totals"]
    assert spread["low"] == pytest.approx(spread["observed"], rel=0.1)
    with pytest.raises(ValueError, match="draws the lengths itself"):
        model.set_params(exposure=False).fit(unequal_documents).sample(lengths=3)


def test_very_long_documents_are_drawn_with_a_multinomials_moments():
    shares = np.array([0.5, 0.3, 0.2, 0])
    model = zoo.MultinomialMixture.from_parameters(weights=[1.0], components=[shares])
    rows = model.sample(4000, lengths=10**9, random_state=0)[0]
    assert (rows.sum(axis=1) == 10**9).all()
    standard = (rows - 1e9 * shares) / 1e9**0.5
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.04)
    np.testing.assert_allclose(np.cov(standard.T), np.diag(shares) - np.outer(shares, shares), atol=0.025)


def test_groups_of_proportions_are_described_by_proportions_whatever_their_totals():
    rng, shares = np.random.default_rng(0), [[0.5, 0.3, 0.2], [0.2, 0.1, 0.7]]
    counts = np.r_[rng.multinomial(50, shares[0], 60), rng.multinomial(5000, shares[1], 40)]
    X = pd.DataFrame(counts, columns=["tea", "milk", "beer"])
    model = zoo.MultinomialMixture(2, random_state=0).fit(X)
    assert model.component_table()["telling words"].tolist() == ["tea milk", "beer"]
    shown = zoo.plots.profiles(model, X).collections[0].get_array().reshape(3, 2)
    assert np.sign(shown).tolist() == [[1, -1], [1, -1], [-1, 1]]
