"""A mistake in a user's program, guide or kernel gets a message that names the site and the mend."""

import textwrap

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import special, stats

import zoo
from inference.columns.family import FAMILIES
from tests.models.test_columns import Geometric
from tests.own.test_mixtures import Balls, KnownScale

MIXTURE = """
def program(self, x):
    K = self.n_components
    weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(K)))
    means = pyro.sample("means", dist.Normal(x.new_zeros(K, x.shape[1]), 10).to_event(2))
    with pyro.plate("rows", len(x)):
        z = pyro.sample("z", dist.Categorical(weights))
        pyro.sample("x", dist.Normal(means[z], 1).to_event(1), obs=x)
"""
TOPICS = """
def program(self, x):
    K = self.n_components
    topics = pyro.sample("topics", dist.Dirichlet(x.new_ones(K, x.shape[1])).to_event(1))
    with pyro.plate("rows", len(x)):
        eta = pyro.sample("eta", dist.Normal(x.new_zeros(K), 1).to_event(1))
        scores = pyro.deterministic("scores", eta.softmax(-1))
        pyro.sample("x", zoo.Words(scores, topics, x.sum(-1)), obs=x)

def guide(self, x):
    with pyro.plate("rows", len(x)):
        loc = pyro.param("loc", x.new_zeros(len(x), self.n_components))
        pyro.sample("eta", dist.Normal(loc, 1).to_event(1))
"""
OBSERVED = '    pyro.sample("x", dist.Normal(means[z], 1).to_event(1), obs=x)'


def edited(base, source, *edits):
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in source
        source = source.replace(old, new, 1)
    exec(textwrap.dedent(source), {"pyro": pyro, "dist": dist, "torch": torch, "zoo": zoo}, body := {})
    return type("Theirs", (base,), body)(3, max_iter=1, tol=0)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (['"weights"', '"pi"'], 'must have a site "weights".*it has pi, means, z, x'),
        ([".to_event(1), obs", ", obs"], r"site 'x' has the wrong shape .* \.to_event\(1\)"),
        (
            ['with pyro.plate("rows", len(x))', "if True"],
            "site 'z' is outside the plate \"rows\"; put it under",
        ),
        (['"rows"', '"data"'], "site 'z' is outside the plate \"rows\"; put it under"),
        ([OBSERVED, OBSERVED.strip()], "site 'x' is outside the plate"),
        ([", obs=x", ""], 'observes nothing; give the site "x" the argument obs=x'),
        (["len(x))", "len(x), subsample_size=5)"], "must hold all of x.*batch_size"),
        (["K, x.shape[1]", "K, 7"], r"site 'x' has a value of shape \(37, 4\).*\(37, 7\)"),
        (
            ["K, x.shape[1]", "x.shape[1], K", "means[z]", "means.T[z]"],
            "site 'means' must have the components on its first",
        ),
        (["means[z]", "means[z] @ x"], r"failed after its site 'z': .* shapes so far are .*means \(3, 4\)"),
        (["means[z]", "means[0]"], "site 'x' does not depend on \"z\""),
        (
            ["means[z]", "means[z] + x.mean(0)"],
            "At the site 'x' a row's probability depends on the other rows",
        ),
        (
            ["Normal(means[z], 1)", "Beta(means[z].exp(), 1)"],
            "Row 0, 'sepal_length' = 5.1, is outside .* site 'x'",
        ),
        (
            ["Categorical(weights)", "Categorical(logits=x[:, :3])"],
            r'"z" must be drawn from dist.Categorical\(weights\)',
        ),
        (["x.new_ones(K)", "x.new_ones(2)"], '"weights" has shape .* self.n_components'),
        (
            ["means[z], 1", 'means[z], pyro.sample("u", dist.Gamma(x.new_ones(()), 1))[..., None]'],
            "site 'u' is drawn too",
        ),
        (
            ["    with", '    scale = pyro.param("scale", x.new_ones(()))\n    with'],
            "'scale' would not be fitted",
        ),
        (["    with", '    pyro.sample("on", dist.Bernoulli(0.5))\n    with'], "site 'on' is discrete"),
        (
            [OBSERVED, f'{OBSERVED}\n    pyro.sample("late", dist.Normal(0, 1))'],
            "'late' comes after the plate",
        ),
        (
            [OBSERVED, f'    with pyro.plate("columns", 4):\n        {OBSERVED}'],
            "'columns' lies inside the plate",
        ),
        (['"means"', '"labels"'], "site 'labels' has the name of a result"),
        (["def program", 'flat_priors = ["mean"]\ndef program'], "flat_priors names 'mean'"),
        (
            ["def program", 'def guide(self, x): pyro.sample("mean", dist.Normal(0, 1))\ndef program'],
            "guide has a site 'mean'",
        ),
    ],
)
def test_in_a_mixture(iris, edits, message):
    with pytest.raises(ValueError, match=message):
        edited(zoo.ProgramMixture, MIXTURE, *edits).fit(iris.X)


