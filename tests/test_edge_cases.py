"""Inputs that break other libraries, for every registered model that can meet them."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special, stats
from sklearn.base import clone, is_classifier
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import get_tags

import zoo
from inference.kernel import BreakdownError
from inference.mixture.covariance import FAMILIES
from zoo import testing
from zoo.estimators.gaussians import GaussianEstimator
from zoo.fitting.plan import Plan
from zoo.validation.examples import planted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODELS = [model() for model in zoo.registered().values()]
METHODS = [type(model)(method=name) for model in MODELS for name in model.methods]
KERNELS = [each for each in METHODS if each.fit_method.kind not in ("svi", "nuts")]


def every(estimators=MODELS, that=lambda estimator: True):
    return pytest.mark.parametrize("estimator", list(filter(that, estimators)), ids=testing.label)


def takes(*kinds):
    return lambda estimator: estimator.input_rules.kind in kinds


def has(name):
    return lambda estimator: hasattr(type(estimator), name)


def restarts(estimator):
    return estimator.fit_method.kind != "procedure"


def example(estimator, **settings):
    """With X dense."""
    model, X, y = testing.example(estimator, **settings)
    return model, np.asarray(X.toarray() if sparse.issparse(X) else X, dtype=float), y


def short(estimator, n_components, **settings):
    quick = {"max_iter": 12, "n_init": 1, "random_state": 0}
    return clone(estimator).set_params(n_components=n_components, **quick | settings)


def labels_for(estimator, X):
    return np.arange(np.shape(X)[0]) * 2 // np.shape(X)[0] if is_classifier(estimator) else None


def assert_sound(model, X):
    assert np.isfinite(model.objective_)
    assert np.isfinite(model.score_samples(X)).all()
    assert_allclose(model.predict_proba(X).sum(axis=1), 1, rtol=1e-5)


def prior_shares(model):
    """Of the components, for a row of which nothing is known."""
    if isinstance(model, zoo.CorrelatedTopicModel):
        logits = np.random.default_rng(0).multivariate_normal(model.centre_, model.covariance_, 10**5)
        return special.softmax(logits, axis=1).mean(axis=0)
    if not hasattr(model, "component_counts"):
        return model.weights_
    mean = getattr(model, "alpha_", np.ones(len(model.weights_))) / getattr(model, "beta_", 1)
    mean = mean * (1 - getattr(model, "rho_", 0))
    return mean / mean.sum()


# Numbers that are far apart, or say nothing.


@pytest.mark.parametrize("family", FAMILIES)
def test_two_far_points_in_float32_keep_the_ridge(family):
    model = zoo.GaussianMixture(2, covariance_type=family, reg_covar=0.1, dtype="float32").fit([[9999], [0]])
    assert_allclose(model.covariances_.ravel(), 0.1, rtol=1e-5)


@every(that=takes("real", "mixed"))
@pytest.mark.parametrize("change", [lambda X: X + 1e9, lambda X: X * [1, 1e6, 1e-6]], ids=["shift", "units"])
def test_origin_and_units_do_not_matter(estimator, change):
    X = np.random.default_rng(0).normal(size=(90, 3)) + np.repeat(6 * np.eye(3), 30, axis=0)
    plain, changed = (short(estimator, 3).fit(each, labels_for(estimator, X)) for each in (X, change(X)))
    assert_allclose(changed.predict_proba(change(X)), plain.predict_proba(X), atol=1e-3)


@every(that=lambda estimator: isinstance(estimator, GaussianEstimator))
def test_narrow_clusters_far_apart(estimator):
    groups = np.arange(600) % 2
    X = np.random.default_rng(0).normal(0, 1e-3, (600, 3)) + 1e6 * groups[:, None]
    model = short(estimator, 2).fit(X)
    assert adjusted_rand_score(groups, model.labels_) == 1
    parts = [
        stats.multivariate_normal(*each).logpdf(X)
        for each in zip(model.means_, model.covariances_, strict=True)
    ]
    assert_allclose(model.score_samples(X), special.logsumexp(parts, 0, model.weights_[:, None]), rtol=1e-9)
    assert_allclose(np.einsum("kii->ki", model.covariances_), 1e-6, rtol=0.3)


@every(KERNELS, takes("real", "mixed"))
@pytest.mark.parametrize(("name", "constant"), [("segment", "region-pixel-count"), ("ionosphere", "a02")])
def test_constant_and_collinear_columns_and_repeated_rows(estimator, name, constant, dataset):
    found = dataset(name)
    rows = np.tile(np.arange(0, len(found.X), len(found.X) // 100), 2)
    with pytest.warns(UserWarning, match=f"Constant columns.*{constant}"):
        model = short(estimator, 7).fit(X := found.X.iloc[rows], found.y.iloc[rows])
    assert_sound(model, X)


@every(KERNELS)
def test_more_columns_than_rows_some_constant_or_copied(estimator):
    X = np.random.default_rng(0).integers(2, size=(12, 40)).astype(float)
    X[:, :3] = np.column_stack([np.zeros(12), np.ones(12), X[:, 3]])
    X[6] = X[5]
    with pytest.warns(UserWarning, match="Constant columns.*'x1'"):
        model = short(estimator, 2).fit(X, labels_for(estimator, X))
    assert_sound(model, X)


# Input that has no fit.


@every()
def test_errors_name_the_cause_and_the_place(estimator):
    model, X, y = example(estimator)
    few = np.array([0, 1] * 30)
    cases = [
        (X[:2], None if y is None else y[:2], None, "more than the number of rows"),
        (X[few], y, None, "more than the 2 distinct rows")
        if len(planted(model).truth.weights_) > 2
        else None,
        (X[:0], y, None, "no rows"),
        (np.where(np.arange(60)[:, None] == 7, np.inf, X), y, None, "infinity: row 7, column 'x0'"),
        (X, y, np.ones(59), r"sample_weight has shape \(59,\)"),
        (X, y, -np.ones(60), "sample_weight must be finite and not negative: row 0"),
    ]
    if estimator.input_rules.kind != "real":
        cases.append((np.where(np.arange(60)[:, None] == 7, -1, X), y, None, "row 7.*holds -1"))
    for *arguments, message in filter(None, cases):
        with pytest.raises(ValueError, match=message):
            model.set_params(n_components=max(3, model.n_components)).fit(*arguments)


@every(METHODS, lambda estimator: estimator.fit_method.samples and estimator.input_rules.kind == "counts")
def test_samplers_refuse_fractions_and_name_the_methods_that_take_them(estimator):
    model, X, y = example(estimator)
    other = "variational" if "variational" in model.methods else "em"
    with pytest.raises(ValueError, match=rf"whole numbers in X \(methods that take fractions: .*{other}"):
        model.fit(X / 3, y)
    assert_sound(model.set_params(method=other).fit(X / 3, y), X / 3)


# Restarts and seeds.


@every(that=restarts)
def test_the_best_restart_is_reported(estimator):
    model, X, y = example(estimator, init="random", max_iter=4)
    if model.fit_method.samples:
        model.set_params(method="variational")
    objectives = [clone(model).set_params(n_init=n).fit(X, y).objective_ for n in range(1, 5)]
    assert (np.diff(objectives) >= -1e-9 * abs(objectives[0])).all()
    assert_array_equal(model.set_params(n_init=4).fit_predict(X, y), clone(model).fit(X, y).predict(X))
    assert model.objective_ == model.history_["objective"].iloc[-1] == objectives[-1]


@every(KERNELS, restarts)
def test_a_restart_that_breaks_down_is_dropped_and_counted(estimator, monkeypatch):
    model, X, y = example(estimator, init="kmeans", n_init=3, max_iter=4)
    start, first = Plan.responsibilities, []

    def failing(self, inner, data, generator):
        first.append(generator.initial_seed())
        if first[-1] == first[0]:
            raise BreakdownError("on purpose")
        return start(self, inner, data, generator)

    monkeypatch.setattr(Plan, "responsibilities", failing)
    with pytest.warns(UserWarning, match="1 of 3 starts broke down"):
        assert model.fit(X, y).n_failed_ == 1


@pytest.mark.thorough
def test_a_new_process_gets_the_same_results():
    cases = [testing.example(estimator, max_iter=4) for estimator in KERNELS]
    code = """import pickle, sys, torch
