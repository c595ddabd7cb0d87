"""A finite mixture that is declared by its program."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from numpy.testing import assert_allclose
from pyro.infer import TraceEnum_ELBO
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

import zoo
from zoo import testing


class Round(zoo.ProgramMixture):
    """The family EII, whose one scale the components share."""

    spread: float = 10.0
    score_kind = "density of a cell"

    def program(self, x):
        weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
        centres = dist.Normal(x.new_zeros(self.n_components, x.shape[1]), self.spread)
        means = pyro.sample("means", centres.to_event(2).mask(False))
        scale = pyro.sample("scale", dist.LogNormal(x.new_zeros(()), 1.0).mask(False))
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("x", dist.Normal(means[z], scale).to_event(1), obs=x)


def test_a_bare_program_reaches_the_fit_of_a_hand_written_kernel(iris):
    weights = np.arange(150) % 3
    automatic = Round(3, spread=5.0, random_state=0).fit(iris.X, sample_weight=weights)
    known = zoo.GaussianMixture(3, covariance_type="EII", random_state=0).fit(iris.X, sample_weight=weights)
    assert_allclose(automatic.score(iris.X, None, weights), known.score(iris.X, None, weights), rtol=1e-4)
    assert (automatic.n_parameters_, automatic.scale_.shape) == (known.n_parameters_, ())
    assert automatic.sample(5)[0].shape == (5, 4)


class Plated(Round):
    """Its parameters lie in one plate, in two, and in none."""

    def program(self, x):
        weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
        with pyro.plate("components", self.n_components):
            scale = pyro.sample("scale", dist.LogNormal(x.new_zeros(()), 1.0).mask(False))
        with pyro.plate("across", self.n_components, dim=-2), pyro.plate("columns", x.shape[1], dim=-1):
            means = pyro.sample("means", dist.Normal(x.new_zeros(()), self.spread))
        shift = pyro.sample("shift", dist.Normal(x.new_zeros(x.shape[1]), 1.0))
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("x", dist.Normal(means[z] + shift, scale[z][..., None]).to_event(1), obs=x)


def test_a_users_program_and_guide_work_with_pyro_however_its_sites_are_laid_out(iris):
    model = Plated(2, max_iter=1, tol=0, random_state=0).fit(iris.X)
    program, guide = model.pyro_model(iris.X), model.pyro_guide(iris.X)
    log_prior = dist.Normal(0, 10.0).log_prob(torch.tensor(model.means_)).sum()
    log_prior += dist.Normal(0, 1.0).log_prob(torch.tensor(model.shift_)).sum()
    with pyro.get_param_store().scope():
        elbo = -TraceEnum_ELBO(max_plate_nesting=1).loss(program, guide)
    assert elbo == pytest.approx(model.score_samples(iris.X).sum() + float(log_prior))


class Doubled(Round):
    """It has a site that is worked out from another, and a prior for all components but the first."""

    def program(self, x):
        weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
        with pyro.poutine.mask(mask=torch.arange(self.n_components)[:, None] > 0):
            halves = pyro.sample("halves", dist.Normal(x.new_zeros(self.n_components, x.shape[1]), 10))
        means = pyro.deterministic("means", 2 * halves)
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("x", dist.Normal(means[z], 1).to_event(1), obs=x)


def test_a_derived_site_follows_its_parameter_and_a_prior_may_be_partly_masked(iris):
    model = Doubled(2, random_state=0).fit(iris.X)
    halves = torch.tensor(model.halves_)
    by_component = dist.Normal(2 * halves[:, None], 1).log_prob(torch.tensor(iris.X.to_numpy())).sum(2)
    expected = (by_component.T + torch.tensor(model.weights_).log()).logsumexp(1).sum()
    assert model.score_samples(iris.X).sum() == pytest.approx(float(expected))
    log_prior = dist.Normal(0, 10.0).log_prob(halves[1]).sum()
    assert model.objective_ == pytest.approx(float(expected + log_prior), abs=0.1)


@pytest.mark.parametrize("init", ["auto", "kmeans"])
def test_numerical_em_reaches_the_fit_of_a_hand_written_kernel(iris, init):
    weights = np.arange(150) % 3
    automatic = Round(3, method="em", init=init, tol=1e-9, random_state=0).fit(iris.X, sample_weight=weights)
    known = zoo.GaussianMixture(3, covariance_type="EII", tol=1e-9, reg_covar=0, random_state=0)
    known.fit(iris.X, sample_weight=weights)
    assert automatic.objective_ == pytest.approx(
        known.objective_ + np.log(2), rel=1e-7
    )  # the Dirichlet's density
    assert np.diff(automatic.history_["objective"]).min() >= 0


def test_so_it_does_with_more_parameters_than_newtons_method_takes():
    X = np.random.default_rng(0).normal(size=(90, 60)) + np.repeat([[0], [0.6]], 45, axis=0)
    automatic = Round(2, method="em", init="kmeans", random_state=0).fit(X)
    known = zoo.GaussianMixture(2, covariance_type="EII", random_state=0).fit(X)
    assert automatic.score(X) == pytest.approx(known.score(X), rel=1e-6)


def test_the_default_method_is_svi_unless_the_class_says_otherwise():
    class Quick(Round):
        method = "em"
        n_init = 3

    class Quicker(Quick):
        n_components: int = 4

    assert (Round().method, Quick().method, Quicker().method) == ("svi", "em", "em")
    assert (Quicker().n_init, Quicker().n_components, Quicker(2).n_components) == (3, 4, 2)


class Scaled(zoo.ProgramMixture):
    """Its priors read the data."""

    score_kind = "density of a cell"

    def program(self, x):
        shape = self.n_components, x.shape[1]
        weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
        prior = dist.MultivariateNormal(x.mean(0).expand(shape), x.T.cov())
        means = pyro.sample("means", prior.to_event(1))
        scales = pyro.sample("scales", dist.LogNormal(x.std(0).log().expand(shape), 1).to_event(2))
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("x", dist.Normal(means[z], scales[z]).to_event(1), obs=x)


def log_likelihoods(model, X):
    cells = stats.norm(model.means_[:, None], model.scales_[:, None]).logpdf(X)
    return special.logsumexp(np.nansum(cells, axis=2), 0, model.weights_[:, None])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "settings", [{"method": "em", "init": "kmeans"}, {"batch_size": 50}], ids=["em", "minibatches"]
)
@pytest.mark.thorough
def test_priors_that_read_the_rows_read_the_training_rows(iris, settings):
    X = iris.X.to_numpy()
    model = Scaled(2, random_state=0, **settings).fit(X)
    log_prior = stats.multivariate_normal(X.mean(0), np.cov(X.T)).logpdf(model.means_).sum()
    log_prior += stats.lognorm(1, scale=X.std(0, ddof=1)).logpdf(model.scales_).sum()
    expected = log_likelihoods(model, X).sum() + log_prior
    assert model.objective_ == pytest.approx(expected, abs=1e-8 if model.method == "em" else 0.3)
    assert -TraceEnum_ELBO(1).loss(model.pyro_model(X), model.pyro_guide(X)) == pytest.approx(expected)
    assert_allclose(model.score_samples(X[:1]), log_likelihoods(model, X[:1]))
    assert model.sample()[0].shape == (1, 4)
    assert "reference" not in model.fitted_results()


def test_missing_cells_are_integrated_out(iris):
    X = iris.X.mask(np.random.default_rng(0).random((150, 4)) < 0.2).to_numpy(copy=True)
    X[3] = np.nan
    model = Round(3, method="em", init="kmeans", tol=1e-9, random_state=0).fit(X)
    known = zoo.GaussianMixture(3, covariance_type="EII", tol=1e-9, reg_covar=0, random_state=0).fit(X)
    assert_allclose(model.score_samples(X), known.score_samples(X), atol=5e-3)
    assert_allclose(model.predict_proba(X)[3], model.weights_)
    assert zoo.perplexity(model, X) == pytest.approx(zoo.perplexity(known, X), rel=1e-4)


class Mixed(zoo.ProgramMixture):
    """A number, a level and a count, each in a site of its own."""

    def program(self, x):
        ones = x.new_ones(self.n_components)
        weights = pyro.sample("weights", dist.Dirichlet(ones))
        means = pyro.sample("means", dist.Normal(ones, 10).to_event(1))
        shares = pyro.sample("shares", dist.Dirichlet(x.new_full((self.n_components, 3), 2)).to_event(1))
        rates = pyro.sample("rates", dist.Gamma(2 * ones, 0.5).to_event(1))
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("count", dist.Poisson(rates[z]), obs=x[:, 2])
            pyro.sample("level", dist.Categorical(shares[z]), obs=x[:, 1].long())
            pyro.sample("number", dist.Normal(means[z], 1), obs=x[:, 0])


def test_each_column_may_have_a_site_of_its_own():
    rng, z = np.random.default_rng(0), np.arange(200) % 2
    X = np.column_stack([rng.normal(4 * z), z + rng.integers(2, size=200), rng.poisson(1 + 5 * z)])
    X[rng.random(X.shape) < 0.15] = np.nan
    model = Mixed(2, method="em", init="kmeans", random_state=0).fit(X)
    levels = np.where(np.isnan(X[:, 1]), np.nan, np.log(model.shares_[:, np.nan_to_num(X[:, 1]).astype(int)]))
    cells = (
        stats.norm(model.means_[:, None]).logpdf(X[:, 0]),
        levels,
        stats.poisson(model.rates_[:, None]).logpmf(X[:, 2]),
    )
    assert_allclose(
        model.score_samples(X), special.logsumexp(np.nansum(cells, 0), 0, model.weights_[:, None]), atol=1e-12
    )
    assert_allclose(model.sample(4000, random_state=0)[0].mean(0), np.nanmean(X, 0), atol=0.25)
    with pytest.raises(ValueError, match=r"Row 0, 'x1' = 1.5, is outside .* site 'level'"):
        model.predict([[0, 1.5, 2]])


class Lines(zoo.ProgramMixture):
    flat_priors = ("intercepts", "slopes", "scales")

    def program(self, x):
        zeros = x.new_zeros(self.n_components)
        weights = pyro.sample("weights", dist.Dirichlet(zeros + 1))
        intercepts = pyro.sample("intercepts", dist.Normal(zeros, 10).to_event(1))
        slopes = pyro.sample("slopes", dist.Normal(zeros, 10).to_event(1))
        scales = pyro.sample("scales", dist.LogNormal(zeros, 1).to_event(1))
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("x", dist.Normal(intercepts[z] + slopes[z] * x[:, 0], scales[z]), obs=x[:, 1])


def crossing_lines(seed, n_rows=300):
    rng = np.random.default_rng(seed)
    z, u = rng.integers(2, size=n_rows), rng.uniform(-3, 3, n_rows)
    return pd.DataFrame({"u": u, "y": (4 * z - 2) * u + rng.normal(0, 0.3, n_rows)}), z


@pytest.mark.parametrize(
    ("seed", "method", "shift", "unit"),
    [(0, "em", 0, 1), (1, "svi", 0, 1), (2, "em", 2000, 1), (3, "em", 0, 1000)],
)
@pytest.mark.thorough
def test_crossing_lines_are_found_at_the_defaults_in_any_units(seed, method, shift, unit):
    X, z = crossing_lines(seed)
    model = Lines(2, method=method, random_state=seed).fit((X + np.array([shift, 0])) * [1, unit])
    assert adjusted_rand_score(z, model.labels_) > 0.8
    assert_allclose(np.sort(model.slopes_) / unit, [-2, 2], atol=0.1)


def test_given_columns_are_not_scored_or_drawn():
    X, z = crossing_lines(0)
    model = Lines(2, method="em", init=z).fit(X)
    means = model.intercepts_[:, None] + model.slopes_[:, None] * X["u"].to_numpy()
    expected = special.logsumexp(
        stats.norm(means, model.scales_[:, None]).logpdf(X["y"]), 0, model.weights_[:, None]
    )
    assert_allclose(model.score_samples(X), expected)
    assert zoo.perplexity(model, X) == pytest.approx(np.exp(-expected.mean()))
    for given in (X, X[["u"]], X[["u"]].to_numpy()):
        rows, components = model.sample(given=given, random_state=0)
        assert_allclose(rows[:, 0], X["u"])
        assert (rows[:, 1] - means[components, np.arange(300)]).std() == pytest.approx(0.3, rel=0.2)
    assert model.sample(5, given=X[:1])[0].shape == (5, 2)
    with pytest.raises(ValueError, match="does not model 'u'; pass rows that have them as `given`"):
        model.sample(3)
    with pytest.raises(ValueError, match=r"\(NaN\) in a column that is given: row 2, column 'u'"):
        model.predict(X.assign(u=X["u"].mask(X.index == 2)))


@pytest.mark.thorough
def test_nuts_names_its_draws_by_site_and_has_the_right_spread():
    """With clusters this far apart, each mean's posterior is a normal that can be written down."""
    X = np.random.default_rng(0).normal(size=(100, 1)) + np.repeat([[-10], [10]], 50, axis=0)
    model = Doubled(
        2, method="nuts", init=np.arange(100) // 50, max_iter=500, burn_in=100, random_state=0
    ).fit(X)
    assert {name: draws.shape for name, draws in model.draws_.items()} == {
        "weights": (1, 400, 2),
        "halves": (1, 400, 2, 1),
        "means": (1, 400, 2, 1),
    }
    assert_allclose(model.means_[:, 0], X.reshape(2, 50).mean(1), atol=0.05)
    assert_allclose(model.posterior_std_["means"], 50**-0.5, rtol=0.25)
    assert_allclose(model.posterior_std_["weights"], stats.beta(51, 51).std(), rtol=0.25)


