"""Covariates that predict each row's component."""

import io

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import sparse
from sklearn.linear_model import LogisticRegression

import zoo
from inference.starts import DistinctRows
from tests import THOROUGH

COVARIATES = ["age", "region"]


def people(n_rows=400, gap=40.0):
    """With the usual gap the components are plain to see, so the logit is an ordinary one."""
    rng = np.random.default_rng(0)
    age, region = rng.normal(45, 12, n_rows), rng.choice(["east", "north", "west"], n_rows)
    odds = np.column_stack([0 * age, (age - 45) / 10, (region == "west") - (age - 45) / 20])
    z = (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)
    x = gap * np.eye(3)[z, :2] + rng.normal(size=(n_rows, 2))
    return pd.DataFrame({"age": age, "a": x[:, 0], "region": region, "b": x[:, 1]}), z


def counts():
    X, z = people(200)
    words = np.random.default_rng(1).poisson((0.3 + 3 * np.eye(3)).repeat(2, axis=1)[z])
    return np.column_stack([X.age, words])


def gaussian(**settings):
    return zoo.GaussianMixture(3, covariates=COVARIATES, random_state=0, **settings)


class Laplaces(zoo.ProgramMixture):
    def program(self, x):
        weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
        prior = dist.Normal(x.new_zeros(self.n_components, x.shape[1]), 50)
        means = pyro.sample("means", prior.to_event(2))
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("x", dist.StudentT(8, means[z], 1).to_event(1), obs=x)


@pytest.mark.parametrize(
    ("kind", "method", "close"),
    [
        (zoo.GaussianMixture, "em", 1e-4),
        (zoo.NaiveBayesMixture, "em", 1e-4),
        (zoo.MixtureOfFactorAnalyzers, "em", 1e-4),
        (zoo.StudentTMixture, "em", 1e-4),
        (Laplaces, "em", 1e-4),
        (zoo.GaussianMixture, "svi", 0.05),
    ],
)
@pytest.mark.thorough
def test_plain_components_give_an_ordinary_logit(kind, method, close):
    X, z = people()
    tol = 1e-10 if method == "em" else None
    model = kind(3, covariates=COVARIATES, method=method, init=z, tol=tol, random_state=0).fit(X)
    design = pd.get_dummies(X[COVARIATES], drop_first=True, dtype=float)
    peer = LogisticRegression(C=1e12, solver="newton-cg", tol=1e-10).fit(design, z)
    theirs = np.column_stack([peer.intercept_, peer.coef_])
    assert model.coefficients_ == pytest.approx(theirs - theirs[0], abs=close)
    assert model.predict_weights(X[COVARIATES]) == pytest.approx(peer.predict_proba(design), abs=close)
    assert model.weights_ == pytest.approx(np.bincount(z) / len(z), abs=close)
    assert list(model.coefficient_table()) == ["intercept", "age", "region=north", "region=west"]
    assert list(model.feature_names_in_) == list(X)


def test_the_published_fit_to_the_election_survey(beside_data):
    table = pd.read_csv(beside_data("surveys/election.csv"))
    X = table[[*table.columns[:12], "PARTY"]].dropna()
    model = zoo.NaiveBayesMixture(3, covariates=["PARTY"], smoothing=0, random_state=0)
    assert model.fit(X).score_samples(X).sum() == pytest.approx(-16222.32, abs=0.005)
    assert model.n_parameters_ == 112


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (gaussian(weight_concentration=3, reg_covar=0.3), people(200, 3)[0]),
        (gaussian(batch_size=100, dtype="float32"), people(400, 4)[0]),
        (zoo.PoissonMixture(3, covariates=[0]), sparse.csr_matrix(counts())),
        (zoo.RegressionMixture(2, covariates=COVARIATES, response="b"), people(200, 5)[0]),
        (zoo.TwoWayPoissonMixture(3, covariates=[0], n_word_clusters=3, n_init=1), counts()),
        *[
            (zoo.StudentTMixture(3, covariates=COVARIATES), people(200, 5)[0]),
            (Laplaces(3, covariates=COVARIATES, method="em"), people(100, 4)[0]),
        ]
        * THOROUGH,
    ],
    ids=lambda each: type(each).__name__,
)
@pytest.mark.thorough
def test_validate_agrees(model, X):
    report = zoo.validate(model, X)
    assert report.passed, report


