"""What must hold for any data, on awkward data that Hypothesis makes up. It is seeded in conftest.py."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.utils import get_tags

import zoo
from zoo import testing

OPTIMISERS = [
    model(method=name)
    for model in zoo.registered().values()
    for name, method in model.methods.items()
    if method.kind == "optimiser"
]


@st.composite
def problems(draw, estimator):
    n_rows, n_columns, n_components = (
        draw(st.integers(24, 50)),
        draw(st.integers(6, 9)),
        draw(st.integers(1, 4)),
    )
    rng, size = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.sampled_from([0.5, 3, 1000]))
    X = {
        "real": rng.standard_t(3, (n_rows, n_columns)) * size,
        "mixed": rng.standard_t(3, (n_rows, n_columns)) * size,
        "binary": rng.integers(2, size=(n_rows, n_columns)).astype(float),
        "counts": rng.poisson(rng.exponential(size, (n_rows, n_columns))).astype(float),
    }[estimator.input_rules.kind]
    if get_tags(estimator).input_tags.allow_nan:
        X[rng.random(X.shape) < draw(st.sampled_from([0, 0.1]))] = np.nan
    if estimator.input_rules.kind == "counts":
        X[: draw(st.integers(0, 2))] = 0
    y = rng.permutation(n_rows) % 2 if is_classifier(estimator) else None
    weights = rng.uniform(0.2, 3, n_rows) if draw(st.booleans()) else np.ones(n_rows)
    options = {"n_components": n_components, "n_init": 1, "init": "random", "max_iter": 6, "tol": 0}
    return clone(estimator).set_params(random_state=0, **options), X, y, weights


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", OPTIMISERS, ids=testing.label)
@settings(max_examples=8)
@given(data=st.data())
@pytest.mark.thorough
def test_the_objective_climbs_by_the_same_path_however_the_rows_come(estimator, data):
    model, X, y, weights = data.draw(problems(estimator))

    def path(X, y=y, weights=weights):
        return model.fit(X, y, weights).history_["objective"].to_numpy()

    whole = path(X)
    assert np.diff(whole).min() >= -1e-9 * abs(whole).max()
    order = np.array(data.draw(st.permutations(range(len(X)))))
    assert_allclose(path(X[order], None if y is None else y[order], weights[order]), whole, rtol=1e-7)
    with mock.patch.object(
        type(model.model_.kernel()), "chunk_size", return_value=data.draw(st.integers(5, 20))
    ):
        assert_allclose(path(X), whole, rtol=1e-7)
    if get_tags(model).input_tags.sparse:
        kind = data.draw(st.sampled_from([sparse.csr_array, sparse.csc_matrix, sparse.coo_array]))
        assert_allclose(path(kind(X)), whole, rtol=1e-7)
