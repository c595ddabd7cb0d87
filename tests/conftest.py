import os

os.environ["SCIPY_ARRAY_API"] = "1"  # before SciPy is imported, or scikit-learn skips one of its checks

from pathlib import Path
from urllib.error import URLError

import hypothesis
import pytest
import sklearn.datasets
import threadpoolctl
import torch

import zoo

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=30
)
hypothesis.settings.load_profile("seeded")

# The tests are small and run side by side, so more threads would only get in each other's way.
torch.set_num_threads(1)
threadpoolctl.threadpool_limits(1)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With ZOO_NO_SKIPS set, as in CI, a test that skips for want of data fails."""
    report = yield
    if report.skipped and os.environ.get("ZOO_NO_SKIPS") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"ZOO_NO_SKIPS is set, and this test skipped: {report.longrepr[-1]}"
    return report


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """No test reaches the network: the fetchers fail as they do without one."""

    def fail(**_):
        raise URLError("offline")

    monkeypatch.setattr(sklearn.datasets, "fetch_openml", fail)
    monkeypatch.setattr(sklearn.datasets, "fetch_20newsgroups", fail)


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
    return zoo.GammaPoisson()._planted()[0].sample(80, random_state=0)[0].toarray()
