"""Which values a robust scale leaves out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inference.outliers import find_outliers
from zoo.data.tables.scales import robust_moments, robust_spreads

CLEAN = {
    "normal": lambda rng: rng.normal(size=500),
    "skewed": lambda rng: rng.lognormal(0, 1.5, 500),
    "heavy tails": lambda rng: rng.standard_t(3, 500),
    "ratings": lambda rng: rng.integers(1, 6, 500).astype(float),
    "rarely one": lambda rng: 1.0 * (rng.random(500) < 0.02),
    "mostly zero": lambda rng: rng.exponential(50, 500) * (rng.random(500) < 0.05),
    "two far groups": lambda rng: rng.normal(size=500) + 1e6 * (rng.random(500) < 0.4),
    "unix times": lambda rng: 1.7e9 + 10 * rng.normal(size=500),
    "equal but for rounding": lambda rng: rng.choice([0.3, 0.1 + 0.2, 1], 500, p=[0.5, 0.45, 0.05]),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_columns_keep_their_mean_and_variance(kind):
    x = CLEAN[kind](np.random.default_rng(0))
    assert_allclose(robust_moments(x[:, None], np.ones(500)), [[x.mean()], [x.var()]], rtol=1e-7)


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize("multiples", [[1e3], [-1e12], [1e3, -1e6, 1e12]])
def test_outliers_are_left_out(kind, multiples):
    x = CLEAN[kind](np.random.default_rng(0))
    spoilt = np.concatenate([x, x.mean() + x.std() * np.array(multiples), [np.nan]])
    found = robust_moments(spoilt[:, None], np.ones(len(spoilt)))
    assert_allclose(found, [[x.mean()], [x.var()]], rtol=1e-7)


def test_constant_and_empty_columns_have_no_variance():
    X = np.array([[0.1, np.nan]] * 7)
    assert_array_equal(robust_moments(X, np.ones(7)), [[0.1, 0], [0, 0]])
    assert_array_equal(robust_spreads(X, np.ones(7)), [0, 0])


def test_a_weight_counts_as_so_many_copies():
    rng, n_with_outliers = np.random.default_rng(0), 0
    for _ in range(200):
        x, copies = rng.standard_cauchy(12).round(1), rng.integers(0, 5, 12)
        found = find_outliers(x, copies.astype(float))
        assert_array_equal(found.repeat(copies), find_outliers(x.repeat(copies), np.ones(copies.sum())))
        n_with_outliers += found.any()
    assert n_with_outliers > 10


def test_the_quick_answer_never_misses_an_outlier(monkeypatch):
    rng = np.random.default_rng(0)
    columns = [rng.standard_cauchy(size).round() for size in rng.integers(1, 30, 500)]
    quick = [find_outliers(x, np.ones(len(x))) for x in columns]
    monkeypatch.setattr("inference.outliers._has_wide_gap", lambda *_: True)
    for x, found in zip(columns, quick, strict=True):
        assert_array_equal(found, find_outliers(x, np.ones(len(x))))


def test_a_far_group_can_be_kept_while_an_outlier_is_not():
    x = np.random.default_rng(0).normal(size=500)
    x[:20] += 1e4
    x[20] = 1e12
    assert_array_equal(np.flatnonzero(find_outliers(x, np.ones(500))), range(21))
    assert_array_equal(np.flatnonzero(find_outliers(x, np.ones(500), keep_groups=True)), [20])


@pytest.mark.parametrize("share", [0.02, 0.5])
def test_spreads_do_not_grow_as_groups_move_apart(share):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000) + 1e9 * (rng.random(1000) < share)
    assert 0.9 < robust_spreads(x[:, None], np.ones(1000)).item() < 10
