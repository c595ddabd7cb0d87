"""Calendar years and categories, in the analyses that follow a fit."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.evaluation.surveys import fitted, survey


@pytest.mark.filterwarnings("error")
def test_a_cubic_in_calendar_years_is_that_in_centred_years():
    X = survey(600, 0)
    model, centred = fitted(X), (3 * X["age"]).round()
    tables = [pd.DataFrame({"t": t, "t2": t**2, "t3": t**3}) for t in (centred, centred + 2010)]
    near, far = (zoo.three_step(model, X, covariates=table).covariates.loc[1, "t3"] for table in tables)
    assert far.tolist() == pytest.approx(near.tolist(), rel=1e-3)


def test_a_regression_with_a_categorical_input_has_a_predictive_check():
    rng = np.random.default_rng(0)
    site = rng.choice(["a", "b", "c"], 200)
    X = pd.DataFrame({"site": pd.Categorical(site), "y": rng.normal(3.0 * (site == "b"))})
    model = zoo.RegressionMixture(1, random_state=0).fit(X)
    found = zoo.predictive_check(model, X, {"mean": lambda rows: rows[:, -1].mean()}, n_replicates=20)
    assert found.loc["mean", "low"] < X["y"].mean() < found.loc["mean", "high"]
