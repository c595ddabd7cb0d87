"""Draws, intervals and their labels; and how `compare` scores a posterior."""

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import zoo
from zoo.evaluation import by_arviz, posteriors

OVERLAPPING = np.random.default_rng(0).poisson(np.repeat([[2.0], [6.0]], 100, axis=0))
APART = np.random.default_rng(0).poisson(np.repeat([[1.0, 30.0], [40.0, 2.0]], [60, 140], axis=0))


def stuck(target, generator):
    while True:
        yield target.initial


@pytest.fixture(scope="module")
def compared():
    ways = {"em": "em", "variational": "variational", "gibbs": {"method": "gibbs", "max_iter": 2000}}
    ways |= {"short": {"method": "gibbs", "max_iter": 30}, "stuck": {"method": stuck, "max_iter": 40}}
    return zoo.compare(zoo.PoissonMixture(2), OVERLAPPING, methods=ways, reference="gibbs", time_budget=None)


@pytest.mark.thorough
def test_the_table_shows_the_known_facts(compared):
    table = compared.table.set_index("method")
    assert table.loc["gibbs", "mean_error"] < 0.4
    assert table.loc["gibbs", "sd_ratio"] == pytest.approx(1, abs=0.2)
    assert table.loc["variational", "sd_ratio"] < 0.7
    assert table["sd_ratio"].isna().tolist() == [True, False, False, False, False]
    assert table["pareto_k"].notna().tolist() == [False, True, False, False, False]
    assert table["chains"].tolist()[2:] == [4, 4, 4]
    assert table["note"].str.contains("not mixed").tolist() == [False, False, False, True, True]
    assert (
        table.loc["gibbs", "ess_per_second"]
        < table.loc["gibbs", "effective_draws"] / table.loc["gibbs", "seconds"]
    )


@pytest.mark.thorough
def test_the_figures_have_every_method(compared):
    for draw, n_more in ((zoo.plots.marginals, 1), (zoo.plots.error_against_time, 0)):
        ax = draw(compared, ax=Figure().subplots())
        assert [text.get_text() for text in ax.get_legend().texts][n_more:] == compared.table[
            "method"
        ].tolist()
    spreads = compared.marginals("means").groupby(["row", "number"])["value"].std(ddof=0)
    assert_allclose(spreads[-1], 1)
    assert (spreads[1] < 0.8).all()


def test_the_measures_do_not_depend_on_the_numbering():
    reference = zoo.PoissonMixture(2, method="gibbs", max_iter=200, random_state=0).fit(APART)
    flipped = {name: reference.fitted_results()[name][::-1] for name in ("weights", "means")}
    std = {name: 2 * value[::-1] for name, value in reference.posterior_std_.items()}
    other = reference.with_results(
        {name: flipped[name] + 0.25 * std[name] for name in std} | {"posterior_std": std}
    )
    assert posteriors.against(other, reference) == pytest.approx({"mean_error": 0.5, "sd_ratio": 2})


@pytest.mark.thorough
def test_a_fitted_reference_is_met_on_its_own_rows():
    """Where the labels are certain the variational posterior is exact, and so the same as the reference."""
    reference = zoo.PoissonMixture(2, method="gibbs", max_iter=2000, random_state=0).fit(APART)
    options = {"methods": "variational", "reference": reference, "test_size": 0.5}
    row = zoo.compare(zoo.PoissonMixture(2), APART, **options).table.iloc[0]
    assert (row["mean_error"], row["sd_ratio"], row["pareto_k"]) == pytest.approx((0, 1, 0), abs=0.1)
    with pytest.raises(ValueError, match="fitted to 200 rows, but X has 150"):
        zoo.compare(zoo.PoissonMixture(2), APART[:150], **options)


def test_a_reference_must_have_a_posterior_and_should_have_mixed():
    with pytest.raises(ValueError, match="'em' gives no posterior draws"):
        zoo.compare(zoo.PoissonMixture(2), APART, methods="em", reference="em")
    with pytest.warns(UserWarning, match="It has not mixed"):
        zoo.compare(zoo.PoissonMixture(2, max_iter=30), OVERLAPPING, methods="em", reference="gibbs")


