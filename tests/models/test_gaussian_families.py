import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, multigammaln
from sklearn.decomposition import FactorAnalysis

import zoo
from inference.mixture.covariance import MCLUST_NAMES
from tests import THOROUGH
from zoo.models.gaussian import CONJUGATE
from zoo.validation.examples import planted


@pytest.fixture(scope="module")
def holed(iris):
    return iris.X.mask(np.random.default_rng(0).random((150, 4)) < 0.15)


@pytest.mark.parametrize("data", ["iris", "wine"])
@pytest.mark.parametrize("family", MCLUST_NAMES)
def test_every_family_reaches_mclusts_likelihood_within_its_constraint(data, family, beside_data):
    reference = pd.read_csv(beside_data("../reference/mclust-em.csv"), index_col=[0, 1]).loc[data, family]
    X = pd.read_csv(beside_data(f"uci/{data}.csv"))
    model = zoo.GaussianMixture(3, covariance_type=family, reg_covar=0, init=X.pop("class"), tol=1e-12).fit(X)
    excess = model.objective_ - reference["log_likelihood"]
    assert -1e-3 < excess < (np.inf if family in ("EVE", "VVE") else 1e-3)  # those two have local optima
    assert model.n_parameters_ == reference["parameters"]
    assert model.history_["objective"].diff().min() > -1e-8

    covariances = model.covariances_
    spectra = np.einsum("kii->ki", covariances) if family[2] == "I" else np.linalg.eigvalsh(covariances)
    volumes = stats.gmean(spectra, axis=1, keepdims=True)
    for letter, part in zip(family, (volumes, spectra / volumes), strict=False):
        if letter != "V":
            assert_allclose(part, np.broadcast_to(1 if letter == "I" else part[0], part.shape), rtol=1e-6)
    if family[2] == "E":
        axes = np.linalg.eigh(covariances[0])[1]
        covariances = axes.T @ covariances @ axes
    if family[2] != "V":
        sizes = np.sqrt(np.einsum("kii,kjj->kij", covariances, covariances))
        assert_allclose(covariances / sizes, np.broadcast_to(np.eye(X.shape[1]), sizes.shape), atol=1e-6)


@pytest.mark.parametrize(
    "family", [name for name in MCLUST_NAMES if name not in ("VVV", "EEE", "VVI", "VII")]
)
@pytest.mark.thorough
def test_every_family_validates(family, iris):
    report = zoo.validate(zoo.GaussianMixture(3, covariance_type=family), iris.X)
    assert report.passed, report


@pytest.mark.parametrize("method", ["variational", "gibbs"])
@pytest.mark.parametrize("family", ["tied", "diag", "spherical"] if THOROUGH else ["tied", "spherical"])
@pytest.mark.thorough
def test_conjugate_methods_validate(family, method, holed):
    report = zoo.validate(zoo.GaussianMixture(2, covariance_type=family, method=method), holed)
    assert report.passed, report


def test_other_families_have_no_conjugate_methods(iris):
    with pytest.raises(ValueError, match=", ".join(CONJUGATE)):
        zoo.GaussianMixture(covariance_type="VEV", method="gibbs").fit(iris.X)


def test_variational_bayes_with_one_component_gives_the_exact_evidence(iris):
    X = iris.X.to_numpy()
    prior = np.diag(X.var(axis=0))
    normalisers = [
        multigammaln(n / 2, 4) - n / 2 * np.linalg.slogdet(S)[1]
        for n, S in ((156, prior + 149 * np.cov(X.T)), (6, prior))
    ]
    exact = normalisers[0] - normalisers[1] + 2 * np.log(0.01 / 150.01) - 300 * np.log(np.pi)
    model = zoo.GaussianMixture(
        method="variational", covariance_prior=X.var(axis=0), mean_precision_prior=0.01
    )
    assert model.fit(X).objective_ == pytest.approx(exact)


@pytest.mark.parametrize("init", ["kmeans", "random", "hierarchical"])
@pytest.mark.parametrize("family", ["VVV", "VVI", "VEV"])
def test_missing_cells_are_marginalised(family, init, holed):
    X = holed.reindex(range(151)).to_numpy()
    model = zoo.GaussianMixture(3, covariance_type=family, init=init, random_state=0).fit(X)
    parts = list(zip(model.weights_, model.means_, model.covariances_, strict=True))
    exact = [
        logsumexp(
            [np.log(w) + stats.multivariate_normal(m[s], c[np.ix_(s, s)]).logpdf(x[s]) for w, m, c in parts]
        )
        for x, s in zip(X[:30], ~np.isnan(X[:30]), strict=True)
    ]
    assert_allclose(model.score_samples(X)[:30], exact)
    assert_allclose(model.predict_proba(X)[-1], model.weights_)
    assert model.history_["objective"].diff().min() > -1e-6


