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