def test_a_variational_posterior_is_the_conjugate_one_and_outlives_the_file(tmp_path):
    model = zoo.PoissonMixture(2, method="variational", random_state=0).fit(APART)
    small = model.weights_.argmin()
    assert_allclose(
        np.array(model.interval("weights"))[:, small], stats.beta(61, 141).interval(0.95), atol=0.012
    )
    model.save(tmp_path / "model.zoo")
    assert (tmp_path / "model.zoo").stat().st_size < 10_000
    assert_allclose(zoo.load(tmp_path / "model.zoo").draws_["means"], model.draws_["means"])
    before = model.posterior_std_["weights"][0]
    assert model.partial_fit(np.tile(APART, (3, 1))).posterior_std_["weights"][0] == pytest.approx(
        before / 2, rel=0.15
    )


@pytest.mark.parametrize("method", ["variational", "fast-variational", "collapsed-variational"])
def test_the_topics_posterior_is_a_dirichlet_about_them(method, counts):
    model = zoo.LDA(1, method=method).fit(counts)
    exact = stats.dirichlet(counts.sum(axis=0) + model.gamma_)
    assert_allclose(model.posterior_std_["components"][0], exact.var() ** 0.5, rtol=0.12)
    assert zoo.predictive_check(model, counts, n_replicates=2)["p_value"].notna().all()


def test_a_programs_own_guide_gives_draws():
    class Rate(zoo.ProgramMixture):
        def program(self, x):
            weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
            rates = pyro.sample("rates", dist.Gamma(x.new_ones(self.n_components), 1).to_event(1))
            with pyro.plate("rows", len(x)):
                z = pyro.sample("z", dist.Categorical(weights))
                pyro.sample("x", dist.Poisson(rates[z]), obs=x[:, 0])

        def guide(self, x):
            pyro.sample("rates", dist.Gamma(x.new_full((1,), 1.0 + OVERLAPPING.sum()), 201).to_event(1))

    model = Rate(1, max_iter=30, random_state=0).fit(OVERLAPPING)
    assert model.posterior_std_["rates"].item() == pytest.approx(
        (1 + OVERLAPPING.sum()) ** 0.5 / 201, rel=0.2
    )
    assert zoo.diagnostics(model).loc["guide", "pareto_k"] == 0


def test_the_posterior_has_the_datas_own_names(iris):
    model = zoo.GaussianMixture(2, method="variational", random_state=0).fit(iris.X)
    row = model.posterior_table("means").loc["means", 1, "petal_width"]
    assert row.tolist() == [
        model.means_[1, 3],
        model.posterior_std_["means"][1, 3],
        *(end[1, 3] for end in model.interval("means")),
    ]
    exported = zoo.to_arviz(model).posterior["covariances"]
    assert exported.dims == ("chain", "draw", "component", "feature", "other_feature")
    frame = iris.X.assign(kind=iris.y)
    classes = zoo.NaiveBayesMixture(2, method="variational", random_state=0).fit(frame)
    low, high = classes.interval("profiles")
    pd.testing.assert_index_equal(low.index, classes.profiles().index)
    assert (low.loc["petal_width"] < classes.profiles().loc["petal_width"]).all(axis=None)
    assert (
        classes.posterior_table().loc[("profiles", 1, "kind, setosa"), "high"]
        == high.loc[("kind", "setosa"), 1]
    )


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_k_hat_is_the_shape_of_the_ratios_tail(shape):
    log_ratios = np.random.default_rng(0).exponential(shape, 100_000) - 5000
    assert by_arviz.pareto_k(log_ratios) == pytest.approx(shape, abs=0.2)


def test_results_that_cannot_be_compared_are_named_and_other_data_is_refused(iris):
    reference = zoo.GaussianMixture(2, method="variational").fit(iris.X)
    diagonal = zoo.GaussianMixture(2, covariance_type="diag")
    assert "leave out covariances_" in repr(
        zoo.compare(diagonal, iris.X, methods=["em"], reference=reference)
    )
    with pytest.raises(ValueError, match="other rows"):
        zoo.compare(diagonal, 2 * iris.X, methods=["em"], reference=reference)
