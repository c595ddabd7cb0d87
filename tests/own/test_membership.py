"""Programs with continuous latent variables in each row."""

from functools import cache

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from numpy.testing import assert_allclose
from pyro.infer import Trace_ELBO
from scipy import special, stats
from torch import nn

import zoo
from tests.test_checkpoints import press_ctrl_c
from tests.test_docs import ROOT, blocks
from zoo import testing
from zoo.basics.numbers import generator_for

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


class Plain(zoo.ProgramTopicModel):
    """LDA, with Pyro's own multinomial."""

    def program(self, x):
        prior = dist.Dirichlet(x.new_full((self.n_components, x.shape[1]), 1.1))
        topics = pyro.sample("topics", prior.to_event(1))
        with pyro.plate("rows", len(x)):
            scores = pyro.sample("scores", dist.Dirichlet(x.new_full((self.n_components,), 0.5)))
            pyro.sample("x", self.words(scores, topics, x), obs=x)

    def words(self, scores, topics, x):
        return dist.Multinomial(probs=scores @ topics)


class Sparse(Plain):
    def words(self, scores, topics, x):
        return zoo.Words(scores, topics, x.sum(-1))


class ByRow(Sparse):
    """Its guide has parameters for each row, and a posterior for the topics."""

    def guide(self, x):
        positive, start = dist.constraints.positive, 200 * zoo.starting_value("topics") + 1
        pyro.sample("topics", dist.Dirichlet(pyro.param("words", start, constraint=positive)).to_event(1))
        with pyro.plate("rows", len(x)):
            counts = pyro.param("counts", x.new_ones(len(x), self.n_components), constraint=positive)
            pyro.sample("scores", dist.Dirichlet(counts))


class Amounts(zoo.ProgramTopicModel):
    """Poisson counts, and topics that are a `pyro.param`."""

    def program(self, x):
        start = x.new_ones(self.n_components, x.shape[1]) / x.shape[1]
        topics = pyro.param("topics", start, constraint=dist.constraints.simplex)
        with pyro.plate("rows", len(x)):
            scores = pyro.sample(
                "scores", dist.Gamma(x.new_full((self.n_components,), 0.5), 0.025).to_event(1)
            )
            pyro.sample("x", dist.Poisson(scores @ topics).to_event(1), obs=x)


class Networks(zoo.ProgramTopicModel):
    """A decoder in the program, and an encoder with dropout and running means."""

    def program(self, x):
        decoder = zoo.network("decoder", lambda: nn.Linear(self.n_components, x.shape[1]))
        topics = decoder(3 * x.new_ones(self.n_components).diag()).softmax(-1)
        with pyro.plate("rows", len(x)):
            eta = pyro.sample("eta", dist.Normal(x.new_zeros(self.n_components), 2).to_event(1))
            scores = pyro.deterministic("scores", eta.softmax(-1))
            pyro.sample("x", zoo.Words(scores, topics, x.sum(-1)), obs=x)

    def guide(self, x):
        size = 2 * self.n_components
        layers = (
            nn.Linear(x.shape[1], 30),
            nn.BatchNorm1d(30),
            nn.Softplus(),
            nn.Dropout(0.05),
            nn.Linear(30, size),
        )
        with pyro.plate("rows", len(x)):
            loc, log_scale = zoo.network("encoder", lambda: nn.Sequential(*layers))(x.log1p()).chunk(2, -1)
            pyro.sample("eta", dist.Normal(loc, log_scale.exp()).to_event(1))


@pytest.mark.usefixtures("sandbox")
@pytest.mark.parametrize("model", [Plain, Sparse, ByRow, Amounts, Networks])
@pytest.mark.thorough
def test_it_predicts_held_out_words_about_as_well_as_lda_and_is_saved_whole(model, counts):
    train, test = counts[:60], counts[60:]
    lda, one = (zoo.perplexity(zoo.LDA(k, alpha=0.5, random_state=0).fit(train), test) for k in (3, 1))
    fit = zoo.register(model)(3, batch_size=30, random_state=0).fit(train)
    assert zoo.perplexity(fit, test) < lda + (one - lda) / 10
    assert {frozenset(words) for words in fit.top_words(2).to_numpy()} == {
        frozenset([f"x{first}", f"x{first + 1}"]) for first in (0, 4, 8)
    }
    fit.save("fit.zoo")
    assert_allclose(zoo.load("fit.zoo").transform(test), fit.transform(test))
    assert fit.sample(4, random_state=0)[0].shape == (4, 15)
    with pyro.get_param_store().scope():
        elbos = [-Trace_ELBO().loss(fit.pyro_model(train), guide) for guide in [fit.pyro_guide(train)] * 20]
    assert np.mean(elbos) == pytest.approx(fit.objective_, rel=0.02)


def test_the_sparse_form_is_the_same_fit(counts):
    plain, sparse = (model(3, max_iter=2, tol=0, random_state=0).fit(counts) for model in (Plain, Sparse))
    assert (plain.layout_["factored"], sparse.layout_["factored"]) == (False, True)
    assert plain.objective_ == pytest.approx(sparse.objective_, rel=1e-4)
    sparse.topics_ = plain.topics_
    assert_allclose(sparse.score_samples(counts), plain.score_samples(counts), rtol=1e-6)
    assert zoo.perplexity(sparse, counts) == pytest.approx(zoo.perplexity(plain, counts))


class Factors(zoo.ProgramMembership):
    """Its scores are shifted normals, so that a row's posterior and probability can be written down."""

    def program(self, x):
        prior = dist.Normal(x.new_zeros(self.n_components, x.shape[1]), x.std(0))
        loadings = pyro.sample("loadings", prior.to_event(2))
        with pyro.plate("rows", len(x)):
            normals = pyro.sample("normals", dist.Normal(x.new_zeros(self.n_components), 1).to_event(1))
            scores = pyro.deterministic("scores", normals + 10)
            pyro.sample("x", dist.Normal((scores - 10) @ loadings, 0.5).to_event(1), obs=x)


