"""The estimator's `device` decides where a tensor is made, whatever torch's default device is. To show that,
the default is made one that holds no data. test_pretend_device.py is about tensors that meet."""

import pytest
import torch
from sklearn.base import clone

import zoo
from zoo import testing

ESTIMATORS = [
    model(method=name)
    for model in zoo.registered().values()
    for name, method in model.methods.items()
    if method.kind != "nuts" and not name.startswith("collapsed")
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=testing.label)
@pytest.mark.thorough
def test_every_tensor_follows_the_device(estimator, monkeypatch):
    convert = torch.as_tensor  # Pyro passes tensors through it, which under a default device moves them there
    monkeypatch.setattr(
        torch, "as_tensor", lambda x, **given: x if torch.is_tensor(x) and not given else convert(x, **given)
    )
    model, X, y = testing.example(estimator, n_rows=30, max_iter=1 if estimator.method == "svi" else 3)
    expected = zoo.perplexity(clone(model).fit(X, y), X)
    with torch.device("meta"):
        assert zoo.perplexity(model.set_params(device="cpu").fit(X, y), X) == expected


@pytest.mark.parametrize(
    "model", [zoo.GaussianMixture(method="variational"), zoo.BernoulliMixture(), zoo.LDA()], ids=repr
)
def test_so_does_every_tensor_of_the_search(model, monkeypatch):
    test_every_tensor_follows_the_device(model.set_params(init="search"), monkeypatch)


@pytest.mark.parametrize("device", ["mps", "mps:0", torch.device("mps")])
def test_apples_gpu_is_refused_with_the_reason(device, iris, tmp_path):
    refusal = r"device='mps.* no float64.* use device='cpu'"
    with pytest.raises(ValueError, match=refusal):
        zoo.GaussianMixture(2, device=device, dtype="float32").fit(iris.X)
    model = zoo.GaussianMixture(2).fit(iris.X).set_params(device=device)
    with pytest.raises(ValueError, match=refusal):
        model.predict(iris.X)
    model.save(tmp_path / "model.zoo")
    with pytest.raises(ValueError, match=refusal):
        zoo.load(tmp_path / "model.zoo")
