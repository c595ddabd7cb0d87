from urllib.error import URLError

import pytest
import sklearn.datasets


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """No test reaches the network: the fetchers fail as they do without one."""

    def fail(**_):
        raise URLError("offline")

    monkeypatch.setattr(sklearn.datasets, "fetch_openml", fail)
    monkeypatch.setattr(sklearn.datasets, "fetch_20newsgroups", fail)