def test_nuts_says_that_it_uses_masked_priors(iris):
    with pytest.warns(
        UserWarning, match="proper priors, so it uses those that Round masks: 'means', 'scale'"
    ):
        model = Round(2, method="nuts", init="kmeans", spread=0.01, max_iter=30, random_state=0).fit(iris.X)
    assert abs(model.means_).max() < 0.1


class Guided(Doubled):
    def guide(self, x):
        loc = pyro.param("loc", zoo.starting_value("halves"))
        scale = pyro.param("scale", torch.full_like(loc, 0.2), constraint=dist.constraints.positive)
        pyro.sample("halves", dist.Normal(loc, scale).to_event(2))


def test_a_guide_is_trained_kept_and_never_ignored_in_silence():
    X = np.random.default_rng(0).normal(size=(100, 1)) + np.repeat([[-10], [10]], 50, axis=0)
    model = Guided(2, random_state=0).fit(X)
    assert not list(pyro.get_param_store().match("loc"))
    assert_allclose(np.sort(model.means_[:, 0]), X.reshape(2, 50).mean(1), atol=0.05)
    with pyro.get_param_store().scope():
        site = pyro.poutine.trace(model.pyro_guide(X)).get_trace().nodes["halves"]
    assert_allclose(site["fn"].base_dist.stddev.detach(), 50**-0.5 / 2, rtol=0.3)
    with pytest.warns(UserWarning, match="guide is used only by method='svi'"):
        Guided(2, method="em", init="kmeans").fit(X)


