import os

os.environ["SCIPY_ARRAY_API"] = "1"  # before SciPy is imported, or scikit-learn skips one of its checks
os.environ["OMP_NUM_THREADS"] = "1"  # for the processes that tests start
os.environ["ZOO_OFFLINE"] = "1"  # no test reaches a publisher

import signal
from pathlib import Path

import hypothesis
import matplotlib.pyplot as plt
import pytest
import threadpoolctl
import torch
from torch.overrides import TorchFunctionMode

import zoo
from tests import THOROUGH
from zoo.cli import main
from zoo.estimators import registry
from zoo.validation.examples import planted

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=30
)
hypothesis.settings.load_profile("seeded")

# The tests are small and run side by side, so more threads would only get in each other's way.
torch.set_num_threads(1)
threadpoolctl.threadpool_limits(1)

# A shell's background jobs ignore Ctrl-C, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(config, items):
    """The slow tests are left out, not skipped, unless ZOO_THOROUGH is set."""
    if not THOROUGH:
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With ZOO_NO_SKIPS set, as in CI, a test that skips for want of data fails."""
    report = yield
    if report.skipped and os.environ.get("ZOO_NO_SKIPS") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"ZOO_NO_SKIPS is set, and this test skipped: {report.longrepr[-1]}"
    return report


@pytest.fixture
def newcomer(monkeypatch, tmp_path_factory):
    """A machine on which the package has only been installed: no $ZOO_DATA, and an empty cache."""
    monkeypatch.delenv("ZOO_DATA", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def dataset():
    """Loads a named data set, or skips the test."""

    def load(name):
        try:
            return zoo.datasets.load(name)
        except zoo.datasets.DatasetNotFoundError as error:
            pytest.skip(str(error))

    return load


@pytest.fixture
def beside_data():
    """Finds a file by its path from $ZOO_DATA, or skips the test."""

    def find(relative):
        path = Path(os.environ.get("ZOO_DATA", "no-data"), relative)
        if not path.exists():
            pytest.skip(f"{relative} is not in or beside $ZOO_DATA")
        return path

    return find


@pytest.fixture(scope="session")
def iris():
    return zoo.datasets.load("iris")


@pytest.fixture(scope="session")
def counts():
    """Eighty documents of different lengths, on three planted topics over fifteen words."""
    return planted(zoo.GammaPoisson()).truth.sample(80, random_state=0)[0].toarray()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, iris):
    """Runs a command, in a folder that holds flowers.csv."""
    monkeypatch.chdir(tmp_path)
    iris.X.assign(kind=iris.y).rename_axis("id").to_csv("flowers.csv")

    def call(line, status=0):
        found = main(line.split())
        captured = capsys.readouterr()
        assert found == status, captured.err
        return captured

    return call


@pytest.fixture
def largest_tensor():
    """A context that gives a function: the most numbers that any dense tensor made within it has held."""

    class Largest(TorchFunctionMode):
        size = 0

        def __torch_function__(self, function, types, arguments=(), options=None):
            result = function(*arguments, **options or {})
            if isinstance(result, torch.Tensor) and result.layout == torch.strided:
                self.size = max(self.size, result.untyped_storage().nbytes() // result.element_size())
            return result

        def __call__(self):
            return self.size

    return Largest


@pytest.fixture
def sandbox(tmp_path, monkeypatch):
    """For examples: their files, figures and registered models go when the test ends."""
    zoo.registered()
    monkeypatch.setattr(registry, "_USERS", dict(registry._USERS))
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")
