"""Models from outside the package. Those of the manual are installed as another package would be."""

import ast
import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import zoo
from tests.own.test_mixtures import Round
from tests.test_docs import ROOT, blocks
from tests.test_tutorials import cells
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
    return "\n".join(
        text for marker, text in cells(ROOT / "tutorials" / "09_your_own_model.py") if tag in marker
    )


def test_the_tutorials_model_is_as_short_as_promised():
    model, kernel = (
        [line for line in tagged(tag).splitlines() if line.strip()] for tag in ("model", "kernel")
    )
    program = sum("pyro.sample" in line or "pyro.plate" in line or "def program" in line for line in model)
    assert len(model) - program <= 30
    assert len(kernel) <= 50


def from_the_manual(name):
    (block,) = (each for each in blocks(ROOT / "docs" / "extending.md", "python") if f"class {name}(" in each)
    return block


def install(folder, entry_points, **modules):
    for name, source in modules.items():
        (folder / f"{name}.py").write_text(source)
    (about := folder / "theirs-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("\n".join(["[mixture_zoo.models]", *entry_points]))


def run_commands(folder, expected):
    """Each must succeed, and print the given part."""
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(Path(zoo.__file__).parents[1])])}
    done = subprocess.run(
        [sys.executable, "-c", COMMANDS, *expected], cwd=folder, env=env, capture_output=True, text=True
    )
    assert not done.returncode, done.stderr
    for part, (status, out) in zip(expected.values(), map(json.loads, done.stdout.splitlines()), strict=True):
        assert (status, part in out) == (0, True), (out, done.stderr)
    return done


@pytest.mark.thorough
def test_a_package_adds_a_zero_inflated_mixture_with_gaps(tmp_path):
    source = from_the_manual("ZeroInflatedPoisson")
    assert len(source.splitlines()) < 36
    install(tmp_path, ["a = zeros"], zeros=source)
    rng = np.random.default_rng(0)
    X = rng.poisson(np.repeat([[2, 8, 3], [9, 2, 6]], 150, axis=0)) * (rng.random((300, 3)) > 0.3)
    np.save(tmp_path / "x.npy", np.where(rng.random(X.shape) < 0.15, np.nan, X))
    expected = {
        "fit zero-inflated-poisson x.npy -k 2 -o m.zoo": "ZeroInflatedPoisson, 2 components, by em",
        "predict m.zoo x.npy": "row,component,p_0,p_1",
        "compare zero-inflated-poisson,poisson-mixture x.npy -k 2 --json": "held_out",
    }
    table = json.loads(json.loads(run_commands(tmp_path, expected).stdout.splitlines()[-1])[1])["table"]
    scores = {row["model"]: row["held_out"] for row in table}
    assert scores["zero-inflated-poisson"] > scores["poisson-mixture"] + 0.2


@pytest.mark.thorough
def test_a_package_adds_prod_lda_with_its_own_guide(tmp_path, counts):
    source = from_the_manual("ProdLDA")
    assert len(source.splitlines()) < 36
    install(tmp_path, ["a = experts:ProdLDA"], experts=source)
    np.save(tmp_path / "x.npy", counts)
    expected = {
        "fit prod-lda x.npy -k 3 -s max_iter=2 -o m.zoo": "telling words",
        "predict m.zoo x.npy": "row,component,p_0,p_1,p_2",
        "report m.zoo x.npy": "",
        "select prod-lda x.npy -k 1,3 -s max_iter=2": "n_components=3 (2 tried)",
        "compare prod-lda,lda x.npy -k 3 --json": "held_out",
    }
    table = json.loads(json.loads(run_commands(tmp_path, expected).stdout.splitlines()[-1])[1])["table"]
    first, second = (row["perplexity"] for row in table)
    assert first == pytest.approx(second, rel=0.05)


@pytest.mark.thorough
def test_an_entry_point_brings_a_model_to_the_command(tmp_path):
    install(
        tmp_path,
        ["a = absent:Model", "b = spheres:Directions"],
        spheres=f"{tagged('model')}\n{tagged('kernel')}\n",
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
    assert "The models of absent:Model could not be loaded" in run_commands(tmp_path, expected).stderr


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


@pytest.mark.usefixtures("sandbox")
def test_a_users_file_from_before_its_name_was_shipped_opens_as_the_users_model(iris, monkeypatch):
    @zoo.register
    class StudentTMixture(Round):
        """Not the shipped one."""

    with monkeypatch.context() as older:
        older.setattr(zoo, "__version__", "0.1.0")
        older.delitem(registry._SHIPPED, "student-t-mixture")
        StudentTMixture(2, max_iter=1, tol=0).fit(iris.X).save("old.zoo")
    assert type(zoo.load("old.zoo")) is StudentTMixture


@pytest.mark.parametrize("model", [zoo.StudentTMixture, zoo.RegressionMixture, zoo.CorrelatedTopicModel])
def test_three_shipped_models_need_only_public_names(model):
    tree = ast.parse(Path(inspect.getsourcefile(model)).read_text())
    own = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)} - set(
        dir(model.__base__)
    )
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert node.module.partition(".")[0] not in ("zoo", "guides", "inference")
        if isinstance(node, ast.Import):
            assert not any(each.name.startswith(("zoo.", "guides", "inference")) for each in node.names)
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") or node.attr.endswith("__") or node.attr in own
            assert ast.unparse(node.value) != "zoo" or node.attr in zoo.__all__
