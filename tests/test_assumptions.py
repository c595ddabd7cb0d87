"""What the code takes for granted of its libraries. If a new version breaks one, the failure is here."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer import TraceEnum_ELBO
from scipy import sparse
from torch.testing import assert_close

from inference.data import SparseRows


def test_sampled_addmm_ignores_the_patterns_values_and_keeps_its_order():
    """Tokens repeat a column within a row, and an empty row has no entries."""
    column = torch.tensor([2, 0, 0, 1])
    rows = SparseRows(torch.ones(3), torch.tensor([0, 3, 3, 4]), column, torch.tensor([5.0, 0, 7, 9]), 3)
    left, right = torch.arange(6.0).view(3, 2), torch.arange(6.0).view(3, 2) + 1
    assert_close(rows.inner_products(left, right), (left[rows.row] * right[column]).sum(1))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_sparse_products_add_repeated_columns_and_give_zero_for_empty_rows(dtype):
    values, matrix = torch.tensor([5, 1, 7], dtype=dtype), torch.arange(8, dtype=dtype).view(4, 2)
    rows = SparseRows(torch.ones(4), torch.tensor([0, 0, 3, 3, 3]), torch.tensor([2, 0, 2]), values, 4)
    assert_close(rows.project(matrix), rows.dense() @ matrix)
    assert_close(rows.accumulate(matrix), rows.dense().T @ matrix)


def test_pyros_enumeration_is_exact_and_its_mask_removes_a_prior():
    def model():
        pyro.sample("ignored", dist.Normal(0.0, 1.0).mask(False), obs=torch.tensor(9.0))
        with pyro.plate("rows", 1):
            z = pyro.sample("z", dist.Bernoulli(0.25), infer={"enumerate": "parallel"})
            pyro.sample("x", dist.Bernoulli(0.1 + 0.8 * z), obs=torch.ones(1))

    loss = TraceEnum_ELBO(max_plate_nesting=1).loss(model, lambda: None)
    assert np.exp(-loss) == pytest.approx(0.75 * 0.1 + 0.25 * 0.9)


def test_scipy_keeps_stored_zeros_through_indexing_and_conversion():
    """In a table of mixed columns, and in ratings, a stored zero is a value."""
    matrix = sparse.csr_matrix(([0.0, 2.0], ([0, 1], [1, 0])), shape=(2, 2))
    assert matrix[[1, 0]].tocsc().tocoo().tocsr().nnz == 2


def test_a_safe_load_refuses_code(tmp_path):
    torch.save({"call": np.vectorize}, tmp_path / "a.pt")
    with pytest.raises(Exception, match="Weights only load failed"):
        torch.load(tmp_path / "a.pt", weights_only=True)
