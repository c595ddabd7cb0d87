import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.special import digamma, softmax
from sklearn.metrics import log_loss

import zoo
from tests.models.test_topics import TEXTS


@pytest.mark.parametrize("method", ["fast-variational", "variational"])
@pytest.mark.parametrize("n_components", [2, 3, 7])
def test_any_number_of_components(method, n_components, iris):
    model = zoo.DMMNB(n_components, method=method, n_init=1, random_state=0).fit(iris.X[::2], iris.y[::2])
    assert model.score(iris.X[1::2], iris.y[1::2]) > (0.88 if n_components > 2 else 0.6)
    assert model.eta_.shape == (n_components, 3)


@pytest.mark.parametrize("labels", [["pets", "law"], [-1, 7], [True, False]])
def test_labels_of_any_type_and_the_components_that_speak_for_them(labels):
    model = zoo.DLDA(random_state=0).fit(TEXTS, np.repeat(labels, 3))
    assert model.predict(["purr", "fine"]).tolist() == labels
    assert "cat" in model.top_words(4).loc[model.class_associations()[labels[0]].idxmax()].tolist()
    assert "speaks for" in model.summary()


def test_the_updates_are_those_of_table_2(counts):
    X, y = counts[counts.any(axis=1)], None
    y = X[:, :12].argmax(axis=1) // 4
    model = zoo.DLDA.as_published(
        4, method="variational", eta_start=2.0, max_iter=3, tol=0, random_state=0
    ).fit(X, y)
    kernel, topics = model.model_.kernel(), model.fitted_parameters()
    summary = kernel.summarise(topics, model.encode_rows(X, y), None, torch.Generator())
    before, lengths, labels = summary.local.scored.numpy(), X.sum(axis=1, keepdims=True), np.eye(3)[y][:, :2]
    eta = model.eta_[:, :2]  # the last class is the reference

    def xi(counts):
        return 1 + (counts / lengths) @ np.exp(eta).sum(axis=1, keepdims=True)

    label_term = (labels @ eta.T - np.exp(eta).sum(axis=1) / xi(before)) / lengths
    phi = softmax(
        (digamma(model.alpha_ + before) + label_term)[:, None] + np.log(model.components_.T), axis=2
    )
    after = (X[:, :, None] * phi).sum(axis=1)
    assert_allclose(summary.local.counts, after, atol=1e-9)
    shares = after / lengths
    expected = np.log((shares.T @ labels + 0.01) / (shares.T @ (1 / xi(after)) + 0.01))
    learnt = kernel.update(topics, summary.statistics, torch.Generator()).prior.eta
    assert_allclose(learnt, np.column_stack([expected, np.zeros(4)]), atol=1e-9)


@pytest.mark.parametrize("model", [zoo.DLDA, zoo.DMMNB])
def test_the_published_algorithm_searches_for_its_start(model, counts):
    y = counts[:, :12].argmax(axis=1) // 4
    fitted = model.as_published(random_state=0).fit(counts, y)
    assert fitted.eta_start_ in range(0, 101, 10)
    assert_allclose(fitted.coef_, fitted.eta_)
    assert np.isfinite(fitted.eta_).all()
    assert fitted.score(counts, y) > 0.75


@pytest.mark.parametrize(
    "model",
    [zoo.DMMNB(4), zoo.DMMNB(4, method="variational"), zoo.DMMNB(3, reference_class=True, label_weight=1)],
    ids=str,
)
@pytest.mark.thorough
def test_weighted_and_missing_labels_validate(model, dataset):
    penguins = dataset("penguins")
    report = zoo.validate(model, penguins.X, penguins.y.where(np.arange(344) % 4 > 0))
    assert report.passed, report
    assert "a lower bound" in report.table.index


def test_probabilities_are_usable(dataset):
    heart = dataset("heart-cleveland")
    X, y = heart.X, heart.y > 0
    ours, raw = (
        zoo.DMMNB(random_state=0, **s).fit(X[::2], y[::2]) for s in ({}, {"refit": False, "n_init": 1})
    )
    probabilities = ours.predict_proba(X[1::2])
    assert log_loss(y[1::2], probabilities) < min(0.55, log_loss(y[1::2], raw.predict_proba(X[1::2])))
    assert probabilities.max(axis=1).mean() == pytest.approx(ours.score(X[1::2], y[1::2]), abs=0.08)


def test_restarts_are_averaged_unless_told_not_to(iris):
    averaged, best = (
        zoo.DMMNB(average_restarts=a, random_state=0).fit(iris.X, iris.y) for a in (True, False)
    )
    assert (len(averaged.restarts_), len(best.restarts_)) == (4, 0)
    assert_allclose(averaged.parameters_, best.parameters_)
    assert abs(averaged.predict_proba(iris.X) - best.predict_proba(iris.X)).max() > 0.01
