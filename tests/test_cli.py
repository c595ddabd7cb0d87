import inspect
import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import zoo
from inference.mixture.gaussian import GaussianLikelihood
from tests.models.test_topics import TEXTS


def test_list_follows_the_registry(run):
    assert json.loads(run("list --json").out)["models"].keys() == zoo.registered().keys()
    assert "dirichlet-multinomial, lda" in run("list").out


def test_fit_then_predict(run, iris):
    fitted = run(
        "fit gaussian-mixture flowers.csv -k 3 --label kind --seed 4 -s covariance_type=tied -o m.zoo"
    )
    expected = zoo.GaussianMixture(3, covariance_type="tied", random_state=4).fit(iris.X)
    assert fitted.out.strip() == expected.summary()
    assert "150 rows; modelling 4 columns (4 numeric); labels in 'kind'; left out 'id' (an ID)" in fitted.err
    table = pd.read_csv(io.StringIO(run("predict m.zoo flowers.csv").out))
    assert list(table) == ["id", "component", "p_0", "p_1", "p_2"]
    assert table["component"].tolist() == expected.labels_.tolist()


def test_texts_from_a_column_and_from_a_folder(run):
    pd.DataFrame({"year": range(6), "body": TEXTS}).to_json("notes.jsonl", orient="records", lines=True)
    for number, text in enumerate(TEXTS):
        Path("notes", "ab"[number // 3]).mkdir(parents=True, exist_ok=True)
        Path("notes", "ab"[number // 3], f"{number}.txt").write_text(text)
    from_column = run("fit lda notes.jsonl --text body -k 2 -o m.zoo --json")
    assert json.loads(from_column.out) == json.loads(run("fit lda notes -k 2 --json").out)
    for arguments in ("notes.jsonl", "notes --text text"):
        found = [row["component"] for row in json.loads(run(f"predict m.zoo {arguments} --json").out)]
        assert found in ([0, 0, 0, 1, 1, 1], [1, 1, 1, 0, 0, 0])


def test_compare(run, counts):
    pd.DataFrame(counts).add_prefix("word").to_csv("counts.csv", index=False)
    rows = json.loads(run("compare lda,gamma-poisson counts.csv -k 3 --method variational --json").out)[
        "table"
    ]
    assert [row["model"] for row in rows] == ["dirichlet-multinomial", "gamma-poisson"]
    assert "ari" in run("compare gaussian-mixture iris -k 2 --method em").out


def test_select_prints_saves_and_draws_the_best(run):
    printed = run(
        "select gaussian-mixture iris -k 1-3 --try covariance_type=VEV,diag -o m.zoo --plot bic.png"
    ).out
    assert "Best by bic: covariance_type=VEV, n_components=2 (6 tried)" in printed
    assert zoo.load("m.zoo").n_components == 2
    assert Path("bic.png").read_bytes().startswith(b"\x89PNG")


def test_validate_exits_1_on_failure(run, monkeypatch):
    assert json.loads(run("validate gaussian-mixture iris -k 2 --json").out)["passed"]
    monkeypatch.setattr(GaussianLikelihood, "log_prior", lambda *_: 1.0)
    assert "FAILED same objective" in run("validate gaussian-mixture iris -k 2", 1).out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit gausian iris", "Unknown model 'gausian'"),
        ("fit lda nowhere.csv", "neither a file nor one of"),
        ("fit gaussian-mixture flowers.csv", "'kind' must hold numbers.*--label"),
        ("fit gaussian-mixture flowers.csv --label knd", "no column 'knd'"),
        ("fit gaussian-mixture iris -k 0", "n_components must be"),
        ("fit gaussian-mixture iris -k two", "not a valid integer"),
        ("fit gaussian-mixture iris --method magic", "method must be one of"),
        ("fit gaussian-mixture iris -s colour=red", "no argument 'colour'"),
        ("fit gaussian-mixture iris -o absent/m.zoo", "Cannot write"),
        ("fit gaussian-mixture flowers.csv -o flowers.csv", "would destroy the data"),
        ("predict flowers.csv iris", "not a model file"),
        ("predict absent.zoo iris", "no model file"),
        ("compare lda,gaussian-mixture iris", "cannot share a score"),
        ("dance", "No such command"),
    ],
)
def test_bad_input_gets_one_line(run, line, message):
    captured = run(line, 2)
    errors = pd.Series([line for line in captured.err.splitlines() if line.startswith("Error: ")])
    assert errors.str.contains(message).tolist() == [True]
    assert not captured.out


def test_help_does_not_wait_for_torch():
    code = "import sys, zoo.cli; zoo.cli.main(['fit', '--help']); assert 'torch' not in sys.modules"
    assert (
        b"Usage: zoo fit"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    )


@pytest.mark.parametrize(("name", "model"), zoo.registered().items())
def test_show_prints_the_equations_and_the_program(run, name, model):
    shown = run(f"show {name}").out
    assert inspect.getsource(model.program) in shown
    assert "~" in shown.partition("def program")[0]
    assert json.loads(run(f"show {name} --json").out)["program"] in shown
