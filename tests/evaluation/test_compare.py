import io
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.models.test_topics import TEXTS
from zoo.evaluation import trial


def test_a_lone_estimator_runs_its_methods_on_one_split(iris):
    result = zoo.compare(zoo.GaussianMixture(3), iris.X, iris.y)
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
    assert result.table["spread"].tolist() == pytest.approx(scores.std(axis=1, ddof=1))
    assert result.table["gap"].tolist() == pytest.approx([0, np.mean(scores[1] - scores[0])])
    assert result.table["gap_error"][1] == pytest.approx(np.std(scores[1] - scores[0], ddof=1) / 6**0.5)
    table = pd.read_csv(io.StringIO(result.to_csv()))
    assert (table["model"][0], set(table["seed"])) == ("'=three", {0, 1, 7, 8})
    assert json.loads(result.to_json())["settings"]["numpy"] == table["numpy"][0] == np.__version__


@pytest.fixture
def slow_clock(monkeypatch):
    """An iteration takes a second on this clock, and scoring a hundred."""
    now, score = [0.0], trial.Watch.__call__

    def tick(watch, model, step):
        now[0] += 1
        original = watch.score
        watch.score = lambda fit: (now.__setitem__(0, now[0] + 100), original(fit))[1]
        try:
            return score(watch, model, step)
        finally:
            watch.score = original

    monkeypatch.setattr(trial, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    monkeypatch.setattr(trial.Watch, "__call__", tick)


@pytest.mark.usefixtures("slow_clock")
def test_the_budget_stops_shortens_or_leaves_out_and_scoring_is_off_the_clock(iris):
    model = zoo.GaussianMixture(3, tol=0)
    result = zoo.compare(model, iris.X, methods=["em", "gibbs"], time_budget=120)
    assert result.table["seconds"].tolist() == result.table["iterations"].tolist() == [121, 119]
    assert result.table["note"].str[:7].tolist() == ["Stopped", "Shorten"]
    assert result.curves.query("row == 0")["seconds"].tolist() == [1, 3, 7, 15, 31, 63, 121]
    assert "too slow" in zoo.compare(model, iris.X, methods=["em", "gibbs"], time_budget=30).left_out["gibbs"]


def test_peak_memory_sees_a_large_allocation():
    with trial._resident_bytes() as sizes:
        block = np.ones(25_000_000)
    assert max(sizes) - sizes[0] > 0.9 * block.nbytes
