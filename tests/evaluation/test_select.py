"""What `select` says beside its table, and when it cannot choose."""

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.evaluation.select_notes import notes_on

X = np.random.default_rng(0).normal(8 * (np.arange(120) % 3)[:, None], 1, (120, 2))


@pytest.mark.parametrize(("sizes", "warned"), [([1, 2], True), ([2, 3, 4], False), ([3], False)])
def test_a_winner_at_the_end_of_the_range_is_pointed_out(sizes, warned):
    found = zoo.select(zoo.GaussianMixture(n_init=2), X, n_components=sizes, covariance_type="EII")
    assert ("more may be better" in " ".join(repr(found).split())) == warned


def test_a_setting_that_the_usual_grid_replaces_is_pointed_out():
    def notes(own, **grid):
        return zoo.select(zoo.GaussianMixture(covariance_type=own), X, n_components=3, **grid).notes

    assert "pass covariance_type='EII' to select" in notes("EII")[0]
    assert notes("full") == notes("EII", covariance_type="EII") == ()


def test_gaps_in_the_usual_range_and_near_ties_are_pointed_out():
    table = pd.DataFrame(
        {"n_components": [8, 5, 3, 12], "cv": [3.1, 3.11, 3.3, 3.4], "standard_error": 0.02, "usable": True}
    )
    assert notes_on(table, "cv", zoo.LDA(), ["n_components"]) == (
        "Only 3, 5, 8 and 12 components were tried.",
        "With n_components=5, the score is within one standard error of the best.",
    )
    assert notes_on(table.assign(standard_error=0.005), "cv", zoo.LDA(), []) == ()


def test_a_bad_column_is_described_by_all_the_rows_and_not_by_a_fold():
    table = pd.DataFrame({"review": [f"review {number}" for number in range(50)], "stars": 1})
    with pytest.raises(ValueError, match=r"^Column 'review' has 50 levels in 50 rows"):
        zoo.select(zoo.LDA(), table)


def test_the_pair_that_sample_returns_is_not_taken_for_data():
    model = zoo.GaussianMixture().fit(X)
    for use in (model.predict, zoo.GaussianMixture().fit, lambda pair: zoo.select(model, pair)):
        with pytest.raises(ValueError, match="came from `sample`"):
            use(model.sample(10))
