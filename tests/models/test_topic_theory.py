"""The paper's lemmas, and slow and obvious twins of the kernels."""

import itertools

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import digamma, gammaln, logsumexp, softmax
from sklearn import decomposition

import zoo
from zoo.validation.check import estimate
from zoo.validation.examples import planted
from zoo.validation.samplers import _enumerate
from zoo.validation.tiny import tiny_problem
from zoo.validation.tiny_models import tiny_model


def log_lengths(counts, alpha, beta):
    """The Poisson-gamma law of the lengths."""
    return stats.nbinom(np.sum(alpha), beta / (1 + beta)).logpmf(counts.sum(axis=1)).sum()


@pytest.mark.parametrize("method", ["variational", "collapsed-gibbs", "collapsed-variational"])
def test_lemma_1_gp_with_one_beta_is_dm_with_poisson_gamma_lengths(method, counts):
    settings = {"method": method, "alpha": [0.2, 0.5, 0.9], "max_iter": 10, "tol": 0, "random_state": 0}
    gp, dm = zoo.GammaPoisson(3, beta=0.05, **settings).fit(counts), zoo.LDA(3, **settings).fit(counts)
    assert_allclose(gp.components_, dm.components_, rtol=1e-6)
    assert_allclose(gp.predict_proba(counts), dm.transform(counts), rtol=1e-6)
    lengths = 0 if method == "collapsed-variational" else log_lengths(counts, settings["alpha"], 0.05)
    assert gp.objective_ == pytest.approx(dm.objective_ + lengths)


def test_lemma_2_nmfs_fixed_point_maximises_the_poisson_likelihood(counts):
    X = counts[counts.any(axis=1)]
    model = zoo.NMF(3, tol=1e-13, max_iter=20_000, random_state=0).fit(X)
    scores, loadings = model.transform(X), model.components_
    rates = scores @ loadings
    assert model.objective_ == pytest.approx(stats.poisson(rates).logpmf(X).sum(), rel=1e-5)
    slope = X / rates - 1  # of the likelihood: zero where a parameter is free, and downhill where it is zero
    assert abs(scores * (slope @ loadings.T)).max() < 0.01
    assert abs(loadings * (scores.T @ slope)).max() < 0.1
    assert (scores.T @ slope / scores.sum(axis=0)[:, None]).max() < 1e-3


@pytest.mark.parametrize("method", ["variational", "collapsed-gibbs"])
def test_cgp_without_spikes_is_gp(method, counts):
    settings = {"method": method, "alpha": 0.3, "max_iter": 10, "tol": 0, "random_state": 0}
    cgp = zoo.ConditionalGammaPoisson(3, rho=0, **settings).fit(counts)
    gp = zoo.GammaPoisson(3, **settings).fit(counts)
    assert_allclose(cgp.components_, gp.components_)
    assert_allclose(cgp.transform(counts), gp.transform(counts))
    assert cgp.objective_ == pytest.approx(gp.objective_)


def test_cgps_variational_family_lets_components_go_off():
    truth = planted(zoo.ConditionalGammaPoisson()).truth
    X, scores = truth.sample(200, random_state=0)
    settings = {"method": "variational", "alpha": 2.0, "random_state": 0}
    cgp = zoo.ConditionalGammaPoisson(3, rho=0.3, **settings).fit(X)
    gp = zoo.GammaPoisson(3, beta=cgp.beta_, **settings).fit(X)
    assert np.mean(cgp.transform(X) < 0.1) >= np.mean(scores == 0) * 0.8
    assert not (gp.transform(X) < 0.1).any()


def test_the_variational_bound_of_cgp_is_below_the_exact_likelihood():
    model = planted(zoo.ConditionalGammaPoisson(method="variational")).truth
    X = np.zeros((1, 15))
    X[0, [0, 4, 12]] = 1
    rng, shape = np.random.default_rng(0), (400_000, 3)
    scores = (rng.random(shape) > model.rho_) * rng.gamma(model.alpha_, 1 / model.beta_, shape)
    rates = scores @ model.components_[:, [0, 4, 12]]
    exact = np.log(np.mean(rates.prod(axis=1) * np.exp(-scores.sum(axis=1))))
    assert exact - 2 < model.score(X) < exact
    guide = model.model_.plain_guide(model.encode_rows(X), model.fitted_parameters(), {}, tight=True)
    literal = estimate(model.pyro_model(X), guide, torch.Generator())
    assert literal.mean - model.model_.kernel().log_prior(model.fitted_parameters()) < exact + literal.noise