@pytest.mark.parametrize(
    ("edits", "reason"),
    [
        (["obs=x", "obs=x.log()"], "the site 'x' does not observe columns of x as they are"),
        (["means[z], 1", "means[z] + x.roll(1, 1), 1"], "the program uses the columns that it observes"),
        (
            ["Normal(means[z], 1).to_event(1)", "MultivariateStudentT(3, means[z], torch.eye(4).double())"],
            "not independent",
        ),
        (
            ["def program", "def prepare(self, x): return x / x.sum(1, True)\ndef program"],
            "`prepare` does not leave it",
        ),
    ],
)
def test_gaps_that_cannot_be_integrated_out(iris, edits, reason):
    with pytest.raises(ValueError, match=rf"cannot be missing \(NaN\), since .*{reason}.*row 0"):
        edited(zoo.ProgramMixture, MIXTURE, *edits).fit(iris.X.mask(iris.X == 5.1))


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (
            ["    with", '    pyro.sample("scale", dist.Gamma(x.new_ones(()), 1))\n    with'],
            "depends on the site 'scale'",
        ),
        (["x.shape[1]", "3", "obs=x", "obs=x[:, :3]"], "neither observes nor uses the column 'petal_width'"),
    ],
)
def test_what_has_no_effect_gets_a_warning(iris, edits, message):
    with pytest.warns(UserWarning, match=message):
        edited(zoo.ProgramMixture, MIXTURE, *edits).set_params(init="kmeans").fit(iris.X)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (
            ['pyro.deterministic("scores", eta.softmax(-1))', "eta.softmax(-1)"],
            'a site "scores".*pyro.deterministic',
        ),
        (
            ["scores = pyro.det", "scores = eta.softmax(-1); pyro.det"],
            "use the value that pyro.deterministic returns",
        ),
        (["eta.softmax(-1)", "eta"], '"scores" must be rows x components.* not negative'),
        (["eta.softmax(-1)", "eta.exp()"], "zoo.Words must sum to one"),
        (["1).to_event(1))\n        scores", "1))\n        scores"], "site 'eta' has the wrong shape"),
        (
            ["        scores =", '        pyro.sample("z", dist.Bernoulli(0.5))\n        scores ='],
            "site 'z' is discrete",
        ),
        (
            ["zoo.Words(scores, topics, x.sum(-1))", "dist.Bernoulli(scores @ topics).to_event(1)"],
            "Row 0, .* outside",
        ),
        (
            ['"eta", dist.Normal(loc', '"theta", dist.Normal(loc'],
            "guide has a site 'theta', but it may only have topics, eta",
        ),
        (
            ["len(x), self.n_components", "len(x), 2"],
            r"'eta' has shape \(39, 2\) in the guide, but \(39, 3\)",
        ),
        (
            ['with pyro.plate("rows", len(x)):\n        loc', "if True:\n        loc"],
            "'eta' lies in other plates in the guide",
        ),
        (
            ["        loc =", '        pyro.module("net", torch.nn.Linear(2, 2))\n        loc ='],
            r"zoo.network\(name, make\)",
        ),
        (['pyro.sample("eta", dist.Normal(loc, 1).to_event(1))', "pass"], "guide draws nothing"),
        (
            ["Normal(loc,", "Normal(torch.nn.Linear(3, 3).double()(loc),"],
            "guide's site 'eta' depends on weights",
        ),
        (
            ["eta.softmax", "torch.nn.Linear(3, 3).double()(eta).softmax"],
            "program's site 'x' depends on weights",
        ),
        (
            ["Normal(loc,", 'Normal(zoo.network("net", torch.nn.Linear(3, 3))(loc),'],
            "takes a function that builds",
        ),
    ],
)
def test_in_a_topic_model(counts, edits, message):
    with pytest.raises(ValueError, match=message):
        edited(zoo.ProgramTopicModel, TOPICS, *edits).fit(counts)


