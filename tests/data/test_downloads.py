"""scikit-learn's real fetchers, pointed at a server on this machine."""

import hashlib
import io
import json
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import sklearn.datasets
from sklearn.datasets import _openml, _twenty_newsgroups

from zoo import datasets

ARFF = b"@relation sonar\n@attribute a numeric\n@attribute Class {Rock,Mine}\n@data\n0.5,Rock\n0.25,Mine\n"


def archive():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as tar:
        for part in ("train", "test"):
            member, text = (
                tarfile.TarInfo(f"20news-bydate-{part}/sci.space/1"),
                b"Subject: Moon\n\nIt is far.",
            )
            member.size = len(text)
            tar.addfile(member, io.BytesIO(text))
    return buffer.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        kind = next(kind for kind in self.server.pages if kind in self.path)
        content, fault = self.server.pages[kind], self.server.fault if kind in ("news", "download") else None
        self.send_response(404 if fault == "absent" else 200)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        self.wfile.write(
            {"cut": content[:20], "stalled": content[:20], "altered": content[::-1]}.get(fault, content)
        )
        if fault == "stalled":
            self.server.closing.wait(20)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    root, news = f"http://127.0.0.1:{server.server_port}", archive()
    about = {
        "id": "40",
        "name": "sonar",
        "version": "1",
        "format": "ARFF",
        "status": "active",
        "file_id": "40",
    }
    about |= {"url": f"{root}/download/40", "md5_checksum": hashlib.md5(ARFF).hexdigest(), "description": ""}
    plain = {"is_ignore": "false", "is_row_identifier": "false", "number_of_missing_values": "0"}
    features = [
        {"index": "0", "name": "a", "data_type": "numeric", "is_target": "false", **plain},
        {"index": "1", "name": "Class", "data_type": "nominal", "is_target": "true", **plain},
    ]
    pages = {
        "features": {"data_features": {"feature": features}},
        "qualities": {"data_qualities": {"quality": [{"name": "NumberOfInstances", "value": "2"}]}},
        "about": {"data_set_description": about},
    }
    server.pages = {"news": news, "download": ARFF} | {
        key: json.dumps(page).encode() for key, page in pages.items()
    }
    server.fault, server.closing = None, threading.Event()

    prefix = "" if hasattr(_openml, "_OPENML_PREFIX") else f"{root}/"  # older versions add the host later
    monkeypatch.setattr(_openml, "_OPENML_PREFIX", f"{root}/", raising=False)
    for name, page in {
        "_DATA_INFO": "about",
        "_DATA_FEATURES": "features",
        "_DATA_QUALITIES": "qualities",
    }.items():
        monkeypatch.setattr(_openml, name, f"{prefix}{page}/{{}}")
    known = _twenty_newsgroups.ARCHIVE._replace(url=f"{root}/news", checksum=hashlib.sha256(news).hexdigest())
    monkeypatch.setattr(_twenty_newsgroups, "ARCHIVE", known)
    monkeypatch.setattr(sklearn.datasets, "fetch_openml", _openml.fetch_openml)
    monkeypatch.setattr(sklearn.datasets, "fetch_20newsgroups", _twenty_newsgroups.fetch_20newsgroups)
    monkeypatch.setattr(datasets, "_TIMEOUT_SECONDS", 0.5)
    for variable in ("ZOO_DATA", "XDG_CACHE_HOME", "SCIKIT_LEARN_DATA"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.closing.set()
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize(("name", "label"), [("newsgroups", "sci.space"), ("sonar", "Rock")])
def test_a_set_is_fetched_once(name, label, server):
    assert datasets.load(name).y[0] == label
    server.fault = "absent"
    assert len(datasets.load(name).X) == 2


@pytest.mark.parametrize("name", ["newsgroups", "sonar"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [("absent", "HTTPError"), ("cut", "TooShort|checksum"), ("stalled", "Timeout"), ("altered", "checksum")],
)
def test_a_failure_is_named_and_leaves_no_file(name, fault, cause, server, tmp_path):
    server.fault = fault
    with pytest.raises(datasets.DatasetNotFoundError, match=cause):
        datasets.load(name)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
