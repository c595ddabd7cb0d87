"""`zoo.validate` checks the fit that it is given, and says what it could not check."""

import json

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from sklearn.datasets import load_digits

import zoo
from inference.columns.families import Poisson
from inference.columns.family import FAMILIES, Family
from inference.mixture.gaussian import GaussianLikelihood, Moments
from tests.test_docs import ROOT
from tools.mutants.jobs import JOBS
from tools.mutants.slips import SLIPS
from zoo.validation import validate as validation

pytestmark = pytest.mark.filterwarnings("ignore")


def failures(*arguments):
    table = zoo.validate(*arguments).table
    return set(table.index[~table["passed"]])


@pytest.fixture
def only_the_fit(monkeypatch):
    for name in ("_of_the_kernel", "_recovery"):
        monkeypatch.setattr(validation, name, lambda _: [])


def tilted(shares):
    moved = shares * np.linspace(0.8, 1.2, shares.shape[-1])
    return moved / moved.sum(axis=-1, keepdims=True)


@pytest.mark.usefixtures("only_the_fit")
@pytest.mark.parametrize(
    ("job", "name", "change", "check"),
    [
        ("gaussian", "means", lambda means: means * np.nan, "sound results"),
        ("gaussian", "weights", lambda weights: 2 * weights, "sound results"),
        ("gaussian", "means", lambda means: means + 0.01, "the fit's objective"),
        ("gaussian", "covariances", np.negative, "same predictions"),
        ("gaussian", "labels", np.zeros_like, "the fit's labels"),
        ("gaussian, weighted", "weights", tilted, "the fit's objective"),
        ("gaussian, float32", "means", lambda means: means + 0.2, "the fit's objective"),
        ("gaussian, minibatches", "means", lambda means: means + 1, "the fit's objective"),
        ("gaussian, variational, gaps", "means", lambda means: means + 0.01, "the fit's results"),
        ("gaussian, gibbs", "means", lambda means: means + 0.01, "means of the draws"),
        ("merging VVV", "means", lambda means: means + 0.01, "the fit's objective"),
        ("table", "parameters", lambda values: values[::-1], "the fit's objective"),
        ("student", "means", lambda means: means + 0.1, "the fit's objective"),
        ("lda", "components", tilted, "the fit's objective"),
        ("lda", "weights", lambda weights: np.eye(3)[0], "the fit's weights"),
        ("lda, cvb", "components", tilted, "the fit's counts"),
        ("lda, collapsed", "components", lambda topics: topics[::-1], "means of the draws"),
        ("ctm", "components", tilted, "the fit's objective"),
    ],
)
@pytest.mark.thorough
def test_a_spoilt_fit_fails(job, name, change, check):
    model, *data = JOBS[job]()
    assert not failures(model.set_params(random_state=0).fit(*data), *data)
    assert check in failures(model.with_results({name: change(model.fitted_results()[name])}), *data)


@pytest.mark.usefixtures("only_the_fit")
def test_a_fit_that_claims_to_have_converged_must_have(iris):
    model = zoo.GaussianMixture(3, max_iter=3, random_state=0).fit(iris.X)
    assert "the fit's convergence" in zoo.validate(model, iris.X).not_checked
    assert failures(model.with_results({"converged": True}), iris.X) == {"the fit has converged"}


@pytest.mark.usefixtures("only_the_fit")
def test_it_knows_its_training_data_in_any_order_and_says_when_it_is_given_other(iris, tmp_path):
    weights = np.arange(150) % 3
    zoo.GaussianMixture(2, random_state=0).fit(iris.X, None, weights).save(tmp_path / "model.zoo")
    model = zoo.load(tmp_path / "model.zoo")
    same = zoo.validate(model, iris.X[::-1], None, weights[::-1])
    assert (same.passed, same.not_checked, same.n_rows) == (True, {}, 100)
    for X, given in ((iris.X, None), (iris.X + 0.1, weights)):
        other = zoo.validate(model, X, sample_weight=given)
        assert other.passed
        assert "not checked: the fit's objective and convergence" in repr(other)


