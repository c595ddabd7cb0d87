"""`partial_fit`: a step of stepwise EM for each batch that the user brings."""

import time
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from sklearn.exceptions import ConvergenceWarning

from inference.batch import summarise_chunks
from inference.kernel import BreakdownError
from inference.stepwise import Running
from inference.tensors import flatten, unflatten
from zoo.data.tables.checks import row_weights
from zoo.data.tables.conversion import to_numpy

if TYPE_CHECKING:
    from zoo.estimators.estimator import Estimator

FIRST_ITERATIONS = 10  # on the first batch; more would fit the components to its accidents
SETTLING_PASSES = 4  # for a kernel with per-row state, which has to find the new rows' from scratch


def begin(model: "Estimator", X: Any, y: Any, sample_weight: Any, classes: Any) -> "Estimator":
    """A short ordinary fit, which settles the encoding and the start."""
    if classes is not None and y is not None and len(absent := pd.Index(classes).difference(np.ravel(y))):
        raise ValueError(
            f"Components start in each class, but the first batch has no {absent[0]!r}; shuffle."
        )
    short = model._with(max_iter=min(FIRST_ITERATIONS, model._setting("max_iter")), batch_size=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return short.fit(X, y, sample_weight).set_params(max_iter=model.max_iter, batch_size=model.batch_size)


def go_on(model: Any, X: Any, y: Any, sample_weight: Any) -> "Estimator":
    if model._n_components != len(model.weights_):
        raise ValueError(f"partial_fit goes on with the {len(model.weights_)} components that the model has.")
    began, kernel, generator = time.perf_counter(), model._kernel(), torch.Generator()
    matrix = model._training_matrix(X, y)
    weights = row_weights(sample_weight, matrix.shape[0])
    data, parameters = model._labelled_rows(matrix, weights, y), model._parameters()
    chunks = data.split(kernel.chunk_size(data, len(model.weights_)))
    seen, weight = getattr(model, "n_samples_seen_", 0.0), float(weights.sum())

    summary = summarise_chunks(kernel, parameters, chunks, None, generator)
    if seen and model.statistics_.size != len(flatten(summary.statistics)):
        raise ValueError("partial_fit cannot go on: settings have changed since the model was fitted.")
    before = unflatten(model._tensor(model.statistics_), summary.statistics) if seen else summary.statistics
    if seen and model.method == "variational":  # the results hold the posterior's mean, and not all of it
        parameters = kernel.update(parameters, before, generator)
    for _ in range(SETTLING_PASSES if summary.local[0] is not None else model.method == "variational"):
        summary = summarise_chunks(kernel, parameters, chunks, summary.local, generator)
    running = Running(parameters, before * ((seen + weight) / seen if seen else 0.0), seen)
    rate, running = running.rate(weight), running.absorb(kernel, summary.statistics, weight, seen + weight)

    for stale in ("draws_", "posterior_std_", "chain_objectives_"):
        vars(model).pop(stale, None)
    model._store(running.parameters)
    model.statistics_, model.n_samples_seen_ = to_numpy(flatten(running.statistics)), running.seen
    model._after_a_batch(data, rate)
    model._finish(matrix, weights)
    model.objective_, model.n_iter_, model.converged_ = summary.objective, model.n_iter_ + 1, False
    if not np.isfinite(model.objective_):
        raise BreakdownError(f"the objective became {model.objective_}")
    step = model.n_iter_, model.history_["seconds"].iloc[-1] + time.perf_counter() - began, model.objective_
    model.history_ = pd.concat(
        [model.history_, pd.DataFrame([step], columns=model.history_.columns)], ignore_index=True
    )
    return model
