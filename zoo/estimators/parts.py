"""Fit a model to shards or a Dask array, without ever holding all the rows in one place.

1. Each part gives a sample. Together they settle the encoding, the columns' scales and the start.
2. Each part is encoded once, and stays with the executor: on disk, or on a worker.
3. The model's own kernel runs over all the parts.
"""

import copy
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import getitem
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch

from inference import loop
from inference.batch import Part
from inference.executors import Executor, Future
from inference.tensors import new_seed
from zoo.data.tables.checks import row_weights
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import take_rows
from zoo.estimators.saving import results_of
from zoo.estimators.settings import generator_for
from zoo.fitting.checkpoints import fingerprint
from zoo.fitting.cluster import Cluster, alone
from zoo.fitting.job import Job
from zoo.fitting.methods import part_of, spread_driver
from zoo.fitting.pieces import join, sample_rows
from zoo.fitting.shards import Shards

if TYPE_CHECKING:
    from zoo.estimators.estimator import Estimator

SAMPLE_BYTES = 2**24


class Piece(NamedTuple):
    X: Any
    y: Any
    weights: Any
    name: str


class Sample(NamedTuple):
    """With the model that has been set up on it."""

    model: Any
    matrix: Any
    weights: np.ndarray
    data: Any


class Totals(NamedTuple):
    weight: float
    size: float  # by which the tolerance is scaled
    digest: str


def fit_parts(model: "Estimator", X: Any, y: Any, sample_weight: Any, executor: Executor) -> None:
    model._require_additive("Data in parts")
    if not isinstance(model.init, str):
        raise ValueError("For data in parts, init must be the name of a start.")
    job, generator, run = model._job, generator_for(model.random_state), _Tasks(executor)
    job.hold_in(executor)
    pieces = (_shards if isinstance(X, Shards) else _blocks)(X, y, sample_weight, run)
    samples = [run(_sample, piece, SAMPLE_BYTES / len(pieces), new_seed(generator)) for piece in pieces]
    sample = run(_set_up, executor.hold(_for_workers(model)), *samples)
    ready = executor.submit(getitem, sample, 0)
    seeds = [new_seed(generator) for _ in pieces]
    encoded = [run(_encode, ready, pieces.pop(0), seed) for seed in seeds]
    parts = [executor.submit(getitem, each, 0) for each in encoded]
    totals = [future.result() for future in [executor.submit(getitem, each, 1) for each in encoded]]
    model.__dict__ |= results_of(ready.result())
    del encoded, samples
    run.relay_warnings()
    job.identify([each.digest for each in totals])

    def initial(generator: torch.Generator) -> Any:
        return executor.submit(_initial, sample, generator.get_state()).result()

    weight, size = sum(each.weight for each in totals), sum(each.size for each in totals)
    with model._threads():
        runs = model._run(spread_driver(model, parts, initial, weight, size, executor))
        model._keep_statistics(runs[0], weight)
        bare = [replace(each, last=replace(each.last, state=None)) for each in runs]
        done = run(_finish, executor.hold((_for_workers(model), bare)), sample)
        model.__dict__ |= results_of(done.result())
        if hasattr(model, "labels_"):
            model.labels_ = np.concatenate(
                [f.result() for f in [executor.submit(_labels, done, p) for p in parts]]
            )
    model._conclude(runs)


class _Tasks:
    """Submits work whose warnings the user must see, wherever it runs."""

    def __init__(self, executor: Executor) -> None:
        self.executor, self.warnings = executor, list[Future]()

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Future:
        both = self.executor.submit(_with_warnings, function, *arguments)
        self.warnings.append(self.executor.submit(getitem, both, 1))
        return self.executor.submit(getitem, both, 0)

    def relay_warnings(self) -> None:
        for message in dict.fromkeys(message for future in self.warnings for message in future.result()):
            warnings.warn(message, stacklevel=4)


