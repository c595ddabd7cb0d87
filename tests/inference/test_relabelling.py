"""A sampler's posterior mean must survive label switching, empty components and chains in different modes."""

import itertools
import warnings

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score
from torch.testing import assert_close

import zoo
from inference.chains import RelabelledDraws, reorder
from inference.relabelling import Relabeller

pytestmark = pytest.mark.filterwarnings("ignore:Components .* are empty in")


def two_groups(n_rows=600):
    groups = (np.arange(n_rows) % 3 == 0).astype(int)
    return np.random.default_rng(0).normal(size=(n_rows, 2)) + 6 * groups[:, None] * [1, 0], groups


def mean_score_of_draws(model, X):
    n_chains, length = model.draws_["weights"].shape[:2]
    places = itertools.product(range(n_chains), range(0, length, max(1, length // 5)))
    draws = (
        model.with_results({name: each[place] for name, each in model.draws_.items()}) for place in places
    )
    return np.mean([draw.score(X) for draw in draws])


def summary_of(draws, relabeller):
    summary, *others = (RelabelledDraws.of(draw, relabeller) for draw in draws)
    for other in others:
        summary = summary.merge(other, relabeller)
    return summary


def test_the_best_order_is_the_best_of_all_permutations():
    generator = torch.Generator().manual_seed(0)
    counts = torch.randint(1, 9, (30,), generator=generator)
    draw, reference = torch.randn(2, 4, 30, generator=generator).softmax(1)
    order = Relabeller(None, None).best_order(draw * counts, reference * counts)
    best = max(
        itertools.permutations(range(4)), key=lambda each: (draw[list(each)] * reference * counts).sum()
    )
    assert order.tolist() == list(best)


def test_a_component_is_averaged_over_the_draws_in_which_it_has_rows():
    X = np.repeat([[0.0], [10.0]], 20, axis=0) + np.random.default_rng(0).normal(size=(40, 1))
    fit = zoo.GaussianMixture(3, covariance_type="tied", method="gibbs", max_iter=2, random_state=0).fit(X)

    def draw(means, weights, variance):
        results = {"means": np.c_[means], "weights": np.array(weights), "covariances": np.array([[variance]])}
        return fit.with_results(results).fitted_parameters()

    draws = [
        draw([0.0, 10.0, 11.0], [0.5, 0.3, 0.2], 1.0),
        draw([-900.0, 10.2, 0.2], [0.01, 0.49, 0.5], 2.0),  # switched, and the third has no rows
        draw([11.4, 0.1, 10.1], [0.1, 0.5, 0.4], 3.0),
    ]
    summary = summary_of(draws, fit.model_.relabeller(fit.encode_rows(X)))
    results = fit.model_.results(summary.mean)
    assert_allclose(results["means"][:, 0], [0.1, 10.1, 11.2])
    assert_allclose(results["weights"], [0.5, 1.19 / 3, 0.31 / 3])
    assert_allclose(summary.mean.components.covariances.flatten(), 2.0)  # shared, so every draw counts
    assert_allclose(summary.occupancy, [1, 1, 2 / 3])
    assert_allclose(fit.model_.results(summary.moments.mean)["means"][2], (11 - 900 + 11.4) / 3)


def test_spare_components_leave_the_real_ones_alone():
    X, groups = two_groups()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # the prior is meant to empty them
        model = zoo.GaussianMixture(
            5, method="gibbs", weight_concentration=0.01, max_iter=300, random_state=0
        )
        model.fit(X)
    assert model.score(X) >= mean_score_of_draws(model, X)
    assert adjusted_rand_score(groups, model.predict(X)) > 0.95
    assert_allclose(model.means_[:2], [[0, 0], [6, 0]], atol=0.25)
    assert model.component_occupancy_[:2].tolist() == [1, 1]
    assert "are empty in" in model.summary()


def test_overlapping_gaussians_score_as_their_draws_do():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4, 5))[rng.integers(4, size=600)] + rng.normal(size=(600, 5))
    with pytest.warns(UserWarning, match="are empty in .* of the draws"):
        model = zoo.GaussianMixture(4, method="gibbs", max_iter=300, init="kmeans", random_state=0).fit(X)
    assert model.score(X) >= mean_score_of_draws(model, X)
    assert zoo.diagnostics(model)["r_hat"].notna().all()


@pytest.mark.parametrize(
    "kind", [zoo.PoissonMixture, zoo.NaiveBayesMixture, zoo.MultinomialMixture, zoo.MMNB]
)
def test_every_gibbs_sampler_with_spare_components(kind):
    groups = two_groups(200)[1]
    X = np.random.default_rng(0).poisson(np.array([[2, 20, 5, 9], [10, 3, 5, 30]])[groups])
    model = kind(5, method="gibbs", max_iter=300, n_init=2, random_state=0).fit(X)
    assert model.score(X) > mean_score_of_draws(model, X) - 0.05


@pytest.mark.parametrize(
    "model",
    [
        zoo.LDA(3, alpha=0.5),
        zoo.GammaPoisson(3),
        zoo.MMNB(3),
        zoo.MultinomialMixture(3),
        zoo.StudentTMixture(3, init="kmeans"),
        zoo.MixtureOfFactorAnalyzers(3, init="kmeans"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_labelling_of_one_fit_averages_to_that_fit(model):
    rng = np.random.default_rng(0)
    X = rng.poisson(np.array([[20, 2, 2, 5], [2, 20, 2, 5], [2, 2, 20, 5]])[np.arange(90) % 3])
    fit = model.set_params(random_state=0, max_iter=20, tol=0).fit(X)
    inner, parameters = fit.model_, fit.fitted_parameters()
    draws = [inner.renumbered(parameters, torch.tensor(order)) for order in itertools.permutations(range(3))]
    summary = summary_of(draws, inner.relabeller(fit.encode_rows(X)))
    assert_close(inner.results(summary.mean), inner.results(parameters))


def test_a_users_sampler_may_switch_labels():
    X, groups = two_groups(150)

    def jumping(target, generator):
        """Every other draw has the two means exchanged."""
        start = target.constrain(target.initial)["means"]
        jacobian = torch.autograd.functional.jacobian(
            lambda theta: target.constrain(theta)["means"].flatten(), target.initial
        )
        jump = jacobian.pinverse() @ (start.flip(0) - start).flatten()
        for number in range(40):
            yield target.initial + number % 2 * jump

    model = zoo.GaussianMixture(2, covariance_type="tied", method=jumping, random_state=0).fit(X)
    assert adjusted_rand_score(groups, model.predict(X)) > 0.95
    assert model.posterior_std_["means"].max() < 1e-6


def test_components_of_different_classes_are_never_exchanged():
    X, groups = two_groups(90)
    y = np.where(np.arange(90) < 6, groups, -1)
    fit = zoo.GaussianMixture(3, method="gibbs", max_iter=4, random_state=0).fit(X, y)
    pairs = fit.model_.exchangeable_pairs(rows := fit.encode_rows(X, y))
    classes = rows.labels[:2].argmax(0)
    assert_close(pairs, classes[:, None] == classes)
    relabeller = fit.model_.relabeller(rows)
    reference = relabeller.responsibilities(fit.fitted_parameters())
    for order in map(list, itertools.permutations(range(3))):
        assert_close(classes[relabeller.best_order(reference[order], reference)], classes)


def test_free_components_are_relabelled_beside_a_fixed_one():
    X = two_groups(90)[0]
    means = np.array([[0, 0], [np.nan] * 2, [np.nan] * 2])
    fit = zoo.GaussianMixture(3, fixed={"means": means}, init="kmeans", random_state=0).fit(X)
    parameters, relabeller = fit.fitted_parameters(), fit.model_.relabeller(fit.encode_rows(X))
    assert relabeller.exchangeable.tolist() == [[1, 0, 0], [0, 1, 1], [0, 1, 1]]
    summary = summary_of([parameters, reorder(parameters, torch.tensor([0, 2, 1]))], relabeller)
    assert_allclose(summary.mean.components.means, fit.means_)


def test_rotated_loadings_do_not_average_to_zero():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 6)) + 0.3 * rng.normal(size=(200, 6))
    fit = zoo.MixtureOfFactorAnalyzers(1, n_factors=2, random_state=0).fit(X)
    rotations = [np.eye(2), -np.eye(2), np.array([[0.6, -0.8], [0.8, 0.6]]), np.array([[0.0, 1], [1, 0]])]
    draws = [fit.with_results({"loadings": fit.loadings_ @ each}).fitted_parameters() for each in rotations]
    relabeller = fit.model_.relabeller(fit.encode_rows(X))
    pooled = summary_of(draws[:2], relabeller).merge(summary_of(draws[2:], relabeller), relabeller)
    assert_allclose(pooled.mean.components.loadings, fit.loadings_, atol=1e-9)
    assert pooled.moments.variance.components.loadings.max() < 1e-18


def test_chains_in_different_modes_report_the_best_chain(tmp_path):
    corners = np.array([[0, 0], [10, 0], [0, 10], [10, 10]])
    X = np.random.default_rng(0).normal(size=(400, 2)) + corners[np.arange(400) % 4]
    model = zoo.GaussianMixture(3, method="gibbs", init="kmeans", n_init=8, max_iter=40, random_state=0)
    with pytest.warns(UserWarning, match="chains are in different modes"):
        model.fit(X)
    assert model.score(X) >= mean_score_of_draws(model, X)
    assert_allclose(model.means_, model.draws_["means"][model.reported_chain_].mean(0))
    assert len(model.draws_["means"]) == 8
    model.save(tmp_path / "model.zoo")
    assert f"mean of chain {model.reported_chain_}" in " ".join(
        zoo.load(tmp_path / "model.zoo").summary().split()
    )


def test_fits_are_aligned_by_their_large_components():
    def mixture(means, weights):
        return zoo.GaussianMixture.from_parameters(
            weights=weights, means=np.c_[means], covariances=np.ones((len(means), 1, 1))
        )

    reference = mixture([0.0, 6.0, -500.0], [0.6, 0.399, 0.001])
    other = mixture([500.0, 6.1, 0.1], [0.001, 0.409, 0.59])
    assert zoo.align(other, reference).tolist() == [2, 1, 0]