def test_a_route_that_nobody_declared_is_covered(monkeypatch):
    def with_a_shortcut(self, rows, responsibilities):
        found = plain(self, rows, responsibilities)
        return Moments(found.counts, found.means, found.scatter * (1.001 if len(rows) > 200 else 1))

    plain = GaussianLikelihood._centred
    monkeypatch.setattr(GaussianLikelihood, "_centred", with_a_shortcut)
    X = np.random.default_rng(0).normal(size=(250, 2)) + np.arange(250)[:, None] % 2 * 4
    assert failures(zoo.GaussianMixture(2), X) == {"same by its own routes"}


@pytest.mark.parametrize("method", ["variational", "gibbs"])
@pytest.mark.thorough
def test_rows_with_gaps_are_all_used_even_if_none_is_whole(method, iris):
    X = iris.X.mask(np.arange(600).reshape(150, 4) % 3 == 0)
    report = zoo.validate(zoo.GaussianMixture(2, method=method, random_state=0), X)
    assert (report.passed, report.n_sampled, "same with gaps" in report.table.index) == (True, 150, True)


@pytest.mark.parametrize("kind", [zoo.PoissonMixture, zoo.MultinomialMixture])
def test_a_better_optimum_nearby_is_no_fault(kind):
    assert zoo.validate(kind(3, random_state=0), load_digits().data[:200]).passed


def test_the_collapsed_methods_are_checked_on_the_users_data_and_settings(counts):
    def details(model, X):
        return zoo.validate(model.set_params(method="collapsed-variational"), X).table["detail"]

    first, second = (
        details(zoo.LDA(3), counts),
        details(zoo.LDA(40, alpha=50, learn_priors=True), counts[:, ::-1]),
    )
    assert "40 components" in second["exact conditionals"]
    assert set(second.index) - set(first.index) == {"same learning step", "same best prior"}


def test_python_numbers_in_a_users_program_are_no_fault(iris):
    class Kernel(zoo.Likelihood):
        def log_density(self, components, rows):
            return (
                dist.Normal(components["means"][:, None], rows.values.new_tensor(0.3))
                .log_prob(rows.values)
                .sum(2)
            )

        def summarise(self, rows, responsibilities):
            return {"counts": responsibilities.sum(1), "sums": responsibilities @ rows.values}

        def estimate(self, statistics):
            return {"means": statistics["sums"] / statistics["counts"][:, None]}

    class Balls(zoo.ProgramMixture):
        likelihood, flat_priors = Kernel(), ("means",)

        def program(self, x):
            weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
            means = pyro.sample("means", dist.Normal(x.new_zeros(self.n_components, 4), 9).to_event(2))
            with pyro.plate("rows", len(x)):
                z = pyro.sample("z", dist.Categorical(weights))
                pyro.sample("x", dist.Normal(means[z], torch.tensor(0.3)).to_event(1), obs=x)

    table = zoo.validate(Balls(3), iris.X).table
    assert table["passed"].all()
    assert table.loc["same objective, early", "error"] > 1e-6


def test_a_prior_that_the_program_takes_from_the_kernel_is_named(monkeypatch, counts):
    shared = type("Shared", (Poisson,), {"prior_distribution": Family.prior_distribution})
    monkeypatch.setitem(FAMILIES, "poisson", shared)
    report = zoo.validate(zoo.NaiveBayesMixture(2, families="poisson"), counts)
    assert "the prior of the family 'poisson'" in report.not_checked


def test_the_command_validates_a_saved_fit(run):
    run("fit gaussian-mixture iris -k 2 -o model.zoo")
    report = json.loads(run("validate model.zoo iris --json").out)
    assert (report["passed"], report["rows"], report["not_checked"]) == (True, 150, {})
    model = zoo.load("model.zoo")
    model.with_results({"means": model.means_ + 1}).save("model.zoo")
    assert "FAILED" in run("validate model.zoo iris", 1).out


def test_every_slip_still_has_its_place_in_the_source():
    assert not [slip for slip in SLIPS if (ROOT / slip.file).read_text().count(slip.right) != 1]
    assert {slip.job for slip in SLIPS} <= set(JOBS)


def test_a_fit_to_groups_of_rows_passes():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(30), 4)
    x = rng.normal(size=120)
    X = pd.DataFrame({"x": x, "y": np.where(groups % 2, 3 * x, -x) + rng.normal(size=120), "g": groups})
    assert (report := zoo.validate(zoo.RegressionMixture(2, response="y", groups="g"), X)).passed, report
