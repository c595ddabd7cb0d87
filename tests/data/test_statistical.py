import gzip
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import zoo
from zoo.basics.extras import MissingExtraError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SURVEY = pd.DataFrame(
    {"ID": [7, 8, 9, 10], "Q1": [2, 1, 9, 2], "AGE": [30, 99, 41.5, -1], "TOWN": ["a", "", "b", "a"]}
)
LABELS = {"Q1": {1: "yes", 2: "no", 9: "refused"}, "AGE": {99: "not told"}}
WRITERS = {
    "a.sav": pyreadstat.write_sav,
    "a.zsav": lambda *given: pyreadstat.write_sav(*given, compress=True),
    "a.por": pyreadstat.write_por,
    "a.dta": pyreadstat.write_dta,
    "pandas.dta": lambda table, path: table.to_stata(path, write_index=False),
    "a.xpt": pyreadstat.write_xport,
    "old.xpt": lambda *given: pyreadstat.write_xport(*given, file_format_version=5),
}


def shown(frame):
    return frame.astype(object).fillna("gap").to_dict("list")


@pytest.mark.parametrize("name", WRITERS)
def test_values_come_back(name, tmp_path, read_as):
    WRITERS[name](SURVEY, tmp_path / name)
    frame = zoo.read(tmp_path / name, missing=99)
    assert shown(frame) == {"Q1": [2, 1, 9, 2], "AGE": [30, "gap", 41.5, -1], "TOWN": ["a", "gap", "b", "a"]}
    assert frame.index.tolist() == [7, 8, 9, 10]
    assert read_as(f"{name}.gz", gzip.compress((tmp_path / name).read_bytes()), missing=99).equals(frame)
    with pytest.raises(ValueError, match="or is damaged"):
        read_as(name, "a,b\n1,2\n")


def test_spss_declares_labels_and_missing_codes(tmp_path):
    ranges = {"Q1": [9], "AGE": [99, {"lo": -9, "hi": -1}], "TOWN": ["b"]}
    pyreadstat.write_sav(SURVEY, tmp_path / "a.sav", variable_value_labels=LABELS, missing_ranges=ranges)
    frame = zoo.read(tmp_path / "a.sav")
    assert shown(frame) == {
        "Q1": ["no", "yes", "gap", "no"],
        "AGE": [30, "gap", 41.5, "gap"],
        "TOWN": ["a", "gap", "gap", "a"],
    }
    assert frame["Q1"].cat.categories.tolist() == ["yes", "no"]
    assert "declares as missing are read so in 'Q1', 'AGE', 'TOWN'" in frame.attrs["notes"][0]


def test_stata_declares_them_by_letters(tmp_path):
    table = pd.DataFrame({"q": [1, "a", 2], "n": [1.5, "b", 2.0]})
    labels, letters = {"q": {1: "yes", 2: "no", "a": "refused"}}, {"q": ["a"], "n": ["b"]}
    pyreadstat.write_dta(table, tmp_path / "a.dta", variable_value_labels=labels, missing_user_values=letters)
    assert shown(zoo.read(tmp_path / "a.dta")) == {"q": ["yes", "gap", "no"], "n": [1.5, "gap", 2]}


@pytest.mark.parametrize("missing", [[9, 99], ["refused", "not told"]])
def test_a_labelled_code_can_be_declared_by_number_or_label(missing, tmp_path):
    SURVEY.astype({"AGE": int}).to_stata(tmp_path / "a.dta", write_index=False, value_labels=LABELS)
    with pytest.warns(UserWarning, match="AGE: 99 is not told"):
        assert zoo.read(tmp_path / "a.dta")["AGE"].tolist() == [30, 99, 41, -1]
    frame = shown(zoo.read(tmp_path / "a.dta", missing=missing))
    assert (frame["Q1"], frame["AGE"]) == (["no", "yes", "gap", "no"], [30, "gap", 41, -1])


def test_codes_that_share_a_label_stay_apart(tmp_path):
    pyreadstat.write_sav(SURVEY, tmp_path / "a.sav", variable_value_labels={"Q1": {1: "x", 2: "x", 9: "y"}})
    assert zoo.read(tmp_path / "a.sav")["Q1"].tolist() == ["x (2)", "x (1)", "y", "x (2)"]


def test_sas_labels_come_from_the_catalogue_beside_the_file(tmp_path, monkeypatch):
    """Only SAS writes catalogues, so the library's answer is stood in for."""
    pyreadstat.write_xport(SURVEY, tmp_path / "a.xpt", variable_format={"Q1": "ANSWER"})
    (tmp_path / "formats.sas7bcat").touch()
    catalogue = SimpleNamespace(value_labels={"ANSWER": LABELS["Q1"]})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda _: (None, catalogue))
    assert zoo.read(tmp_path / "a.xpt")["Q1"].tolist() == ["no", "yes", "refused", "no"]


def test_a_model_takes_the_labels_as_levels(tmp_path):
    answers = pd.DataFrame(np.repeat([[1, 2], [2, 1]], 10, axis=0), columns=["a", "b"])
    pyreadstat.write_sav(answers, tmp_path / "a.sav", variable_value_labels=dict.fromkeys("ab", LABELS["Q1"]))
    model = zoo.NaiveBayesMixture(1).fit(zoo.read(tmp_path / "a.sav"))
    assert set(model.encoding_.levels["a"]) == {"yes", "no"}


def test_the_extra_is_named(read_as, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(MissingExtraError, match=r"mixture-zoo\[stats\]"):
        read_as("a.sav", "")