def _with_warnings(function: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
    with alone(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return function(*arguments), [str(each.message) for each in caught if each.category is UserWarning]


def _shards(shards: Shards, y: Any, sample_weight: Any, run: _Tasks) -> list[Future]:
    if y is not None or sample_weight is not None:
        raise ValueError(
            "Shards hold their own labels, in the column that `label` names, and have no weights."
        )
    held = run.executor.hold(shards)
    return [run(_read, held, number) for number in range(len(shards))]


def _read(shards: Shards, number: int) -> Piece:
    return Piece(*shards[number], None, str(shards.paths[number]))


def _blocks(X: Any, y: Any, sample_weight: Any, run: _Tasks) -> list[Future]:
    import dask.array

    if X.ndim != 2 or np.isnan(X.shape).any():
        raise ValueError(
            "A Dask array must be rows x columns, of known sizes: see its compute_chunk_sizes()."
        )
    X, executor = X.rechunk({1: -1}), run.executor
    columns = [X.to_delayed().ravel()]
    for name, values in {"y": y, "sample_weight": sample_weight}.items():
        if values is not None and np.shape(values) != X.shape[:1]:
            raise ValueError(f"{name} has shape {np.shape(values)}, but the data has {X.shape[0]} rows.")
        if values is not None and not isinstance(values, dask.array.Array):
            values = dask.array.from_array(np.asarray(values), X.chunks[:1])
        columns.append(
            [None] * X.numblocks[0] if values is None else values.rechunk(X.chunks[:1]).to_delayed()
        )
    rows = [row for row, size in zip(zip(*columns, strict=True), X.chunks[0], strict=True) if size]
    pieces = [dask.delayed(Piece)(*row, f"block {number}") for number, row in enumerate(rows)]
    if isinstance(executor, Cluster):
        return executor.client.compute(pieces)
    return [executor.submit(partial(piece.compute, scheduler="synchronous")) for piece in pieces]


def _for_workers(model: "Estimator") -> "Estimator":
    other = copy.copy(model)
    other._job, other._watch = Job(), None
    return other


def _sample(piece: Piece, most_bytes: float, seed: int) -> list[Any]:
    rows = sample_rows(piece.X, piece.y, most_bytes, np.random.default_rng(seed))
    return [None if each is None else take_rows(each, rows) for each in piece[:3]]


def _set_up(model: "Estimator", *samples: list[Any]) -> Sample:
    model = copy.copy(model)
    matrix, weights = model._prepare(*map(join, zip(*samples, strict=True)))
    data = model._training_rows(matrix, weights)
    model._before_training(data)
    return Sample(model, matrix, weights, data)


def _encode(model: "Estimator", piece: Piece, seed: int) -> tuple[Part, Totals]:
    try:
        matrix, weightless = model._training_matrix(piece.X, piece.y), not np.any(piece.weights)
        weights = row_weights(None if weightless else piece.weights, matrix.shape[0])
        data = model._labelled_rows(matrix, weights * (piece.weights is None or not weightless), piece.y)
    except ValueError as error:
        raise ValueError(f"In {piece.name}: {error}") from None
    totals = Totals(float(data.weights.sum()), model._kernel().size(data), fingerprint([matrix, *piece[1:3]]))
    return part_of(model, data, torch.Generator().manual_seed(seed)), totals


def _initial(sample: Sample, state: torch.Tensor) -> Any:
    with alone():
        return sample.model._initial(sample.data, torch.Generator().set_state(state))


def _finish(fitted: tuple["Estimator", list[loop.Run]], sample: Sample) -> "Estimator":
    model = copy.copy(fitted[0])
    model._after_training(sample.data, fitted[1])
    model._finish(sample.matrix, sample.weights)
    return model


def _labels(model: Any, part: Part) -> np.ndarray:
    labels = np.concatenate([model._likeliest(replace(chunk, labels=None)) for chunk in part.chunks])
    return labels if part.order is None else labels[to_numpy(part.order.argsort())]
