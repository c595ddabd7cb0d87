import itertools

import arviz
import numpy as np
import pandas as pd
import pytest
import torch
from gensim.corpora import Dictionary
from gensim.models import CoherenceModel
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from sklearn import metrics

import zoo
from tests.models.test_topics import TEXTS
from zoo import testing


@pytest.mark.parametrize("kind", [zoo.LDA, zoo.GammaPoisson, zoo.ConditionalGammaPoisson])
def test_the_likelihood_estimate_equals_enumeration(kind, counts):
    model = kind(2, method="variational", alpha=[0.3, 0.8], gamma=3.0, random_state=0).fit(counts[:, :6])
    X = np.array([[2, 0, 1, 0, 3, 1], [0, 0, 0, 0, 0, 0], [0, 1, 0, 0, 1, 0]])
    data, prior, exact = model.encode_rows(X), model.fitted_parameters().prior, 0
    for row, orderings in zip(X, model.model_.emission.log_orderings(data, prior.lengths_given), strict=True):
        words = np.repeat(np.arange(6), row)
        z = np.array(list(itertools.product(range(2), repeat=len(words))), dtype=int)
        marginals = prior.log_marginal(torch.tensor(np.eye(2)[z].sum(axis=1)), torch.ones(len(z), 1)).numpy()
        exact += logsumexp(marginals + np.log(model.components_[z, words]).sum(axis=1)) + float(orderings)
    found = zoo.log_likelihood(model, X, n_particles=100, n_runs=100)
    assert found.log_likelihood == pytest.approx(exact, abs=4 * found.standard_error)
    assert 0 < found.standard_error < 0.05
    assert model.score_samples(X).sum() < exact  # it is a bound, and the summary calls the objective one
    assert "lower bound" in model.summary()


def test_the_likelihood_of_a_table_is_exact_for_one_component(iris):
    mixture, blend = (model(1).fit(iris.X) for model in (zoo.NaiveBayesMixture, zoo.MMNB))
    assert zoo.log_likelihood(mixture, iris.X).standard_error == 0
    assert_allclose(zoo.log_likelihood(blend, iris.X), zoo.log_likelihood(mixture, iris.X), atol=1e-8)
    with pytest.raises(ValueError, match="no prior for the scores"):
        zoo.log_likelihood(zoo.NMF(1).fit(TEXTS), TEXTS)


def test_label_scores_are_scikit_learns(iris):
    model = zoo.DMMNB(3, n_init=1, random_state=0).fit(iris.X, iris.y)
    found, predicted = zoo.evaluate(model, iris.X, iris.y), model.predict(iris.X)
    assert found["accuracy"] == metrics.accuracy_score(iris.y, predicted)
    assert found["log_loss"] == pytest.approx(metrics.log_loss(iris.y, model.predict_proba(iris.X)))
    assert found["nmi"] == pytest.approx(metrics.normalized_mutual_info_score(iris.y, predicted))
    assert_allclose(zoo.confusion(iris.y, predicted), metrics.confusion_matrix(iris.y, predicted))


@pytest.mark.parametrize(("measure", "theirs"), [("npmi", "c_npmi"), ("umass", "u_mass")])
def test_coherence_is_gensims(measure, theirs):
    model, texts = zoo.LDA(2, random_state=0).fit(TEXTS), [text.split() for text in TEXTS]
    topics = model.top_words(5).to_numpy().tolist()
    peer = CoherenceModel(
        topics=topics, texts=texts, dictionary=Dictionary(texts), coherence=theirs, topn=5, processes=1
    )
    assert_allclose(zoo.coherence(model, TEXTS, measure, 5), peer.get_coherence_per_topic(), atol=1e-9)
    assert zoo.coherence(model, ["cat dog"], measure, 4).min() == pytest.approx(
        -1 if measure == "npmi" else np.log(1e-12)
    )


def test_diversity_and_the_export_keep_the_topics_numbers():
    model = zoo.LDA(2, random_state=0).fit(TEXTS)
    assert (zoo.topic_diversity(model, 4), zoo.topic_diversity(model, 100)) == (1, 0.5)
    export = zoo.to_pyldavis(model, TEXTS)
    assert_allclose(export["topic_term_dists"], model.components_)
    assert export["doc_lengths"].sum() == export["term_frequency"].sum() == 19
    assert (export["sort_topics"], export["start_index"]) == (False, 1)


def test_recovery_and_stability_see_through_the_numbering(iris):
    model = zoo.GaussianMixture(3, random_state=0).fit(iris.X)
    shuffled = model.with_results(
        {name: getattr(model, f"{name}_")[[2, 0, 1]] for name in ("weights", "means", "covariances")}
    )
    assert zoo.align(shuffled, model).tolist() == [1, 2, 0]
    assert (zoo.recovery(shuffled, model) == 0).all(axis=None)
    assert zoo.stability(model, iris.X, n_seeds=3).min(axis=None) > 0.99
    assert zoo.stability(zoo.GaussianMixture(7, init="random"), iris.X, n_seeds=3)["ari"].max() < 0.9


