import io
import json
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.evaluation.test_methods import metropolis
from tests.models.test_topics import TEXTS
from zoo.evaluation import budget


@pytest.mark.thorough
def test_a_lone_estimator_runs_its_methods_on_one_split(iris):
    result = zoo.compare(zoo.GaussianMixture(3, init="kmeans", max_iter=200), iris.X, iris.y)
    assert result.table["method"].tolist() == ["em", "variational", "gibbs", "svi"]
    assert abs(result.table["held_out"][0] - result.table["held_out"][3]) < 0.01
    assert result.table["ari"][0] > 0.7
    assert "nuts" in result.left_out
    assert [len(fit.labels_) for fit in result.estimators] == [120] * 4


def test_models_are_named_by_what_sets_them_apart(iris):
    table = zoo.compare(
        [zoo.GaussianMixture(3, covariance_type=t) for t in ("full", "spherical")], iris.X
    ).table
    assert table["model"].str.endswith(("=full", "=spherical")).all()
    assert table["held_out"][0] > table["held_out"][1]


def test_a_failure_is_a_marked_row(iris):
    result = zoo.compare({"fine": zoo.GaussianMixture(2), "greedy": zoo.GaussianMixture(500)}, iris.X)
    assert np.isfinite(result.table["held_out"]).tolist() == [True, False]
    assert "failed: n_components=500" in repr(result)
    assert result.estimators[1] is None


def test_poisson_and_multinomial_topics_share_a_score(counts):
    table = zoo.compare([zoo.LDA(3), zoo.GammaPoisson(3), zoo.LDA(1)], counts).table
    assert table["perplexity"][0] == pytest.approx(table["perplexity"][1], rel=1e-3)
    assert table["perplexity"][2] > 1.2 * table["perplexity"][0]


@pytest.mark.parametrize(
    ("estimators", "options", "message"),
    [
        ([zoo.LDA(), zoo.GaussianMixture()], {}, "cannot share a score"),
        (zoo.LDA(), {"methods": ["em"]}, "must be one of variational"),
        ([], {}, "nothing to compare"),
        (zoo.LDA(), {"test_size": 1}, "none to fit"),
        (zoo.LDA(), {"y": [1, 2]}, "y has 2 labels"),
        (zoo.GaussianMixture(500), {}, "more than the number of rows"),
    ],
)
def test_impossible_comparisons_are_refused(estimators, options, message, counts):
    with pytest.raises(ValueError, match=message):
        zoo.compare(estimators, counts, **options)


def test_mixtures_share_a_score_with_mixed_membership(counts, iris):
    words = zoo.compare(
        [zoo.PoissonMixture(1, smoothing=0), zoo.MultinomialMixture(1, smoothing=0), zoo.NMF(1)], counts
    )
    cells = zoo.compare([zoo.NaiveBayesMixture(1), zoo.MMNB(1)], iris.X)
    for result in (words, cells):  # with one component they are the same model
        assert result.table["gap"].abs().max() < 1e-9
        assert "given half" in result.settings["score"]


def test_scores_of_different_things_are_refused(counts):
    with pytest.raises(ValueError, match="'x0' is discrete in only some"):
        zoo.compare([zoo.NaiveBayesMixture(families=name) for name in ("poisson", "gaussian")], counts)
    with pytest.raises(ValueError, match="vocabularies or columns differ"):
        zoo.compare([zoo.LDA(1, vectorizer=zoo.WordCounter(max_words=n)) for n in (4, 8)], TEXTS * 5)


def test_folds_and_seeds_give_paired_differences_and_go_to_files(iris):
    models = {"=three": zoo.GaussianMixture(3), "one": zoo.GaussianMixture(1, random_state=7)}
    result = zoo.compare(models, iris.X, cv=3, n_seeds=2)
    scores = result.runs["held_out"].to_numpy().reshape(2, 6)
    assert result.table["held_out"].tolist() == pytest.approx(scores.mean(axis=1))
    assert result.table["gap"].tolist() == pytest.approx([0, np.mean(scores[1] - scores[0])])
    assert result.pairs.loc[0, ["gap", "tied"]].tolist() == [pytest.approx(-result.table["gap"][1]), False]
    table = pd.read_csv(io.StringIO(result.to_csv()))
    assert (table["model"][0], set(table["seed"])) == ("'=three", {0, 1, 7, 8})
    assert json.loads(result.to_json())["settings"]["numpy"] == table["numpy"][0] == np.__version__