torch.set_num_threads(1)
print([model.fit(X, y).objective_ for model, X, y in pickle.load(sys.stdin.buffer)])"""
    printed = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(cases), capture_output=True, check=True
    )
    assert printed.stdout.decode().strip() == str([model.fit(X, y).objective_ for model, X, y in cases])


@every(METHODS, lambda estimator: estimator.method == "svi")
@pytest.mark.thorough
def test_svi_fits_do_not_see_each_other(estimator):
    model, X, y = testing.example(estimator, n_rows=25)
    first = clone(model).fit(X, y)
    before = first.predict_proba(X)
    assert clone(model).fit(X, y).objective_ == first.objective_
    assert_array_equal(first.predict_proba(X), before)


# Levels and gaps.


def takes_levels(estimator):
    return estimator.input_rules.kind in ("mixed", "binary") or (
        takes("counts")(estimator) and "groups" in estimator.get_params()
    )


@every(that=takes_levels)
def test_levels_are_frozen_and_columns_matched_by_name(estimator):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        np.where(rng.random((40, 4)) < np.repeat([[0.2], [0.8]], 20, axis=0), "yes", "no")
    ).add_prefix("q")
    model = short(estimator, 2).fit(X, labels_for(estimator, X))
    alike = (X["q0"] == "yes").to_numpy()
    assert_allclose(model.predict_proba(X[alike].iloc[:, ::-1]), model.predict_proba(X)[alike], atol=1e-12)
    with pytest.warns(UserWarning, match="'q0' has levels not seen in training.*'maybe'"):
        unseen = model.predict_proba(X.assign(q0="maybe"))
    assert_array_equal(unseen, model.predict_proba(X.assign(q0=None)))


@every(that=takes("real", "counts"))
def test_numeric_columns_are_matched_by_name(estimator):
    model, X, y = example(estimator)
    model.fit(frame := pd.DataFrame(X).add_prefix("c"), y)
    assert_array_equal(model.predict_proba(frame.iloc[:, ::-1]), model.predict_proba(X))


def test_free_parameters(iris):
    assert zoo.NaiveBayesMixture(3).fit(iris.y.to_frame()).n_parameters_ == 8
    for model in filter(lambda model: "covariance_type" in model.get_params(), MODELS):
        n_degrees = 3 * isinstance(model, zoo.StudentTMixture)
        assert short(model, 3, covariance_type="diag").fit(iris.X).n_parameters_ == 26 + n_degrees


@every(KERNELS, lambda estimator: get_tags(estimator).input_tags.allow_nan)
def test_missing_cells_with_every_start(estimator):
    model, X, y = example(estimator)
    X[np.random.default_rng(0).random(X.shape) < 0.2] = X[5] = np.nan
    for init in [*model.start_rules, np.arange(60) % model.n_components]:
        assert_sound(model.set_params(init=init).fit(X, y), X)
        assert_allclose(model.predict_memberships(X)[5], prior_shares(model), rtol=1e-6)
        assert model.score_samples(X)[5] == pytest.approx(0, abs=1e-9)


@every(that=lambda estimator: not get_tags(estimator).input_tags.allow_nan)
def test_a_model_that_cannot_marginalise_a_cell_says_where_it_is(estimator):
    model, X, y = example(estimator)
    X[5, 1] = np.nan
    with pytest.raises(ValueError, match=r"NaN.*row 5, column 'x1'"):
        model.fit(X, y)


# Components that are of no use.


@every(that=restarts)
def test_identical_and_empty_components_get_a_warning(estimator):
    model, X, y = example(estimator)
    if model.fit_method.samples:
        model.set_params(method="variational")
    n = model.n_components
    with pytest.warns(UserWarning, match="ended identical"):
        model.set_params(init=np.ones((60, n)), max_iter=1).fit(X, y)
    with pytest.warns(UserWarning, match=r"\[0\] ended empty"):
        model.set_params(init=np.where(np.arange(n), np.eye(n)[np.arange(60) % n] + 0.1, 1e-12)).fit(X, y)


# Texts.

TEXTS = [
    "cat dog pet fur",
    "",
    "dog pet bark",
    "cat fur purr",
    "tax law court",
    None,
    "law court judge",
    "tax fine",
]


@every(KERNELS, takes("counts", "binary"))
def test_empty_documents_keep_their_rows(estimator):
    model = short(estimator, 2).fit(TEXTS, labels_for(estimator, TEXTS))
    assert_sound(model, TEXTS)
    empty, unknown = model.predict_memberships(["", "zebra yak"])
    assert_array_equal(empty, unknown)
    if hasattr(model, "top_words") and not isinstance(model, zoo.ConditionalGammaPoisson):
        by_draws = isinstance(model, zoo.CorrelatedTopicModel)  # whose shares are a mean of 32
        # To the others, the lack of words is itself evidence.
        assert_allclose(empty, prior_shares(model), atol=0.05 * by_draws)


def is_topic_model(estimator):
    return estimator.input_rules.kind == "counts" and hasattr(estimator, "component_counts")


@every(KERNELS, is_topic_model)
def test_500_topics_in_float32_with_tiny_priors(estimator):
    X = sparse.csr_matrix(np.random.default_rng(0).poisson(0.3, (520, 40)))
    tiny = {name: 1e-3 for name in ("alpha", "gamma") if name in estimator.get_params()}
    model = short(estimator, 500, dtype="float32", init="random", max_iter=4, **tiny)
    assert_sound(model.fit(X, labels_for(estimator, X)), X[:20])
    assert_allclose(model.components_.sum(axis=1), 1, rtol=1e-5)


@every(that=lambda estimator: "alpha" in estimator.get_params() and not is_classifier(estimator))
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_tiny_concentrations_give_draws_near_a_vertex(estimator, dtype):
    truth = planted(estimator).truth.set_params(dtype=dtype)
    scores = truth.with_results({"alpha": np.full(3, 1e-3)}).sample(300, random_state=0)[1]
    assert np.isfinite(scores).all()
    assert (scores.max(axis=1) >= 0.99 * scores.sum(axis=1)).mean() > 0.95


@every(that=lambda estimator: hasattr(estimator, "top_words") and not is_classifier(estimator))
def test_held_out_perplexity_is_lowest_near_the_planted_number(estimator):
    X = planted(estimator).truth.sample(500, random_state=0)[0]
    scores = {
        k: zoo.perplexity(short(estimator, k, max_iter=60).fit(X[:150]), X[150:]) for k in (1, 2, 3, 12)
    }
    assert scores[1] > scores[2] > scores[3]
    assert scores[3] < scores[12] * 1.005


@every(that=has("top_words"))
def test_coherence_is_finite_and_exports_keep_the_topics_numbers(estimator):
    model = short(estimator, 2).fit(TEXTS, labels_for(estimator, TEXTS))
    for measure in ("npmi", "umass"):
        assert np.isfinite(zoo.coherence(model, ["cat dog", "tax"], measure)).all()
    exported = zoo.to_pyldavis(model, TEXTS)
    assert (exported["sort_topics"], exported["start_index"]) == (False, 1)
    assert_allclose(exported["topic_term_dists"], model.components_)
    assert model.component_table().index.tolist() == model.top_words().index.tolist() == [0, 1]


@every(METHODS, lambda estimator: estimator.method == "svi" and get_tags(estimator).input_tags.sparse)
def test_svi_never_makes_an_array_of_rows_by_words(estimator, largest_tensor):
    rng = np.random.default_rng(0)
    X = sparse.csr_matrix(
        (np.ones(2000), (np.arange(2000) // 4, rng.integers(5000, size=2000))), (500, 5000)
    ).sign()
    with largest_tensor() as largest:
        short(estimator, 2, max_iter=1, init="random", batch_size=250).fit(X, labels_for(estimator, X))
    assert 5000 < largest() < 250 * 5000 / 10
