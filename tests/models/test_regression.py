import numpy as np
import pandas as pd
import pyro
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyro.infer import Predictive, TraceEnum_ELBO
from scipy import special, stats
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.metrics import adjusted_rand_score

import zoo
from tests.own.test_mixtures import crossing_lines
from zoo.evaluation.splits import splits

PEERS = {
    "gaussian": LinearRegression(),
    "poisson": PoissonRegressor(alpha=0, tol=1e-10, solver="newton-cholesky"),
    "logistic": LogisticRegression(C=np.inf, tol=1e-10, solver="newton-cholesky"),
}


def visits(family, n_people=150, n_visits=8):
    """Two kinds of people, whose rows are shuffled and of unequal number."""
    rng = np.random.default_rng(0)
    person = rng.integers(n_people, size=n_people * n_visits)
    z, time, dose = person % 2, rng.uniform(-2, 2, len(person)), rng.normal(50, 10, len(person))
    eta = 0.5 + np.where(z, 1.0, -1.0) * time + 0.02 * (dose - 50)
    y = {
        "gaussian": rng.normal(eta),
        "poisson": rng.poisson(np.exp(eta)),
        "logistic": rng.binomial(1, special.expit(eta)),
    }
    return pd.DataFrame({"y": y[family], "person": [f"p{n}" for n in person], "time": time, "dose": dose}), z


def growth(family, **settings):
    return zoo.RegressionMixture(2, response="y", family=family, groups="person", random_state=0, **settings)


