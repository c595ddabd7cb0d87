"""The rank and the conditioning of a design matrix."""

import numpy as np
import pytest

from zoo.data.tables.design import Design


def design_of(*columns):
    x = np.column_stack(columns).astype(float)
    return x - x.mean(axis=0), Design.of(x, x.mean(axis=0), np.where(np.ptp(x, axis=0), x.std(axis=0), 1))


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_powers_of_a_year_have_full_rank_and_become_well_conditioned(degree):
    year = np.tile(np.arange(2010.0, 2020), 5)
    centred, design = design_of(*(year**power for power in range(1, degree + 1)))
    assert design.null_space.shape == (degree, 0)
    assert np.linalg.cond(centred @ design.basis) < 1.01
    assert not np.triu(design.basis, 1).any()


def test_ordinary_columns_are_only_standardised():
    a, b = np.random.default_rng(0).normal(size=(2, 100))
    centred, design = design_of(a, 1e6 + 1e3 * (a + b))
    assert design.basis == pytest.approx(np.diag(1 / centred.std(axis=0)))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_null_space_holds_the_constant_combinations(dtype):
    a, b, c = np.random.default_rng(0).normal(5, 2, size=(3, 1000)).astype(dtype)
    centred, design = design_of(a, np.full(1000, 0.1), b, a + b, c, 3 * c + 1)
    assert np.linalg.matrix_rank(design.null_space) == design.null_space.shape[1] == 3
    standard = centred / centred.std(axis=0).clip(1e-3)
    assert np.abs(standard @ design.null_space).max() < 1e-5
