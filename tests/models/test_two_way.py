from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.special import softmax
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import zoo
from inference.mixture.two_way import PRIOR_RATE
from zoo.validation import examples

PAPER = {"exposure": False, "n_init": 1, "smoothing": 0.1, "random_state": 0}


@pytest.fixture(scope="module")
def planted():
    example = examples.planted(zoo.TwoWayPoissonMixture())
    return example.truth, *example.draw(400, 0)


def test_one_component_a_class_without_clusters_is_poisson_naive_bayes(planted):
    _, X, y = planted
    model = zoo.TwoWayPoissonMixture(2, n_word_clusters=None, **PAPER).fit(X, y)
    sizes = np.array([np.sum(y == label) for label in "ab"])
    rates = np.array([X[y == label].sum(axis=0) + 0.1 for label in "ab"]) / (sizes[:, None] + PRIOR_RATE)
    logs = np.log(sizes) + stats.poisson(rates).logpmf(X[:, None]).sum(axis=2)
    assert_allclose(model.predict_proba(X), softmax(logs, axis=1), atol=1e-9)


@pytest.mark.parametrize("shared", [False, True])
def test_proposition_3_1_the_cluster_sums_settle_the_class(shared, planted):
    _, X, y = planted
    model = zoo.TwoWayPoissonMixture(4, n_word_clusters=3, shared_clusters=shared, **PAPER).fit(X, y)
    sums = model.transform(X).reshape(400, -1, 3)
    assert sums.shape[1] * 3 == len(model.get_feature_names_out()) == (3 if shared else 6)
    clustering = [0, 0, 0, 0] if shared else [0, 0, 1, 1]
    sizes = np.array([np.bincount(clusters, minlength=3) for clusters in model.clusters_])[clustering]
    logs = np.log(model.weights_) + (sums[:, clustering] * np.log(model.rates_) - sizes * model.rates_).sum(
        axis=2
    )
    assert_allclose(model.predict_proba(X), softmax(logs, axis=1) @ model.class_components_.T, atol=1e-9)


def test_an_m_step_equals_equations_9_and_10(planted):
    _, X, y = planted
    model = zoo.TwoWayPoissonMixture([1, 3], n_word_clusters=2, max_iter=1, tol=0, **PAPER).fit(X, y)
    kernel, before, owner = model.model_.kernel(), model.fitted_parameters(), [0, 1, 1, 1]
    after = kernel.update(
        before, kernel.summarise(before, model.encode_rows(X, y), None, None).statistics, None
    )
    logs = np.log(model.weights_) + stats.poisson(before.components.by_word).logpmf(X[:, None]).sum(axis=2)
    q = softmax(np.where((y == "b")[:, None] == owner, logs, -np.inf), axis=1)
    members = np.eye(2)[model.clusters_[owner]]
    rates = (np.einsum("im,ij,mjl->ml", q, X, members) + 0.1) / (
        members.sum(axis=1) * q.sum(axis=0)[:, None] + PRIOR_RATE
    )
    fits = np.einsum("im,ijml->mjl", q, stats.poisson(rates).logpmf(X[:, :, None, None]))
    assert_allclose(after.components.rates, rates)
    assert_array_equal(
        after.components.clusters[:2], [fits[0].argmax(axis=1), fits[1:].sum(axis=0).argmax(axis=1)]
    )


def test_empty_clusters_are_revived_and_the_objective_never_falls(counts):
    model = zoo.TwoWayPoissonMixture(3, n_word_clusters=6, max_iter=30, tol=0, **PAPER).fit(counts)
    assert model.history_["objective"].diff().min() > -1e-9
    kernel, data, fitted = model.model_.kernel(), model.encode_rows(counts), model.fitted_parameters()
    merged = replace(fitted.components, clusters=torch.zeros_like(fitted.components.clusters))
    statistics = kernel.summarise(fitted, data, None, None).statistics
    revived = kernel.update(replace(fitted, components=merged), statistics, None)
    assert len(revived.components.clusters.unique()) == 6


def test_by_default_one_component_a_class_without_clusters_is_multinomial_naive_bayes(planted):
    _, X, y = planted
    model = zoo.TwoWayPoissonMixture(2, n_word_clusters=None, n_init=1).fit(X, y)
    assert_allclose(model.components_, np.exp(MultinomialNB(alpha=0.11).fit(X, y).feature_log_prob_))


def test_a_word_that_a_class_never_used_does_not_rule_it_out():
    X = np.zeros((20, 2002))
    X[:10, 0], X[10:, 1], X[np.arange(2000) % 10 + 10, np.arange(2000) + 2] = 200, 1, 1
    y = np.arange(20) // 10
    by_word, by_cluster, both = (
        zoo.TwoWayPoissonMixture(2, n_word_clusters=2, random_state=0, **prior).fit(X, y).components_[0, -1]
        for prior in ({}, {"smoothing": 0.5}, {"smoothing": 0.5, "word_smoothing": 1})
    )
    assert_allclose([by_word, by_cluster, both], [0.1 / 2200, 0.5 / 2001 / 2000, 1 / 4002], rtol=0.01)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("word_smoothing", [0.1, 3])