@pytest.mark.thorough
def test_a_table_with_gaps_gets_the_exact_posterior():
    rng, loadings = np.random.default_rng(0), np.array([1.0, -2.0, 0.5, 1.5])
    X = rng.normal(size=(200, 1)) * loadings + rng.normal(0, 0.5, (200, 4))
    X[rng.random(X.shape) < 0.15] = np.nan
    model = Factors(1, random_state=0).fit(X)
    (found,), seen = model.loadings_, ~np.isnan(X)
    assert_allclose(abs(found), abs(loadings), rtol=0.15)
    means = np.nan_to_num(X) @ found / (seen @ found**2 + 0.25)
    assert_allclose(model.transform(X)[:, 0] - 10, means, atol=0.03)
    covariance = np.outer(found, found) + 0.25 * np.eye(4)
    exact = [
        stats.multivariate_normal(cov=covariance[own][:, own]).logpdf(x[own])
        for x, own in zip(X, seen, strict=True)
    ]
    assert_allclose(model.score_samples(X), exact, atol=0.1)
    assert_allclose(model.transform(X[[7, 3]]), model.transform(X)[[7, 3]])
    hidden = np.zeros_like(seen)
    hidden[seen] = torch.rand(seen.sum(), generator=generator_for(0), dtype=torch.float64) >= 0.5
    variances = 0.25 / ((seen & ~hidden) @ found**2 + 0.25)[:, None]
    centres = 4 * variances * (np.where(seen & ~hidden, X, 0) @ found)[:, None]
    exact = stats.norm(centres * found, np.sqrt(variances * found**2 + 0.25)).logpdf(X)[hidden].mean()
    assert -np.log(zoo.perplexity(model, X)) == pytest.approx(exact, abs=0.05)
    table = zoo.compare([Factors(1, max_iter=5), zoo.MMNB(1)], X).table
    assert table["held_out"].iloc[0] > table["held_out"].iloc[1]
    with pytest.raises(ValueError, match="only a lower bound"):
        zoo.log_likelihood(model, X)


@cache
def manual():
    """The kernel for LDA that the manual shows, and its estimator."""
    first, second = blocks(ROOT / "docs" / "kernels.md", "python")[:2]
    exec(first.partition("@dataclass")[0] + second.partition("texts =")[0], names := {"__name__": __name__})
    return names["Dirichlets"], names["SmallLDA"]


def test_a_users_kernel_is_the_shipped_ldas(counts):
    ours = manual()[1](3, init="kmeans", tol=1e-8, random_state=0).fit(counts)
    lda = zoo.LDA(3, alpha=0.5, gamma=0.1, init="kmeans", tol=1e-8, random_state=0).fit(counts)
    assert_allclose(ours.components_, lda.components_, atol=1e-3)
    concentrations = ours.transform(counts) * (counts.sum(axis=1, keepdims=True) + 1.5)
    means = np.exp(special.digamma(concentrations))
    assert_allclose(
        concentrations, 0.5 + means * (counts / (means @ ours.topics_) @ ours.topics_.T), atol=1e-4
    )


@pytest.mark.parametrize(
    ("method", "slip", "check"),
    [
        ("bounds", lambda bounds: bounds - 0.01, "same objective, early"),
        ("bounds", lambda bounds: bounds + 1, "a lower bound, at the end"),
        ("summarise", lambda sums: sums**0.9, "same optimum"),
        (
            "infer",
            lambda found: {"scores": dist.Dirichlet(found["scores"].concentration + 0.2)},
            "same optimum",
        ),
        ("summarise", lambda sums: sums**0.3, "recovery of the distribution"),
    ],
)
@pytest.mark.thorough
def test_each_check_of_a_kernel_can_fail(counts, monkeypatch, method, slip, check):
    kernel, model = manual()
    right = getattr(kernel, method)
    monkeypatch.setattr(kernel, method, lambda *arguments: slip(right(*arguments)))
    assert not zoo.validate(model(3), counts[:40]).table.loc[check, "passed"]


@pytest.mark.usefixtures("sandbox")
@pytest.mark.parametrize(
    ("check", "estimator"),
    [case for case in testing.cases(Networks) if case[1].method != "nuts"],
    ids=testing.label,
)
@pytest.mark.thorough
def test_the_shared_tests_need_no_example(check, estimator):
    zoo.register(Networks)
    check(estimator.set_params(n_components=3))


def test_a_fit_with_networks_goes_on_from_its_checkpoint(counts, tmp_path, monkeypatch):
    model = Networks(3, max_iter=3, tol=0, random_state=0)
    whole = model.fit(counts).transform(counts)
    press_ctrl_c(monkeypatch, 2)
    with pytest.raises(zoo.FitInterrupted):
        model.fit(counts, checkpoint=tmp_path / "fit.ckpt")
    assert_allclose(model.fit(counts, checkpoint=tmp_path / "fit.ckpt").transform(counts), whole)


def test_a_guide_for_the_scores_need_not_know_its_mean(counts):
    class Logs(Amounts):
        def guide(self, x):
            with pyro.plate("rows", len(x)):
                normal = dist.Normal(pyro.param("loc", x.new_ones(len(x), self.n_components)), 0.1)
                logs = dist.TransformedDistribution(normal, dist.transforms.ExpTransform())
                pyro.sample("scores", logs.to_event(1))

    scores = Logs(3, max_iter=1, tol=0, random_state=0).fit(counts).transform(counts)
    assert np.corrcoef(scores.sum(axis=1), counts.sum(axis=1))[0, 1] > 0.95
