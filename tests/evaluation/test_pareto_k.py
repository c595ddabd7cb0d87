"""Pareto's k-hat on degenerate importance ratios."""

from functools import partial

import numpy as np
import pytest
from pyro.infer.autoguide import AutoNormal

import zoo
from zoo.evaluation.by_arviz import pareto_k

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")

RNG = np.random.default_rng(0)
MILD = RNG.normal(0, 0.3, 1000)
X = np.r_[RNG.normal(0, 1, (100, 2)), RNG.normal(6, 1, (100, 2))]

HOPELESS = {
    "underflow": 1e6 * MILD,
    "underflow of all but a tied tail": np.r_[np.zeros(200), np.full(800, -1e4)],
    "denormal weights": np.r_[0, MILD - 720],
    "infinite": np.r_[MILD, np.inf],
    "zero": np.r_[MILD, -np.inf],
    "all zero": np.full(1000, -np.inf),
    "nan": np.r_[MILD, np.nan],
    "one dominates": np.r_[MILD, 12],
    "one dominates ties": np.r_[np.zeros(999), 12],
    "three dominate": np.r_[MILD, 9, 9.1, 9.2],
    "tied tail": np.r_[MILD, np.full(100, 30)],
    "far from zero": 100 * MILD - 1e12,
    "equal by rounding": 100 * MILD - 1e25,
}
SOUND = {
    "constant": np.full(1000, -5e6),
    "rounding errors": 1e-9 * MILD - 5000,
    "rounding errors in float32": (0.2 * MILD - 1e6).astype(np.float32),
    "mild": MILD,
    "bounded": np.minimum(MILD, 0),
    "one negligible": np.r_[MILD, -1e4],
}


@pytest.mark.parametrize("name", HOPELESS)
def test_degenerate_ratios_are_unreliable(name):
    assert pareto_k(HOPELESS[name]) > 0.7


@pytest.mark.parametrize("name", SOUND)
def test_nearly_equal_ratios_are_reliable(name):
    assert pareto_k(SOUND[name]) < 0.5


@pytest.mark.parametrize("n_draws", [200, 1000])
def test_no_spread_of_the_log_ratios_is_so_wide_that_it_passes(n_draws):
    for spread in np.logspace(1, 12, 45):
        assert pareto_k(spread * RNG.normal(size=n_draws)) > 0.7
        assert pareto_k(-spread * RNG.chisquare(5, n_draws)) > 0.7


def guided(scale, **settings):
    method = zoo.SVI(partial(AutoNormal, init_scale=scale))
    return zoo.GaussianMixture(
        2, covariance_type="diag", method=method, max_iter=1, random_state=0, **settings
    )


@pytest.mark.parametrize("scale", [1e-6, 100.0])
def test_a_guide_of_the_wrong_width_is_unreliable(scale):
    assert zoo.diagnostics(guided(scale).fit(X)).loc["guide", "pareto_k"] > 0.7


def test_compare_shows_an_infinite_k_hat_with_its_warning():
    model = guided(30.0)
    found = zoo.compare(
        model,
        X,
        methods=[model.method],
        reference=zoo.GaussianMixture(2, covariance_type="diag", method="variational").fit(X),
    )
    assert found.table["pareto_k"].item() == np.inf
    assert "misses part of the posterior" in found.table["note"].item()
    assert " inf" in repr(found)


def test_a_report_explains_k_hat_and_does_without_it_after_minibatches():
    assert "poor match" in zoo.report(guided(100.0).fit(X), X, tables={})
    assert "pareto_k" not in zoo.report(guided(0.1, batch_size=50).fit(X), X, tables={})
