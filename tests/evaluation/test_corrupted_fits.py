"""`zoo.validate` notices a corrupted result of any model, and passes correct fits of every kind."""

import numpy as np
import pandas as pd
import pyro
import pytest
from pyro.infer import Trace_ELBO

import zoo
from tests.evaluation.evidence import documents, lines_of, manual, shuffled, tilted
from tests.test_saving import FIXTURES, INPUTS
from tools.mutants import jobs
from zoo.data.tables.encoding import take_rows
from zoo.estimators.mixtures import MixtureEstimator
from zoo.validation import predictions, standing, validate

pytestmark = pytest.mark.filterwarnings("ignore")

# What a fit is given, or notes about its data and its search. docs/validation.md lists them as not checked.
SETTINGS = {"gamma", "reg_covar", "mean_prior", "covariance_prior", "mean_precision_prior", "label_weight"}
NOTES = {"n_failed", "burn_in", "eta_start", "pass_fractions", "pass_labels", "refinement", "statistics"}
OF_THE_DATA = ("column_", "mean_length", "class", "n_features", "n_samples", "data_", "groups", "resolution")


@pytest.fixture(autouse=True)
def only_the_fit(monkeypatch):
    for name in ("_of_the_kernel", "_recovery"):
        monkeypatch.setattr(validate, name, lambda _: [])


@pytest.fixture
def no_predictions(monkeypatch):
    """They take most of the time, and say nothing of `weights_` under mixed membership."""
    monkeypatch.setattr(predictions, "check_predictions", lambda _: [])


def failures(*arguments):
    table = zoo.validate(*arguments).table
    return set(table.index[~table["passed"]])


def corrupted(value):
    if isinstance(value, int | float | pd.DataFrame):
        return value + 1
    if value.dtype.kind != "f":
        return shuffled(value.ravel()).reshape(value.shape)
    if np.allclose(value.sum(axis=-1), 1):
        return tilted(tilted(value))
    return 1.5 * value if value.any() else value + 1


@pytest.mark.parametrize("kind", zoo.registered().values())
@pytest.mark.thorough
def test_every_result_of_every_model_is_checked(kind, monkeypatch):
    monkeypatch.setattr(standing, "N_ESTIMATES", 20)
    if not issubclass(kind, MixtureEstimator):  # their predictions are slow to check
        monkeypatch.setattr(predictions, "check_predictions", lambda _: [])
    model = kind(method="variational") if kind().fit_method.samples else kind()
    fit, X, y = zoo.testing.example(model, 40)
    fit.fit(X, y)
    assert not failures(fit, X, y)
    results = {
        name: value
        for name, value in fit.fitted_results().items()
        if isinstance(value, np.ndarray | pd.DataFrame | int | float) and not isinstance(value, bool)
        if name not in SETTINGS | NOTES and not name.startswith(OF_THE_DATA)
    }
    if "refinement" in fit.fitted_results():
        del results["bic"]  # which is of the tree before it was refined
    assert {"weights", "objective", "history", "n_iter"} < set(results)
    for name, value in results.items():
        lines = lines_of(validate._lines, fit.with_results({name: corrupted(value)}), (X, y, None))
        assert not all(line.passed for line in lines), f"a wrong {name}_ passed"
        lines.close()


@pytest.mark.parametrize("name", ["gaussian-mixture", "nmf", "dlda", "correlated-topic-model"])
def test_a_file_of_format_1_passes(name):
    fit = zoo.load(FIXTURES / f"{name}.1.zoo")
    assert not failures(fit, INPUTS[fit.input_rules.kind])


# The labels.


def visits():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(30), 4)
    x = rng.normal(size=120)
    return pd.DataFrame({"x": x, "y": np.where(groups % 2, x, -x) + rng.normal(size=120), "g": groups})


def some_labels():
    return np.where(np.arange(200) < 40, np.where(jobs.blobs()[:, 0] > 0, "a", "b"), None)


