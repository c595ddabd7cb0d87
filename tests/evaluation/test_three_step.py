import numpy as np
import pandas as pd
import pytest

import zoo
from tests.evaluation.surveys import ITEMS, MEANS, SLOPE, assert_covers, covers, fitted, oversampled, survey

BOTH = {"covariates": "age", "outcomes": "income"}


def estimates(result):
    return pd.concat([result.covariates.loc[[(1, "age")]], result.outcomes])


@pytest.mark.parametrize("correction", [None, "BCH", "ML"])
def test_the_estimates_are_stepmixs(correction):
    class StepMix(pytest.importorskip("stepmix").StepMix):
        def _m_step(self, X, resp, *rest, **options):
            """Its third step holds the classes' sizes at those of the first. Ours estimates them again."""
            super()._m_step(X, resp, *rest, **options)
            self.weights_ = resp.mean(axis=0)

    frame = survey(500, 0)
    model = fitted(frame, smoothing=0, tol=1e-13)
    ours = estimates(zoo.three_step(model, frame, correction=correction, **BOTH))["estimate"]

    def theirs(column, **structural):
        settings = {"measurement": "binary", "n_steps": 3, "correction": correction, "progress_bar": 0}
        peer = StepMix(2, abs_tol=1e-14, random_state=0, **settings, **structural).fit(
            frame[ITEMS], frame[[column]]
        )
        found = peer.get_parameters()
        return found["structural"], np.argsort(-found["measurement"]["pis"].sum(axis=1))

    newton = {"method": "newton-raphson", "lr": 1, "max_iter": 1 if correction == "ML" else 30}
    found, order = theirs("age", structural="covariate", structural_params=newton)
    assert ours.iloc[0] == pytest.approx(np.diff(found["beta"][order, 1])[0], abs=1e-3)
    found, order = theirs("income", structural="gaussian_diag")
    np.testing.assert_allclose(ours[1:], found["means"][order, 0], atol=1e-3)


@pytest.mark.parametrize(
    ("correction", "assignment"), [("bch", "modal"), ("ml", "modal"), ("auto", "proportional")]
)
@pytest.mark.thorough
def test_corrected_intervals_cover_the_truth(correction, assignment):
    frames = (survey(1000, seed) for seed in range(30))
    results = (
        zoo.three_step(fitted(X), X, correction=correction, assignment=assignment, **BOTH) for X in frames
    )
    assert_covers([covers(estimates(result), [SLOPE, *MEANS]) for result in results])


def test_without_a_correction_the_relations_look_weaker():
    frame = survey(20_000, 0)
    naive, corrected = (
        estimates(zoo.three_step(fitted(frame), frame, correction=each, **BOTH)) for each in ("none", "auto")
    )
    assert (
        (naive["high"].iloc[0] < SLOPE)
        & (naive["low"].iloc[1] > MEANS[0])
        & (naive["high"].iloc[2] < MEANS[1])
    )
    assert ((corrected["estimate"] - [SLOPE, *MEANS]).abs() < 3 * corrected["standard_error"]).all()


@pytest.mark.parametrize("correction", ["bch", "ml"])
@pytest.mark.thorough
def test_the_errors_count_all_three_steps(correction):
    """They are the root of the summed squares of each row's influence, here found by refitting everything."""
    frame = survey(3000, 0).assign(old=lambda frame: frame.age > 0)
    frame = frame[[*ITEMS[:3], "old"]].value_counts().reset_index()
    counts = frame.pop("count").to_numpy(float)

    def analysed(weights):
        start = (frame[ITEMS[:3]].mean(axis=1) < 0.5).astype(int)
        model = zoo.BernoulliMixture(2, init=start, smoothing=0, tol=1e-15, max_iter=5000).fit(
            frame[ITEMS[:3]], None, weights
        )
        result = zoo.three_step(model, frame, covariates="old", correction=correction, sample_weight=weights)
        return result.covariates

    base = analysed(counts)
    influences = (
        np.array(
            [
                analysed(1000 * counts + 100 * one)["estimate"] - base["estimate"]
                for one in np.eye(len(counts))
            ]
        )
        * 10
    )
    np.testing.assert_allclose(base["standard_error"], np.sqrt(counts @ influences**2), rtol=0.01)


def test_survey_weights_undo_the_oversampling():
    X, weights = oversampled(survey(30_000, 0), 0)
    found = estimates(zoo.three_step(fitted(X, weights), X, sample_weight=weights, **BOTH))
    assert ((found["estimate"] - [SLOPE, *MEANS]).abs() < 3 * found["standard_error"]).all()


def test_levels_gaps_units_and_the_reference():
    frame = survey(600, 0)
    model, plain = fitted(frame), zoo.three_step(fitted(frame), frame, **BOTH)
    other = zoo.three_step(
        model, frame, covariates=frame.age * 1e6 + 1e9, outcomes=frame.income.to_numpy(), reference=1
    )
    assert other.covariates.loc[(0, "age"), "estimate"] * -1e6 == pytest.approx(
        plain.covariates.loc[(1, "age"), "estimate"]
    )
    np.testing.assert_allclose(other.tests["statistic"], plain.tests["statistic"], rtol=1e-6)
    slope = plain.covariates.loc[(1, "age")]
    assert plain.tests.loc[("age", "all"), "statistic"] == pytest.approx(
        (slope["estimate"] / slope["standard_error"]) ** 2
    )

    frame["band"] = pd.cut(frame.income, [-9, 0, 1, 9], labels=["low", "middle", "high"]).mask(
        frame.index < 50
    )
    bch, ml = (
        zoo.three_step(model, frame, covariates="band", outcomes="band", correction=each)
        for each in ("bch", "ml")
    )
    assert ml.covariates.loc[1].index.tolist() == ["intercept", "band, middle", "band, high"]
    assert ml.tests[["degrees_of_freedom", "rows"]].to_numpy().tolist() == [[2, 550]] * 2
    np.testing.assert_allclose(bch.outcomes["estimate"].groupby("component").sum(), 1)
    np.testing.assert_allclose(
        bch.outcomes, ml.outcomes, atol=1e-5
    )  # a saturated model, in which the two agree


def test_a_level_that_one_component_lacks_is_named():
    frame = survey(300, 0)
    model = fitted(frame)
    with pytest.warns(UserWarning, match="on the boundary"):
        zoo.three_step(model, frame, covariates=(model.predict(frame) == 0) & (frame.age > 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give some"),
        ({"covariates": "height"}, "no column 'height'"),
        ({"outcomes": "a"}, "was fitted to 'a'"),
        ({"outcomes": np.ones(100)}, "does not vary"),
        ({"outcomes": np.arange(7)}, "7 rows"),
        ({"outcomes": pd.Series(range(100))[::-1]}, "another order"),
        ({"covariates": np.arange(100)[:, None] * [1, 2]}, "combination"),
        ({"covariates": "age", "reference": 2}, "0 to 1"),
        ({"covariates": "age", "correction": "bhc"}, "correction must"),
    ],
)
def test_bad_requests_are_refused(options, message):
    frame = survey(100, 0)
    with pytest.raises(ValueError, match=message):
        zoo.three_step(fitted(frame), frame, **options)
