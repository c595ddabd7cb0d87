"""Minibatches, shards and a cluster run the same kernels as a fit in memory."""

import io
import os
import signal
import tempfile
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

import zoo
from tests import THOROUGH
from tests.models.test_topics import TEXTS
from tests.test_checkpoints import press_ctrl_c
from tests.test_properties import OPTIMISERS
from zoo import testing
from zoo.data.tables.encoding import take_rows
from zoo.estimators import parts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
every_optimiser = pytest.mark.parametrize("estimator", OPTIMISERS, ids=testing.label)


def write_shards(folder, X, y, n_shards=3):
    frame = pd.DataFrame(X.toarray() if sparse.issparse(X) else X).add_prefix("x")
    frame = frame if y is None else frame.assign(kind=y)
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), n_shards)):
        frame.iloc[rows].to_parquet(folder / f"part{number}.parquet", index=False)
    return zoo.Shards(folder / "part*.parquet", label=None if y is None else "kind")


def assert_same_fit(first, second, X):
    assert_allclose(first.history_["objective"], second.history_["objective"], rtol=1e-9)
    assert_allclose(first.predict_proba(X), second.predict_proba(X), atol=1e-7)
    assert_array_equal(getattr(first, "labels_", None), getattr(second, "labels_", None))


def gain(model, X, y, fitted):
    """How much of the way from the start to a full fit `fitted` has come, in the score of each row."""
    start, end = (clone(model).set_params(max_iter=n).fit(X, y).score_samples(X).mean() for n in (1, 100))
    return (fitted.score_samples(X).mean() - start) / (end - start)


@every_optimiser
@pytest.mark.thorough
def test_minibatches_come_close_to_the_full_fit(estimator):
    model, X, y = testing.example(estimator, n_rows=400, init="random", max_iter=30)
    assert gain(model, X, y, clone(model).set_params(batch_size=80).fit(X, y)) > 0.9


@every_optimiser
@pytest.mark.thorough
def test_partial_fit_learns_from_batches_and_goes_on_after_saving(estimator, tmp_path):
    model, X, y = testing.example(estimator, n_rows=400)
    batches = [(take_rows(X, rows), None if y is None else y[rows]) for rows in np.split(np.arange(400), 8)]
    first = clone(model).partial_fit(*batches[0])
    first.save(tmp_path / "m.zoo")
    before, loaded = first.score_samples(X).mean(), zoo.load(tmp_path / "m.zoo")
    for batch in batches[1:]:
        first.partial_fit(*batch)
        loaded.partial_fit(*batch)
    assert_allclose(loaded.predict_proba(X), first.predict_proba(X), atol=1e-10)
    assert first.n_samples_seen_ == 400
    assert (first.score_samples(X).mean() - before) / (model.fit(X, y).score_samples(X).mean() - before) > 0.5


def test_a_step_is_the_stepwise_update():
    X = np.random.default_rng(0).normal(size=(100, 2))
    model = zoo.GaussianMixture(1, reg_covar=0).fit(X[:80]).partial_fit(X[80:])
    rate = 0.2**0.6
    weights = np.repeat([(1 - rate) / 80, rate / 20], [80, 20])
    assert_allclose(model.means_[0], weights @ X)
    assert_allclose(model.covariances_[0], np.cov(X.T, aweights=weights, ddof=0))


