"""Checkpoints that cannot be written, that two fits want, and that a killed fit has left."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock
import numpy as np
import pytest

import zoo
from inference.executors import OnDisk
from tests.test_checkpoints import assert_same_fit, press_ctrl_c
from zoo.fitting.locks import Lock, LockedError

X = np.random.default_rng(0).normal(size=(300, 2)) + 3 * (np.arange(300) % 2)[:, None]
COMMAND = "fit gaussian-mixture iris -k 3 -s tol=0 -s max_iter=8 --checkpoint fit.ckpt --checkpoint-every 0"


def model():
    return zoo.GaussianMixture(2, init="random", max_iter=8, tol=0, random_state=0)


def fit(path, events=(), data=X):
    """Fit with a checkpoint at every iteration, calling `events[n]` after iteration n."""
    iterations = iter(range(1, 100))

    def watch(_):
        dict(events).get(next(iterations), tuple)()

    return model().fit(data, checkpoint=path, checkpoint_every=0, watch=watch)


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@contextmanager
def file_size_limit(n_bytes):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def failing_with(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def path(tmp_path):
    (tmp_path / "run").mkdir()
    return tmp_path / "run" / "fit.ckpt"


@pytest.fixture
def stopped(path):
    """The path of an interrupted fit's checkpoint."""
    with pytest.raises(zoo.FitInterrupted):
        fit(path, {2: ctrl_c})
    return path


# Writes that fail.


@pytest.mark.parametrize("n_bytes", [0, 50, 2000, 5000, 9000])
def test_a_size_limit_gives_one_warning_and_the_whole_fit(n_bytes, path):
    with pytest.warns(UserWarning, match="no earlier one.*goes on") as said, file_size_limit(n_bytes):
        fitted = fit(path)
    assert len(said) == 1
    assert f"{path} ({os.strerror(errno.EFBIG)})" in str(said[0].message)
    assert_same_fit(fitted, model().fit(X), X)
    assert names_in(path.parent) == []


def test_a_full_disk_keeps_the_last_good_checkpoint_and_ctrl_c_says_so(path):
    good = []
    with pytest.MonkeyPatch.context() as patch:

        def fill_the_disk():
            good.append(path.read_bytes())
            patch.setattr(os, "fsync", failing_with(errno.ENOSPC))

        with (
            pytest.warns(UserWarning, match="still holds an earlier state") as said,
            pytest.raises(zoo.FitInterrupted, match="will go on from"),
        ):
            fit(path, {2: fill_the_disk, 5: ctrl_c})
    assert ["The fit goes on" in str(each.message) for each in said] == [True, False]
    assert names_in(path.parent) == [path.name]
    assert path.read_bytes() == good[0]
    assert_same_fit(fit(path), model().fit(X), X)


def test_ctrl_c_promises_nothing_if_no_checkpoint_was_written(path):
    with (
        pytest.warns(UserWarning, match="no earlier one"),
        pytest.raises(zoo.FitInterrupted) as caught,
        file_size_limit(100),
    ):
        fit(path, {2: ctrl_c})
    assert caught.value.checkpoint is None
    assert "go on" not in str(caught.value)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot remove a folder that holds an open file")
def test_writing_and_the_lock_come_back_with_the_folder(path):
    def check_both():
        assert path.exists()
        with pytest.raises(ValueError, match="in use by another fit"):
            fit(path)

    with pytest.warns(UserWarning, match="fit.ckpt .*does not exist") as said:
        fitted = fit(path, {2: lambda: shutil.rmtree(path.parent), 4: path.parent.mkdir, 5: check_both})
    assert len(said) == 1
    assert_same_fit(fitted, model().fit(X), X)
    assert names_in(path.parent) == []


def test_a_folder_that_becomes_read_only_does_not_lose_the_fit(path):
    """The refusals are simulated, since a folder's mode does not bind the superuser."""
    with pytest.MonkeyPatch.context() as patch:

        def make_read_only():
            patch.setattr(os, "access", lambda *_: False)
            patch.setattr(Path, "unlink", failing_with(errno.EROFS))

        with pytest.warns(UserWarning, match="fit.ckpt") as said:
            fitted = fit(path, {2: make_read_only})
    assert "is read-only). It still holds" in str(said[0].message)
    assert "cannot be removed" in str(said[1].message)
    assert_same_fit(fitted, model().fit(X), X)


def test_a_file_that_takes_the_checkpoints_place_is_left_alone(path):
    with pytest.warns(UserWarning, match="another file has taken its place"):
        fit(path, {2: lambda: path.write_text("notes")})
    assert path.read_text() == "notes"


