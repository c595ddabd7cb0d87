"""The tests that every model must pass, for the zoo's own suite and for a model of yours:

    @pytest.mark.parametrize(("check", "estimator"), zoo.testing.cases(MyModel), ids=zoo.testing.label)
    def test_my_model(check, estimator):
        check(estimator)

The data comes from the model's own program.
"""

import pickle
import random
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pyro
import torch
from numpy.testing import assert_allclose, assert_array_equal
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import get_tags

import zoo
from zoo.data.tables.encoding import Data, take_rows
from zoo.estimators.estimator import AnyEstimator, Estimator
from zoo.estimators.registry import name_of
from zoo.validation.examples import planted

__all__ = ["cases", "example", "label"]

N_ROWS = 60
SHORT_RUNS = {"svi": 1, "nuts": 4}


def cases(
    model: type[AnyEstimator], thorough: bool = True
) -> list[tuple[Callable[[AnyEstimator], None], AnyEstimator]]:
    """Each check that applies, with an estimator for each of the model's methods.

    SVI and NUTS take most of the time, and are the same code for every model. Unless `thorough`, they get
    only the first two checks; the kernels' validation still runs SVI on the model's program and guide.
    """
    quick = [is_saved_whole, leaves_global_state_alone]
    every = [*quick, validates, is_reproducible, predicts_each_row_alone, fits_in_float32]
    kernels = [never_loses_ground, is_the_same_in_chunks, ignores_row_order, is_the_same_when_sparse]
    own = {"optimiser": [*every, *kernels, weighs_rows_as_repeats], "gibbs": [*every, weighs_rows_as_repeats]}
    own["numerical"] = [*every, never_loses_ground]
    own |= {} if thorough else {"svi": quick, "nuts": quick}
    return [
        (check, model(method=name))
        for name, method in model.methods.items()
        for check in own.get(method.kind, every)
    ]


def label(part: Any) -> str:
    """A name for a check or an estimator, for pytest's `ids`."""
    return f"{name_of(type(part))}-{part.method_name}" if isinstance(part, Estimator) else part.__name__


def example(estimator: AnyEstimator, n_rows: int = N_ROWS, **settings: Any) -> tuple[Any, Any, Any]:
    """An unfitted model that is set for a short run, with X and y for it."""
    known = planted(estimator)
    n_iter = SHORT_RUNS.get(estimator.fit_method.kind, 12)
    short: dict[str, object] = {"max_iter": n_iter, "tol": 0, "random_state": 0}
    if "tol" not in settings and known.truth.with_results({}, **short).fit_plan().searches:
        short["init"] = "kmeans"  # for the models whose search tol=0 does not turn off
    return clone(known.truth).set_params(**short | settings), *known.draw(n_rows, 0)


def validates(estimator: AnyEstimator) -> None:
    model, X, y = example(estimator)
    report = zoo.validate(model, X, y)
    assert report.passed, report


def is_reproducible(estimator: AnyEstimator) -> None:
    model, X, y = example(estimator, init="random")
    first, second, other = (_fit(model, X, y, random_state=seed) for seed in (1, 1, 2))
    assert_array_equal(first.predict_proba(X), second.predict_proba(X))
    assert first.objective_ == second.objective_
    if y is None and model.fit_method.kind != "procedure":  # labels or a tree may fix the start
        assert first.history_["objective"][0] != other.history_["objective"][0]


def leaves_global_state_alone(estimator: AnyEstimator) -> None:
    def state() -> Any:
        generators = torch.get_rng_state().tolist(), str(np.random.get_state()), random.getstate()
        return generators, list(pyro.get_param_store()), torch.get_num_threads(), torch.get_default_dtype()

    before = state()
    model, X, y = example(estimator, random_state=None, n_jobs=1)
    fitted = _fit(model, X, y)
    fitted.sample(3, **fitted.conditions(X[:3]) if isinstance(fitted, zoo.ProgramMixture) else {})
    assert state() == before


