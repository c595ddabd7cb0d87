"""The command with paths, consoles and files as people have them."""

import io
import json
import sys
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.cli import main


def test_the_command_expands_a_tilde_itself(run, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    (home / "a.txt").write_text("cat dog pet\ntax law court\n")
    (home / "stop").write_text("pet\n")
    run("fit lda ~/a.txt -k 2 --stop-words ~/stop -o ~/m.zoo")
    assert "pet" not in zoo.load(home / "m.zoo").encoding_.features
    assert len(run("predict ~/m.zoo ~/a.txt").out.splitlines()) == 3
    assert "would destroy the data" in run("fit lda ~/a.txt -o ~/a.txt", 2).err


def test_windows_does_not_expand_a_pattern_for_shards(run, iris, monkeypatch):
    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(sys.modules["os"], name)

    for part in range(2):
        iris.X[part::2].to_csv(f"part{part}.csv", index=False)
    monkeypatch.setattr(click.core, "os", Windows())
    monkeypatch.setattr(sys, "argv", ["zoo", "fit", "gaussian-mixture", "part*.csv", "-k", "1"])
    assert main() == 0


def test_russian_on_a_western_console(run, monkeypatch, capsys):
    def printed(line):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
        assert main(line.split()) == 0
        return written.getvalue().decode("cp1252")

    Path("a.txt").write_text("\n".join(["кошка спит дома", "налог закон право"]), encoding="utf-8")
    assert "кошка".encode("unicode_escape").decode() in printed("fit lda a.txt -k 2")
    assert "PYTHONIOENCODING" in capsys.readouterr().err
    assert "кошка" in str(json.loads(printed("fit lda a.txt -k 2 --json")))
    assert "PYTHONIOENCODING" not in capsys.readouterr().err


@pytest.mark.parametrize("data", ["part0.csv", "part*.csv"])
def test_missing_codes_reach_fit_and_predict(data, run, iris):
    X = iris.X.set_axis(["q1", "q2", "q3", "q4"], axis=1)
    X.loc[::7, "q1"], X.loc[::5, "q3"] = 99, -9
    for part in range(2):
        X[part::2].to_csv(f"part{part}.csv", index=False)
        X[part::2].mask(X.isin([99, -9])).to_csv(f"blank{part}.csv", index=False)
    codes = "--missing 99 --missing q3=-9"
    assert "'-9' is read as missing in 'q3'" in run(f"fit gaussian-mixture {data} -k 2 -o m.zoo {codes}").err
    assert 0 < zoo.load("m.zoo").means_.min() < zoo.load("m.zoo").means_.max() < 10
    coded, blank = run(f"predict m.zoo {data} {codes}"), run(f"predict m.zoo {data.replace('part', 'blank')}")
    assert coded.out == blank.out != run(f"predict m.zoo {data}").out


def test_missing_codes_in_a_named_data_set(run):
    assert "'0.2' is read as missing" in run("fit gaussian-mixture iris -k 1 --missing 0.2").err


def test_a_list_of_counts_is_predicted_by_document(run):
    Path("a.csv").write_text("document,term,count\nd2,cat,5\nd2,dog,3\nd1,tax,4\nd1,law,6\n")
    assert "2 rows; modelling 4 columns" in run("fit lda a.csv -k 2 -o m.zoo").err
    assert pd.read_csv(io.StringIO(run("predict m.zoo a.csv").out))["document"].tolist() == ["d2", "d1"]


def test_a_code_that_may_be_a_real_value_is_named(run):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"q": rng.choice([1, 2, 3, 9], 90), "age": np.arange(90) // 2 + 5})
    table.to_csv("ages.csv", index=False)
    doubt = "9 is read as missing in every column, but lies among the ordinary values of 'age';"
    assert doubt in run("fit naive-bayes-mixture ages.csv -k 2 --missing 9").err
    assert "ordinary" not in run("fit naive-bayes-mixture ages.csv -k 2 --missing q=9").err
    with pytest.warns(UserWarning, match=doubt):
        zoo.NaiveBayesMixture(1, missing=9).fit(table)


def test_a_saved_model_settles_which_columns_are_read(run):
    run("fit gaussian-mixture flowers.csv -k 2 --label kind --drop sepal_width -o m.zoo")
    told = run("report m.zoo flowers.csv --label kind").err
    assert (
        "modelling 3 columns (3 numeric); labels in 'kind'; left out 'sepal_width' (not in the model)"
    ) in told


def test_predictions_are_named_by_a_chosen_column(run, iris):
    run("fit gaussian-mixture flowers.csv -k 2 --label kind -o m.zoo")
    iris.X[:2].assign(plant=["007", "012"]).to_csv("new.csv", index=False)
    lines = run("predict m.zoo new.csv --id plant").out.splitlines()
    assert [line.split(",")[0] for line in lines] == ["plant", "007", "012"]
    assert "--id: there is no column 'tree'" in run("predict m.zoo new.csv --id tree", status=2).err


@pytest.fixture
def shop():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "age": rng.normal(40, 9, 60),
            "spend": rng.lognormal(6, 1, 60),
            "zip": rng.choice([10115, 80331], 60),
        }
    )


def test_a_postcode_that_is_modelled_gets_a_note(run, shop):
    shop.to_csv("a.csv", index=False)
    assert "'zip' may be an ID, but is modelled" in run("fit gaussian-mixture a.csv -k 1").err
    shop.rename(columns={"zip": "phone"}).assign(phone=np.arange(60) % 2).to_csv("b.csv", index=False)
    assert "may be an ID" not in run("fit gaussian-mixture b.csv -k 1").err


@pytest.mark.parametrize("form", ["${:,.2f}", "{:.2f} €", "{:.1f}%"])
def test_amounts_with_their_signs_are_not_called_an_id(run, shop, form):
    shop.assign(spend=shop["spend"].map(form.format)).to_csv("a.csv", index=False)
    assert "left out 'spend' (numbers written as text)" in run("fit naive-bayes-mixture a.csv -k 1").err
    refusal = run("fit naive-bayes-mixture a.csv --keep spend", 2).err
    assert "'spend' holds numbers that are written as text" in refusal


def test_validate_reads_a_file_by_a_saved_models_own_columns(run, shop):
    shop.to_csv("a.csv", index=False)
    run("fit gaussian-mixture a.csv -k 1 --drop zip -o m.zoo")
    told = run("validate m.zoo a.csv").err
    assert "modelling 2 columns" in told
    assert "'zip' (not in the model)" in told
