from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import zoo
from inference.hierarchy.conjugate import Prior
from inference.hierarchy.items import Items
from inference.hierarchy.memberships import Memberships
from inference.hierarchy.refinement import Refinement
from inference.mixture.covariance import FAMILIES
from tests.test_checkpoints import assert_same_fit, press_ctrl_c

CODES = ["EII", "VII", "EEE", "VVI", "VVV"]
SMALL = {"covariance_type": "diag", "fraction_size": 150, "reduction": 0.3, "random_state": 0}


def small_groups(n_groups=40, size=15, n_columns=30, apart=1.2):
    rng, groups = np.random.default_rng(0), np.arange(n_groups).repeat(size)
    return rng.normal(rng.normal(0, apart, (n_groups, n_columns))[groups]), groups


def four_groups():
    groups = np.arange(400) // 100
    return np.random.default_rng(0).normal(8 * np.eye(4, 3)[groups]), groups


def test_small_groups_that_the_bic_merges_are_found():
    X, groups = small_groups()
    plain, refined = (zoo.Refractionation(refine=r, **SMALL).fit(X) for r in (False, True))
    assert plain.n_components_ < 20
    assert refined.n_components_ == pytest.approx(40, abs=4)
    assert zoo.fowlkes_mallows(groups, refined.labels_) > 0.9
    assert refined.n_components_ == refined.refinement_["clusters"][refined.refinement_["score"].idxmax()]
    assert_array_equal(plain.pass_labels_, refined.pass_labels_)
    assert plain.bic_.equals(refined.bic_)
    assert not hasattr(plain, "refinement_")
    assert not hasattr(refined.mixture_, "refinement_")


@pytest.mark.parametrize("n_components", [1, 25, 40, 70])
def test_a_given_number_of_clusters_is_kept(n_components):
    X, _ = small_groups()
    assert len(zoo.Refractionation(n_components, **SMALL).fit(X).weights_) == n_components


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("n_columns", [2, 25])
def test_rounds_split_joined_groups_and_join_split_ones(code, n_columns):
    X, groups = small_groups(6, 100, n_columns, apart=60 / n_columns)
    refinement = Refinement.of(Items(np.ones(600), X), FAMILIES[code], np.full(n_columns, 1e-9), 1, 100)
    found, rng = (
        refinement.start(np.where(groups < 4, groups // 2, 2 * groups + np.arange(600) % 2)),
        np.random.default_rng(0),
    )
    for _ in range(3):
        found = refinement.round(found.memberships, rng)
    assert zoo.fowlkes_mallows(groups, found.memberships.labels()) > 0.99


@pytest.mark.parametrize("code", CODES)
def test_a_merge_gains_what_the_score_does(code):
    rng = np.random.default_rng(0)
    rows = Items(rng.uniform(0.5, 2, 60), rng.normal(size=(60, 3)))
    refinement = Refinement.of(rows, FAMILIES[code], np.full(3, 0.01), 1, 5)
    memberships = Memberships.of(rng.random((60, 5)).argsort()[:, :3], rng.dirichlet(np.ones(3), 60))
    prior = refinement.prior(memberships)
    pairs, gains = refinement.merge_gains(memberships, refinement.pool(memberships), prior)
    owners = (
        np.unique(np.where(np.arange(5) == b, a, np.arange(5)), return_inverse=True)[1] for a, b in pairs
    )
    scores = np.array([refinement.score(memberships.merged(owner), prior) for owner in owners])
    assert len(pairs) == 10
    assert_allclose(gains, scores - refinement.score(memberships, prior), atol=1e-6)


@pytest.mark.parametrize("code", ["VII", "VVI", "VVV"])
def test_a_blurred_row_is_a_cloud_of_rows(code):
    X, family, blur = four_groups()[0][::20], FAMILIES[code], np.array([0.1, 0.5, 2])
    steps = np.vstack([np.eye(3), -np.eye(3)]) * np.sqrt(3 * blur)
    rows = Items(np.ones(20), X).pool(np.arange(20) // 5, family.diagonal)
    clouds = Items(np.full(120, 1 / 6), (X[:, None] + steps).reshape(-1, 3))
    prior = Prior.learnt(family, blur, rows)
    sharp = replace(prior, blur=0 * blur).evidence_and_fit(clouds.pool(np.arange(120) // 30, family.diagonal))
    assert_allclose(prior.evidence_and_fit(rows), sharp)


@pytest.mark.parametrize("code", ["VVI", "VVV"])
@pytest.mark.parametrize("fault", ["rounded", "repeated", "constant", "units", "outlier"])
def test_awkward_rows_keep_their_groups(fault, code):
    X, groups = four_groups()
    X, groups = {
        "rounded": (X.round(), groups),
        "repeated": (X.repeat(2, axis=0), groups.repeat(2)),
        "constant": (np.column_stack([X, 0 * X[:, 0]]), groups),
        "units": (X * [1e-6, 1, 1e6] + 1e3, groups),
        "outlier": (np.vstack([X, [1e4, 0, 0]]), np.append(groups, 4)),
    }[fault]
    model = zoo.Refractionation(covariance_type=code, random_state=0).fit(X)
    assert zoo.fowlkes_mallows(groups, model.labels_) > 0.95


@pytest.mark.parametrize("code", CODES)
@pytest.mark.thorough
def test_validate_checks_the_refinement_only_where_there_was_one(code):
    X = four_groups()[0][::4]
    for refine in (True, False)[: 1 + (code == "VVI")]:
        report = zoo.validate(
            zoo.Refractionation(covariance_type=code, refine=refine, random_state=0).fit(X), X
        )
        assert report.passed, report
        assert ("same evidence of clusters" in str(report)) == refine


@pytest.mark.parametrize("n_rounds", [0, 1, 3])
def test_a_fit_stopped_among_the_rounds_is_usable_and_goes_on(n_rounds, tmp_path, monkeypatch):
    (X, _), model = small_groups(20), zoo.Refractionation(**SMALL)
    whole = clone(model).fit(X)
    calls = press_ctrl_c(monkeypatch, whole.n_iter_ + n_rounds)
    with pytest.raises(zoo.FitInterrupted):
        model.fit(X, checkpoint=tmp_path / "fit.ckpt")
    assert not model.converged_
    assert len(getattr(model, "refinement_", ())) == n_rounds
    assert np.isfinite(model.score(X))
    resumed = clone(model).fit(X, checkpoint=tmp_path / "fit.ckpt")
    assert_same_fit(resumed, whole, X)
    assert next(calls) == whole.n_iter_ + len(whole.refinement_) + 1
    resumed.save(tmp_path / "model.zoo")
    assert zoo.load(tmp_path / "model.zoo").refinement_.equals(whole.refinement_)
