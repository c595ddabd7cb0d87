import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import zoo
from inference.mixture.covariance import MCLUST_NAMES
from inference.mixture.stacked import SideBySide
from zoo import testing
from zoo.fitting import together
from zoo.fitting.search import race

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def both_ways(monkeypatch):
    def call(work):
        runs, used = SideBySide.runs, []
        monkeypatch.setattr(SideBySide, "runs", lambda *arguments: used.append(1) or runs(*arguments))
        stacked, n_stacks = work(), len(used)
        for module in (together, race):
            monkeypatch.setattr(module, "MOST_NUMBERS", 0)
        one_by_one = work()
        assert len(used) == n_stacks > 0
        return stacked, one_by_one

    return call


@pytest.mark.parametrize(
    "estimator",
    [
        *(zoo.GaussianMixture(covariance_type=name) for name in MCLUST_NAMES),
        zoo.MixtureOfFactorAnalyzers(),
        zoo.NaiveBayesMixture(),
        zoo.BernoulliMixture(),
        zoo.PoissonMixture(),
        zoo.MultinomialMixture(),
    ],
    ids=repr,
)
def test_restarts_side_by_side_take_the_steps_that_they_would_alone(estimator, both_ways):
    model, X, _ = testing.example(estimator, n_rows=100, n_init=4, init="random", max_iter=25, tol=1e-3)
    stacked, alone = both_ways(lambda: clone(model).fit(X))
    assert_allclose(stacked.history_["objective"], alone.history_["objective"], rtol=1e-9)
    assert_allclose(
        stacked.partial_fit(X[:9]).predict_proba(X), alone.partial_fit(X[:9]).predict_proba(X), atol=1e-7
    )


@pytest.mark.thorough
def test_so_do_a_grids_fits(both_ways, iris):
    X = iris.X.assign(same=1.0)
    stacked, alone = both_ways(lambda: zoo.select(zoo.GaussianMixture(), X, n_components=[1, 2, 4]))
    stacked, alone = (each.table.sort_values(each.settings) for each in (stacked, alone))
    assert_allclose(stacked["bic"], alone["bic"], rtol=1e-7)
    assert stacked["note"].tolist() == alone["note"].tolist()
    assert stacked["note"].str.contains("Constant columns|degenerate").all()
