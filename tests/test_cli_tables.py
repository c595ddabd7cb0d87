import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.evaluation.surveys import ITEMS, as_frequencies, fitted, oversampled, survey

MODEL = "naive-bayes-mixture"


@pytest.fixture
def frame(run):
    """Written as a raw file, and as a table of frequencies in which one count is the code for no answer."""
    frame = survey(400, 0).round(3)
    frame[ITEMS] = frame[ITEMS].mask(np.random.default_rng(0).random((400, 6)) < 0.02) + 1
    frame["region"] = np.arange(400) % 3
    frame.fillna(99).to_csv("raw.csv", index=False)
    table, counts = as_frequencies(
        frame[ITEMS].fillna(counts_of_first := frame[ITEMS].value_counts().iloc[0])
    )
    table.assign(n=counts).to_csv("counts.csv", index=False)
    frame.attrs["code"] = counts_of_first
    return frame


def test_the_tables_are_those_of_the_functions(run, frame):
    line = f"tables {MODEL} raw.csv --missing 99 -k 1-3"
    line += " --predictor age --outcome income --outcome region --nominal region"
    found = json.loads(run(f"{line} --test --replicates 19 --json -o best.zoo --html page.html").out)
    model = zoo.load("best.zoo")
    assert (found["components"], found["errors"], model.encoding_.names) == (2, "information", ITEMS)
    assert [row["blrt_p"] for row in found["fit"]][:2] == [None, 0.05]
    assert found["fit"][1]["bic"] == pytest.approx(model.bic(frame))
    steps = zoo.three_step(
        model, frame.astype({"region": "category"}), covariates="age", outcomes=["income", "region"]
    )
    for name, table in (steps.tables() | {"estimates": zoo.standard_errors(model, frame)}).items():
        pd.testing.assert_frame_equal(pd.DataFrame(found[name]), table.reset_index(), check_dtype=False)
    page, text = Path("page.html").read_text(), run(line.replace(MODEL, "best.zoo").replace("-k 1-3", "")).out
    for shown in (
        "Measures of fit",
        "from the observed information",
        "Bivariate residuals",
        "Wald tests",
        "region, 2",
    ):
        assert shown in page
        assert shown in text


def test_a_table_of_frequencies_gives_what_its_rows_do(run, frame):
    rows = f"{MODEL} raw.csv --missing 99 --drop age --drop income --drop region --json"
    table = f"{MODEL} counts.csv --missing {frame.attrs['code']} --weights n --json"
    for command, value in {
        "fit {} -k 2": lambda found: found["objective"],
        "select {} -k 1-2 --criterion sabic": lambda found: found["table"][0]["sabic"],
        "tables {} -k 2": lambda found: found["estimates"][0]["standard_error"],
    }.items():
        ours, theirs = (run(command.format(each)) for each in (table, rows))
        assert value(json.loads(ours.out)) == pytest.approx(value(json.loads(theirs.out)), rel=1e-3)
        assert "frequencies, of 400 rows" in ours.err
    assert "held_out" in run(f"compare {table} -k 2 --method em").out


def test_survey_weights_are_scaled_and_get_the_sandwich(run):
    X, weights = oversampled(survey(800, 0)[ITEMS], 0)
    X.assign(w=np.round(1000 * weights / weights.min())).to_csv("asked.csv", index=False)
    line = "bernoulli-mixture asked.csv -k 2 --weights w --weight-kind survey"
    found, model = json.loads(run(f"tables {line} --json").out), fitted(X, weights)
    assert found["errors"] == "sandwich"
    assert found["fit"][0]["bic"] == pytest.approx(model.bic(X, weights), abs=0.01)
    run(f"report {line}")
    assert "from the sandwich" in Path("report.html").read_text()
    assert "survey weights" in run(f"tables {line} -k 1-2 --test", 2).err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tables lda raw.csv", "finite mixtures"),
        (f"tables {MODEL} raw.csv -k 2 --test", "give several"),
        (f"tables {MODEL} raw.csv -k two", "-k must be"),
        (f"tables {MODEL} raw.csv --outcome height", "--outcome: there is no column 'height'"),
        (f"tables {MODEL} raw.csv --nominal age", "neither"),
        (f"fit {MODEL} raw.csv --weights age", "not negative"),
        (f"fit {MODEL} flowers.csv --weights kind", "does not hold numbers"),
        (f"fit {MODEL} raw.csv --weight-kind survey", "needs --weights"),
        (f"fit {MODEL} r*.csv --weights age", "one table"),
    ],
)
def test_bad_input_gets_one_line(run, frame, line, message):
    assert message in run(line, 2).err.splitlines()[-1]
