import json
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal
from sklearn.base import clone

import zoo
from inference.snapshots import Packer, Unpacker
from tests import THOROUGH
from zoo import testing
from zoo.fitting.checkpoints import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore")

SLOW_ONES = (zoo.GaussianMixture, zoo.LDA)  # SVI and NUTS are the same code for every model
ESTIMATORS = [
    model(method=name)
    for model in zoo.registered().values()
    for name, method in model.methods.items()
    if name != "merging" and (THOROUGH or model in SLOW_ONES or method.kind not in ("svi", "nuts"))
]


def press_ctrl_c(monkeypatch, after, times=1):
    """As the checkpoint is offered its `after`-th iteration."""
    keep, calls = Checkpoint.keep, iter(range(1, 10**6))

    def interrupted(self, record):
        for _ in range(times * (next(calls) == after)):
            signal.raise_signal(signal.SIGINT)
        keep(self, record)

    monkeypatch.setattr(Checkpoint, "keep", interrupted)
    return calls


def assert_same_fit(first, second, X):
    assert_array_equal(first.history_["objective"], second.history_["objective"])
    assert_array_equal(first.predict_proba(X), second.predict_proba(X))
    for name, draws in getattr(first, "draws_", {}).items():
        assert_array_equal(draws, second.draws_[name])


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=testing.label)
@pytest.mark.thorough
def test_a_resumed_fit_equals_an_unbroken_one(estimator, tmp_path, monkeypatch):
    n_iter = {"svi": 2, "nuts": 6}.get(estimator.method, 8)
    model, X, y = testing.example(estimator, n_init=2, max_iter=n_iter)
    stop, total = n_iter + n_iter // 2 - (n_iter > 2), 2 * n_iter  # in the second run, during any burn-in
    if isinstance(model, zoo.Refractionation):
        model.set_params(fraction_size=20, reduction=0.3).fit(X)
        stop, total = 1, model.n_iter_ + len(model.refinement_)
    whole, calls = clone(model).fit(X, y), press_ctrl_c(monkeypatch, stop)
    with pytest.raises(zoo.FitInterrupted, match=r"go on from .*fit\.ckpt"):
        model.fit(X, y, checkpoint=tmp_path / "fit.ckpt")
    assert np.isfinite(model.predict_proba(X)).all()
    assert not model.converged_
    assert_same_fit(clone(model).fit(X, y, checkpoint=tmp_path / "fit.ckpt"), whole, X)
    assert next(calls) == total + 1, "some iterations were run twice"
    assert not list(tmp_path.iterdir())


@pytest.fixture
def stopped(iris, tmp_path, monkeypatch):
    press_ctrl_c(monkeypatch, 3)
    with pytest.raises(zoo.FitInterrupted) as caught:
        zoo.GaussianMixture(3, init="random").fit(iris.X, checkpoint=tmp_path / "fit.ckpt")
    return caught.value


def test_a_fit_without_a_seed_goes_on_too(stopped, iris):
    model = clone(stopped.estimator).fit(iris.X, checkpoint=stopped.checkpoint)
    assert model.history_.head(3).equals(stopped.estimator.history_)
    assert model.random_state is None


def test_another_fits_file_is_left_alone(stopped, iris):
    path, model = stopped.checkpoint, clone(stopped.estimator)
    content = path.read_bytes()
    with pytest.raises(ValueError, match="different n_components"):
        clone(model).set_params(n_components=2).fit(iris.X, checkpoint=path)
    with pytest.raises(ValueError, match="different data set"):
        model.fit(iris.X + 1e-9, checkpoint=path)
    assert path.read_bytes() == content
    for other in (content[:-50], content[:500] + b"x" + content[501:], b"a,b\n1,2\n"):
        path.write_bytes(other)
        with pytest.raises(ValueError, match="not a checkpoint, or is damaged"):
            model.fit(iris.X, checkpoint=path)
        assert path.read_bytes() == other


def test_another_versions_file_is_refused_by_name_and_left_alone(stopped, iris, monkeypatch):
    content = stopped.checkpoint.read_bytes()
    monkeypatch.setattr(zoo, "__version__", "99.0")
    with pytest.raises(ValueError, match=r"fit\.ckpt .* different version of mixture-zoo"):
        zoo.GaussianMixture(2).fit(iris.X, checkpoint=stopped.checkpoint)
    assert stopped.checkpoint.read_bytes() == content