@dataclass
class KnownScale(zoo.Likelihood):
    scale: float = 1.0

    def log_density(self, components, rows):
        squares = torch.cdist(components["means"], rows.values).square() / self.scale**2
        return -(squares + rows.n_columns * np.log(2 * np.pi * self.scale**2)) / 2

    def summarise(self, rows, responsibilities):
        return {"counts": responsibilities.sum(1), "sums": responsibilities @ rows.values}

    def estimate(self, statistics):
        return {"means": statistics["sums"] / statistics["counts"][:, None]}


class Balls(zoo.ProgramMixture):
    scale: float = 1.0
    concentration: float = 1.0
    flat_priors = ("means",)

    def program(self, x):
        weights = pyro.sample("weights", dist.Dirichlet(x.new_full((self.n_components,), self.concentration)))
        means = pyro.sample("means", dist.Normal(x.new_zeros(self.n_components, x.shape[1]), 5).to_event(2))
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            pyro.sample("x", dist.Normal(means[z], self.scale).to_event(1), obs=x)

    def make_likelihood(self):
        return KnownScale(self.scale)


def test_a_kernel_follows_the_arguments_and_the_weights_prior_and_needs_no_example(iris):
    report = zoo.validate(Balls(2, scale=0.6, concentration=30.0), iris.X)
    assert report.passed, report
    assert "recovery of the distribution" in report.table.index