@pytest.mark.parametrize(
    "model",
    [zoo.GaussianMixture(2), zoo.GaussianMixture(2, covariance_type="diag"), zoo.MixtureOfFactorAnalyzers(1)],
    ids=str,
)
def test_fits_with_gaps_are_pyros_optimum(model, dataset, holed):
    X = (
        holed
        if isinstance(model, zoo.GaussianMixture)
        else planted(model).truth.sample(150, random_state=0)[0]
    )
    report = zoo.validate(model, np.where(np.random.default_rng(1).random(X.shape) < 0.05, np.nan, X))
    assert report.passed, report


def test_imputation_is_the_conditional_normal(holed):
    model = zoo.GaussianMixture().fit(holed)
    mean, cov = model.means_[0], model.covariances_[0]
    row, slope = np.array([[np.nan, 3.0, 4.0, 1.0]]), np.linalg.solve(cov[1:, 1:], cov[1:, 0])
    filled, spread = model.impute(row, return_uncertainty=True)
    assert_allclose(filled, [[mean[0] + slope @ (row[0, 1:] - mean[1:]), 3, 4, 1]])
    assert_allclose(spread, [[np.sqrt(cov[0, 0] - slope @ cov[1:, 0]), 0, 0, 0]])


def test_gibbs_with_gaps_agrees_with_the_likelihood_in_a_large_sample():
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 2000)
    X[X[:, 0] > 0.3, 1] = np.nan  # filling in means, or leaving out the noise, would shrink the variance
    em, gibbs = (zoo.GaussianMixture(method=m, max_iter=200, random_state=0).fit(X) for m in ("em", "gibbs"))
    assert_allclose(gibbs.covariances_, em.covariances_, atol=0.03)
    assert_allclose(em.covariances_[0], [[1, 0.8], [0.8, 1]], atol=0.12)


@pytest.mark.parametrize(
    ("name", "family", "k", "bic"), [("faithful", "EEE", 3, 2314.316), ("iris", "VEV", 2, 561.7285)]
)
def test_selection_is_at_least_as_good_as_mclusts(name, family, k, bic, dataset):
    X = dataset(name).X
    result = zoo.select(zoo.GaussianMixture(), X)
    assert (result.best_.covariance_type, result.best_.n_components, len(result.table)) == (family, k, 126)
    assert round(result.best_.bic(X), 4) <= bic
    assert not result.best_.degenerate_


def test_a_degenerate_fit_is_marked_and_never_wins():
    X = np.vstack([np.random.default_rng(0).normal(size=(60, 2)), np.full((6, 2), 8.0)])
    result = zoo.select(zoo.GaussianMixture(n_init=1), X, n_components=[1, 2, 99], covariance_type="VVV")
    notes = result.table.set_index("n_components")
    assert notes.loc[2, "bic"] < notes.loc[1, "bic"]
    assert notes.loc[2, "note"].startswith("degenerate")
    assert notes.loc[99, "note"].startswith("failed")
    assert result.best_.n_components == 1


@pytest.mark.parametrize("criterion", ["bic", "icl", "cv"])
@pytest.mark.thorough
def test_each_strict_criterion_finds_the_planted_number(criterion):
    X = planted(zoo.GaussianMixture()).truth.sample(600, random_state=0)[0]
    assert (
        zoo.select(
            zoo.GaussianMixture(), X, criterion, n_components=[1, 2, 3, 8], covariance_type="VVV"
        ).best_.n_components
        == 3
    )


@pytest.mark.thorough
def test_the_aic_chooses_its_smallest_and_never_too_few():
    """It charges so little that the best fit with spare components can beat the planted number."""
    X = planted(zoo.GaussianMixture()).truth.sample(600, random_state=0)[0]
    result = zoo.select(zoo.GaussianMixture(), X, "aic", n_components=[1, 2, 3, 8], covariance_type="VVV")
    best, scores = result.best_, result.table.set_index("n_components")["aic"]
    assert scores[1] > scores[2] > scores[3]
    assert scores.min() == pytest.approx(2 * (6 * best.n_components - 1) - 2 * best.score_samples(X).sum())


def test_one_analyser_is_scikit_learns_factor_analysis():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 2)) @ rng.normal(size=(2, 8)) + rng.normal(size=(500, 8))
    ours, theirs = (
        zoo.MixtureOfFactorAnalyzers(n_factors=2, reg_covar=0, tol=1e-12).fit(X),
        FactorAnalysis(2, tol=1e-10, svd_method="lapack").fit(X),
    )
    assert_allclose(ours.covariances_[0], theirs.get_covariance(), atol=1e-4)
    assert ours.n_parameters_ == 8 + 8 + 15


def test_analysers_start_from_refractionation_and_bic_finds_their_shape():
    X = planted(zoo.MixtureOfFactorAnalyzers()).truth.sample(600, random_state=0)[0]
    start = zoo.Refractionation(2, fraction_size=100, covariance_type="diag", random_state=0).fit(X).labels_
    result = zoo.select(zoo.MixtureOfFactorAnalyzers(init=start), X, n_components=2, n_factors=[0, 1, 2])
    assert result.best_.n_factors == 1
    assert result.best_.bic(X) < zoo.GaussianMixture(2, init=start).fit(X).bic(X)
