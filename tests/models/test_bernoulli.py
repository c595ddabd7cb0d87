import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import logsumexp

import zoo

# Table 16.3 of Manning, Raghavan and Schuetze, Introduction to Information Retrieval.
DOCUMENTS = """hot chocolate cocoa beans, cocoa ghana africa, beans harvest ghana, cocoa butter,
    butter truffles, sweet chocolate, sweet sugar, sugar cane brazil, sweet sugar beet, sweet cake icing,
    cake black forest"""
ITERATIONS = [1, 2, 3, 4, 5, 15, 25]
ALPHA = [0.50, 0.45, 0.53, 0.57, 0.58, 0.54, 0.45]
RESPONSIBILITIES = [
    [1.00, 1.00, 1.00, 1.00, 1.00, 1.00, 1.00],
    [0.50, 0.79, 0.99, 1.00, 1.00, 1.00, 1.00],
    [0.50, 0.84, 1.00, 1.00, 1.00, 1.00, 1.00],
    [0.50, 0.75, 0.94, 1.00, 1.00, 1.00, 1.00],
    [0.50, 0.52, 0.66, 0.91, 1.00, 1.00, 1.00],
    [1.00, 1.00, 1.00, 1.00, 1.00, 0.83, 0.00],
    [0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00],
    [0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00],
    [0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00],
    [0.50, 0.40, 0.14, 0.01, 0.00, 0.00, 0.00],
    [0.50, 0.57, 0.58, 0.41, 0.07, 0.00, 0.00],
]
TERMS = {
    "africa": ([0, 0.100, 0.134, 0.158, 0.158, 0.169, 0.200], [0, 0.083, 0.042, 0.001, 0, 0, 0]),
    "brazil": ([0, 0, 0, 0, 0, 0, 0], [0, 0.167, 0.195, 0.213, 0.214, 0.196, 0.167]),
    "cocoa": ([0, 0.400, 0.432, 0.465, 0.474, 0.508, 0.600], [0, 0.167, 0.090, 0.014, 0.001, 0, 0]),
    "sugar": ([0, 0, 0, 0, 0, 0, 0], [1, 0.500, 0.585, 0.640, 0.642, 0.589, 0.500]),
    "sweet": ([1, 0.300, 0.238, 0.180, 0.159, 0.153, 0], [1, 0.417, 0.507, 0.610, 0.640, 0.608, 0.667]),
}


@pytest.mark.parametrize(("column", "iteration"), list(enumerate(ITERATIONS)))
def test_table_16_3(column, iteration):
    texts, start = DOCUMENTS.split(","), np.zeros((11, 2))
    start[5, 0] = start[6, 1] = 1
    model = zoo.BernoulliMixture(2, smoothing=1e-4, init=start, max_iter=iteration, tol=0).fit(texts)
    assert round(model.weights_[0], 2) == ALPHA[column]
    assert model.predict_proba(texts)[:, 0].round(2).tolist() == [row[column] for row in RESPONSIBILITIES]
    means = pd.DataFrame(model.means_, columns=model.encoding_.features).round(3)
    for term, rows in TERMS.items():
        assert means[term].tolist() == [row[column] for row in rows]


def test_an_iteration_with_gaps_equals_its_slow_twin():
    rng = np.random.default_rng(0)
    X = np.where(rng.random((40, 6)) < 0.2, np.nan, rng.random((40, 6)) < 0.4)
    start, seen = rng.dirichlet(np.ones(3), 40), ~np.isnan(X)
    means = (start.T @ np.nan_to_num(X) + 0.5) / (start.T @ seen + 1)
    cells = stats.bernoulli(means[:, None]).logpmf(np.nan_to_num(X))
    scores = logsumexp(np.log(start.mean(axis=0))[:, None] + (cells * seen).sum(axis=2), axis=0)

    model = zoo.BernoulliMixture(3, smoothing=0.5, init=start, max_iter=1, tol=0).fit(X)
    assert_allclose(model.means_, means)
    assert_allclose(model.score_samples(X), scores)
    assert_allclose(model.objective_, scores.sum() + stats.beta(1.5, 1.5).logpdf(means).sum())
    assert_allclose(model.predict_proba(np.full((1, 6), np.nan))[0], model.weights_)


def test_a_huge_sparse_matrix_stays_sparse():
    X = sparse.random_array((20_000, 200_000), density=2e-5, random_state=np.random.default_rng(0)).ceil()
    model = zoo.BernoulliMixture(2, max_iter=3, tol=0, init="random", random_state=0).fit(X)  # 32 GB if dense
    assert np.isfinite(model.score(X))


def test_votes_in_words_find_the_parties_and_validate(dataset):
    votes = dataset("house-votes-84")
    model = zoo.BernoulliMixture(2, random_state=0).fit(votes.X)
    assert pd.crosstab(model.labels_, votes.y).max(axis=1).sum() > 0.85 * len(votes.y)
    assert zoo.validate(model, votes.X).passed


def test_other_values_are_refused_unless_binarized():
    X = pd.DataFrame({"a": [0, 1, 1], "b": [0, 3, 1]})
    with pytest.raises(ValueError, match=r"binarize.*row 1, column 'b' holds 3"):
        zoo.BernoulliMixture().fit(X)
    assert_allclose(zoo.BernoulliMixture(binarize=2, smoothing=0).fit(X).means_, [[0, 1 / 3]], atol=1e-99)


@pytest.mark.thorough
def test_nuts_matches_the_conjugate_posterior():
    X = np.array([[1, 0]] * 7 + [[0, 0]] * 3)
    model = zoo.BernoulliMixture(method="nuts", smoothing=0.5, max_iter=700, burn_in=100, random_state=0).fit(
        X
    )
    exact = stats.beta([8.5, 1.5], [4.5, 11.5])
    assert (abs(model.means_[0] - exact.mean()) < 4 * exact.std() / 150**0.5).all()  # a quarter of the draws
    assert_allclose(model.posterior_std_["means"][0], exact.std(), rtol=0.25)