def test_a_kernel_that_ignores_an_argument_is_found_out(iris):
    class Deaf(Balls):
        def make_likelihood(self):
            return KnownScale()

    with pytest.warns(UserWarning, match="log_density differs from the program's .* make_likelihood"):
        Deaf(2, scale=0.5).fit(iris.X)


def test_recovery_without_an_example_can_fail(iris):
    class Short(KnownScale):
        def estimate(self, statistics):
            return {"means": 0.95 * super().estimate(statistics)["means"]}

    class Biased(Balls):
        def make_likelihood(self):
            return Short()

    assert not zoo.validate(Biased(2), iris.X).table.loc["recovery of the distribution", "passed"]


def test_a_kernel_gets_gaps_only_if_it_takes_them(iris):
    with pytest.raises(ValueError, match="the kernel does not set takes_gaps = True: row 0"):
        Balls(2).fit(iris.X.mask(iris.X == 5.1))


def test_what_a_numerical_m_step_cannot_do_is_named(iris):
    with pytest.raises(ValueError, match=r"batch_size needs statistics that add up.*use method='svi'"):
        Round(2, method="em", batch_size=10).fit(iris.X)


@pytest.mark.usefixtures("sandbox")
@pytest.mark.parametrize(
    ("check", "estimator"),
    [
        case
        for model in (Balls, Lines)
        for case in testing.cases(model, thorough=False)
        if case[1].method == "em"
    ],
    ids=testing.label,
)
@pytest.mark.thorough
def test_the_shared_tests_need_no_example(check, estimator):
    zoo.register(type(estimator))
    check(estimator)