@pytest.mark.parametrize(
    ("method", "slip", "message"),
    [
        ("estimate", lambda found: {"mean": found["means"]}, "no value for the site 'means'; it has mean"),
        (
            "estimate",
            lambda found: {"means": found["means"].T},
            r"shape \(4, 2\) for the site 'means', which is \(2, 4\)",
        ),
        (
            "log_density",
            lambda found: found.T,
            r"log_density has shape \((\d+), 2\); components x rows is \(2, \1\)",
        ),
    ],
)
def test_in_a_kernel(iris, monkeypatch, method, slip, message):
    right = getattr(KnownScale, method)
    monkeypatch.setattr(KnownScale, method, lambda *arguments: slip(right(*arguments)))
    with pytest.raises(ValueError, match=message):
        Balls(2).fit(iris.X)


@pytest.mark.thorough
def test_a_familys_posterior_that_lacks_its_event():
    class Waiting(Geometric):
        def posterior(self, sums):
            return dist.Beta(sums[..., :1] + 1, sums[..., 1:] + 1)

    X = np.random.default_rng(0).geometric(np.repeat([[0.7], [0.1]], 40, axis=0), (80, 3)) - 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(FAMILIES, "waiting", Waiting)
        patch.setattr(Waiting, "name", "waiting", raising=False)
        model = zoo.NaiveBayesMixture(2, families="waiting", method="variational")
        assert zoo.validate(model, X).passed
        patch.setattr(Waiting, "posterior", lambda _, sums: dist.Beta(sums[..., 0] + 1, sums[..., 1] + 1))
        with pytest.raises(ValueError, match=r"posterior of the family 'waiting' .* \.to_event\(1\)"):
            model.fit(X)


def test_a_likelihood_that_reads_an_extreme_of_the_rows_is_refused_in_any_order(iris):
    model = edited(zoo.ProgramMixture, MIXTURE, "means[z], 1", "means[z], x.max()")
    for X in (iris.X, iris.X.sort_values("sepal_length", ascending=False)):
        with pytest.raises(ValueError, match="depends on the other rows"):
            model.fit(X)


PENALTY = '    pyro.factor("penalty", -means.square().sum())\n'
EARLY = '    rows = pyro.plate("rows", len(x))\n    weights ='


@pytest.mark.parametrize(
    ("edits", "same"),
    [
        (['pyro.plate("rows", len(x))', "rows", "    weights =", EARLY], []),
        ([f"{OBSERVED}\n", f"{OBSERVED}\n{PENALTY}"], ["    with", f"{PENALTY}    with"]),
        (
            ["dist.Normal(x.new_zeros(K, x.shape[1]), 10)", "dist.Uniform(x.new_zeros(K, 4), x.max())"],
            ["dist.Normal(x.new_zeros(K, x.shape[1]), 10)", "dist.Uniform(x.new_zeros(K, 4), 7.9)"],
        ),
    ],
    ids=["a plate that is made early", "a factor after the plate", "a prior up to the largest value"],
)
@pytest.mark.thorough
def test_what_is_no_mistake_gives_the_same_fit(iris, edits, same):
    settings = {"method": "em", "init": "kmeans", "max_iter": 50, "random_state": 0}
    first, second = (
        edited(zoo.ProgramMixture, MIXTURE, *each).set_params(**settings) for each in (edits, same)
    )
    assert first.fit(iris.X).objective_ == pytest.approx(second.fit(iris.X).objective_, rel=1e-6)


def test_the_weights_may_serve_the_likelihood_too(iris):
    model = edited(zoo.ProgramMixture, MIXTURE, "means[z], 1", "means[z], weights[z][..., None]").fit(iris.X)
    cells = stats.norm(model.means_[:, None], model.weights_[:, None, None]).logpdf(iris.X).sum(axis=2)
    assert model.score_samples(iris.X) == pytest.approx(special.logsumexp(cells, 0, model.weights_[:, None]))
