"""`n_jobs`, forks, and Ctrl-C among torch's threads."""

import inspect
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
import torch
from torch.overrides import TorchFunctionMode

import zoo
from inference.products import threads as products
from zoo import testing
from zoo.basics.cores import thread_count, threads

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(("n_jobs", "count"), [(None, None), (3, 3), (-1, 8), (-2, 7), (-8, 1), (-20, 1)])
def test_negative_values_count_back_from_all_the_processors(n_jobs, count, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    assert thread_count(n_jobs) == count


@pytest.mark.parametrize("n_jobs", [0, 1.5, True, "2", -1.0])
def test_other_values_are_refused(n_jobs, iris):
    with pytest.raises(ValueError, match="n_jobs must be an integer other than 0"):
        zoo.GaussianMixture(n_jobs=n_jobs).fit(iris.X)


def test_the_collapsed_sweep_takes_a_negative_value(counts, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 3)
    with pytest.warns(UserWarning, match="With 2 threads"):
        zoo.LDA(2, method="collapsed-gibbs", max_iter=2, n_jobs=-2).fit(counts)


class Counts(TorchFunctionMode):
    """The number of threads under which each of torch's operations ran."""

    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_function__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **options or {})
        if isinstance(result, torch.Tensor) and result.dim():
            self.seen.add(torch.get_num_threads())
        return result


@pytest.mark.parametrize("kind", zoo.registered().values())
@pytest.mark.thorough
def test_n_jobs_reaches_every_public_method(kind, monkeypatch):
    numbers = {}  # real threads would only be slow on so few rows
    monkeypatch.setattr(torch, "get_num_threads", lambda: numbers.get(threading.current_thread(), 1))
    monkeypatch.setattr(torch, "set_num_threads", lambda n: numbers.update({threading.current_thread(): n}))
    model, X, y = testing.example(kind(), n_rows=20, max_iter=2)
    model.fit(X, y).set_params(n_jobs=1)
    given = model.conditions(X[:3]) if isinstance(model, zoo.ProgramMixture) else {}
    calls = {
        "sample": lambda: model.sample(3, **given),
        "summary": model.summary,
        "zoo.perplexity": lambda: zoo.perplexity(model, X),
    }
    for name in dir(kind):
        method = None if name.startswith("_") or name.endswith("_") else getattr(model, name, None)
        if inspect.ismethod(method) and not name.startswith("set_up"):
            arguments = inspect.signature(method).parameters
            if next(iter(arguments), None) == "X":
                options = {key: value for key, value in {"y": y, "n_steps": 3}.items() if key in arguments}
                calls[name] = lambda method=method, options=options: method(X, **options)
    seen = {}
    with threads(2):
        for name, call in calls.items():
            with Counts() as counts:
                try:
                    call()
                except ValueError:  # not every method suits every model
                    assert name not in ("predict", "score", "sample", "fit")
            seen[name] = counts.seen
    assert [name for name in seen if seen[name] - {1}] == []
    assert seen["predict"] == {1}


def of_a_new_thread():
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(torch.get_num_threads).result()


def test_overlapping_threads_keep_their_own_numbers_and_leave_the_default():
    usual, entered, left = of_a_new_thread(), threading.Event(), threading.Event()

    def second():
        with threads(usual + 2):
            entered.set()
            left.wait(60)
            during = torch.get_num_threads()
        return during, torch.get_num_threads()

    with ThreadPoolExecutor(1) as pool:
        with threads(usual + 1):
            other = pool.submit(second)
            entered.wait(60)
            during = torch.get_num_threads(), of_a_new_thread()
        left.set()
    assert (during, other.result()) == ((usual + 1, usual), (usual + 2, usual))
    assert (torch.get_num_threads(), of_a_new_thread()) == (usual, usual)


FORK = """
import os, signal, sys, threading, warnings
import numpy as np, torch, zoo
from inference import openmp, turns
from inference.products.threads import in_threads
warnings.simplefilter("ignore")
torch.set_num_threads(2)
X = np.random.default_rng(0).normal(size=(20000, 4))
def work():
    in_threads(lambda *_: None, [0, 1, 2])
    model = zoo.GaussianMixture(2, max_iter=2, random_state=0).fit(X)
    return model.score(X) + model.sample(5)[0].sum()
def hold():
    with turns.turn():
        held.set()
        threading.Event().wait(0.2)
for library in ("as it is", "too old to dismiss its threads"):
    expected, held = work(), threading.Event()
    threading.Thread(target=hold).start()
    held.wait()
    if not (child := os.fork()):
        signal.alarm(60)
        os._exit(int(not np.isclose(work(), expected, rtol=1e-9)))
    assert os.waitpid(child, 0)[1] == 0, library
    openmp.POOL.pause = None
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there is forking usual")
@pytest.mark.thorough
def test_a_forked_child_fits_and_draws_after_a_threaded_fit():
    environment = os.environ | {"OMP_NUM_THREADS": "2", "MKL_NUM_THREADS": "2"}
    ended = subprocess.run([sys.executable, "-c", FORK], env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


@pytest.mark.skipif(products._PARALLEL is None, reason="torch's threads cannot be reached")
def test_ctrl_c_on_the_way_into_the_callback_is_not_lost(monkeypatch):
    task, handler = products._TASK, signal.getsignal(signal.SIGINT)

    def pressed_first(callback):
        def enter(argument):
            if threading.current_thread() is threading.main_thread():
                signal.raise_signal(signal.SIGINT)
            callback(argument)

        return task(enter)

    monkeypatch.setattr(products, "_TASK", pressed_first)
    with pytest.raises(KeyboardInterrupt):
        products.in_threads(lambda *_: None, [0, 1, 2])
    assert signal.getsignal(signal.SIGINT) is handler