QUICK = {"init": "kmeans", "max_iter": 20, "random_state": 0}
LABELLED = {
    "plain": lambda: (zoo.GaussianMixture(3, **QUICK), jobs.blobs(), None, None),
    "float32": lambda: (zoo.GaussianMixture(3, dtype="float32", **QUICK), jobs.blobs(), None, None),
    "noise": lambda: (zoo.GaussianMixture(2, noise=True, **QUICK), jobs.blobs(), None, None),
    "classes": lambda: (zoo.GaussianMixture(3, **QUICK), jobs.blobs(), some_labels(), None),
    "sampler": lambda: (zoo.PoissonMixture(2, method="gibbs", **QUICK), documents(), None, np.arange(30) % 3),
    "restarts": lambda: (
        zoo.TwoWayPoissonMixture(4, n_init=2, **QUICK),
        X := jobs.counts(),
        jobs.labels(X),
        None,
    ),
    "groups": lambda: (
        zoo.RegressionMixture(2, response="y", groups="g", **QUICK),
        visits(),
        None,
        jobs.weights(120),
    ),
    "tree": lambda: (
        zoo.HierarchicalGaussianClustering(3, covariance_type="EII"),
        jobs.blobs(60),
        None,
        None,
    ),
}


@pytest.mark.parametrize("case", LABELLED)
def test_shuffled_labels_fail_and_shuffled_rows_pass(case):
    fit, *data = LABELLED[case]()
    fit.fit(*data)
    assert not failures(fit, *data)
    assert failures(fit.with_results({"labels": shuffled(fit.labels_)}), *data) == {"the fit's labels"}

    order = shuffled(len(fit.labels_))
    moved = [None if part is None else take_rows(part, order) for part in data]
    report = zoo.validate(fit, *moved)
    assert report.passed, report
    assert "another order" in report.table.loc["the fit's labels", "detail"]
    assert "the fit's labels" in failures(fit.with_results({"labels": fit.labels_[0 * order]}), *moved)


def test_the_order_of_the_rows_is_saved_and_an_older_file_says_that_it_lacks_it(tmp_path):
    X = jobs.blobs()
    zoo.GaussianMixture(3, **QUICK).fit(X).save(tmp_path / "fit.zoo")
    fit = zoo.load(tmp_path / "fit.zoo")
    fit.labels_ = shuffled(fit.labels_)
    assert failures(fit, X) == {"the fit's labels"}
    del fit.row_fingerprint_
    assert "each row's label" in zoo.validate(fit, X).not_checked


def test_after_partial_fit_the_labels_are_of_the_last_batch():
    first, last = np.split(jobs.blobs(), 2)
    fit = zoo.GaussianMixture(3, **QUICK).partial_fit(first).partial_fit(last)
    assert not failures(fit, last)
    assert "the fit's labels" in zoo.validate(fit, first).not_checked
    assert failures(fit.with_results({"labels": shuffled(fit.labels_)}), last) == {"the fit's labels"}


def test_the_labels_of_a_fit_to_shards_are_checked(tmp_path):
    for number, part in enumerate(np.split(jobs.blobs(), 2)):
        pd.DataFrame(part, columns=list("abc")).to_csv(tmp_path / f"{number}.csv", index=False)
    shards = zoo.Shards(str(tmp_path / "*.csv"))
    fit = zoo.GaussianMixture(3, **QUICK).fit(shards)
    assert not failures(fit, shards)
    assert failures(fit.with_results({"labels": shuffled(fit.labels_)}), shards) == {"the fit's labels"}


# The weights.

MODELS = {
    "lda": (zoo.LDA, documents),
    "nmf": (zoo.NMF, documents),
    "ctm": (zoo.CorrelatedTopicModel, documents),
    "mmnb": (zoo.MMNB, jobs.table),
    "poisson": (zoo.PoissonMixture, documents),
    "gated": (lambda size: zoo.GaussianMixture(size, covariates=[0]), jobs.blobs),
}
STOPPED = {
    "early": {"max_iter": 3},
    "float32": {"max_iter": 6, "dtype": "float32"},
    "minibatches": {"max_iter": 3, "batch_size": 10},
    "svi": {"max_iter": 1, "method": "svi"},
    "partial_fit": {"max_iter": 3},
    "other rows": {"max_iter": 6},
}


