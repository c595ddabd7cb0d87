import os
import subprocess
import sys

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from torch.testing import assert_close

from inference.data import SparseRows


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@given(arrays(int, array_shapes(min_dims=2, max_dims=2), elements=st.sampled_from([0, 0, 1, 3])))
def test_sparse_rows_agree_with_a_dense_matrix(dtype, cells):
    dense, generator = torch.tensor(cells, dtype=dtype), torch.Generator()
    rows = SparseRows.from_dense(dense)
    by_row, by_column = (torch.rand(size, 2, dtype=dtype, generator=generator) for size in dense.shape)
    chosen = torch.randint(len(dense), (4,), generator=generator)
    assert_close(rows.project(by_column), dense @ by_column)
    assert_close(rows.accumulate(by_row), dense.T @ by_row)
    assert_close(rows.inner_products(by_row, by_column), (by_row @ by_column.T)[dense > 0])
    assert_close(rows.take(chosen).dense(), dense[chosen])
    assert_close(rows.tokens.dense(), dense)
    assert_close(torch.cat([chunk.lengths for chunk in rows.split(2)]), dense.sum(1))


def test_compiled_loops_work_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "loop.py").write_text(
        "from inference.compiled import compiled\nadd = compiled(lambda a: a + 1)"
    )
    (tmp_path / "__pycache__").touch()  # files, where Numba would make its folders
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "__pycache__"))
    code = "import loop; print(loop.add(1), loop.add.stats.cache_path)"
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | blocked, capture_output=True
    )
    assert result.stdout.split() == [b"2", b"None"], result.stderr
