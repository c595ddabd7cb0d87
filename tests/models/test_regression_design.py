"""Regression mixtures with heaped responses, and with categorical, collinear or polynomial inputs."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import zoo
from tests import THOROUGH

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def heaped(kind, n_rows=200):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n_rows)
    y = 3 + 0.8 * x + rng.normal(0, 0.8, n_rows)
    if kind == "retest":  # many people give the same rating twice, which is an exact line with a slope of one
        x = rng.integers(1, 8, n_rows)
        return pd.DataFrame({"x": x, "y": (x + rng.normal(0, 0.7, n_rows)).round().clip(1, 7)})
    responses = {
        "rating": y.round().clip(1, 5),
        "tenths": y.round().clip(1, 5) / 10,
        "censored": np.maximum(y - 2.5, 0),
        "heaped": np.where(rng.random(n_rows) < 0.3, 40, 10 + 10 * y),
    }
    return pd.DataFrame({"x": x, "y": responses[kind]})


@pytest.mark.parametrize("kind", ["rating", *["tenths", "retest", "censored", "heaped"] * THOROUGH])
def test_a_collapsed_component_does_not_win(kind):
    X = heaped(kind)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        best = zoo.select(zoo.RegressionMixture(random_state=0), X, n_components=[1, 2]).best_
    assert best.scales_.min() > 0.02 * X.y.std()


@pytest.mark.parametrize(("kind", "value"), [("rating", 3), ("censored", 0), ("heaped", 40)])
def test_a_collapsed_component_is_warned_of(kind, value):
    X = heaped(kind)
    start = value == X.y
    X.loc[::5, "y"] = np.nan
    with pytest.warns(UserWarning, match="degenerate: a component has collapsed onto tied values of 'y'"):
        zoo.RegressionMixture(2, init=start).fit(X)


@pytest.mark.parametrize("x", [np.linspace(0, 1, 200) ** 2, np.arange(200) // 10], ids=["real", "whole"])
def test_lines_without_noise_are_not_degenerate(x):
    X = pd.DataFrame({"x": x, "y": np.where(np.arange(200) % 2, 2 * x + 1, -x)})
    model = zoo.RegressionMixture(2, random_state=0).fit(X)
    assert_allclose(np.sort(model.slopes_.ravel()), [-1, 2], atol=1e-6)


def powers(t, degree=3):
    return pd.DataFrame({f"t{power}": t**power for power in range(1, degree + 1)})


def curves(family="gaussian", n_rows=300):
    """Two cubics in a time that runs from -4.5 to 4.5."""
    rng = np.random.default_rng(0)
    t, z = np.arange(n_rows) % 10 - 4.5, rng.random(n_rows) < 0.4
    eta = np.where(z, 2 + 0.015 * t**3, -0.02 * t**3 + 0.2 * t)
    responses = {"gaussian": rng.normal(eta, 0.3), "poisson": rng.poisson(np.exp(eta))}
    return t, responses.get(family, rng.random(n_rows) < expit(eta)), z


@pytest.mark.parametrize(
    ("family", "n_components", "degree"),
    [("gaussian", 2, 3), ("gaussian", 1, 4), ("poisson", 2, 3), ("logistic", 1, 3)],
)
def test_calendar_years_give_the_fit_and_the_errors_of_centred_ones(family, n_components, degree):
    t, y, z = curves(family)
    found = []
    for time in (t, t + 2014.5):
        X = powers(time, degree).assign(y=y)
        start = z if n_components == 2 else "auto"
        model = zoo.RegressionMixture(n_components, family=family, init=start, tol=1e-9).fit(X)
        highest = zoo.standard_errors(model, X).loc["slopes"].iloc[degree - 1 :: degree]
        found.append([model.bic(X), *highest.estimate, *highest.standard_error, *model.predict_response(X)])
    assert_allclose(*found, rtol=1e-3, atol=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "svi"},
        {"method": "nuts", "max_iter": 60},
        {"batch_size": 100},
        {"fixed": {"precisions": [11.0, np.nan]}},
    ],
    ids=str,
)
def test_every_method_fits_a_cubic_in_calendar_years(settings):
    t, y, z = curves()
    X = powers(t + 2014.5).assign(y=y)
    best = zoo.RegressionMixture(2, init=z).fit(X).score(X)
    assert zoo.RegressionMixture(2, init=z, random_state=0, **settings).fit(X).score(X) > best - 0.02


def test_float32_gives_way_to_float64_for_a_cubic_in_calendar_years():
    t, y, z = curves()
    model = zoo.RegressionMixture(2, init=z, dtype="float32")
    centred = model.fit(X := powers(t).assign(y=y)).score(X)
    assert model.slopes_.dtype == np.float32
    with pytest.warns(UserWarning, match="uses float64"):
        model.fit(X := powers(t + 2014.5).assign(y=y))
    assert model.score(X) == pytest.approx(centred, abs=1e-4)


def classes_by_year(log_odds, n_rows=500):
    rng = np.random.default_rng(0)
    t = rng.integers(-5, 6, n_rows).astype(float)
    z = rng.random(n_rows) < expit(log_odds(t))
    return t, pd.DataFrame(rng.normal(6.0 * z[:, None], 1, (n_rows, 2)), columns=["a", "b"]), z


@pytest.mark.parametrize("kind", [zoo.GaussianMixture, zoo.NaiveBayesMixture])
@pytest.mark.parametrize("degree", [2, 3])
def test_calendar_years_as_covariates_give_the_fit_and_the_errors_of_centred_ones(kind, degree):
    t, table, z = classes_by_year(lambda t: 0.03 * t**3 - 0.4 * t + 0.05 * t**2)
    found = []
    for time in (t, t + 2015):
        X = table.join(terms := powers(time, degree))
        model = kind(2, covariates=list(terms), init=z, tol=1e-9).fit(X)
        highest = zoo.standard_errors(model, X).loc["coefficients"].iloc[-1]
        found.append(
            [model.bic(X), highest.estimate, highest.standard_error, *model.predict_weights(X)[:, 0]]
        )
    assert_allclose(*found, rtol=1e-3)


def test_a_three_step_analysis_takes_calendar_years():
    t, table, z = classes_by_year(lambda t: 0.03 * t**3 - 0.4 * t)
    model = zoo.GaussianMixture(2, init=z).fit(table)
    centred, raw = (
        zoo.three_step(model, table, covariates=powers(time)).covariates for time in (t, t + 2015)
    )
    assert_allclose(*(each[["estimate", "standard_error"]].iloc[-1] for each in (centred, raw)), rtol=1e-3)


@pytest.mark.parametrize(
    ("log_odds", "terms"),
    [
        (lambda t: 100 * (t - 0.5), lambda t: powers(t + 2015, 1)),
        (lambda t: 100 * (t - 0.5), lambda t: powers(t + 2015, 2)),
        (lambda t: 100 * (t**2 - 6), lambda t: powers(t + 2015, 3)),
        (lambda t: 100.0 * (t == 5), lambda t: pd.DataFrame({"t1": 1 * (t == 5)})),
    ],
    ids=["step", "step with a square", "band", "rare indicator"],
)
def test_true_separation_is_warned_of(log_odds, terms):
    t, table, z = classes_by_year(log_odds)
    with pytest.warns(UserWarning, match="'t1'.* all but rule out"):
        zoo.GaussianMixture(2, covariates=list(terms(t)), init=z).fit(table.join(terms(t)))


def sites(labels=("east", "north", "west"), n_rows=240):
    rng = np.random.default_rng(0)
    site, x, z = np.arange(n_rows) % 3, rng.normal(size=n_rows), rng.random(n_rows) < 0.5
    y = 10 * z + x + 3 * (site == 1) + rng.normal(0, 0.5, n_rows)
    return pd.DataFrame({"site": np.array(labels)[site], "x": x, "y": y}), z


@pytest.mark.parametrize(
    ("labels", "dtype", "names"),
    [
        (["east", "north", "west"], object, ["site=north", "site=west"]),
        (
            ["east", "north", "west"],
            pd.CategoricalDtype(["west", "south", "north", "east"]),
            ["site=north", "site=east"],
        ),
        ([1, 2, 10], "category", ["site=2", "site=10"]),
        ([1.0, 2.0, 2.5], "category", ["site=2", "site=2.5"]),
        (["1", "2", "3"], "string", ["site=2", "site=3"]),
        ([False, True, False], "category", ["site=True"]),
        ([False, True, False], bool, ["site"]),
    ],
)
def test_a_categorical_input_is_its_indicators(labels, dtype, names):
    X, z = sites(labels)
    X = X.astype({"site": dtype})
    model = zoo.RegressionMixture(2, init=z).fit(X)
    assert model.input_names_ == [*names, "x"]
    site = X.site.astype("category").cat.remove_unused_categories()
    coded = pd.get_dummies(site, drop_first=True, dtype=float).join(X[["x", "y"]])
    by_hand = zoo.RegressionMixture(2, init=z).fit(coded)
    assert_allclose(model.slopes_, by_hand.slopes_)
    assert model.n_parameters_ == by_hand.n_parameters_


def test_the_coding_is_frozen_at_fit(tmp_path):
    X, z = sites([1, 2, 3])
    zoo.RegressionMixture(2, init=z).fit(X.astype({"site": "category"})).save(tmp_path / "m.zoo")
    model, second = zoo.load(tmp_path / "m.zoo"), X.site == 2
    assert_allclose(model.predict_response(X.loc[second, ["x", "site"]]), model.predict_response(X)[second])
    with pytest.raises(ValueError, match="'site' has levels not seen in training: '4'"):
        model.predict(X.assign(site=4))
    with pytest.raises(ValueError, match=r"cannot be missing.*'site"):
        model.predict(X.assign(site=X.site.mask(second)))


@pytest.mark.parametrize("numbered", [False, True])
def test_columns_keep_their_numbers_beside_indicators(numbered):
    X, z = sites()
    X = X.assign(person=[f"p{kind}{row // 20}" for row, kind in enumerate(z)])
    expected = zoo.RegressionMixture(2, response="y", groups="person", init=z).fit(X)
    score = expected.score(X)
    X = X.set_axis(range(4), axis=1) if numbered else X
    model = zoo.RegressionMixture(2, response=2, groups=3, init=z).fit(X)
    assert_allclose(model.slopes_, expected.slopes_)
    assert model.score(X) == pytest.approx(score)


@pytest.mark.parametrize("covariates", [None, "w"])
def test_samples_have_the_categories_that_were_given(covariates):
    X, z = sites()
    X.insert(0, "w", np.arange(len(X)) % 7)
    model = zoo.RegressionMixture(2, covariates=covariates, init=z).fit(X)
    rows, components = model.sample(given=X.drop(columns="y"), random_state=0)
    assert list(rows) == list(X)
    assert rows.site.tolist() == X.site.tolist()
    assert (model.predict(rows) == components).all()


def test_a_predictive_check_takes_categorical_inputs():
    X, z = sites()
    table = zoo.predictive_check(zoo.RegressionMixture(2, init=z).fit(X), X, n_replicates=3)
    assert table.observed["largest value"] == X.y.max()


def test_numbers_as_text_are_not_categories():
    X, z = sites()
    assert zoo.RegressionMixture(2, init=z).fit(X.astype(str)).input_names_[-1] == "x"
    with pytest.raises(ValueError, match="'x' must hold numbers, but row 3 holds 'unknown'"):
        zoo.RegressionMixture(2).fit(X.assign(x=X.x.round(1).astype(str).mask(X.index == 3, "unknown")))


@pytest.mark.parametrize(("labels", "option"), [(["a", "b", "c"], ""), ([1, 2, 3], "--as-text site")])
def test_the_command_codes_a_categorical_input(run, labels, option):
    X = sites(labels)[0]
    X.to_csv("all.csv", index=False)
    X[1::3].to_csv("second.csv", index=False)
    assert f"slope site={labels[1]}" in run(f"fit regression-mixture all.csv -k 2 -o m.zoo {option}").out
    table = pd.read_csv(io.StringIO(run("predict m.zoo second.csv").out))
    assert table.component.tolist() == zoo.load("m.zoo").labels_[1::3].tolist()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda X: 1.8 * X.x + 32, "'x', 'extra' are linearly dependent"),
        (lambda X: X.site == "east", "'site=north', 'site=west', 'extra' are linearly dependent"),
        (lambda X: 0.1, "Constant columns.*'extra'"),
        (lambda X: "same", "Constant columns.*'extra=same'"),
        (lambda X: X.y.isna(), "Constant columns.*'extra'"),
    ],
)
def test_parameters_are_counted_by_the_rank(extra, message):
    X, z = sites()
    X.loc[::7, "y"] = np.nan
    wider = X.assign(extra=extra(X))
    with pytest.warns(UserWarning, match=message):
        model = zoo.RegressionMixture(2, response="y", init=z).fit(wider)
    assert model.n_parameters_ == 1 + 2 * 5
    assert model.bic(wider) == pytest.approx(zoo.RegressionMixture(2, init=z).fit(X).bic(X))


def test_a_fixed_slope_of_a_redundant_input_is_not_subtracted_twice():
    X, z = sites()
    fixed = {"slopes": [[np.nan, 0], [np.nan, np.nan]]}
    with pytest.warns(UserWarning, match="linearly dependent"):
        model = zoo.RegressionMixture(2, init=z, fixed=fixed).fit(X.assign(site=2 * X.x))
    assert model.n_parameters_ == 1 + 2 * 3


def test_a_response_needs_no_inputs():
    X, z = sites()
    model = zoo.RegressionMixture(2, init=z).fit(X[["y"]])
    assert_allclose(np.sort(model.intercepts_), X.y.groupby(z).mean(), atol=0.05)
