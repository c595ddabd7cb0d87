import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import zoo
from inference.acceleration import Pace, extrapolated
from inference.mixture.gaussian import Moments
from zoo import testing


@pytest.fixture(scope="module")
def overlapping():
    rng = np.random.default_rng(4)
    return np.r_[rng.normal(0, 1, (1500, 1)), rng.normal(1.8, 1, (500, 1))]


@pytest.mark.parametrize("rate", [0.3, 0.9, 0.995])
def test_a_run_ends_with_less_than_the_tolerance_left(rate):
    pace, gain = Pace(), 1.0
    while not (pace := pace.after(gain)).arrived(1e-3, 0.0):
        gain *= rate
    assert 1e-5 < gain * rate / (1 - rate) < 1e-3


def test_a_run_that_is_gathering_speed_goes_on():
    assert not Pace().after(1e-5).after(2e-5).arrived(1e-3, 0.0)


def test_a_leap_lands_on_the_limit_of_a_geometric_series():
    limit, gap = torch.tensor([3.0, -2.0]).double(), torch.tensor([1.0, 0.5]).double()
    states = [{"sums": [limit + 0.6**step * gap], "count": torch.tensor(step)} for step in range(3)]
    landed = extrapolated(states, Pace().after(1.0).after(0.6**2).length)
    assert_allclose(landed["sums"][0], limit)
    assert landed["count"] == 2


def test_a_leap_keeps_counts_positive_and_scatter_definite():
    def moments(count, correlation):
        scatter = torch.tensor([[[1.0, correlation], [correlation, 1.0]]])
        return Moments(torch.tensor([count]), torch.zeros(1, 2), scatter)

    landed = extrapolated([moments(3.0, 0.1), moments(2.0, 0.4), moments(1.0, 0.7)], 10.0)
    assert landed.counts > 0
    assert torch.linalg.eigvalsh(landed.scatter).min() > 0


def test_converged_means_near_the_optimum_and_takes_fewer_passes(overlapping):
    fit = zoo.GaussianMixture(2, init="kmeans", random_state=0).fit(overlapping)
    plain = zoo.GaussianMixture(2, init="kmeans", tol=0, max_iter=1500, random_state=0).fit(overlapping)
    left = plain.objective_ - plain.history_["objective"]
    assert plain.objective_ - fit.objective_ < 2e-6 * len(overlapping)
    assert 3 * fit.n_iter_ < (left > plain.objective_ - fit.objective_).sum()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("model", [zoo.NaiveBayesMixture, zoo.StudentTMixture, zoo.LDA, zoo.NMF, zoo.MMNB])
def test_the_objective_never_falls(model):
    estimator, X, y = testing.example(model(), 200, init="random", max_iter=60, tol=1e-9)
    objectives = estimator.fit(X, y).history_["objective"]
    assert objectives.diff().min() > -1e-7 * abs(objectives.iloc[-1])


def test_the_steps_do_not_depend_on_the_units(iris):
    X, units = iris.X.to_numpy(), np.array([1e-3, 1, 10, 1e3])
    first, second = (
        zoo.GaussianMixture(4, init="kmeans", random_state=0).fit(each) for each in (X, X * units)
    )
    assert_allclose(
        second.history_["objective"] + 150 * np.log(units).sum(), first.history_["objective"], rtol=1e-6
    )