def is_saved_whole(estimator: AnyEstimator) -> None:
    model, X, y = example(estimator)
    fitted = _fit(model, X, y)
    with tempfile.TemporaryDirectory() as folder:
        fitted.save(Path(folder, "model.zoo"))
        loaded = zoo.load(Path(folder, "model.zoo"))
    for copy in (loaded, pickle.loads(pickle.dumps(fitted))):
        assert vars(copy).keys() == vars(fitted).keys()
        assert copy.summary() == fitted.summary()
        assert_array_equal(copy.predict_proba(X), fitted.predict_proba(X))
        assert zoo.perplexity(copy, X) == zoo.perplexity(fitted, X)


def predicts_each_row_alone(estimator: AnyEstimator) -> None:
    model, X, y = example(estimator)
    fitted, few = _fit(model, X, y), np.array([7, 3])
    assert_allclose(fitted.predict_proba(X).sum(axis=1), 1)
    for method in (fitted.predict_proba, fitted.score_samples):
        assert_allclose(method(take_rows(X, few)), method(X)[few], rtol=1e-9, atol=1e-12)


def fits_in_float32(estimator: AnyEstimator) -> None:
    model, X, y = example(estimator)
    single, double = _fit(model, X, y, dtype="float32"), _fit(model, X, y)
    assert single.predict_proba(X).dtype == np.float32
    assert_allclose(zoo.perplexity(single, X), zoo.perplexity(double, X), rtol=0.1)


def never_loses_ground(estimator: AnyEstimator) -> None:
    model, X, y = example(estimator, max_iter=40, init="random")
    objectives = _fit(model, X, y).history_["objective"].to_numpy()
    assert np.diff(objectives).min() >= -1e-10 * abs(objectives[-1])
    assert objectives[-1] > objectives[0]


def is_the_same_in_chunks(estimator: AnyEstimator) -> None:
    model, X, y = example(estimator)
    whole = _fit(model, X, y)
    with mock.patch.object(type(whole.model_.kernel()), "chunk_size", return_value=7):
        _assert_same(_fit(model, X, y), whole, X)


def ignores_row_order(estimator: AnyEstimator) -> None:
    model, X, y = example(estimator)
    _assert_same(
        _fit(model, *_take(X, y, np.random.default_rng(0).permutation(N_ROWS))), _fit(model, X, y), X
    )


def is_the_same_when_sparse(estimator: AnyEstimator) -> None:
    model, X, y = example(estimator)
    dense = X.toarray() if sparse.issparse(X) else X
    if get_tags(model).input_tags.sparse:
        _assert_same(_fit(model, sparse.csc_array(dense), y), _fit(model, dense, y), X)
        return
    try:
        _fit(model, sparse.csc_array(np.asarray(dense, dtype=float)), y)
    except (TypeError, ValueError) as error:
        message = str(error)
    else:
        message = "no error"
    assert "sparse" in message, message


def weighs_rows_as_repeats(estimator: AnyEstimator) -> None:
    model, X, y = example(estimator)
    weights = np.random.default_rng(0).integers(4, size=N_ROWS)
    repeated = _fit(model, *_take(X, y, np.repeat(np.arange(N_ROWS), weights)))
    _assert_same(_fit(model, X, y, weights), repeated, X)


def _take(X: Data, y: ArrayLike | None, rows: np.ndarray) -> tuple[Any, Any]:
    return take_rows(X, rows), None if y is None else take_rows(y, rows)


def _fit(
    model: AnyEstimator, X: Data, y: ArrayLike | None, sample_weight: Any = None, **settings: Any
) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a short run may leave components alike
        return clone(model).set_params(**settings).fit(X, y, sample_weight)


def _assert_same(first: AnyEstimator, second: AnyEstimator, X: Data) -> None:
    assert_allclose(first.objective_, second.objective_, rtol=1e-8)
    assert_allclose(first.predict_proba(X), second.predict_proba(X), atol=1e-6)