def test_diagnostics_tell_mixed_chains_from_stuck_ones(iris):
    model = zoo.GaussianMixture(2, method="gibbs", n_init=3, max_iter=300, random_state=0).fit(iris.X)
    exported, table = zoo.to_arviz(model), zoo.diagnostics(model)
    assert table.loc["means", "r_hat"] == pytest.approx(float(arviz.rhat(exported)["means"].max()))
    assert table["r_hat"].max() < 1.05
    assert table["effective_draws"].min() > 100
    assert exported["posterior"]["means"].sel(feature="petal_width").shape == (3, 150, 2)
    model.draws_["means"][0] += 1
    assert zoo.diagnostics(model).loc["means", "r_hat"] > 1.5  # by ranks, one chain apart of three gives 1.7


def test_a_predictive_check_finds_what_a_model_cannot_produce(counts):
    check = zoo.predictive_check(zoo.PoissonMixture().fit(counts), counts, n_replicates=60)
    assert check["p_value"].max() < 0.05
    model = zoo.LDA(3, method="gibbs", alpha=0.5, max_iter=100, random_state=0).fit(counts)
    check = zoo.predictive_check(model, counts, n_replicates=60)
    assert check["p_value"].min() > 0.05
    assert check["low"].iloc[2] == check["observed"].iloc[2]  # the lengths are the data's


@pytest.mark.thorough
def test_calibration_shows_that_variational_intervals_are_too_narrow(iris):
    models = [
        zoo.GaussianMixture(covariance_type="diag", method=method) for method in ("variational", "gibbs")
    ]
    variational, gibbs = (zoo.calibration(model, iris.X, n_simulations=50).table for model in models)
    assert variational.loc["largest weight", "verdict"] == "too narrow"
    assert set(gibbs["verdict"]) == {"calibrated"}


@pytest.mark.parametrize("name", zoo.registered())
@pytest.mark.thorough
def test_every_model_can_be_selected_compared_and_checked(name):
    model, X, y = testing.example(zoo.registered()[name](), max_iter=3)
    model.set_params(**{key: 0.3 for key in ("alpha", "beta", "rho") if hasattr(model, key)})  # for any K
    grid = {key: values[:1] for key, values in model.usual_grid().items()} | {"n_components": [3, 4]}
    result = zoo.select(model, X, y=y, cv=2, **grid)
    assert result.table[result.criterion].notna().all()
    assert np.isfinite(zoo.compare([model], X, y).table["held_out"]).all()
    assert zoo.predictive_check(result.best_, X, n_replicates=2).notna().all(axis=None)


@pytest.mark.thorough
def test_selection_finds_the_planted_number_of_topics():
    rng = np.random.default_rng(0)
    X = rng.multinomial(40, rng.dirichlet(np.full(5, 0.1), 300) @ rng.dirichlet(np.full(150, 0.1), 5))
    assert zoo.select(zoo.LDA(), pd.DataFrame(X), cv=3, n_components=[2, 3, 5, 8, 12]).best_.n_components == 5


def test_a_label_of_minus_one_is_unknown(iris):
    codes = np.where(np.arange(150) % 3, -1, np.arange(150) // 50)
    fit = zoo.GaussianMixture(3, covariance_type="diag", random_state=0).fit(iris.X, codes)
    assert zoo.evaluate(fit, iris.X, codes).equals(zoo.evaluate(fit, iris.X[::3], codes[::3]))


def test_percentiles_name_the_column_that_a_model_gets_wrong():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(40, 5, 500), "spend": rng.lognormal(5, 1, 500), "plan": "a"})
    X.loc[::9, "spend"], X.loc[::2, "plan"] = np.nan, "b"
    checks = [
        zoo.predictive_check(zoo.NaiveBayesMixture(1, families=families).fit(X), X, "percentiles")
        for families in (None, {"spend": "lognormal"})
    ]
    assert checks[0].index.tolist() == [f"{name}, {at}%" for name in ("age", "spend") for at in (5, 50, 95)]
    assert checks[0].loc["spend, 5%", "high"] < 0 < checks[0].loc["spend, 5%", "observed"]
    assert checks[0].loc["spend, 50%", "p_value"] < 0.02 < checks[1]["p_value"].min()
    with pytest.raises(ValueError, match="No column holds numbers"):
        zoo.predictive_check(zoo.NaiveBayesMixture(1).fit(X[["plan"]]), X[["plan"]], "percentiles")
