"""What the topic models share, from the user's side."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import zoo
from zoo.validation.examples import planted

BAYESIAN = [zoo.LDA, zoo.GammaPoisson, zoo.ConditionalGammaPoisson]
KERNELS = [
    (model, method)
    for model in BAYESIAN
    for method in model.methods
    if method not in ("svi", "nuts", "fast-variational")
]
TEXTS = [
    "cat dog pet fur",
    "dog pet bark",
    "cat fur purr",
    "tax law court",
    "law court judge",
    "tax judge fine",
]


def test_topics_from_texts():
    model = zoo.LDA(2, random_state=0).fit(TEXTS)
    pets = model.predict(["a purring cat"])[0]
    assert set(model.top_words(4).loc[pets]) == {"cat", "dog", "pet", "fur"}
    assert set(model.top_words(4).loc[1 - pets]) == {"tax", "law", "court", "judge"}
    assert_allclose(model.components_.sum(axis=1), 1)
    assert "court" in model.summary()


def test_empty_documents_keep_their_rows_and_get_the_prior_mean():
    model = zoo.LDA(2, alpha=[0.3, 0.1], random_state=0).fit([*TEXTS, ""])
    assert_allclose(model.transform(["", "unheard words", "cat"])[:2], [[0.75, 0.25]] * 2)


@pytest.mark.parametrize("model", [*BAYESIAN, zoo.NMF])
def test_component_counts_add_up_to_the_length(model, counts):
    fitted = model(3, max_iter=20, tol=0, random_state=0).fit(counts)
    assert_allclose(fitted.component_counts(counts).sum(axis=1), counts.sum(axis=1), atol=1e-9)


def test_held_out_perplexity_is_lowest_at_the_planted_number_of_topics():
    rng = np.random.default_rng(0)
    X = rng.multinomial(50, rng.dirichlet(np.full(5, 0.2), 400) @ rng.dirichlet(np.full(200, 0.1), 5))
    scores = {k: zoo.perplexity(zoo.LDA(k, random_state=0).fit(X[:300]), X[300:]) for k in (1, 2, 5, 15, 40)}
    assert min(scores, key=scores.get) == 5


def test_perplexity_of_uniform_topics_is_the_size_of_the_vocabulary(counts):
    model = zoo.LDA(3, gamma=1e12, init="random", max_iter=2, tol=0, random_state=0)
    with pytest.warns(UserWarning, match="identical"):
        assert zoo.perplexity(model.fit(counts), counts) == pytest.approx(15)


def test_completion_does_not_see_the_words_that_it_scores():
    """With a topic for each word and no word twice, the shown half says nothing good about the other."""
    model = zoo.LDA(20, init=np.eye(20), random_state=0).fit(1000 * np.eye(20))
    model.components_ = 0.999 * np.eye(20) + 0.001 / 20
    assert zoo.perplexity(model, np.random.default_rng(0).random((200, 20)) < 0.3) > 20


@pytest.mark.filterwarnings("ignore:Components")
@pytest.mark.parametrize(("model", "method"), KERNELS)
def test_many_topics_and_tiny_priors_in_float32(model, method):
    X = np.random.default_rng(0).poisson(0.3, (520, 60))
    settings = {"alpha": 1e-3, "gamma": 1e-3, "dtype": "float32", "max_iter": 4, "tol": 0, "init": "random"}
    fitted = model(500, method=method, random_state=0, **settings).fit(X)
    assert_allclose(fitted.components_.sum(axis=1), 1, rtol=1e-4)
    assert_allclose(fitted.predict_proba(X[:20]).sum(axis=1), 1, rtol=1e-4)
    assert np.isfinite(fitted.score(X[:20]))


def test_tiny_concentrations_give_draws_near_a_vertex(counts):
    model = zoo.LDA(3, alpha=1e-3, dtype="float32", random_state=0).fit(counts)
    assert np.mean(model.sample(500)[1].max(axis=1) > 0.99) > 0.97


def test_documents_of_any_length_are_sampled(counts):
    model = zoo.LDA(3, random_state=0).fit(counts)
    X, scores = model.sample(4, lengths=[0, 1, 50, 40_000])
    assert X.sum(axis=1).A1.tolist() == [0, 1, 50, 40_000]
    assert_allclose(X[3].toarray()[0] / 40_000, scores[3] @ model.components_, atol=0.01)
    with pytest.raises(ValueError, match="draws the lengths itself"):
        zoo.GammaPoisson(3, random_state=0).fit(counts).sample(2, lengths=5)


def test_scores_are_zero_as_often_as_rho_says():
    scores = planted(zoo.ConditionalGammaPoisson()).truth.sample(3000, random_state=0)[1]
    assert np.mean(scores == 0) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("X", "settings", "message"),
    [
        ([[1, -2], [0, 1]], {}, "Negative.*row 0, column 'x1'"),
        ([[1, np.nan], [0, 1]], {}, "NaN only if all its group is: row 0, column 'x1'"),
        ([[0, 0], [0, 0]], {}, "no counts"),
        ([[1, 2]], {"alpha": [1, 2]}, "alpha must be a number, or one for each"),
        ([[1, 2]], {"beta": 0}, "beta must be positive"),
        ([[1, 2]], {"rho": 1}, r"rho must be in \[0, 1\)"),
        ([[1, 2]], {"gamma": 0}, "gamma must be a positive"),
        ([[1, 2]], {"groups": [0]}, "a group for each of the 2"),
        ([[1, 2]], {"label_group": True}, "requires y"),
    ],
)
def test_bad_input_is_named(X, settings, message):
    with pytest.raises(ValueError, match=message):
        zoo.ConditionalGammaPoisson(1, **settings).fit(X)


def test_a_query_is_averaged_over_the_scores():
    model = zoo.LDA(2, random_state=0).fit(TEXTS)
    shares = stats.dirichlet(model.alpha_ + model.component_counts(["cat tax tax"])[0]).rvs(200_000, 0)
    words = pd.DataFrame(shares @ model.components_, columns=model.encoding_.features)
    scores = model.score_query(["dog pet", "law"], ["cat tax tax", *TEXTS])
    assert_allclose(
        np.exp(scores[:, 0]), [(words["dog"] * words["pet"]).mean(), words["law"].mean()], rtol=0.01
    )
    assert scores[0, 1:4].min() > scores[0, 4:].max()


def test_topics_feed_a_classifier(dataset):
    corpus = dataset("classic3")
    pipeline = make_pipeline(zoo.LDA(6, random_state=0), LogisticRegression()).fit(
        corpus.X[::8], corpus.y[::8]
    )
    assert pipeline.score(corpus.X[1::8], corpus.y[1::8]) > 0.95


@pytest.mark.parametrize(("model", "method"), [(zoo.GammaPoisson, "variational"), (zoo.GammaPoisson, "svi")])
def test_the_zeros_cost_nothing(model, method):
    X = sparse.random_array((20_000, 200_000), density=1e-5, random_state=np.random.default_rng(0)).ceil()
    settings = {"batch_size": 1000} if method == "svi" else {}
    fitted = model(2, method=method, max_iter=1, tol=0, init="random", random_state=0, **settings).fit(X)
    assert np.isfinite(fitted.objective_)  # the matrix would take 32 GB if it were dense


@pytest.mark.parametrize(("model", "method"), [*KERNELS, (zoo.GammaPoisson, "svi")])
@pytest.mark.thorough
def test_priors_are_learnt(model, method):
    """From priors that are several times off, each method must come most of the way."""
    truth = planted(model(method=method)).truth
    X = truth.sample(600, random_state=0)[0]
    wrong = {"alpha": 2.0} | ({"rho": 0.05} if model is zoo.ConditionalGammaPoisson else {})
    length = {"svi": 15, "gibbs": 300, "collapsed-gibbs": 300}.get(method, 150)
    settings = {"method": method, "max_iter": length, "tol": 0, "random_state": 0, **wrong}
    fitted = model(3, learn_priors=True, **settings).fit(X)
    sparsity = [np.mean(each.sample(4000, random_state=0)[1] < small(each)) for each in (fitted, truth)]
    assert sparsity[0] == pytest.approx(sparsity[1], abs=0.1)
    assert fitted.sample(4000)[0].sum() / 4000 == pytest.approx(X.sum() / 600, rel=0.1)


def small(model):
    """A twentieth of an average document. Under the wrong priors next to no score is below it."""
    return 0.05 if isinstance(model, zoo.LDA) else 3


@pytest.mark.parametrize("model", BAYESIAN)
@pytest.mark.thorough
def test_learnt_priors_are_pyros_optimum(model, counts):
    report = zoo.validate(model(3, method="variational", learn_priors=True), counts)
    assert report.passed, report
    history = model(3, method="variational", learn_priors=True, random_state=0).fit(counts).history_
    assert history["objective"].diff().min() > -1e-8


@pytest.mark.thorough
def test_nuts_learns_priors_too(counts):
    model = zoo.LDA(3, method="nuts", learn_priors=True, alpha=3.0, max_iter=20, random_state=0).fit(
        counts[:30]
    )
    assert (model.alpha_ < 1.5).all()
    assert (model.posterior_std_["alpha"] > 0).all()