def test_the_command_warns_and_saves_the_model(run, monkeypatch):
    replace = Path.replace

    def fail_for_checkpoints(draft, target):
        return (failing_with(errno.ENOSPC) if target.suffix == ".ckpt" else replace)(draft, target)

    monkeypatch.setattr(Path, "replace", fail_for_checkpoints)
    assert run(f"{COMMAND} -o m.zoo").err.count("Warning: Cannot write the checkpoint fit.ckpt") == 1
    assert zoo.load("m.zoo").n_iter_ == 8
    assert names_in(Path()) == ["flowers.csv", "m.zoo"]


def test_the_command_says_if_ctrl_c_could_save_nothing(run, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing_with(errno.ENOSPC))
    press_ctrl_c(monkeypatch, 3)
    said = run(COMMAND, 130).err
    assert "Interrupted. The best state so far could not be saved" in said
    assert "will go on from" not in said


# Two fits.


def test_a_second_fit_is_refused_in_any_thread_and_by_any_name(path, monkeypatch):
    monkeypatch.chdir(path.parent)

    def intrude():
        before = names_in(path.parent), path.read_bytes()
        with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match=r"fit\.ckpt is in use"):
            pool.submit(fit, path).result()
        with pytest.raises(ValueError, match=r"fit\.ckpt is in use"):
            fit("../run/fit.ckpt")
        assert (names_in(path.parent), path.read_bytes()) == before

    assert_same_fit(fit(path, {2: intrude, 3: intrude}), model().fit(X), X)


def test_the_lock_of_another_process_holds_until_it_is_killed(run):
    script = (
        "import filelock; lock = filelock.FileLock('.fit.ckpt.zoo-lock'); lock.acquire(); input('held\\n')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        assert "fit.ckpt is in use by another fit" in run(COMMAND, 2).err
        other.kill()
    run(COMMAND)
    assert names_in(Path()) == ["flowers.csv"]


def test_a_fit_that_fails_releases_the_lock(path):
    with pytest.raises(ValueError, match="infinity"):
        fit(path, data=X + np.inf)
    assert names_in(path.parent) == []
    assert fit(path).n_iter_ == 8


def test_a_file_system_without_locks_still_gets_checkpoints(path, monkeypatch):
    monkeypatch.setattr(filelock.FileLock, "acquire", failing_with(errno.ENOLCK))
    with pytest.warns(UserWarning, match="Cannot lock") as said, pytest.raises(zoo.FitInterrupted):
        fit(path, {2: ctrl_c})
    assert len(said) == 1
    assert path.exists()


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot remove an open file")
def test_a_lock_whose_file_was_removed_does_not_release_its_successor(path):
    first, second, third = Lock(path), Lock(path), Lock(path)
    first.acquire()
    path.unlink()
    second.acquire()
    first.release()
    with pytest.raises(LockedError):
        third.acquire()
    second.release()


# What a killed fit leaves.


def test_drafts_are_cleared_on_resuming_and_nothing_else_is(stopped):
    others = [".fit.ckpt.20250131", ".fit.ckpt.bak", ".fit.ckpt.0a1b2c3d.txt", ".fit_ckpt.0a1b2c3d"]
    others += ["fit.ckpt.0a1b2c3d", ".other.ckpt.0a1b2c3d", ".fit.ckpt.lock"]
    draft = stopped.with_name(".fit.ckpt.0a1b2c3d")
    for name in [*others, draft.name]:
        stopped.with_name(name).write_text("content")
    stopped.with_name(".fit.ckpt.deadbeef").mkdir()

    before = names_in(stopped.parent)
    with pytest.raises(ValueError, match="different data set"):
        fit(stopped, data=X + 1)
    assert names_in(stopped.parent) == before

    seen = []
    fit(stopped, {1: lambda: seen.append(draft.exists())})
    assert seen == [False]
    assert names_in(stopped.parent) == sorted([*others, ".fit.ckpt.deadbeef"])


def test_the_encoded_shards_of_a_killed_fit_are_cleared_on_resuming(path, tmp_path, monkeypatch):
    np.save(tmp_path / "part.npy", X)
    shards = zoo.Shards([tmp_path / "part.npy"])
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def leave_the_folder(self):
        folders.enter_context(self.folder)

    with ExitStack() as folders:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(OnDisk, "close", leave_the_folder)
            fit(path.with_name("other.ckpt"), data=shards)
            fit(None, data=shards)
            of_other_fits = names_in(scratch)
            with pytest.raises(zoo.FitInterrupted):
                fit(path, {2: ctrl_c}, shards)
        assert len(names_in(scratch)) == 3
        fit(path, data=shards)
        assert names_in(scratch) == of_other_fits


@pytest.mark.skipif(os.name == "nt", reason="links need privileges on Windows")
def test_a_link_stands_for_its_target(stopped, tmp_path):
    link = tmp_path / "link.ckpt"
    link.symlink_to(stopped)

    def intrude():
        with pytest.raises(ValueError, match="in use"):
            fit(stopped)

    with warnings.catch_warnings(action="error"):
        fit(link, {1: intrude})
    assert names_in(stopped.parent) == []
    assert link.is_symlink()
