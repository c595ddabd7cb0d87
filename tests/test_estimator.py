import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from pyro.infer import TraceEnum_ELBO
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold

import zoo


@pytest.mark.parametrize(
    ("X", "settings", "message"),
    [
        (np.empty((0, 2)), {}, "no rows"),
        ([[1.0, np.inf], [0, 1]], {}, "infinity: row 0, column 'x1'"),
        ([[1.0], [2]], {"n_components": 3}, "more than the number of rows"),
        ([[1.0], [2], [1], [2]], {"n_components": 3}, "the 2 distinct rows"),
        (pd.DataFrame({"a": [1, "two"]}), {}, "'a' must hold numbers, but row 1 holds 'two'"),
        (["some", "texts"], {}, "takes numbers, not text"),
        ([[1.0], [2]], {"method": "magic"}, "method must be one of em,"),
        ([[1.0], [2]], {"n_components": 1.5}, "n_components must be an integer"),
        ([[1.0], [2]], {"init": np.ones((3, 1))}, r"init has shape \(3, 1\)"),
        ([[1.0], [2]], {"dtype": "int8"}, "dtype must be one of"),
        ([[1.0], [2]], {"device": "abacus"}, "device='abacus' cannot be used"),
    ],
)
def test_bad_input_is_named(X, settings, message):
    with pytest.raises(ValueError, match=message):
        zoo.GaussianMixture(**settings).fit(X)


def test_a_failed_fit_keeps_the_last_one(iris):
    model = zoo.GaussianMixture(2, random_state=0).fit(iris.X)
    before = model.predict_proba(iris.X)
    with pytest.raises(ValueError, match="sample_weight has shape"):
        model.fit(iris.X.iloc[:, :2], sample_weight=[1, 2])
    assert_array_equal(model.predict_proba(iris.X), before)


def test_columns_are_matched_by_name(iris):
    model = zoo.GaussianMixture(2, random_state=0).fit(iris.X)
    assert_array_equal(model.predict(iris.X.iloc[:, ::-1].assign(extra="x")), model.labels_)
    assert_array_equal(model.predict(torch.tensor(iris.X.to_numpy())), model.labels_)
    with pytest.raises(ValueError, match=r"lacks columns.*'sepal_length'"):
        model.predict(iris.X.iloc[:, 1:])


def test_an_unseen_level_counts_as_missing():
    model = zoo.BernoulliMixture(2, random_state=0).fit(pd.DataFrame({"a": list("nnyy"), "b": [0, 0, 1, 1]}))
    with pytest.warns(UserWarning, match=r"'a' has levels not seen in training.*'maybe'"):
        found = model.predict_proba(pd.DataFrame({"a": ["maybe", None], "b": [1, 1]}))
    assert_array_equal(found[0], found[1])


def test_the_best_restart_is_the_one_reported(iris):
    one, many = (zoo.GaussianMixture(4, init="random", n_init=n, random_state=0) for n in (1, 8))
    assert_array_equal(many.fit_predict(iris.X), many.predict(iris.X))
    assert many.objective_ == pytest.approx(many.score_samples(iris.X).sum())
    assert many.objective_ == many.history_["objective"].iloc[-1] > one.fit(iris.X).objective_


def test_restarts_that_break_down_are_dropped_and_counted(iris):
    with pytest.warns(UserWarning, match="starts broke down and were dropped"):
        model = zoo.GaussianMixture(6, reg_covar=0, init="random", n_init=10, random_state=0).fit(iris.X)
    assert 0 < model.n_failed_ < 10


def test_warnings_about_the_result(iris):
    with pytest.warns(ConvergenceWarning, match="2 iterations"):
        assert not zoo.GaussianMixture(3, max_iter=2).fit(iris.X).converged_
    with pytest.warns(UserWarning, match="0 and 1 ended identical"):
        zoo.GaussianMixture(2, init=np.ones((150, 2))).fit(iris.X)
    with pytest.warns(UserWarning, match=r"\[1\] ended empty"):
        zoo.GaussianMixture(2, init=np.tile([1, 1e-12], (150, 1))).fit(iris.X)


def test_a_watcher_sees_each_iteration_and_can_end_the_run(iris):
    scores = []

    def watch(progress):
        scores.append(progress.so_far().score_samples(iris.X).sum())
        return len(scores) == 3

    with pytest.warns(ConvergenceWarning):
        model = zoo.GaussianMixture(3, init="random", random_state=0).fit(iris.X, watch=watch)
    assert_allclose(scores, model.history_["objective"])


def test_progress_goes_to_standard_error(iris, capsys):
    zoo.GaussianMixture(2, verbose=True).fit(iris.X)
    captured = capsys.readouterr()
    assert ("fitting" in captured.err, captured.out) == (True, "")


def test_the_program_and_the_guide_work_with_pyros_own_tools(iris):
    model = zoo.GaussianMixture(3, random_state=0).fit(iris.X)
    loss = TraceEnum_ELBO(max_plate_nesting=1).loss(model.pyro_model(iris.X), model.pyro_guide(iris.X))
    assert -loss == pytest.approx(model.objective_)


def test_grid_search_prefers_the_true_structure(iris):
    search = GridSearchCV(
        zoo.GaussianMixture(random_state=0),
        {"n_components": [1, 3]},
        cv=KFold(3, shuffle=True, random_state=0),
    )
    assert search.fit(iris.X).best_params_ == {"n_components": 3}


@pytest.mark.thorough
def test_a_new_process_gets_the_same_result_and_imports_nothing_slow(iris):
    code = """import sys, zoo
print(zoo.GaussianMixture(5, random_state=3).fit(zoo.datasets.load('iris').X).objective_)
assert not {'numba', 'matplotlib'} & set(sys.modules)"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert_allclose(float(printed), zoo.GaussianMixture(5, random_state=3).fit(iris.X).objective_, rtol=1e-12)