def test_the_objective_never_falls_under_a_prior_that_follows_the_clusters(word_smoothing, seed):
    X = np.random.default_rng(seed).poisson(0.4, (30, 40))
    settings = {"word_smoothing": word_smoothing, "n_init": 1, "max_iter": 30, "tol": 0, "random_state": seed}
    model = zoo.TwoWayPoissonMixture(6, n_word_clusters=12, **settings).fit(X, np.arange(30) % 2)
    assert model.history_["objective"].diff().min() > -1e-9


@pytest.mark.parametrize("name", ["smoothing", "word_smoothing"])
@pytest.mark.parametrize("value", [-1, "much"])
def test_a_bad_prior_is_refused_by_name(name, value, counts):
    with pytest.raises((ValueError, TypeError), match=f"^{name}"):
        zoo.TwoWayPoissonMixture(**{name: value}).fit(counts)


def test_word_clusters_are_found_and_named(planted):
    truth, X, y = planted
    model = zoo.TwoWayPoissonMixture(4, n_word_clusters=3, random_state=0).fit(X, y)
    assert [adjusted_rand_score(*pair) for pair in zip(model.clusters_, truth.clusters_, strict=True)] == [
        1,
        1,
    ]
    assert ["x0", "x1", "x2", "x3"] in model.word_clusters().loc["a", "words"].tolist()
    assert model.characteristic_vectors().loc["b"].shape == (2, 3)


def test_without_labels_it_co_clusters(planted):
    truth, X, y = planted
    model = zoo.TwoWayPoissonMixture(2, n_word_clusters=3, random_state=0).fit(X[y == "a"])
    assert adjusted_rand_score(model.clusters_[0], truth.clusters_[0]) == 1
    assert adjusted_rand_score(model.predict(X[y == "a"]), X[y == "a"][:, :4].sum(axis=1) > 4) > 0.9
    assert model.score(X) == pytest.approx(model.score_samples(X).mean())


@pytest.mark.parametrize(
    "settings", [{"exposure": False}, {"shared_clusters": True}, {"n_word_clusters": None}], ids=str
)
def test_every_variant_validates(settings, planted):
    report = zoo.validate(zoo.TwoWayPoissonMixture(4, **{"n_word_clusters": 3} | settings), *planted[1:])
    assert report.passed, report


def test_m_and_l_are_chosen_by_cross_validation(planted):
    _, X, y = planted
    model, grid = (
        zoo.TwoWayPoissonMixture(n_init=2, random_state=0),
        {"n_components": [2, 4], "n_word_clusters": [1, 3]},
    )
    best = {"n_components": 4, "n_word_clusters": 3}
    assert GridSearchCV(model, grid, cv=2).fit(X, y).best_params_ == best
    assert best.items() <= zoo.select(model, X, y=y, cv=2, **grid).best_.get_params().items()


def test_the_cost_follows_the_non_zeros():
    X = sparse.random_array((20_000, 200_000), density=2e-5, random_state=np.random.default_rng(0)).ceil()
    model = zoo.TwoWayPoissonMixture(4, max_iter=3, tol=0, **PAPER).fit(X, np.arange(20_000) % 2)
    assert np.isfinite(model.objective_)  # the matrix would take 32 GB if it were dense


@pytest.mark.filterwarnings("ignore")
def test_the_selector_keeps_words_whose_class_totals_vary():
    X = np.array([[5, 1, 0, 2], [5, 0, 9, 2], [10, 4, 0, 4]])
    selector = zoo.WordSelector(2).fit(X, ["a", "a", "b"])
    assert_allclose(selector.scores_, [0, 2.25, 20.25, 0])
    assert selector.get_support().tolist() == [False, True, True, False]
    check_estimator(zoo.WordSelector(2))


@pytest.mark.thorough
def test_the_papers_pipeline_on_raw_messages(dataset):
    news = dataset("newsgroups")
    rows = news.y.isin(["sci.med", "sci.space"])
    X, y = news.extra["raw"][rows], news.y[rows]
    counter = zoo.WordCounter(stemmer="porter", strip_headers=True)
    pipeline = make_pipeline(counter, zoo.WordSelector(3000), zoo.TwoWayPoissonMixture(20, **PAPER)).fit(
        X[::2], y[::2]
    )
    assert pipeline.score(X[1::2], y[1::2]) > 0.94
    assert "orbit" in counter.vocabulary_
    assert not {"orbiting", "xref", "cantaloupe"} & set(counter.vocabulary_)
