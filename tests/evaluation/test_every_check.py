"""Every check that `zoo.validate` can report is shown to fail. The faults are in evidence.py."""

import ast
import math
import re
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import zoo
import zoo.validation
from tests.evaluation.evidence import EVIDENCE, fitted, lines_of
from zoo.evaluation.alignment import recovery
from zoo.validation.check import Check, largest
from zoo.validation.examples import planted, with_a_covariate

pytestmark = pytest.mark.filterwarnings("ignore")

# The functions that make a check, and take its name as their first argument.
MAKERS = {"Check", "within_noise", "same_distribution", "choices_follow", "check", "_of_the_fit"}


def calls_in(node):
    """Yield the calls under this node, but for those in a maker, which passes on its caller's name."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Call):
            yield child
        if not (isinstance(child, ast.FunctionDef) and child.name in MAKERS):
            yield from calls_in(child)


def names_in(source):
    """Yield a regular expression for the name at each place where this source makes a check."""
    for call in calls_in(ast.parse(source)):
        given = [keyword.value for keyword in call.keywords if keyword.arg == "check"]
        if getattr(call.func, "id", getattr(call.func, "attr", None)) in MAKERS:
            given += call.args[:1]
        for name in given:
            assert isinstance(name, ast.Constant | ast.JoinedStr), f"line {name.lineno}: add it to MAKERS"
            parts = name.values if isinstance(name, ast.JoinedStr) else [name]
            yield "".join(re.escape(part.value) if isinstance(part, ast.Constant) else ".+" for part in parts)


def lacking_evidence(module, source):
    """Return the names that are made in more places than they have faults."""
    shown = [row.check for row in EVIDENCE.get(module, [])]
    places = Counter(names_in(source))
    return [name for name in places if sum(bool(re.fullmatch(name, each)) for each in shown) < places[name]]


@pytest.mark.parametrize(
    "path", sorted(Path(zoo.validation.__file__).parent.glob("*.py")), ids=lambda p: p.stem
)
def test_every_check_has_a_fault(path):
    source = path.read_text()
    assert not lacking_evidence(path.stem, source)
    names = list(names_in(source))
    for row in EVIDENCE.get(path.stem, []):
        assert any(re.fullmatch(name, row.check) for name in names), f"{row.check!r} is not made here"


def test_a_new_check_without_a_fault_is_found():
    old = 'Check("same with gaps", 0, 0, "")\n'
    assert not lacking_evidence("gaps", old)
    assert lacking_evidence("gaps", old + 'within_noise("new", a, b, 1, "")') == ["new"]
    assert lacking_evidence("gaps", old + old)
    with pytest.raises(AssertionError, match="MAKERS"):
        lacking_evidence("gaps", 'def helper(name):\n    return Check(name, 0, 0, "")')


@cache
def failures_without_a_fault(checks, job):
    fit, *data = fitted(job)
    return [line for line in lines_of(checks, fit, data) if not line.passed]


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, id=f"{module}: {row.check}: {row.job}", marks=[pytest.mark.thorough] * row.slow)
        for module, rows in EVIDENCE.items()
        for row in rows
    ],
)
def test_the_check_fails_with_its_fault_and_not_without(row, monkeypatch):
    assert not failures_without_a_fault(row.checks, row.job)
    fit, *data = fitted(row.job)
    lines = lines_of(row.checks, row.fault(monkeypatch, fit.with_results({})), data)
    line = next(line for line in lines if line.check == row.check)
    lines.close()
    assert not line.passed, line


@pytest.mark.parametrize("kind", zoo.registered().values())
def test_every_limit_on_recovery_can_be_exceeded(kind):
    """The wrong fit has a quarter of every parameter, and all the weight on one component."""
    example = planted(kind())
    example = with_a_covariate(example) if kind is zoo.GaussianMixture else example
    truth, results = example.truth, example.truth.fitted_results()
    names = truth.model_.results(truth.fitted_parameters()).keys() - {"clusters"}
    wrong = {name: results[name] / 4 for name in names & results.keys()}
    wrong["weights"] = np.eye(len(truth.weights_))[0]
    errors = recovery(truth.with_results(wrong), truth)["largest"]
    assert all(errors[name] > limit for name, limit in example.limits.items()), (errors, example.limits)


@pytest.mark.parametrize(
    ("error", "limit"), [(math.inf, math.inf), (0, math.nan), (largest([0, math.nan]), 1)]
)
def test_a_number_that_is_not_finite_never_passes(error, limit):
    assert not Check("any", error, limit, "").passed