@pytest.mark.thorough
def test_nuts_gives_the_coefficients_a_posterior():
    X, z = people(300)
    settings = {"covariates": "age", "covariance_type": "EII", "random_state": 0}
    best = zoo.GaussianMixture(3, init=z, **settings).fit(X[["age", "a", "b"]])
    chain = zoo.GaussianMixture(3, method=zoo.NUTS(max_tree_depth=3), init=z, max_iter=80, **settings)
    table = chain.fit(X[["age", "a", "b"]]).posterior_table("coefficients").loc["coefficients"].drop(0)
    assert table.index[1] == (1, "age")
    assert (np.abs(table["mean"] - best.coefficients_[1:].ravel()) < 1.5 * table["sd"]).all()


@pytest.mark.parametrize("kind", [zoo.NaiveBayesMixture, zoo.BernoulliMixture, zoo.MultinomialMixture])
def test_the_search_keeps_apart_rows_that_differ_only_in_their_covariates(kind):
    X = np.array([[1, 0, 1, 5], [1, 0, 1, 7], [1, 0, 1, 7], [0, 1, 0, 5]])
    model = kind(2, covariates=[3])
    rows = model.set_up_fit(X).rows
    assert sorted(DistinctRows.of(model.model_.start_space(rows), torch.Generator()).weights) == [1, 1, 2]


def test_renumbering_changes_the_reference_and_nothing_else():
    X = people(gap=3)[0]
    fit, order = gaussian().fit(X), [2, 0, 1]
    results = fit.model_.results(fit.model_.renumbered(fit.fitted_parameters(), torch.tensor(order)))
    other = fit.with_results({name: value.numpy() for name, value in results.items()})
    assert other.coefficients_ == pytest.approx(fit.coefficient_table(reference=2).to_numpy()[order])
    assert other.predict_proba(X) == pytest.approx(fit.predict_proba(X)[:, order])


def test_units_and_frequencies_do_not_matter():
    X, z = people(gap=3)
    copies = np.arange(len(X)) % 3
    rows = X.assign(age=1e6 + 1000 * X.age).loc[X.index.repeat(copies)]
    weighted = gaussian(init=z, reg_covar=0).fit(X, sample_weight=copies)
    repeated = gaussian(init=z.repeat(copies), reg_covar=0).fit(rows)
    assert weighted.bic(X, copies) == pytest.approx(repeated.bic(rows), abs=1e-4)
    assert (weighted.labels_ == weighted.predict(X)).all()


def test_shards_minibatches_and_partial_fits_reach_the_same_fit(tmp_path):
    X = people(1200, gap=5)[0]
    for number in range(3):
        X[number::3].to_csv(tmp_path / f"{number}.csv", index=False)
    best, stream = gaussian().fit(X).score(X), gaussian()
    for number in range(24):
        stream.partial_fit(X[number % 4 :: 4])
    assert gaussian().fit(zoo.Shards(str(tmp_path / "*.csv"))).score(X) == pytest.approx(best, abs=1e-4)
    assert gaussian(batch_size=200).fit(X).score(X) == pytest.approx(best, abs=0.005)
    assert stream.score(X) == pytest.approx(best, abs=0.005)


@pytest.mark.parametrize("kind", [zoo.GaussianMixture, zoo.NaiveBayesMixture, zoo.StudentTMixture])
@pytest.mark.thorough
def test_samples_follow_the_covariates(kind):
    X = people()[0]
    model = kind(3, covariates=COVARIATES, random_state=0).fit(X)
    person = pd.DataFrame({"age": [60], "region": ["west"]})
    rows, z = model.sample(4000, given=person)
    assert np.bincount(z) / 4000 == pytest.approx(model.predict_weights(person)[0], abs=0.04)
    assert list(rows) == list(X)
    assert (model.predict(rows) == z).mean() > 0.99
    assert model.sample(given=X)[0].age.tolist() == X.age.tolist()
    assert np.bincount(model.sample(4000)[1]) / 4000 == pytest.approx(model.weights_, abs=0.04)


@pytest.mark.thorough
def test_a_regression_is_sampled_at_its_inputs():
    X = people(200, 5)[0]
    model = zoo.RegressionMixture(2, covariates=COVARIATES, response="b", random_state=0).fit(X)
    rows = model.sample(given=X.drop(columns="b"))[0]
    pd.testing.assert_frame_equal(rows.drop(columns="b"), X.drop(columns="b"))
    expected = (model.predict_weights(X) * model.predict_response(X, by_component=True)).sum(axis=1)
    assert model.predict_response(X) == pytest.approx(expected)