@pytest.fixture
def slow_clock(monkeypatch):
    """An iteration takes a second on this clock, and a measurement a hundred. It gives the seconds that
    count."""
    now, counted, watching = [0.0], [0.0], budget.Watch.__call__

    def tick(watch, model, step):
        now[0], counted[0], original = now[0] + 1, counted[0] + 1, watch.measure
        watch.measure = original and (lambda fit: (now.__setitem__(0, now[0] + 100), original(fit))[1])
        try:
            return watching(watch, model, step)
        finally:
            watch.measure = original

    monkeypatch.setattr(budget, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    monkeypatch.setattr(budget.Watch, "__call__", tick)
    return counted


@pytest.mark.usefixtures("slow_clock")
def test_the_budget_stops_an_optimiser_and_scoring_is_off_the_clock(iris):
    result = zoo.compare(zoo.GaussianMixture(3, tol=0), iris.X, methods=["em"], time_budget=120)
    assert result.table.loc[0, ["seconds", "iterations", "note"]].tolist() == [
        120,
        120,
        "Stopped at the time budget.",
    ]
    assert result.curves["seconds"].tolist() == [1, 3, 7, 15, 31, 63, 120]


@pytest.mark.parametrize(
    ("seconds", "n_init", "chains"), [(150, 1, 1), (400, 1, 2), (600, 3, 3), (5000, 1, 4)]
)
@pytest.mark.thorough
def test_all_the_chains_of_a_sampler_keep_to_the_budget(seconds, n_init, chains, slow_clock, iris):
    model = zoo.GaussianMixture(2, n_init=n_init, max_iter=500)
    row = zoo.compare(model, iris.X, methods=["gibbs"], time_budget=seconds).table.iloc[0]
    assert row["chains"] == chains
    assert ("Shortened" in row["note"]) == (seconds < 5000)
    assert min(0.7 * seconds, 2000) <= slow_clock[0] <= seconds


@pytest.mark.usefixtures("slow_clock")
def test_a_sampler_that_cannot_get_going_is_left_out(iris):
    result = zoo.compare(zoo.GaussianMixture(3), iris.X, methods=["em", "gibbs"], time_budget=60)
    assert "too slow" in result.left_out["gibbs"]


def test_a_sampler_that_slows_down_is_stopped(slow_clock, iris):
    def tiring(target, generator):
        for number, theta in enumerate(metropolis(target, generator)):
            if number > 120:
                clock = budget.time.perf_counter
                budget.time.perf_counter = lambda clock=clock: clock() + 20
            yield theta

    way = {"method": tiring, "max_iter": 200}
    row = zoo.compare(zoo.GaussianMixture(2), iris.X, methods=[way], time_budget=500).table.iloc[0]
    assert 120 < row["iterations"] < 200
    assert row["seconds"] <= 500
    assert "Stopped at the time budget" in row["note"]


def test_peak_memory_sees_a_large_allocation():
    with budget._resident_bytes() as sizes:
        block = np.ones(25_000_000)
    assert max(sizes) - sizes[0] > 0.9 * block.nbytes


def test_ctrl_c_keeps_the_rows_that_are_done(iris):
    def interrupted(target, generator):
        yield from [target.initial] * 5
        raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="has 1 of its 3 rows"):
        result = zoo.compare(zoo.GaussianMixture(2), iris.X, methods=["em", interrupted, "gibbs"])
    assert (result.table["method"].tolist(), list(result.left_out)) == (["em"], ["interrupted", "gibbs"])
    with pytest.raises(KeyboardInterrupt):
        zoo.compare(zoo.GaussianMixture(2), iris.X, methods=[interrupted, "em"])


@pytest.mark.thorough
def test_the_printed_table_is_narrow_and_says_each_note_once(iris):
    models = {f"{'a very long name ' * 5}{k}": zoo.GaussianMixture(k, max_iter=2) for k in (2, 3, 4)}
    text = repr(zoo.compare(models, iris.X * 1e-3, iris.y, ["em", "variational"], n_seeds=2))
    assert max(map(len, text.splitlines())) <= 100
    assert text.count("did not converge") == 1
    figures = [len(number.replace(".", "").lstrip("0")) for number in re.findall(r"\d[\d.]*", text)]
    assert max(figures) <= 4
    assert not re.search(r"\de[-+]\d", text)


@pytest.mark.thorough
def test_the_command_takes_methods_guides_and_peers_by_name(run, monkeypatch):
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    Path("mine.py").write_text("from tests.evaluation.test_methods import metropolis as walk\n")
    ways = "mine:walk,pyro.infer.autoguide:AutoDelta"
    line = (
        f"compare gaussian-mixture,sklearn.mixture:GaussianMixture iris -k 2 -s max_iter=20 --method {ways}"
    )
    table = json.loads(run(f"{line} --reference variational --json --html page.html").out)["table"]
    assert [row["method"] for row in table] == ["walk", "AutoDelta", "sklearn GaussianMixture"]
    assert all(row["mean_error"] < 2 for row in table)
    assert "Marginal posteriors" in Path("page.html").read_text()
    assert "in its standard deviations</td>" in Path("page.html").read_text()  # what mean_error is
    assert "by metropolis" in run("fit gaussian-mixture iris -s max_iter=20 --method mine.py:walk").out
    assert "has nothing named 'run'" in run("compare gaussian-mixture iris --method mine:run", 2).err
    assert "could not be imported" in run("compare gaussian-mixture iris --method absent:walk", 2).err