@pytest.mark.parametrize("method", ["em", "gibbs"])
def test_a_second_ctrl_c_does_not_wait_and_still_keeps_the_state(method, iris, tmp_path, monkeypatch):
    model = zoo.GaussianMixture(3, method=method, init="kmeans", random_state=0)
    press_ctrl_c(monkeypatch, 4, times=2)
    with pytest.raises(zoo.FitInterrupted) as caught:
        model.fit(iris.X, checkpoint=tmp_path / "fit.ckpt")
    assert (caught.value.checkpoint, model.n_iter_) == (None, 4)
    assert model.score_samples(iris.X).sum() == pytest.approx(model.objective_)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_search_keeps_its_best_so_far(run, monkeypatch):
    bic = zoo.NaiveBayesMixture.bic
    monkeypatch.setattr(
        zoo.NaiveBayesMixture,
        "bic",
        lambda self, *data: (
            signal.raise_signal(signal.SIGINT) if self.n_components == 5 else bic(self, *data)
        ),
    )
    Path("naive-bayes-mixture.interrupted.zoo").write_text("an older one")
    said = run("select naive-bayes-mixture iris -k 3,1,5", 130).err
    assert zoo.load(said.split()[-1].rstrip(".")).n_components == 3
    assert Path("naive-bayes-mixture.interrupted.zoo").read_text() == "an older one"


def test_a_model_that_cannot_be_saved_where_it_should_goes_elsewhere(run, monkeypatch):
    Path("out").mkdir()
    monkeypatch.setattr(zoo.GaussianMixture, "finish_fit", lambda *_: Path("out").rmdir())
    assert "is in gaussian-mixture.unsaved.zoo" in run("fit gaussian-mixture iris -o out/m.zoo", 2).err
    assert zoo.load("gaussian-mixture.unsaved.zoo").converged_


@pytest.mark.thorough
def test_a_process_that_is_interrupted_and_then_killed(run, iris):
    line = "fit gaussian-mixture iris -k 3 --method gibbs -s max_iter=600 -s thin=20"
    path = Path("fit.ckpt")

    def stop_after_a_checkpoint(how):
        before = path.exists() and path.stat().st_mtime_ns
        command = [
            sys.executable,
            "-m",
            "zoo",
            *line.split(),
            "--checkpoint",
            path,
            "--checkpoint-every",
            "0.05",
        ]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while process.poll() is None and (not path.exists() or path.stat().st_mtime_ns == before):
                time.sleep(0.01)
            process.send_signal(how)
            return process.stderr.read(), process.wait()

    said, status = stop_after_a_checkpoint(signal.SIGINT)
    assert status == 130
    assert "in gaussian-mixture.interrupted.zoo. The same command will go on from fit.ckpt" in said
    assert 0 < zoo.load("gaussian-mixture.interrupted.zoo").n_iter_ < 600
    assert stop_after_a_checkpoint(signal.SIGKILL)[1] == -signal.SIGKILL
    assert "Going on from" in run(f"{line} --checkpoint {path} -o resumed.zoo").err
    run(f"{line} -o whole.zoo")
    assert_same_fit(zoo.load("resumed.zoo"), zoo.load("whole.zoo"), iris.X)


@pytest.mark.parametrize(
    ("method", "n_iter", "stop"),
    [
        (zoo.SVI(n_particles=2), 2, 1),
        (zoo.NUTS(max_tree_depth=2, target_accept_prob=0.7), 12, 9),
        (zoo.NUTS(max_tree_depth=2, full_mass=True), 50, 12),  # while the mass matrix is being learnt
    ],
    ids=str,
)
def test_methods_with_options_go_on_too(method, n_iter, stop, counts, tmp_path, monkeypatch):
    model, X = zoo.PoissonMixture(2, method=method, max_iter=n_iter, random_state=0), counts[:, :3]
    whole, calls = clone(model).fit(X), press_ctrl_c(monkeypatch, stop)
    with pytest.raises(zoo.FitInterrupted):
        model.fit(X, checkpoint=tmp_path / "fit.ckpt")
    assert_same_fit(clone(model).fit(X, checkpoint=tmp_path / "fit.ckpt"), whole, X)
    assert next(calls) == n_iter + 1


def test_the_file_holds_only_json_and_arrays_of_numbers(stopped):
    with zipfile.ZipFile(stopped.checkpoint) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                json.load(member) if name.endswith(".json") else np.lib.format.read_array(member)


def test_a_file_in_the_old_format_is_refused_by_name_and_left_alone(iris, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "old.ckpt", "w") as archive, archive.open("head.pt", "w") as head:
        torch.save({"format": "mixture-zoo checkpoint"}, head)
    content = path.read_bytes()
    with pytest.raises(ValueError, match=r"old\.ckpt .* pickle format of an older mixture-zoo"):
        zoo.GaussianMixture(2).fit(iris.X, checkpoint=path)
    assert path.read_bytes() == content


def test_tensors_keep_their_layout_and_what_they_share():
    arrays, whole = [], torch.arange(24.0).view(2, 3, 4)
    views = [whole, whole.permute(1, 2, 0)[1:], torch.tensor(torch.inf).expand(3), torch.zeros(0, 2).long()]
    text = json.dumps(Packer(lambda array: arrays.append(array) or str(len(arrays) - 1), str).pack(views))
    copies = Unpacker(lambda name: arrays[int(name)], str).unpack(json.loads(text))
    for copy, view in zip(copies, views, strict=True):
        assert (copy.equal(view), copy.stride(), copy.dtype) == (True, view.stride(), view.dtype)
    copies[0].zero_()
    assert whole.any()
    assert not copies[1].any()
