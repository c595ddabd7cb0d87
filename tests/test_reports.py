import io
import json
import re
import shutil
import subprocess
import warnings
from html import unescape

import numpy as np
import pandas as pd
import pyLDAvis
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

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
@pytest.mark.thorough
def test_every_model_has_a_report_that_needs_no_other_file(name):
    model, X, y = testing.example(zoo.registered()[name](), max_iter=3)
    page = zoo.report(model.fit(X, y), X, y)
    assert page.count("<svg") >= 2
    assert not re.search(r'<script|<link|(src|href)="(?!#|data:)', page)


@pytest.mark.thorough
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


@pytest.fixture
def unwritten():
    """A model whose words are in letters that no font has."""
    words = [[chr(0x3134A - number) for number in range(first, first + 3)] for first in (0, 3)]
    return zoo.LDA(2, random_state=0).fit(words * 2), words


def said_by_a_raster(model):
    with warnings.catch_warnings(record=True, action="always") as said:
        ax = zoo.plots.topics(model, ax=Figure().subplots())
        ax.figure.savefig(io.BytesIO(), format="png")
    return ax, [str(each.message) for each in said]


def test_a_page_needs_no_font_and_a_raster_warns_once(unwritten):
    model, words = unwritten
    with warnings.catch_warnings(action="error"):
        assert words[0][0] in zoo.report(model, words, ["猫", "狗"]).partition("<svg")[2]
    (message,) = said_by_a_raster(model)[1]
    assert re.search("No installed font has 6 .* Install", message)


def test_an_installed_font_is_used(unwritten, tmp_path, monkeypatch):
    model, words = unwritten
    pen, font = TTGlyphPen(None), FontBuilder(1000, isTTF=True)
    font.setupGlyphOrder([".notdef", "blank"])
    font.setupCharacterMap({ord(word): "blank" for row in words for word in row})
    font.setupGlyf({".notdef": pen.glyph(), "blank": pen.glyph()})
    font.setupHorizontalMetrics(dict.fromkeys([".notdef", "blank"], (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Rare Letters", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "rare.ttf")
    monkeypatch.setattr(fontManager, "ttflist", list(fontManager.ttflist))
    fontManager.addfont(tmp_path / "rare.ttf")
    ax, said = said_by_a_raster(model)
    assert (ax.texts[0].get_fontfamily()[-1], said) == ("Rare Letters", [])


def test_pyldavis_counts_the_topics_from_one_in_their_order():
    texts = ["cat dog pet", "tax law court judge fine", "tea gin", ""] * 3
    model = zoo.LDA(3, random_state=0).fit(texts)
    shown = pyLDAvis.prepare(**zoo.to_pyldavis(model, texts), n_jobs=1)
    assert json.loads(shown.to_json())["topic.order"] == [1, 2, 3]
    for component, loadings in enumerate(model.components_):
        best = shown.sorted_terms(component + 1)["Term"].iloc[0]
        assert loadings[model.encoding_.features.index(best)] == pytest.approx(loadings.max(), rel=1e-3)


def test_a_path_in_place_of_the_labels_is_named(iris):
    with pytest.raises(ValueError, match=r"pass path='page\.html'"):
        zoo.report(zoo.GaussianMixture(1).fit(iris.X), iris.X, "page.html")
