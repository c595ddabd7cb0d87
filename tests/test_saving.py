"""Run as a module, this writes the saved files that `tests/fixtures` lacks. It never rewrites one."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import zoo
from tests.models.test_topics import TEXTS

FIXTURES = Path(__file__).parent / "fixtures"
NUMBERS = pd.DataFrame({"a": [0.1, 0.5, -0.3, 5.2, 4.6, 5.1], "b": [1.0, 1.4, 0.7, -2.0, -2.5, -1.7]})
INPUTS = {
    "real": NUMBERS,
    "mixed": NUMBERS.assign(c=["u", "u", None, "v", "v", "u"]),
    "binary": TEXTS,
    "counts": TEXTS,
}


@pytest.mark.parametrize("name", zoo.registered())
def test_files_of_format_1_still_open(name):
    model = zoo.load(FIXTURES / f"{name}.1.zoo")
    assert_allclose(
        model.predict_proba(INPUTS[model._input]), np.loadtxt(FIXTURES / f"{name}.1.txt"), atol=1e-6
    )
    assert "2 components" in model.summary()


@pytest.fixture
def saved(tmp_path):
    zoo.GaussianMixture(2, random_state=0).fit(NUMBERS).save(tmp_path / "model.zoo")
    return tmp_path / "model.zoo"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document: document.update(version=2), "needs a newer mixture-zoo"),
        (lambda document: document.update(model="os.system"), "Unknown model"),
        (lambda document: document["results"].update(fit=1), "not results"),
        (
            lambda document: document["results"].update(means_=document["results"]["weights_"]),
            "cannot be loaded",
        ),
    ],
)
def test_an_altered_file_is_refused(change, message, saved):
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(document := json.loads(members["model.json"]))
    with zipfile.ZipFile(saved, "w") as archive:
        for name, content in (members | {"model.json": json.dumps(document)}).items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match=message):
        zoo.load(saved)


def test_a_cut_file_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:-100])
    with pytest.raises(ValueError, match="cut short"):
        zoo.load(saved)


def test_a_failed_write_leaves_the_older_file(saved, monkeypatch):
    def full(*_, **__):
        raise OSError("No space left")

    model, before = zoo.load(saved), saved.read_bytes()
    monkeypatch.setattr(np, "save", full)
    with pytest.raises(OSError, match="No space"):
        model.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


if __name__ == "__main__":
    for name, kind in zoo.registered().items():
        if not (FIXTURES / f"{name}.1.zoo").exists():
            fitted = kind(2, random_state=0).fit(INPUTS[kind._input], list("pppwww"))
            fitted.save(FIXTURES / f"{name}.1.zoo")
            np.savetxt(FIXTURES / f"{name}.1.txt", fitted.predict_proba(INPUTS[kind._input]), "%.8f")
