import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import zoo
from inference.topics.gibbs import Tallies

SAMPLERS = ["gibbs", "collapsed-gibbs"]


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize("thin", [1, 10], ids=["quantiles", "moments"])
def test_one_topic_has_its_dirichlet_posterior(method, thin):
    model = zoo.LDA(1, method=method, gamma=0.5, max_iter=901, burn_in=1, thin=thin, random_state=0)
    model.fit([[30, 10, 5]])
    exact = stats.beta([30.5, 10.5, 5.5], [16, 36, 41])
    assert model.draws_["components"].shape == (1, 900 // thin, 1, 3)
    assert_allclose(model.components_[0], exact.mean())
    assert_allclose(np.vstack(model.interval("components", 0.9)), exact.interval(0.9), atol=0.03)


@pytest.mark.parametrize("method", SAMPLERS)
def test_chains_are_aligned_before_they_are_pooled(method, counts):
    model = zoo.LDA(3, method=method, n_init=4, init="random", max_iter=150, random_state=0).fit(counts)
    means = model.draws_["components"].mean(axis=1)
    assert abs(means - model.components_).max() < 0.05
    assert model.components_.max(axis=1).min() > 0.25  # an average over labellings would be flat
    assert model.chain_objectives_.shape == (150, 4)


def test_threads_are_called_approximate_and_keep_the_counts_right(counts):
    settings = {"method": "collapsed-gibbs", "max_iter": 100, "random_state": 0}
    with pytest.warns(UserWarning, match="3 threads the collapsed sweep is approximate"):
        first, second = (zoo.LDA(3, n_jobs=3, **settings).fit(counts) for _ in range(2))
    assert_array_equal(first.components_, second.components_)
    exact = zoo.LDA(3, **settings).fit(counts)
    assert zoo.perplexity(first, counts) == pytest.approx(zoo.perplexity(exact, counts), rel=0.01)

    data, generator = first.encode_rows(counts), torch.Generator()
    with pytest.warns(UserWarning, match="approximate"):
        sampler = first.fit_method.driver(first.model_, data, first.fit_plan())
    step = sampler.advance(sampler.start(generator), generator)
    components = torch.from_numpy(step.state[0].component).long()[sampler._cells.order.argsort()]
    recounted = Tallies.of(data.tokens, components, 3)
    assert sampler.tallies(step).counts.equal(recounted.counts)
    assert sampler.tallies(step).word_counts.equal(recounted.word_counts)


def test_a_point_estimate_has_no_interval(counts):
    with pytest.raises(ValueError, match="no posterior draws"):
        zoo.PLSI(2, random_state=0).fit(counts).interval("components")
    with pytest.raises(ValueError, match="leaves no draws"):
        zoo.LDA(2, method="gibbs", max_iter=10, burn_in=10).fit(counts)
