"""Every kernel runs on a pretend device, and gives what it gives on the CPU."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

import zoo
from inference.mixture.covariance import FAMILIES
from inference.mixture.em import MixtureEM
from tests.pretend_device import DEVICE, DeviceError, PretendDevice
from zoo import testing

pytestmark = pytest.mark.filterwarnings("ignore")

EVERY = [model(method=name) for model in zoo.registered().values() for name in model.methods]
CPU_ONLY = [each for each in EVERY if each.method_name.startswith("collapsed")]
OPTIMISERS = [each for each in EVERY if each.fit_method.kind == "optimiser"]
ONE_OF_EACH = list({type(each): each for each in reversed(EVERY) if each not in CPU_ONLY}.values())


def case(estimator, quick):
    return pytest.param(estimator, id=testing.label(estimator), marks=() if quick else pytest.mark.thorough)


def is_quick(estimator):
    """SVI and NUTS are slow, and are the same code for every model."""
    return estimator.fit_method.kind not in ("svi", "nuts") or isinstance(estimator, zoo.PoissonMixture)


def example(estimator, **settings):
    n_iter = {"svi": 1, "nuts": 2}.get(estimator.fit_method.kind, 3)
    return testing.example(estimator, n_rows=30, **{"max_iter": n_iter} | settings)


def assert_same_on_device(model, use):
    """`use` takes an unfitted model, and returns arrays."""
    expected = use(clone(model))
    with PretendDevice() as mode:
        found = use(clone(model).set_params(device=DEVICE))
    assert mode.n_operations > 0
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


def fit_and_predict(X, y=None):
    def use(model):
        model.fit(X, y)
        return model.objective_, model.predict_proba(X), model.score_samples(X)

    return use


# The mode itself.


def there(*shape):
    return torch.ones(shape, device=DEVICE)


REFUSED = {
    "sum": lambda: there(2) + torch.ones(2),
    "product with a derived view": lambda: there(2, 2).exp().T[0] @ torch.ones(2),
    "parameter": lambda: torch.nn.Parameter(there(2)) * torch.ones(2),
    "gradient": lambda: torch.func.grad(torch.sum)(there(2)) + torch.ones(2),
    "under vmap": lambda: torch.vmap(lambda row: row + torch.ones(2))(there(3, 2)),
    "sparse": lambda: there(2, 2).to_sparse_csr() @ torch.ones(2, 2),
    "moved": lambda: torch.ones(2).to(there(1)) + torch.ones(2),
    "moved back": lambda: there(2).cpu() + there(2),
    "scalar on the device": lambda: there() + torch.ones(2),
    "stacked scalars": lambda: torch.stack([there(), torch.ones(())]),
    "in place on the CPU": lambda: torch.ones(()).add_(there()),
    "index on the device": lambda: torch.ones(2)[there(1).long()],
    "gather": lambda: there(2).gather(0, torch.tensor([0])),
    "scattered values": lambda: there(2).__setitem__(torch.tensor([0, 1]), torch.ones(2)),
    "numpy": lambda: there(2).numpy(),
    "asarray": lambda: np.asarray(there(2)),
    "generator": lambda: torch.rand(2, device=DEVICE, generator=torch.Generator()),
    "generator in place": lambda: there(2).normal_(generator=torch.Generator()),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_the_mode_refuses_what_a_gpu_would(fault):
    with PretendDevice(), pytest.raises(DeviceError):
        REFUSED[fault]()


def test_the_mode_allows_what_a_gpu_would():
    with PretendDevice():
        here = torch.arange(3.0)
        moved = here.to(DEVICE)
        result = (moved * torch.tensor(2.0))[torch.tensor([2, 0])]
        result[:1] = here[1:2]
        assert (here.device.type, result.device, result.is_cpu) == ("cpu", DEVICE, False)
        assert result.cpu().numpy().tolist() == [1, 0]


def test_the_mode_catches_a_fault_planted_in_a_kernel(monkeypatch):
    update = MixtureEM.update

    def forgetful(self, parameters, statistics, generator):
        parameters.weights.add_(torch.zeros(len(parameters.weights)))
        return update(self, parameters, statistics, generator)

    monkeypatch.setattr(MixtureEM, "update", forgetful)
    model, X, _ = example(zoo.PoissonMixture())
    model.fit(X)
    with pytest.raises(DeviceError, match="add_: a CPU tensor"):
        assert_same_on_device(model, fit_and_predict(X))


# The models.


@pytest.mark.parametrize("estimator", [case(each, is_quick(each)) for each in EVERY if each not in CPU_ONLY])
def test_every_model_by_every_method(estimator):
    model, X, y = example(estimator)
    if estimator.fit_method.kind == "nuts":
        model.set_params(method=zoo.NUTS(max_tree_depth=1))
    assert_same_on_device(model, fit_and_predict(X, y))


@pytest.mark.parametrize("estimator", CPU_ONLY, ids=testing.label)
def test_the_collapsed_methods_refuse_another_device(estimator):
    model, X, y = example(estimator, device=DEVICE)
    with PretendDevice(), pytest.raises(ValueError, match="runs on device='cpu' alone"):
        model.fit(X, y)


@pytest.mark.parametrize("estimator", ONE_OF_EACH, ids=testing.label)
def test_what_a_fitted_model_can_do(estimator, tmp_path):
    model, X, y = example(estimator)

    def use(model):
        model.fit(X, y).summary()
        model.save(tmp_path / "model.zoo")
        model.sample(3, **model.conditions(X[:3]) if isinstance(model, zoo.ProgramMixture) else {})
        model.predict(X)
        names = [name for name in ("transform", "bic", "icl") if hasattr(model, name)]
        return [zoo.perplexity(model, X), *(getattr(model, name)(X) for name in names)]

    assert_same_on_device(model, use)


@pytest.mark.parametrize("estimator", [case(each, each.method == type(each)().method) for each in OPTIMISERS])
def test_minibatches_and_partial_fit(estimator):
    model, X, y = example(estimator, batch_size=15, max_iter=2)
    assert_same_on_device(model, lambda model: [model.fit(X, y).partial_fit(X, y).predict_proba(X)])


SEARCHED = [zoo.GaussianMixture(), zoo.GaussianMixture(method="variational"), zoo.BernoulliMixture()]
SEARCHED += [zoo.NaiveBayesMixture(), zoo.LDA()]


@pytest.mark.parametrize(
    "settings", [{"init": "search"}, {"init": "kmeans", "n_init": 2}], ids=["search", "restarts"]
)
@pytest.mark.parametrize("estimator", SEARCHED, ids=testing.label)
def test_the_search_and_restarts(estimator, settings):
    model, X, y = example(estimator, tol=1e-9, max_iter=5, **settings)
    assert_same_on_device(model, fit_and_predict(X, y))


WITH_MISSING_CELLS = [
    each
    for each in EVERY
    if hasattr(each, "impute") and each.fit_method.kind in ("optimiser", "gibbs") and each not in CPU_ONLY
]


@pytest.mark.parametrize("estimator", WITH_MISSING_CELLS, ids=testing.label)
def test_missing_cells(estimator):
    model, X, y = example(estimator)
    X = X.toarray() if sparse.issparse(X) else np.asarray(X)
    X = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    assert_same_on_device(model, lambda model: [*fit_and_predict(X, y)(model), model.impute(X)])


@pytest.mark.parametrize("model", [zoo.GaussianMixture, zoo.NaiveBayesMixture, zoo.PoissonMixture])
def test_covariates(model):
    model, X, _ = example(model(), covariates=-1)
    X = np.column_stack([X.toarray() if sparse.issparse(X) else X, np.linspace(-1, 1, 30)])
    assert_same_on_device(model, lambda model: [*fit_and_predict(X)(model), model.predict_weights(X)])


GAUSSIAN_SETTINGS = [{"covariance_type": name} for name in FAMILIES]
GAUSSIAN_SETTINGS += [{"noise": True}, {"init": "random"}, {"fixed": {"weights": [0.5, 0.3, 0.2]}}]
GAUSSIAN_SETTINGS += [{"fixed": {"means": [[0, 0], [np.nan, 1], [np.nan, np.nan]]}}, {"dtype": "float32"}]


@pytest.mark.parametrize("settings", GAUSSIAN_SETTINGS, ids=str)
def test_the_gaussian_mixtures_settings(settings):
    model, X, _ = example(zoo.GaussianMixture(), **settings)
    assert_same_on_device(model, fit_and_predict(X))


def test_partly_known_labels():
    model, X, _ = example(zoo.GaussianMixture())
    assert_same_on_device(model, fit_and_predict(X, np.arange(30) % 3 - 1))


@pytest.mark.parametrize("model", [zoo.NaiveBayesMixture, zoo.MMNB])
def test_every_family_of_columns(model):
    rng = np.random.default_rng(0)
    columns = {"gaussian": rng.normal(size=40), "lognormal": rng.lognormal(size=40)}
    columns |= {name: rng.integers(4, size=40) for name in ("poisson", "categorical", "ordinal")}
    table = pd.DataFrame(columns | {"bernoulli": rng.integers(2, size=40)})
    model = model(2, families={name: name for name in table}, max_iter=3, tol=0, random_state=0)
    assert_same_on_device(model, lambda model: [*fit_and_predict(table)(model), model.profiles()])


def test_regression_on_groups():
    model, X, _ = example(zoo.RegressionMixture(), groups=0)
    assert_same_on_device(model, fit_and_predict(np.column_stack([np.arange(30) // 3, X])))