@pytest.mark.thorough
def test_saving_imputing_and_checking_an_array(tmp_path):
    X = people(gap=3)[0][["age", "a", "b"]].to_numpy(copy=True)
    X[::7, 1] = np.nan
    model = zoo.GaussianMixture(3, covariates=[0], random_state=0).fit(X)
    model.save(tmp_path / "model.zoo")
    assert (zoo.load(tmp_path / "model.zoo").score_samples(X) == model.score_samples(X)).all()
    filled = model.impute(X)
    assert np.isfinite(filled).all()
    assert (filled[~np.isnan(X)] == X[~np.isnan(X)]).all()
    assert zoo.predictive_check(model, X, n_replicates=5).observed["largest value"] == np.nanmax(X[:, 1:])


def test_texts_beside_a_covariate():
    X = pd.DataFrame({"text": ["cats purr and nap", "stocks fell on news"] * 10, "year": np.arange(20) % 3})
    model = zoo.MultinomialMixture(2, covariates="year", random_state=0).fit(X)
    assert model.predict(X).tolist() == [model.labels_[0], 1 - model.labels_[0]] * 10


def test_one_component_has_no_coefficients_to_fit():
    X = people()[0]
    table = zoo.select(gaussian(), X, n_components=[1, 3], covariance_type=["EII"])
    assert table.best_.n_components == 3
    plain = zoo.GaussianMixture(1).fit(X[["a", "b"]]).bic(X)
    assert gaussian().set_params(n_components=1).fit(X).bic(X) == pytest.approx(plain)


@pytest.mark.thorough
def test_the_command(run):
    X = people(gap=3)[0]
    X.to_csv("people.csv", index=False)
    assert "region=west" in run("fit GaussianMixture people.csv -k 3 --covariates age,region -o m.zoo").out
    run("report m.zoo people.csv -o report.html")
    table = pd.read_csv(io.StringIO(run("predict m.zoo people.csv").out))
    assert table.filter(like="p_").to_numpy() == pytest.approx(zoo.load("m.zoo").predict_proba(X), abs=1e-5)


def test_a_level_that_rules_out_a_component_is_named():
    X, z = people()
    X.loc[z == 1, "region"] = "east"
    with pytest.warns(UserWarning, match="'region=north', 'region=west' all but rule out"):
        gaussian().fit(X)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda X: X.assign(age=X.age.mask(X.index == 5)), {}, "'age' is missing.*row 5"),
        (lambda X: X.assign(age=3), {}, "'age' is the same in every row"),
        (lambda X: X.assign(age=X.region == "west"), {}, "'region=west' follows from those before"),
        (lambda X: X.drop(columns="age"), {}, "names the column 'age'"),
        (lambda X: X[COVARIATES], {}, "nothing is left to model"),
        (lambda X: X, {"method": "gibbs"}, "not conjugate"),
        (lambda X: X, {"fixed": {"weights": [0.2, 0.3, 0.5]}}, "weights cannot be fixed"),
    ],
)
def test_refusals(change, settings, message):
    with pytest.raises(ValueError, match=message):
        gaussian(**settings).fit(change(people()[0]))


def test_an_array_without_its_covariate_is_not_taken_for_it():
    X = people()[0][["age", "a"]].to_numpy()
    with pytest.raises(ValueError, match="X has 1 features, but needs 2"):
        zoo.GaussianMixture(2, covariates=[0], random_state=0).fit(X).predict(X[:, 1:])


def test_a_code_for_a_missing_answer_does_not_enter_as_a_number():
    X = people()[0]
    model = zoo.NaiveBayesMixture(3, covariates=COVARIATES, missing={"age": -9}, random_state=0).fit(X)
    with pytest.raises(ValueError, match="'age' is missing"):
        model.predict(X.assign(age=-9))


def test_new_rows_need_known_covariates():
    model = gaussian().fit(X := people()[0])
    with pytest.raises(ValueError, match=r"lacks covariates.*'age'"):
        model.predict(X.drop(columns="age"))
    with pytest.raises(ValueError, match="not seen in training: 'south'"):
        model.predict(X.assign(region="south"))


@pytest.mark.thorough
def test_a_program_may_keep_an_argument_of_the_same_name():
    class Older(Laplaces):
        covariates: str = "its own"

    assert Older(3, method="em", random_state=0).fit(people()[0][["a", "b"]]).n_parameters_ == 8
