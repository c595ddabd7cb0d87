import numpy as np
import pytest

import zoo


def test_a_lone_estimator_runs_its_methods_on_one_split(iris):
    result = zoo.compare(zoo.GaussianMixture(3), iris.X, iris.y)
    assert result.table["method"].tolist() == ["em", "svi"]
    assert result.table["held_out"].diff().abs().max() < 0.01
    assert result.table["ari"].min() > 0.7
    assert "nuts" in result.left_out
    assert [len(fit.labels_) for fit in result.estimators] == [120, 120]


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
