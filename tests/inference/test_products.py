"""The compiled products equal torch's, alone and within whole fits."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.base import clone
from torch.testing import assert_close

import zoo
from inference import products
from inference.data import SparseRows
from inference.mixture import expansion
from inference.products import threads
from zoo import testing


@pytest.fixture
def both_ways(monkeypatch):
    def call(work):
        plain = work()
        monkeypatch.setattr(products, "FEWEST_OPERATIONS", 0)
        monkeypatch.setattr(expansion, "FEWEST_COMPILED_ROWS", 0)
        torch.set_num_threads(3)
        return work(), plain

    yield call
    torch.set_num_threads(1)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("n_rows", "n_columns", "n_components"), [(1, 1, 1), (2, 9, 16), (131, 17, 37)])
@pytest.mark.thorough
def test_every_product(n_rows, n_columns, n_components, dtype, both_ways):
    rng = np.random.default_rng(0)
    n_features = (n_columns + 1) * (n_columns + 2) // 2
    shapes = [
        (n_rows, n_columns),
        (n_rows, n_components),
        (n_components, n_columns),
        (n_components, n_features),
    ]
    X, by_row, by_column, coefficients = (torch.tensor(rng.random(shape), dtype=dtype) for shape in shapes)

    def work():
        rows, features = (
            SparseRows.from_dense(X * (X > 0.6) * (X[:, :1] > 0.2)),
            expansion.Expansion(X, X[0] / 2, False),
        )
        sparse = (
            rows.project(by_column.T),
            rows.accumulate(by_row),
            *rows.project_quotients(by_row, by_column.T),
        )
        return (
            *sparse,
            rows.inner_products(by_row, by_column.T),
            features.project(coefficients),
            features.accumulate(by_row.T),
        )

    assert_close(*both_ways(work), rtol=300 * torch.finfo(dtype).eps, atol=300 * torch.finfo(dtype).eps)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("model", zoo.registered().values())
def test_whole_fits(model, both_ways):
    estimator, X, y = testing.example(model(), n_rows=300, max_iter=4)
    assert_allclose(*both_ways(lambda: clone(estimator).fit(X, y).predict_proba(X)), atol=1e-8)


@pytest.mark.parametrize("parallel", [threads._PARALLEL, None], ids=["torch's threads", "our own"])
def test_every_stretch_runs_once_and_errors_come_back(parallel, monkeypatch):
    monkeypatch.setattr(threads, "_PARALLEL", parallel)
    done = []
    threads.in_threads(lambda *stretch: done.append(stretch), [0, 4, 4, 9])
    assert sorted(done) == [(0, 0, 4), (1, 4, 4), (2, 4, 9)]
    with pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda number, *_: 1 / (number - 1), [0, 1, 2])
