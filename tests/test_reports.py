import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import zoo
from zoo import testing
from zoo.cli import main
from zoo.validation.examples import planted

AWKWARD = ["<b>bold</b>", r"$\oops$", "=1+1", "_under"]


@pytest.fixture
def awkward(iris):
    return iris.X.set_axis(AWKWARD, axis=1), iris.y.map(
        {"setosa": "<i>a", "versicolor": "$b$", "virginica": "=c"}
    )


@pytest.mark.parametrize("name", zoo.registered())
def test_every_model_has_a_report_that_needs_no_other_file(name):
    model, X, y = testing.example(zoo.registered()[name](), max_iter=3)
    page = zoo.report(model.fit(X, y), X, y)
    assert page.count("<svg") >= 2
    assert not re.search(r'<script|<link|(src|href)="(?!#|data:)', page)


def test_a_browser_shows_the_users_words_as_text(awkward, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("needs Chromium")
    model = zoo.GaussianMixture(3, method="gibbs", max_iter=40, use_labels=True, random_state=0).fit(*awkward)
    zoo.report(model, *awkward, tmp_path / "page.html")
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    command = [browser, "--headless", "--no-sandbox", *offline, f"--user-data-dir={tmp_path}", "--dump-dom"]
    page = subprocess.run(
        [*command, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert not re.search("<[bi]>", page)
    for tag in ("t[hd]", "text"):  # in the tables, and in the figures
        shown = {
            unescape(text).lstrip("\N{ZERO WIDTH SPACE}") for text in re.findall(f">([^<]*)</{tag}>", page)
        }
        assert {*AWKWARD, "<i>a", "$b$", "=c"} <= shown
    assert "&lt;b&gt;bold" in model._repr_html_()


def test_ellipses_hold_most_of_their_rows():
    truth = planted(zoo.GaussianMixture()).truth
    X, components = truth.sample(2000, random_state=0)
    ax = zoo.plots.clusters(truth, X, ax=Figure().subplots())
    inside = [line.get_path().contains_points(X[components == k]).mean() for k, line in enumerate(ax.lines)]
    assert inside == pytest.approx([0.95] * 3, abs=0.03)


def test_topics_keep_their_numbers(counts):
    model = zoo.LDA(3, random_state=0).fit(counts)
    ax = zoo.plots.topics(model, 3, Figure().subplots())
    for tick, text in zip(ax.get_yticklabels(), ax.texts, strict=True):
        assert text.get_text().split() == model.top_words(3).loc[int(tick.get_text())].tolist()


def test_the_commands_write_pages_and_inert_csv(awkward, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    awkward[0].assign(kind=awkward[1]).to_csv("data.csv", index=False)
    for line in (
        "compare mmnb data.csv -k 2 --label kind --method variational --html c.html --csv c.csv",
        "fit dmmnb data.csv --label kind -s n_init=1 -o m.zoo",
        "report m.zoo data.csv --label kind",
        "predict m.zoo data.csv",
    ):
        assert main(line.split()) == 0
    assert "149,'=c," in capsys.readouterr().out
    assert "Score against time" in (tmp_path / "c.html").read_text()
    assert "speaks for" in (tmp_path / "report.html").read_text()
    assert np.isfinite(pd.read_csv("c.csv")["held_out"]).tolist() == [True]
