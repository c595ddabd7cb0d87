"""Run as a module, this writes the saved files that `tests/fixtures` lacks. It never rewrites one."""

import io
import json
import zipfile
from contextlib import suppress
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
        model.predict_proba(INPUTS[model.input_rules.kind]), np.loadtxt(FIXTURES / f"{name}.1.txt"), atol=1e-6
    )
    assert "2 components" in model.summary()


@pytest.fixture
def saved(tmp_path):
    zoo.GaussianMixture(2, random_state=0).fit(NUMBERS).save(tmp_path / "model.zoo")
    return tmp_path / "model.zoo"


def rewrite(source, target, change=lambda document: None, **replaced):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(document := json.loads(members["model.json"]))
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in (members | {"model.json": json.dumps(document)} | replaced).items():
            archive.writestr(name, content)
    return target


def as_npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document: document.update(version=4), "needs a newer mixture-zoo"),
        (lambda document: document["settings"].update(n_components=10**12), "2 weights for 10+ components"),
        (lambda document: document["results"]["encoding_"]["encoding"].update(n_inputs=10**9), "it claims"),
        (lambda document: document["results"].update(objective_=0.0), "altered since it was saved"),
        (lambda document: document.update(model="os.system"), "Unknown model"),
        (lambda document: document["results"].update(fit=1), "not results"),
        (
            lambda document: document["results"].update(means_=document["results"]["weights_"]),
            "cannot be loaded",
        ),
    ],
)
def test_an_altered_file_is_refused(change, message, saved):
    with pytest.raises(ValueError, match=message):
        zoo.load(rewrite(saved, saved, change))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_npy(np.ones(3)).replace(b"(3,), }" + b" " * 11, b"(300000000000,), }"), "claims the shape"),
        (as_npy(np.array([print], dtype=object)), "pickled objects"),
    ],
    ids=["huge", "pickled"],
)
def test_an_array_is_checked_before_it_is_read(content, message, saved):
    with pytest.raises(ValueError, match=message):
        zoo.load(rewrite(saved, saved, **{"0.npy": content}))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", zoo.registered())
def test_without_a_checksum_a_short_array_is_refused_or_harmless(name, tmp_path):
    source, refused = FIXTURES / f"{name}.1.zoo", 0
    X = INPUTS[zoo.registered()[name].input_rules.kind]
    expected = zoo.load(source).predict_proba(X)
    with np.load(source) as arrays:
        changed = [(key, arrays[key]) for key in arrays if key != "model.json"]
    for key, array in changed:
        for axis in range(array.ndim):
            short = {f"{key}.npy": as_npy(array.take(range(len(array.swapaxes(0, axis)) // 2), axis))}
            try:
                model = zoo.load(rewrite(source, tmp_path / "short.zoo", **short))
            except ValueError:
                refused += 1
            else:
                assert_allclose(model.predict_proba(X), expected, err_msg=f"array {key}, axis {axis}")
    assert refused


def test_no_cut_and_no_changed_byte_goes_unnoticed(saved):
    content, rng, summary = saved.read_bytes(), np.random.default_rng(0), zoo.load(saved).summary()
    for place in rng.integers(len(content), size=150):
        saved.write_bytes(content[:place])
        with pytest.raises(ValueError, match="cut short"):
            zoo.load(saved)
        saved.write_bytes(content[:place] + bytes([content[place] ^ 1 << place % 8]) + content[place + 1 :])
        with suppress(ValueError):  # a ZIP has bytes that mean nothing, such as its dates
            assert zoo.load(saved).summary() == summary


def test_the_file_holds_how_texts_are_read(tmp_path):
    words = zoo.WordCounter(stemmer="german", stop_words=["und"], letter_pairs=True)
    texts = ["Katzen und Hunde", "Hunde bellen", "Gerichte und Gesetze", "猫和狗"]
    model = zoo.LDA(2, vectorizer=words, random_state=0).fit(texts)
    model.save(tmp_path / "m.zoo")
    counts = zoo.load(tmp_path / "m.zoo").component_counts(["Hund und Katze", "和狗"])
    assert_allclose(counts.sum(axis=1), [2, 1])


def test_a_setting_that_was_changed_after_the_fit_does_not_lose_it(saved):
    zoo.load(saved).set_params(n_components=5).save(saved)
    assert zoo.load(saved).predict_proba(NUMBERS).shape == (6, 2)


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
            fitted = kind(2, random_state=0).fit(INPUTS[kind.input_rules.kind], list("pppwww"))
            fitted.save(FIXTURES / f"{name}.1.zoo")
            np.savetxt(
                FIXTURES / f"{name}.1.txt", fitted.predict_proba(INPUTS[kind.input_rules.kind]), "%.8f"
            )