@pytest.mark.usefixtures("no_predictions")
@pytest.mark.parametrize("how", STOPPED)
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.thorough] * (n != "lda")) for n in MODELS]
)
def test_wrong_weights_fail_before_convergence(name, how, monkeypatch):
    kind, data = MODELS[name]
    X = data()
    fit = kind(3).set_params(tol=0, random_state=0, **STOPPED[how]).fit(X)
    if how == "partial_fit":
        fit.partial_fit(X)
    if how == "other rows":
        X = take_rows(X, np.arange(20))
    assert not fit.converged_
    assert not failures(fit, X)
    monkeypatch.setattr(standing, "check_standing", lambda _: [])
    wrong = 0.1 + 0.7 * np.eye(3)[fit.weights_.argmin()]
    assert "the fit's weights" in failures(fit.with_results({"weights": wrong}), X)


@pytest.mark.usefixtures("no_predictions")
@pytest.mark.parametrize("max_iter", [1, 2])
def test_a_topic_models_weights_are_checked_exactly_from_the_first_iteration(max_iter):
    X, weights = documents(), jobs.weights(30)
    fit = zoo.GammaPoisson(3, max_iter=max_iter, tol=0, random_state=0).fit(X, None, weights)
    assert not failures(fit, X, None, weights)
    fit.weights_ = fit.weights_ + np.array([1e-3, -1e-3, 0])
    assert "the words' totals" in failures(fit, X, None, weights)


# Other limits and comparisons that must not be empty.


def test_in_float32_long_documents_do_not_excuse_wrong_probabilities(monkeypatch):
    X = jobs.counts(40, 200, 2000)
    fit = zoo.MultinomialMixture(3, dtype="float32", **QUICK).fit(X)
    assert fit.score(X) < -200
    assert not failures(fit, X)
    monkeypatch.setattr(fit.__class__, "predict_proba", lambda _, X: np.full((X.shape[0], 3), 1 / 3))
    assert failures(fit, X) == {"same responsibilities"}


def elbo_over_objective(kind, bonus):
    """Fit with a kernel whose bounds are too high by `bonus`, and return how far Pyro's ELBO is above it."""
    kernel = type(kind().make_kernel())
    right, X = kernel.bounds, documents()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel, "bounds", lambda *arguments: right(*arguments) + bonus)
        fit = kind(2, **QUICK).fit(X)
        program, guide = fit.pyro_model(X), fit.pyro_guide(X)
        return -Trace_ELBO(num_particles=30).loss(program, guide) - fit.objective_


@pytest.mark.usefixtures("sandbox")
def test_the_slack_in_a_pyro_guide_does_not_hide_a_wrong_bound():
    with pyro.get_param_store().scope():
        assert abs(elbo_over_objective(zoo.CorrelatedTopicModel, 0)) < 6
        assert abs(elbo_over_objective(zoo.CorrelatedTopicModel, 1) + 30) < 6
        assert elbo_over_objective(manual()[1], 3) < -60


def test_a_users_kernel_is_checked_exactly_once_it_gives_its_expected_log_scores(monkeypatch):
    def expected_log_scores(_, posterior):
        concentration = posterior["scores"].concentration
        return concentration.digamma() - concentration.sum(1, keepdim=True).digamma()

    kernel, kind = manual()
    monkeypatch.setattr(kernel, "expected_log_scores", expected_log_scores)
    report = zoo.validate(kind(2, **QUICK), documents())
    assert report.passed, report
    assert "mean-field" in report.table.loc["the fit's objective", "detail"]
    assert report.table.loc["the fit's objective", "error"] < 1e-8
