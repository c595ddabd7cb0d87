"""A model from outside the package. The one of the last tutorial is installed as another package would be."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from numpy.testing import assert_allclose
from pyro.infer import TraceEnum_ELBO

import zoo
from tests.test_tutorials import SOURCES, cells
from zoo.estimators import registry

COMMANDS = """
import contextlib, io, json, sys
from zoo.cli import main
for line in sys.argv[1:]:
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main(line.split())
    print(json.dumps([status, out.getvalue()]))
"""


def tagged(tag):
    return "\n".join(text for marker, text in cells(SOURCES[-1]) if tag in marker)


def test_the_tutorials_model_is_as_short_as_promised():
    model, kernel = (
        [line for line in tagged(tag).splitlines() if line.strip()] for tag in ("model", "kernel")
    )
    program = sum("pyro.sample" in line or "pyro.plate" in line or "def program" in line for line in model)
    assert len(model) - program <= 30
    assert len(kernel) <= 50


def test_an_entry_point_brings_a_model_to_the_command(tmp_path):
    (tmp_path / "spheres.py").write_text(f"{tagged('model')}\n{tagged('kernel')}\n")
    (about := tmp_path / "spheres-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: spheres\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(
        "[mixture_zoo.models]\na = absent:Model\nb = spheres:Directions\n"
    )
    np.save(
        tmp_path / "x.npy", np.random.default_rng(0).normal(size=(80, 3)) + 9 * np.eye(3)[np.arange(80) % 2]
    )
    expected = {
        "list": "directions\n    A mixture of von Mises-Fisher",
        "fit directions x.npy -k 2 -s max_iter=2 -o m.zoo": "Directions, 2 components, by svi",
        "predict m.zoo x.npy": "row,component,p_0,p_1",
        "select directions x.npy -k 1,2 -s max_iter=2": "n_components=2 (2 tried)",
        "compare directions,fast-directions x.npy -k 2 -s max_iter=2": "fast-directions",
        "report m.zoo x.npy": "",
    }
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(Path(zoo.__file__).parents[1])])}
    done = subprocess.run(
        [sys.executable, "-c", COMMANDS, *expected], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    for part, (status, out) in zip(expected.values(), map(json.loads, done.stdout.splitlines()), strict=True):
        assert (status, part in out) == (0, True), done.stderr
    assert "The models of absent:Model could not be loaded" in done.stderr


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


def test_what_a_model_lacks_is_named(iris):
    class Nameless(Round):
        def program(self, x):
            pyro.sample("x", dist.Normal(0, 1), obs=x)

    class Positive(Round):
        def program(self, x):
            weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
            with pyro.plate("rows", len(x)):
                pyro.sample("z", dist.Categorical(weights))
                pyro.sample("x", dist.Exponential(x.new_ones(4)).to_event(1), obs=x)

    with pytest.raises(ValueError, match='must have a site "weights"'):
        Nameless(2).fit(iris.X)
    with pytest.raises(ValueError, match=r"Row 0, .* outside the model's support"):
        Positive(2).fit(-iris.X)
    with pytest.raises(ValueError, match="no kernel to check"):
        zoo.validate(Round(2), iris.X)


@pytest.mark.usefixtures("sandbox")
def test_a_users_name_wins_over_a_shipped_one(iris, run):
    shipped = zoo.GaussianMixture(2, random_state=0).fit(iris.X)
    shipped.save("before.zoo")

    @zoo.register
    class GaussianMixture(Round):
        """Round ones."""

    assert zoo.registered()["gaussian-mixture"] is GaussianMixture
    assert "Round ones" in run("show gaussian-mixture").out
    GaussianMixture(2, max_iter=1, tol=0).fit(iris.X).save("own.zoo")
    shipped.save("after.zoo")
    kinds = [type(zoo.load(f"{name}.zoo")) for name in ("before", "own", "after")]
    assert kinds == [zoo.GaussianMixture, GaussianMixture, zoo.GaussianMixture]
    registry._USERS.clear()
    with pytest.raises(ValueError, match="a user's own gaussian-mixture; import the module"):
        zoo.load("own.zoo")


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