@pytest.mark.parametrize("family", PEERS)
def test_one_component_is_scikit_learns_regression(family):
    X = visits(family)[0].drop(columns="person")
    weights = np.arange(len(X)) % 3
    model = zoo.RegressionMixture(1, response="y", family=family, tol=1e-13).fit(X, sample_weight=weights)
    peer = PEERS[family].fit(X[["time", "dose"]], X["y"], weights)
    assert_allclose(model.slopes_[0], peer.coef_.ravel(), atol=1e-6)
    assert_allclose(model.intercepts_, peer.intercept_, atol=1e-5)
    inputs = X[["dose", "time"]]
    expected = (
        peer.predict_proba(inputs.iloc[:, ::-1])[:, 1]
        if family == "logistic"
        else peer.predict(inputs.iloc[:, ::-1])
    )
    assert_allclose(model.predict_response(inputs), expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_crossing_lines_are_found_at_the_defaults(seed):
    X, z = crossing_lines(seed)
    assert adjusted_rand_score(z, zoo.RegressionMixture(2, random_state=seed).fit_predict(X)) > 0.75


@pytest.mark.parametrize("family", PEERS)
def test_a_growth_mixture_is_recovered_and_validates(family):
    X, z = visits(family)
    model = growth(family).fit(X)
    assert adjusted_rand_score(z, model.predict(X)) > 0.7
    assert_allclose(np.sort(model.slopes_[:, 0]), [-1, 1], atol=0.3)
    assert (pd.Series(model.labels_).groupby(X["person"]).nunique() == 1).all()
    assert np.diff(model.set_params(init="random").fit(X).history_["objective"]).min() > -1e-9
    report = zoo.validate(model, X[:300])
    assert report.passed, report


def test_a_groups_probability_is_of_all_its_rows_together():
    X = visits("gaussian", 30)[0]
    X.loc[::7, "y"] = np.nan
    model = growth("gaussian").fit(X)
    means = model.intercepts_ + X[["time", "dose"]].to_numpy() @ model.slopes_.T
    own = pd.DataFrame(stats.norm(means, model.scales_).logpdf(X[["y"]])).fillna(0)
    joint = own.groupby(X["person"]).sum() + np.log(model.weights_)
    totals = special.logsumexp(joint, axis=1)
    assert_allclose(pd.Series(model.score_samples(X)).groupby(X["person"]).sum(), totals)
    assert_allclose(model.predict_proba(X), special.softmax(joint.loc[X["person"]], axis=1), atol=1e-12)
    assert model.bic(X) == pytest.approx(-2 * totals.sum() + 9 * np.log(30))
    others = special.softmax(joint.loc[X["person"]].to_numpy() - own.to_numpy(), axis=1)
    assert_allclose(model.predict_response(X), (others * means).sum(axis=1))
    assert_allclose(model.predict_response(X.drop(columns="y")), means @ model.weights_)
    with pyro.get_param_store().scope():
        program, guide = model.pyro_model(X), model.pyro_guide(X)
        assert -TraceEnum_ELBO(1).loss(program, guide) == pytest.approx(model.objective_)
        draws = Predictive(pyro.poutine.uncondition(program), guide=guide, num_samples=3, parallel=True)()
    assert (draws["z"].shape, draws["x"].shape) == ((3, 30), (3, len(X)))


@pytest.mark.parametrize(
    "settings",
    [
        {"batch_size": 10},
        {"method": "svi", "batch_size": 15},
        {"method": "nuts", "max_iter": 30},
        {"dtype": "float32"},
    ],
)
@pytest.mark.thorough
def test_groups_stay_whole_under_every_method(settings):
    X = visits("gaussian", 30)[0]
    usual, other = growth("gaussian").fit(X), growth("gaussian", **settings).fit(X)
    assert other.score(X) == pytest.approx(usual.score(X), abs=0.01)


@pytest.mark.thorough
def test_groups_with_labels_starts_weights_samples_and_splits(tmp_path):
    X, z = visits("gaussian", 30)
    model = growth("gaussian", init=z).fit(X, np.where(np.arange(len(X)) < 20, z, np.nan))
    assert (model.predict(X) == z).mean() > 0.9
    weights = np.arange(len(X)) % 3
    weighted, repeated = (
        growth("gaussian").fit(X, sample_weight=weights),
        growth("gaussian").fit(X.loc[X.index.repeat(weights)]),
    )
    assert weighted.objective_ == pytest.approx(repeated.objective_)
    assert (pd.Series(model.sample(given=X)[1]).groupby(X["person"]).nunique() == 1).all()
    for split in splits(X, None, cv=3, estimators=[growth("gaussian")]):
        assert not set(split.train["person"]) & set(split.test["person"])
    assert zoo.select(growth("gaussian"), X, "cv", n_components=[1, 2]).best_.n_components == 2
    model.save(tmp_path / "m.zoo")
    assert_array_equal(zoo.load(tmp_path / "m.zoo").predict(X.iloc[:, ::-1]), model.predict(X))


def test_the_command_fits_a_growth_mixture(run):
    visits("poisson", 30)[0].to_csv("visits.csv", index=False)
    fitted = run(
        "fit regression-mixture visits.csv -k 2 -s response=y -s family=poisson -s groups=person -o m.zoo"
    )
    assert "slope time" in fitted.out
    assert len(run("predict m.zoo visits.csv").out.splitlines()) == 241


def test_only_models_of_the_same_response_are_compared():
    X = crossing_lines(0)[0]
    with pytest.raises(ValueError, match="'u' is modelled in only some"):
        zoo.compare([zoo.RegressionMixture(2), zoo.RegressionMixture(2, response="u")], X)
    with pytest.raises(ValueError, match="cannot share a score"):
        zoo.compare([zoo.RegressionMixture(2), zoo.GaussianMixture(2)], X)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"response": "z"}, "no column 'z'; it has 'u', 'y'"),
        ({"response": "poisson"}, "pass family='poisson'"),
        ({"family": "gamma"}, "family must be one of gaussian, poisson, logistic"),
        ({"family": "poisson"}, r"Row 0, 'y' = .* outside the model's support"),
        ({"groups": "y"}, "both the response and the groups"),
        ({"groups": "who"}, "no column 'who' for the groups"),
        ({"groups": np.arange(300)}, "groups must be the name or the number of a column"),
    ],
)
def test_a_wrong_argument_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        zoo.RegressionMixture(2, **settings).fit(crossing_lines(0)[0])


def test_a_response_that_is_passed_as_y_gets_a_warning():
    X = visits("gaussian", 30)[0]
    with pytest.warns(UserWarning, match="y is not the response.*'dose'"):
        model = zoo.RegressionMixture(2).fit(X[["time", "dose"]], X["y"])
    assert model.summary().endswith("gaussian response: 'dose'")
