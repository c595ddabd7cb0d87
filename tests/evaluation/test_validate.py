"""Each check must fail when a kernel is broken in the way that it is there to catch."""

from dataclasses import replace

import pyro.distributions as dist
import pytest
import torch

import zoo
from guides.handlers import Change
from inference.columns.families import Bernoulli
from inference.mixture.covariance import CovarianceFamily
from inference.mixture.gaussian import GaussianLikelihood
from inference.topics import gibbs
from inference.topics.collapsed import Collapsed
from inference.topics.loadings import LoadingPrior
from inference.topics.scores import DirichletScores, GammaScores, SpikedGammaScores
from zoo.validation import optimisers
from zoo.validation import validate as validation


@pytest.fixture
def spoil(monkeypatch):
    """Passes a function's result through a change."""

    def apply(owner, name, change):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, **kwargs: change(original(*args, **kwargs)))

    return apply


def failures(estimator, X):
    report = zoo.validate(estimator, X)
    failed = set(report.table.index[~report.table["passed"]])
    assert report.passed == bool(report) == (not failed)
    assert ("FAILED" in repr(report)) == bool(failed)
    return failed


def test_a_dropped_constant_fails_the_objective_alone(spoil, iris):
    spoil(GaussianLikelihood, "log_density", lambda log_density: log_density + 1e-6)
    objectives = {"same objective, early", "same objective, at the end", "the fit's objective"}
    assert failures(zoo.GaussianMixture(3), iris.X) == objectives


def test_a_biased_m_step_fails_the_optimum(spoil, iris):
    spoil(CovarianceFamily, "estimate", lambda covariances: covariances * 1.05)
    failed = failures(zoo.GaussianMixture(3), iris.X)
    assert failed - {"never falls"} == {"no slope", "same optimum", "same optimum, after a nudge"}


def test_a_wrong_m_step_fails_recovery(spoil, counts):
    spoil(Bernoulli, "estimate", lambda means: 0.7 * means)
    assert "recovery of means" in failures(zoo.BernoulliMixture(2), counts > 2)


@pytest.mark.thorough
def test_the_mean_in_place_of_the_geometric_mean_fails_the_objective(monkeypatch, counts):
    monkeypatch.setattr(DirichletScores, "log_weights", lambda self, c, e: self.mean(c, e).log())
    assert "same objective, at the end" in failures(zoo.LDA(3), counts)


@pytest.mark.thorough
def test_a_bound_that_is_too_generous_is_no_lower_bound(spoil, counts):
    spoil(SpikedGammaScores, "log_marginal", lambda logs: logs + 0.5)
    assert "a lower bound" in failures(zoo.ConditionalGammaPoisson(3, method="variational"), counts)


def test_a_sampler_that_does_not_draw_the_loadings_fails(monkeypatch, counts):
    monkeypatch.setattr(LoadingPrior, "draw", lambda self, counts, _: self.estimate(counts))
    assert "same draws of the parameters" in failures(zoo.LDA(3, method="gibbs"), counts)


def test_a_collapsed_sampler_that_forgets_the_spike_fails(spoil, counts):
    spoil(Collapsed, "priors", lambda priors: priors._replace(on=priors.on**0))
    assert {"same posterior", "same moves"} <= failures(zoo.ConditionalGammaPoisson(3), counts)


def test_a_sampler_that_never_moves_fails_the_posterior(monkeypatch, counts):
    monkeypatch.setattr(gibbs.DirectSampler, "advance", lambda self, step, _: replace(step, objective=0.0))
    assert {"same posterior", "same objective"} <= failures(zoo.LDA(3, method="gibbs"), counts)


def test_a_forgotten_rate_fails_the_conditionals(spoil, counts):
    spoil(GammaScores, "factors", lambda factors: (torch.ones_like(factors[0]), factors[1]))
    assert failures(zoo.GammaPoisson(3, method="collapsed-variational", beta=[0.1, 1, 3]), counts) == {
        "same updates"
    }


def one_site_changed(model, site, change):
    """A subclass whose program differs from the shipped one at one site, while its kernels do not."""

    def program(*arguments):
        with Change({site: change}):
            model.program(*arguments)

    return type(model.__name__, (model,), {"program": staticmethod(program)})


def doubled(law):
    base = getattr(law, "base_dist", law)
    arguments = {name: 2 * getattr(base, name) for name in base.arg_constraints if name != "loc"}
    return type(base)(**arguments).to_event(law.event_dim - base.event_dim)


def flattened(law):
    return dist.Categorical(logits=law.logits / 2)


@pytest.mark.parametrize(
    ("model", "method", "site", "change"),
    [
        (zoo.LDA, "variational", "scores", doubled),
        (zoo.LDA, "collapsed-variational", "loadings", doubled),
        (zoo.NMF, "em", "length", doubled),
        (zoo.ConditionalGammaPoisson, "variational", "amounts", doubled),
        (zoo.DLDA, "fast-variational", "label", flattened),
        (zoo.MMNB, "variational", "poisson_x", doubled),
        (zoo.PoissonMixture, "em", "x", doubled),
        (zoo.BernoulliMixture, "em", "means", doubled),
        (zoo.GaussianMixture, "em", "z", flattened),
        (zoo.GaussianMixture, "variational", "weights", doubled),
    ],
)
@pytest.mark.thorough
def test_validation_answers_to_the_program_in_the_models_file(model, method, site, change, monkeypatch):
    monkeypatch.setattr(validation, "_recovery", lambda *_: [])  # these would take most of the time
    monkeypatch.setattr(optimisers, "SVI_ITERATIONS", 3)
    right, X, y = zoo.testing.example(model(method=method), 30)
    wrong = one_site_changed(model, site, change)(**right.get_params())
    assert zoo.validate(right, X, y).passed
    assert not zoo.validate(wrong, X, y).passed


def test_a_slip_in_a_familys_prior_fails_the_objective(spoil, counts):
    spoil(Bernoulli, "prior", lambda sums: 1.5 * sums)
    assert "same objective, early" in failures(
        zoo.NaiveBayesMixture(2, families="bernoulli"), 1 * (counts > 2)
    )


def test_validation_leaves_the_estimator_and_the_random_state_alone(iris):
    estimator, before = zoo.GaussianMixture(2, dtype="float32"), torch.get_rng_state()
    assert zoo.validate(estimator, iris.X).passed
    assert vars(estimator) == vars(zoo.GaussianMixture(2, dtype="float32"))
    assert torch.get_rng_state().equal(before)


def test_other_estimators_are_refused(iris):
    with pytest.raises(TypeError, match="one of the zoo's estimators"):
        zoo.validate(zoo.GaussianMixture, iris.X)