@pytest.mark.filterwarnings("ignore:Maximum number of iterations")
def test_nmf_follows_scikit_learns_updates(counts):
    X = counts[counts.any(axis=1)].astype(float)
    start, ours = (zoo.NMF(3, max_iter=n, tol=0, random_state=0).fit(X) for n in (1, 16))
    peer = decomposition.NMF(3, solver="mu", beta_loss="kullback-leibler", init="custom", max_iter=15, tol=0)
    peer.fit(X, W=np.tile(X.sum(axis=1, keepdims=True) / 3, 3), H=np.ascontiguousarray(start.components_))
    assert_allclose(
        ours.components_, peer.components_ / peer.components_.sum(axis=1, keepdims=True), atol=1e-8
    )


def test_tempering_validates_and_curbs_overfitting():
    rng = np.random.default_rng(0)
    X = rng.multinomial(30, rng.dirichlet(np.full(4, 0.5), 300) @ rng.dirichlet(np.full(100, 0.5), 4))
    plain, tempered = (zoo.PLSI(12, tempering=t, random_state=0).fit(X[:200]) for t in (1, 0.7))
    assert zoo.perplexity(tempered, X[200:]) < 0.9 * zoo.perplexity(plain, X[200:])
    assert zoo.validate(zoo.PLSI(3, tempering=0.9), X[:50]).passed


def test_a_variational_pass_equals_figure_5(counts):
    model = zoo.GammaPoisson(3, beta=[0.1, 0.2, 0.3], max_iter=3, tol=0, random_state=0).fit(counts)
    kernel, topics, data = model.model_.kernel(), model.fitted_parameters(), model.encode_rows(counts)
    summary = kernel.summarise(topics, data, None, torch.Generator())
    a, b, alpha, beta = (
        model.alpha_ + summary.local.scored.numpy(),
        1 + model.beta_,
        model.alpha_,
        model.beta_,
    )

    log_scores = digamma(a) - np.log(b)
    logits = log_scores[:, None, :] + np.log(model.components_.T)
    split = counts[:, :, None] * softmax(logits, axis=2)
    divergence = (
        (a - alpha) * digamma(a) - gammaln(a) + gammaln(alpha) + alpha * np.log(b / beta) + a * (beta - b) / b
    )
    bound = (
        (counts * logsumexp(logits, axis=2) - gammaln(counts + 1)).sum() - (a / b).sum() - divergence.sum()
    )
    assert_allclose(summary.statistics.word_counts, split.sum(axis=0), atol=1e-9)
    assert_allclose(summary.local.counts, split.sum(axis=1), atol=1e-9)
    assert summary.objective == pytest.approx(bound)


def test_a_collapsed_variational_pass_equals_its_slow_twin(counts):
    X, weights = counts[1:12], np.arange(1.0, 12)
    model = zoo.GammaPoisson(3, method="collapsed-variational", beta=[0.1, 0.2, 0.3])
    training = model.set_up_fit(X, None, weights)
    driver = model.fit_method.drive(model.model_, training.rows, training.plan)
    rows, words = X.nonzero()
    shares = np.random.default_rng(0).dirichlet(np.ones(3), len(rows))
    step = driver.pass_over(driver.at(torch.tensor(shares)), model.model_.kernel().prior)
    for entry, (i, j) in enumerate(zip(rows, words, strict=True)):
        expected, own = X[rows, words][:, None] * shares, shares[entry]
        weighted = expected * weights[rows, None]
        odds = (expected[rows == i].sum(axis=0) - own + model.alpha_) / (1 + model.beta_)
        odds *= weighted[words == j].sum(axis=0) - own + model.gamma_
        odds /= weighted.sum(axis=0) - own + 15 * model.gamma_
        shares[entry] = odds / odds.sum()
    assert_allclose(step.state.shares, shares, atol=1e-9)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("model", [zoo.LDA, zoo.GammaPoisson, zoo.ConditionalGammaPoisson])
@pytest.mark.thorough
def test_the_evidence_equals_enumeration(model, grouped):
    estimator = model()
    estimator.mean_lengths_ = np.ones(1 + grouped)
    problem = tiny_problem(estimator)
    X = problem.data.dense().numpy()
    X[2, 2:] = np.nan if grouped else X[2, 2:]
    evidence = tiny_model(estimator).evidence(X, n_runs=200, n_steps=10, random_state=0)
    assert evidence.log_evidence == pytest.approx(
        logsumexp(_enumerate(problem)[1].numpy()), abs=4 * evidence.standard_error
    )
    assert 0 < evidence.standard_error < 0.1


@pytest.mark.thorough
def test_the_evidence_finds_the_planted_number_of_topics():
    X = planted(zoo.LDA()).truth.sample(30, lengths=30, random_state=0)[0]
    fits = [zoo.LDA(k, alpha=0.5, gamma=0.3, random_state=0).fit(X) for k in (1, 2, 3, 10)]
    found = [fit.evidence(X, n_runs=8, n_steps=600, random_state=0).log_evidence for fit in fits]
    assert all(a < b for a, b in itertools.pairwise(found[:3]))
    assert found[3] < found[2]
