"""In a thread, each call gives exactly what it gives alone."""

import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyro
import pytest
import torch
from numpy.testing import assert_array_equal, assert_equal
from pyro.infer.autoguide import AutoLaplaceApproximation, AutoNormal
from sklearn.base import clone

import zoo
from inference import turns
from tests import THOROUGH
from tests.own.test_membership import ByRow, Factors, Plain
from tests.own.test_mixtures import Round
from zoo import testing
from zoo.fitting import custom

pytestmark = pytest.mark.filterwarnings("ignore")

PATIENCE = 120  # seconds, after which a thread is taken to be deadlocked
KERNELS = [
    model(method=name)
    for model in zoo.registered().values()
    for name, method in model.methods.items()
    if method.kind not in ("svi", "nuts")
]


def walk(target, generator):
    while True:
        yield target.initial + 0.01 * torch.randn(target.dimension)


def in_threads(calls):
    """Daemons, so that a deadlock fails the test and does not hang the run."""
    results = {}

    def run(number, call):
        try:
            results[number] = call()
        except Exception as error:
            results[number] = error

    workers = [threading.Thread(target=run, args=each, daemon=True) for each in enumerate(calls)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(PATIENCE)
    return [results[number] for number in range(len(calls))]


@pytest.fixture(autouse=True)
def short_and_restless(monkeypatch):
    monkeypatch.setattr(custom, "GUIDE_STEPS", 3)
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.thorough
def test_fits_draws_and_densities_are_as_they_are_alone(iris, counts):
    X = iris.X.to_numpy()[::3]
    fitted = zoo.GaussianMixture(2, random_state=0).fit(X)
    target = fitted.target(X)

    def fit(model, data, **settings):
        return lambda: clone(model).set_params(random_state=0, **settings).fit(data).predict_proba(data)

    calls = [
        lambda: [fitted.sample(50, random_state=seed)[0] for seed in range(30)],
        lambda: [float(target.log_density(target.initial + step / 100)) for step in range(30)],
        fit(fitted, X),
        fit(fitted, X, method="svi", max_iter=1),
        fit(fitted, X, method=zoo.SVI(guide=AutoNormal), max_iter=2),
        fit(fitted, X, method=zoo.NUTS(max_tree_depth=2), max_iter=6),
        fit(fitted, X, method=walk, max_iter=20),
        fit(zoo.PoissonMixture(2), counts, method="gibbs", max_iter=30),
        fit(Round(2), X, max_iter=2),
        fit(zoo.StudentTMixture(2), X, max_iter=3),
    ]
    alone = [call() for call in calls]
    before = torch.get_rng_state()
    assert_equal(in_threads(calls), alone)
    assert torch.get_rng_state().equal(before)
    assert (torch.get_default_dtype(), pyro.poutine.is_validation_enabled()) == (torch.float32, True)


@pytest.fixture
def out_of_turn(monkeypatch):
    """Where Pyro's global state was used without a turn. Unlike a race, this does not depend on luck."""
    places = set()

    def watch(owner, name):
        function = getattr(owner, name)

        def watched(*arguments, **options):
            if not turns._PROCESS._is_owned():
                places.add(" > ".join(frame.name for frame in traceback.extract_stack(limit=8)))
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, watched)

    watch(pyro.poutine.messenger.Messenger, "__enter__")
    watch(pyro.poutine.runtime, "am_i_wrapped")
    watch(pyro.primitives, "am_i_wrapped")
    watch(pyro.primitives, "enable_validation")
    watch(torch, "set_rng_state")
    watch(torch, "set_default_dtype")
    return places


@pytest.mark.parametrize(
    "estimator",
    [
        *(model() for model in zoo.registered().values()),
        *(model(method="svi") for model in (zoo.LDA, Round, ByRow, *[Plain, Factors] * THOROUGH)),
        zoo.NaiveBayesMixture(method="gibbs"),
        zoo.PoissonMixture(method=zoo.SVI(guide=AutoLaplaceApproximation)),
        Round(method=zoo.NUTS(max_tree_depth=1)),
    ],
    ids=testing.label,
)
def test_pyro_is_used_only_in_a_turn(estimator, out_of_turn):
    model, X, y = testing.example(estimator, n_rows=30, max_iter=2)
    before = torch.get_rng_state()
    model.fit(X, y).score_samples(X)
    zoo.perplexity(model, X)
    model.sample(3, **model.conditions(X[:3]) if isinstance(model, zoo.ProgramMixture) else {})
    model.pyro_model(X, y), model.pyro_guide(X, y)
    assert not out_of_turn
    assert torch.get_rng_state().equal(before)


def test_validation_and_calibration_take_turns_too(counts, out_of_turn):
    zoo.validate(zoo.PoissonMixture(2), counts[:, :3])
    zoo.calibration(zoo.PoissonMixture(2, method="gibbs"), counts[:, :3], n_simulations=2)
    assert not out_of_turn


@pytest.mark.parametrize("estimator", KERNELS, ids=testing.label)
def test_a_kernel_ignores_the_default_dtype_that_another_threads_guide_sets(estimator):
    model, X, y = testing.example(estimator, n_rows=30, max_iter=3)
    usual = clone(model).fit(X, y).predict_proba(X)
    torch.set_default_dtype(torch.float64)
    try:
        assert_array_equal(model.fit(X, y).predict_proba(X), usual)
    finally:
        torch.set_default_dtype(torch.float32)


def test_plain_kernels_do_not_wait_for_a_turn(iris, counts):
    calls = [
        lambda: zoo.GaussianMixture(3, random_state=0).fit(iris.X).predict(iris.X),
        lambda: zoo.LDA(3, random_state=0).fit(counts).transform(counts),
    ]
    with turns.turn():
        assert_equal(in_threads(calls), [call() for call in calls])


def test_a_users_sampler_may_ask_for_densities_in_threads_of_its_own(counts):
    def fit(spread):
        def best_of_four(target, generator):
            while True:
                points = target.initial + 0.01 * torch.randn(4, target.dimension, generator=generator)
                yield points[np.argmax([float(each) for each in spread(target.log_density, points)])]

        return zoo.PoissonMixture(2, method=best_of_four, max_iter=8, random_state=0).fit(counts).weights_

    def by_helpers(function, points):
        return in_threads([lambda point=point: function(point) for point in points])

    assert_array_equal(fit(by_helpers), fit(map))


def test_dask_worker_threads_and_ours_take_turns(counts):
    distributed = pytest.importorskip("distributed")
    fitted = zoo.PoissonMixture(2, random_state=0).fit(counts)
    model = zoo.StudentTMixture(max_iter=2, random_state=0)

    def draws():
        return [fitted.sample(20, random_state=seed)[0] for seed in range(50)]

    def search(client=None):
        return zoo.select(model, counts[:, :3], n_components=[1, 2], client=client).table["bic"].to_numpy()

    settings = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(**settings) as client, ThreadPoolExecutor(1) as pool:
        drawn = pool.submit(draws)
        assert_array_equal(in_threads([lambda: search(client)])[0], search())
        assert str(drawn.result()) == str(draws())