def test_what_cannot_come_in_pieces_says_so(iris, tmp_path):
    shards, sampler = write_shards(tmp_path, iris.X.to_numpy(), None), zoo.GaussianMixture(method="gibbs")
    classifier = zoo.DMMNB(2, n_init=1).partial_fit(iris.X[:100], iris.y[:100])
    cases = {
        "partial_fit does not go with method='gibbs'.*'em' or 'variational'": lambda: sampler.partial_fit(
            iris.X
        ),
        "Data in parts does not go": lambda: sampler.fit(shards),
        "batch_size does not go": lambda: zoo.Refractionation(batch_size=5).fit(iris.X),
        "Only `fit` takes shards": lambda: zoo.select(zoo.MMNB(), shards),
        "'virginica' was not among": lambda: classifier.partial_fit(iris.X, iris.y),
        "first batch has no 'virginica'": lambda: zoo.DMMNB().partial_fit(
            iris.X[:99], iris.y[:99], iris.y.unique()
        ),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert not hasattr(zoo.Refractionation(), "partial_fit")


@every_optimiser
@pytest.mark.thorough
def test_shards_give_the_fit_in_memory(estimator, tmp_path, monkeypatch):
    model, X, y = testing.example(estimator, max_iter=5, n_init=2)
    shards = write_shards(tmp_path, X, y)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert_same_fit(clone(model).fit(shards), model.fit(*shards.whole()), shards.whole()[0])
    # torch makes a folder for its cache the first time that a process needs it.
    assert len([path for path in tmp_path.iterdir() if not path.name.startswith("torchinductor")]) == 3


def test_a_sample_sets_the_model_up_and_all_the_rows_fit_it(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "SAMPLE_BYTES", 3000)
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(np.arange(3000) // 1500 * 10), "b": ["usual"] * 2999 + ["rare"]})
    for number in range(12):
        X[250 * number : 250 * number + 250].to_csv(tmp_path / f"{number}.csv", index=False)
    model = zoo.NaiveBayesMixture(2, random_state=0).fit(zoo.Shards(tmp_path / "*.csv"))
    assert model.encoding_.levels == {"b": ["rare", "usual"]}
    assert_allclose(
        sorted(model.profiles().loc["a", "mean"]), X["a"].to_numpy().reshape(2, -1).mean(1), atol=2e-3
    )
    assert_array_equal(model.labels_, model.predict(X))
    assert_array_equal(
        model.set_params(batch_size=100).fit(zoo.Shards(tmp_path / "*.csv")).labels_, model.predict(X)
    )
    X[:5].assign(a=np.inf).to_csv(tmp_path / "12.csv", index=False)
    with pytest.raises(ValueError, match="infinity"):
        model.fit(zoo.Shards(tmp_path / "*.csv"))


@pytest.mark.parametrize("batch_size", [None, 7])
def test_a_fit_to_shards_resumes(batch_size, tmp_path, monkeypatch):
    model, X, _ = testing.example(zoo.LDA(), batch_size=batch_size)
    shards = write_shards(tmp_path, X, None)
    press_ctrl_c(monkeypatch, 5)
    with pytest.raises(zoo.FitInterrupted):
        model.fit(shards, checkpoint=tmp_path / "fit.ckpt")
    assert_same_fit(clone(model).fit(shards, checkpoint=tmp_path / "fit.ckpt"), model.fit(shards), X)


def test_the_command_takes_a_pattern(run):
    Path("all.txt").write_text("\n".join(TEXTS))
    for number in range(2):
        Path(f"part{number}.txt").write_text("\n".join(TEXTS[3 * number : 3 * number + 3]))
    sharded = run("fit lda part*.txt -k 2 -o m.zoo")
    assert "2 shards; the first is one document a line: 3 rows" in sharded.err
    assert sharded.out == run("fit lda all.txt -k 2").out
    assert run("predict m.zoo part*.txt").out == run("predict m.zoo all.txt").out
    assert "Best by" in run("select multinomial-mixture part*.txt -k 1,2").out
    assert "would destroy the data" in run("fit lda part*.txt -o part1.txt", 2).err


def test_a_dask_array_without_a_cluster_goes_through_the_disk(iris):
    model, X = zoo.GaussianMixture(3, random_state=0), iris.X.to_numpy()
    weights = np.arange(150) // 40
    assert_same_fit(
        clone(model).fit(dask.array.from_array(X, (40, 2)), None, weights), model.fit(X, None, weights), X
    )


@pytest.mark.thorough
def test_a_cluster_of_processes(run, iris, tmp_path):
    """One test, since every start of the workers has to import torch."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        for estimator in OPTIMISERS[:: 1 if THOROUGH else 5]:  # on disk, the same tasks run for them all
            model, X, y = testing.example(estimator, max_iter=3)
            X = X.toarray() if sparse.issparse(X) else X
            assert_same_fit(clone(model).fit(dask.array.from_array(X, (30, -1)), y), model.fit(X, y), X)
        grids_and_fractions_are_shared_out(client, iris)
        line = "gaussian-mixture flowers.csv --label kind -k 3"
        for command in (f"fit {line}", f"select {line} --try covariance_type=VVV,EEE"):
            assert run(f"{command} --scheduler {cluster.scheduler_address}").out == run(command).out
        rows = pd.read_json(
            io.StringIO(
                run(f"compare {line} --method em --json --scheduler {cluster.scheduler_address}").out
            ),
            typ="series",
        )
        assert rows["table"][0]["method"] == "em"
        a_worker_may_die(client, tmp_path)


def grids_and_fractions_are_shared_out(client, iris):
    def n_tasks():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    model, fractions = (
        zoo.GaussianMixture(3, random_state=0),
        zoo.Refractionation(fraction_size=40, random_state=0),
    )
    jobs = [
        lambda **where: zoo.select(
            model, iris.X, "cv", covariance_type=["VVV"], n_components=[1, 2], **where
        ).table["cv"],
        lambda **where: zoo.compare(model, iris.X, methods=["em", "variational"], cv=2, **where).runs[
            "held_out"
        ],
        lambda **where: fractions.fit(iris.X, **where).means_,
        lambda **where: clone(model).set_params(batch_size=50, max_iter=4, tol=0).fit(iris.X, **where).means_,
    ]
    for job in jobs:
        before = n_tasks()
        assert_allclose(job(client=client), job(), rtol=1e-9)
        assert n_tasks() >= before + 4


def a_worker_may_die(client, folder):
    """It takes its documents' memberships with it, which the scheduler has to work out again."""
    model, X, _ = testing.example(zoo.LDA(), n_rows=200, max_iter=10)
    shards, steps, killed = write_shards(folder, X, None, 6), [], []

    sizes = {}

    def part_sizes(dask_scheduler):
        return {
            key: task.nbytes
            for key, task in dask_scheduler.tasks.items()
            if task.who_has and "Part" in task.type
        }

    def kill_midway(progress):
        steps.append(progress.step)
        if len(steps) == 1:
            sizes.update(client.run_on_scheduler(part_sizes))
        if len(steps) == 5:
            holder = client.who_has(progress.step.state.locals[:1]).popitem()[1][0]
            killed.append(client.run(os.getpid)[holder])
            os.kill(killed[0], signal.SIGKILL)

    spread = clone(model)
    assert_same_fit(spread.fit(shards, client=client, watch=kill_midway), model.fit(shards.whole()[0]), X)
    assert len(sizes) >= 6, "the workers hold the parts"
    assert sum(sizes.values()) > 16 * X.nnz, "and the scheduler knows what moving one would cost"
    assert killed[0] not in client.run(os.getpid).values()


def test_frames_are_not_shards(iris):
    with pytest.raises(ValueError, match="Shards are files, but one is a DataFrame"):
        zoo.Shards([iris.X[:70], iris.X[70:]])


def test_minibatches_go_on_while_their_passes_still_gain():
    """With many parameters for the rows, no pass scores as well as the start, which has seen every row."""
    rng = np.random.default_rng(0)
    X = rng.poisson(rng.gamma(0.3, 0.3, (4, 200))[rng.integers(4, size=200)])
    model = zoo.MultinomialMixture(4, batch_size=20, random_state=0).fit(X)
    start, *passes = model.history_["objective"]
    assert start > max(passes)
    assert model.converged_
    assert len(passes) > 3
    assert max(passes[-3:]) < max(passes[:-3]) + 1
