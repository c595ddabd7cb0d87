"""Parameters that are held fixed, and models that are made from their parameters."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import zoo
from tests import THOROUGH

NAN = np.nan
SHAPE = np.array([[1, 0.8], [0.8, 1]])


def blobs(n_rows=200):
    rng = np.random.default_rng(0)
    z = np.arange(n_rows) % 4 == 0
    return pd.DataFrame(rng.multivariate_normal([0, 0], SHAPE, n_rows) + 4 * z[:, None], columns=["a", "b"])


def survey(n_rows=300):
    rng = np.random.default_rng(0)
    z = 1 * (rng.random(n_rows) < 0.35)
    odds = np.log([[0.7, 0.2, 0.1], [0.05, 0.25, 0.7]])[z]
    items = {f"q{n}": np.array(list("abc"))[(odds + rng.gumbel(size=odds.shape)).argmax(1)] for n in range(4)}
    return pd.DataFrame(items | {"size": rng.normal(2 * z), "yes": 1 * (rng.random(n_rows) < 0.2 + 0.6 * z)})


def counts():
    return np.random.default_rng(0).poisson([[4, 1, 0.5, 2], [0.5, 3, 4, 1]], (60, 2, 4)).reshape(-1, 4)


PROFILES = {
    0: {("q0", "a"): 0.0, ("size", "mean"): 2.5},
    1: {("q1", "b"): 0.3, ("size", "sd"): 1.2, ("yes", "mean"): 0.1},
}


def test_a_free_mean_and_the_covariance_follow_the_fixed_mean():
    X = blobs().to_numpy()

    def loss(free):
        root = np.array([[free[1], 0], [free[2], free[3]]])
        return -stats.multivariate_normal([3, free[0]], root @ root.T).logpdf(X).sum()

    best = optimize.minimize(loss, [0, 1, 0, 1])
    model = zoo.GaussianMixture(1, fixed={"means": [[3, NAN]]}, reg_covar=0).fit(X)
    assert model.means_[0] == pytest.approx([3, best.x[0]], abs=1e-4)
    assert model.objective_ == pytest.approx(-best.fun, abs=1e-6)
    assert model.n_parameters_ == 4


def test_a_fixed_slope_leaves_least_squares_for_the_rest():
    X = blobs().assign(c=np.random.default_rng(1).normal(size=200))
    model = zoo.RegressionMixture(1, response="b", fixed={"slopes": [[NAN, 0.5]]}).fit(X)
    slope, intercept = np.polyfit(X.a, X.b - 0.5 * X.c, 1)
    assert [*model.intercepts_, *model.slopes_[0]] == pytest.approx([intercept, slope, 0.5], abs=1e-5)
    assert model.n_parameters_ == 3


@pytest.mark.thorough
def test_validate_sees_a_fixed_number_that_has_moved():
    fit = zoo.PoissonMixture(2, fixed={"weights": [0.3, 0.7]}, random_state=0).fit(counts())
    report = zoo.validate(fit.with_results({"fixed": {"weights": np.array([0.4, 0.6])}}), counts())
    assert not report.table.passed["the fixed numbers"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_fixing_parameters_can_identify_a_model():
    X, fixed = 1 * (counts()[:, :2] > 1), {"means": [[0.9, 0.3], [np.nan, np.nan]]}
    assert zoo.BernoulliMixture(2, fixed=fixed, random_state=0).fit(X).n_parameters_ == 3


def test_single_response_probabilities():
    free, model = (
        zoo.NaiveBayesMixture(2, fixed=each, random_state=0).fit(survey())
        for each in (None, {"profiles": PROFILES})
    )
    profiles = model.profiles()
    for component, own in PROFILES.items():
        assert profiles.loc[list(own), component].tolist() == pytest.approx(list(own.values()))
    assert profiles.loc["q0"].sum().tolist() == pytest.approx([1, 1])
    assert model.n_parameters_ == free.n_parameters_ - 5
    assert free.model_.exchangeable
    assert not model.model_.exchangeable


@pytest.mark.parametrize("seed", range(4))
def test_each_group_of_the_start_goes_to_the_component_that_suits_it(seed):
    model = zoo.GaussianMixture(2, fixed={"weights": [0.25, NAN]}, random_state=seed).fit(blobs())
    assert model.weights_.tolist() == [0.25, 0.75]
    assert model.means_[:, 0] == pytest.approx([4, 0], abs=0.3)


def test_what_is_fixed_alike_leaves_the_components_exchangeable():
    fixed = {"weights": [0.5, 0.5], "covariances": SHAPE}
    model = zoo.GaussianMixture(2, covariance_type="tied", fixed=fixed, random_state=0).fit(blobs())
    assert model.model_.exchangeable
    assert model.n_parameters_ == 4


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (zoo.GaussianMixture(2, fixed={"means": [[0.5, NAN], [NAN, NAN]], "weights": [0.6, NAN]}), blobs()),
        (zoo.GaussianMixture(2, fixed={"covariances": [SHAPE, SHAPE * NAN]}), blobs()),
        (zoo.GaussianMixture(2, covariance_type="VEV", fixed={"means": [[0.5, NAN], [4, 3]]}), blobs()),
        (
            zoo.GaussianMixture(2, covariance_type="diag", fixed={"covariances": [[2, NAN], [NAN, 1]]}),
            blobs(),
        ),
        (zoo.NaiveBayesMixture(2, fixed={"profiles": PROFILES}), survey()),
        (
            zoo.NaiveBayesMixture(
                2, fixed={"profiles": {0: {("q0", "a"): 0}}}, covariates="size", smoothing=0
            ),
            survey(),
        ),
        (zoo.BernoulliMixture(2, fixed={"means": [[1, NAN, 0, NAN], [NAN] * 4]}), 1 * (counts() > 1)),
        (
            zoo.PoissonMixture(2, fixed={"weights": [0.5, 0.5], "means": [[4, 1, 1, 2], [1, 3, 4, 1]]}),
            counts(),
        ),
        (zoo.MultinomialMixture(2, fixed={"components": [[0.4, NAN, NAN, NAN], [NAN] * 4]}), counts()),
        *[
            (zoo.StudentTMixture(2, fixed={"means": [[0.5, NAN], [NAN, NAN]]}), blobs(100)),
            (zoo.RegressionMixture(2, fixed={"slopes": [[0], [NAN]], "weights": [0.3, 0.7]}), blobs(100)),
        ]
        * THOROUGH,
    ],
    ids=lambda each: type(each).__name__,
)
@pytest.mark.thorough
def test_validate_agrees(model, X):
    fit = model.set_params(random_state=0).fit(X)
    for name, fixed in fit.fixed_.items():
        assert fit.fitted_results()[name][~np.isnan(fixed)] == pytest.approx(fixed[~np.isnan(fixed)])
    charts = fit.model_.posterior_charts(fit.encode_rows(X), fit.fitted_parameters())
    if fit.get_params().get("covariance_type") != "VEV":  # whose sites have numbers to spare
        assert sum(chart.origin.numel() for chart in charts.values()) == fit.n_parameters_
    report = zoo.validate(fit, X)
    assert report.passed, report


@pytest.mark.parametrize(("method", "max_iter"), [("svi", None), (zoo.NUTS(max_tree_depth=3), 40)])
@pytest.mark.thorough
def test_other_methods_keep_the_fixed_numbers(method, max_iter):
    fixed = {"means": [[NAN, 1, NAN, NAN], [0.5, NAN, NAN, NAN]], "weights": [0.5, 0.5]}
    best, other = (zoo.PoissonMixture(2, fixed=fixed, random_state=0) for _ in range(2))
    other.set_params(method=method, max_iter=max_iter).fit(counts())
    assert [other.means_[0, 1], other.means_[1, 0], *other.weights_] == pytest.approx([1, 0.5, 0.5, 0.5])
    assert other.means_ == pytest.approx(best.fit(counts()).means_, abs=0.3)


@pytest.mark.thorough
def test_a_saved_model_can_be_fitted_again_under_the_same_constraints(tmp_path):
    for given in (PROFILES, pd.DataFrame(PROFILES)):
        model = zoo.NaiveBayesMixture(2, fixed={"profiles": given}, random_state=0).fit(X := survey())
        model.save(tmp_path / "model.zoo")
        assert zoo.load(tmp_path / "model.zoo").fit(X).bic(X) == model.bic(X)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fixed": {"mean": 0}}, "cannot be given 'mean'; it takes 'weights', 'means'"),
        ({"fixed": {"means": [0, 1]}}, r"shape \(2,\), but the model's have \(2, 2\)"),
        ({"fixed": {"means": pd.DataFrame({"c": [0, 1]})}}, "has the columns 'c'"),
        ({"fixed": {"weights": [0.7, 0.7]}}, "must sum to one"),
        ({"fixed": {"weights": [1, NAN]}}, "no weight"),
        ({"fixed": {"covariances": [SHAPE, -SHAPE]}}, "positive definite"),
        ({"fixed": {"covariances": [SHAPE, [[1, NAN], [NAN, NAN]]]}}, "all of a component's matrix"),
        ({"fixed": {"covariances": [SHAPE, 2 * SHAPE]}, "covariance_type": "EEE"}, "do not have the form"),
        ({"fixed": {"covariances": [SHAPE, SHAPE]}, "covariance_type": "VEV"}, "only in the families"),
        ({"fixed": {"weights": [0.5, 0.5]}, "method": "variational"}, "not conjugate"),
        ({"fixed": [0.5, 0.5]}, "must be a dict"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        zoo.GaussianMixture(2, **settings).fit(blobs())


def test_known_gaussians_have_the_textbook_density():
    means = pd.DataFrame([[4, 4], [0, 0]], ["high", "low"], ["a", "b"])
    model = zoo.GaussianMixture.from_parameters(
        weights={"low": 0.7, "high": 0.3}, means=means, covariances=[SHAPE, 2 * SHAPE]
    )
    X, normal = blobs(), stats.multivariate_normal
    density = 0.7 * normal([0, 0], SHAPE).pdf(X) + 0.3 * normal([4, 4], 2 * SHAPE).pdf(X)
    assert model.score_samples(X[["b", "a"]]) == pytest.approx(np.log(density))
    assert model.sample(5000, random_state=0)[0].mean(axis=0) == pytest.approx([1.2, 1.2], abs=0.15)
    assert "from known parameters" in model.summary()
    assert zoo.validate(model, X).passed


@pytest.mark.parametrize(
    ("model", "X", "names", "needs_rows"),
    [
        (zoo.GaussianMixture(2, covariance_type="VEV"), blobs(), "weights means covariances", False),
        (zoo.GaussianMixture(2, covariance_type="spherical"), blobs(), "weights means covariances", False),
        (zoo.MixtureOfFactorAnalyzers(2), blobs(), "weights means loadings noise_variances", False),
        (zoo.BernoulliMixture(2), 1 * (counts() > 1), "weights means", False),
        (zoo.PoissonMixture(2), counts(), "weights means", False),
        (zoo.MultinomialMixture(2), counts(), "weights components", False),
        (zoo.NaiveBayesMixture(2), survey(), "weights profiles", False),
        (zoo.NaiveBayesMixture(2, covariates=["q3", "size"]), survey(), "coefficients profiles", True),
        (zoo.StudentTMixture(2), blobs(), "weights means scales degrees_of_freedom", False),
        (zoo.RegressionMixture(2), blobs(), "weights intercepts slopes scales", True),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_fit_can_be_made_again_from_its_parameters(model, X, names, needs_rows, tmp_path):
    fit = model.set_params(random_state=0).fit(X)
    given = {
        name: fit.profiles() if name == "profiles" else getattr(fit, f"{name}_") for name in names.split()
    }
    made = type(fit).from_parameters(
        like=X[:50] if needs_rows else None, **fit.get_params(deep=False) | given
    )
    made.save(tmp_path / "model.zoo")
    loaded = zoo.load(tmp_path / "model.zoo")
    assert loaded.predict_proba(X) == pytest.approx(fit.predict_proba(X))
    assert loaded.bic(X) == pytest.approx(fit.bic(X))
    assert np.isfinite(loaded.score(loaded.sample(len(X), **loaded.conditions(X))[0]))


def test_a_known_model_needs_all_its_numbers():
    with pytest.raises(ValueError, match="every number of covariances"):
        zoo.GaussianMixture.from_parameters(weights=[0.5, 0.5], means=[[0], [1]])
    with pytest.raises(ValueError, match="from 0 to 1"):
        zoo.BernoulliMixture.from_parameters(weights=[0.5, 0.5], means=[[0.2], [1.5]])
    with pytest.raises(ValueError, match="pass some rows of data as `like`"):
        zoo.RegressionMixture.from_parameters(weights=[1], intercepts=[0], slopes=[[1]], scales=[1])
