from functools import cache

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import special

import zoo


@cache
def corpus():
    """Six topics of ten words each. The first two tend to come together, and the next two apart."""
    rng, correlations = np.random.default_rng(0), np.eye(6)
    correlations[[0, 1, 2, 3], [1, 0, 3, 2]] = 0.85, 0.85, -0.7, -0.7
    topics = 0.95 * np.kron(np.eye(6), rng.dirichlet(np.full(10, 5))) + 0.05 / 60
    return rng.multinomial(
        80, special.softmax(rng.multivariate_normal(np.zeros(6), 3 * correlations, 900), 1) @ topics
    )


def test_it_finds_which_topics_go_together_and_so_predicts_better_than_lda():
    train, test = corpus()[:600], corpus()[600:]
    model = zoo.CorrelatedTopicModel(6, random_state=0).fit(train)
    order = model.components_.reshape(6, 6, 10).sum(axis=2).argmax(axis=0)
    assert sorted(order) == list(range(6))
    found = model.correlations_[order][:, order]
    assert_allclose(found.diagonal(), 1)
    assert found[0, 1] == np.triu(found, 1).max() > 0.6
    assert found[2, 3] == np.triu(found, 1).min() < -0.4
    assert zoo.perplexity(model, test) < zoo.perplexity(
        zoo.LDA(6, learn_priors=True, random_state=0).fit(train), test
    )


def test_the_bound_is_the_mean_field_one_with_every_word_written_out():
    X = corpus()[:20]
    model = zoo.CorrelatedTopicModel(4, max_iter=3, tol=0, random_state=0).fit(X)
    kernel, parameters, rows = model.make_kernel(), model.fitted_parameters(), model.encode_rows(X[:1])
    posterior = kernel.infer(parameters, rows, None)
    (m,), (v,) = posterior["logits"].mean.numpy(), posterior["logits"].variance.numpy()
    logs = np.log(model.components_.T[np.repeat(np.arange(60), X[0])])
    phi, zeta, gap = special.softmax(m + logs, axis=1), np.exp(m + v / 2).sum(), m - model.centre_
    prior = (
        np.linalg.slogdet(model.precision_)[1] - 4 * np.log(2 * np.pi) - v @ model.precision_.diagonal()
    ) / 2
    prior -= gap @ model.precision_ @ gap / 2
    words = (phi * (m + logs - np.log(phi))).sum() - 80 * np.log(zeta)
    orderings = special.gammaln(81) - special.gammaln(X[0] + 1).sum()
    expected = prior + words + np.log(2 * np.pi * np.e * v).sum() / 2 + orderings
    assert float(kernel.bounds(parameters, rows, posterior)) == pytest.approx(expected)


def test_no_e_step_loses_ground_even_from_a_wild_posterior():
    X = corpus()[:200] * np.repeat([0, 1, 30, 1000], 50)[:, None]
    model = zoo.CorrelatedTopicModel(6, max_iter=20, tol=0, random_state=0).fit(corpus()[:200])
    kernel, parameters, rows = model.make_kernel(), model.fitted_parameters(), model.encode_rows(X)
    wild = torch.tensor(np.random.default_rng(0).normal(size=(2, 200, 6)))
    posterior, bounds = {"logits": torch.distributions.Normal(8 * wild[0], wild[1].exp())}, []
    for _ in range(30):
        bounds.append(kernel.bounds(parameters, rows, posterior).numpy())
        posterior = kernel.infer(parameters, rows, posterior)
    assert np.diff(bounds, axis=0).min() > -1e-8
