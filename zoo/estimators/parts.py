"""Fit a model to shards or a Dask array, without ever holding all the rows in one place.

1. Each part gives a sample. Together they settle the encoding, the columns' scales and the start.
2. Each part is encoded once, and stays with the executor: on disk, or on a worker.
3. The model's own kernel runs over all the parts.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import getitem
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import torch
from numpy.typing import ArrayLike

from inference.batch import Part
from inference.data import Rows
from inference.executors import Executor, Future
from inference.tensors import new_seed
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data, take_rows
from zoo.data.tables.frames import as_pandas
from zoo.data.text.unknown import warning_once
from zoo.estimators.stages import Stages
from zoo.estimators.training import Training
from zoo.fitting.checkpoints import fingerprint
from zoo.fitting.cluster import Cluster, alone
from zoo.fitting.job import Job
from zoo.fitting.model import Model, P, R
from zoo.fitting.outcome import Outcome
from zoo.fitting.pieces import join, sample_rows
from zoo.fitting.plan import Plan
from zoo.fitting.search.run import Found
from zoo.fitting.shards import Shards
from zoo.fitting.spreading import Parts, part_of

SAMPLE_BYTES = 2**24


class Piece(NamedTuple):
    X: Data
    y: ArrayLike | None
    weights: np.ndarray | None
    name: str


@runtime_checkable
class LabelsRows(Protocol):
    """An estimator that keeps `labels_`."""

    def label_rows(self, rows: Rows) -> np.ndarray: ...


class Totals(NamedTuple):
    weight: float
    size: float  # by which the tolerance is scaled
    digest: str


def fit_parts(
    estimator: Stages[R, P],
    job: Job,
    X: Data,
    y: ArrayLike | None,
    sample_weight: ArrayLike | None,
    executor: Executor,
) -> Outcome[P]:
    """The stages of a fit. The estimator goes to the workers only to encode their data."""
    if not isinstance(estimator.init, str):
        raise ValueError("For data in parts, init must be the name of a start.")
    plan = estimator.fit_plan()
    generator, run, submit = plan.generator(), _Tasks(executor), executor.submit
    pieces = (_shards if isinstance(X, Shards) else _blocks)(X, as_pandas(y), as_pandas(sample_weight), run)
    samples = [run(_sample, piece, SAMPLE_BYTES / len(pieces), new_seed(generator)) for piece in pieces]
    set_up = run(_set_up, executor.hold(estimator.unfitted()), *samples)
    ready, sample = submit(getitem, set_up, 0), submit(getitem, set_up, 1)
    seeds = [new_seed(generator) for _ in pieces]
    encoded = [run(_encode, ready, pieces.pop(0), seed) for seed in seeds]
    futures = [submit(getitem, each, 0) for each in encoded]
    totals = [future.result() for future in [submit(getitem, each, 1) for each in encoded]]
    estimator.keep_results(ready.result().fitted_results())
    del encoded, samples, set_up
    run.relay_warnings()
    job.identify([each.digest for each in totals])

    model, weight = estimator.model_, sum(each.weight for each in totals)
    held = executor.hold(model)

    plan, size = submit(getattr, sample, "plan").result(), sum(each.size for each in totals)

    def fit(job: Job, plan: Plan) -> Outcome[P]:
        def initial(generator: torch.Generator) -> P:
            if plan.found is not None:
                return plan.found.parameters
            return submit(_initial, held, sample, plan, generator.get_state()).result()

        rows = submit(getattr, sample, "rows").result() if plan.n_init > 1 else None
        return job.fit_parts(model, Parts(executor, futures, weight, size, initial), plan, rows)

    if plan.searches and plan.n_init == 1:
        outcome = job.after_search(submit(_search, held, sample).result(), plan, fit)
    else:
        outcome = fit(job, plan)
    estimator.adopt_outcome(outcome, weight)
    others = [each.last.parameters for each in outcome.runs[1:]]
    done = run(_finish, executor.hold((estimator.with_results({}), others)), sample)
    estimator.keep_results(done.result().fitted_results())
    if isinstance(estimator, LabelsRows):
        estimator.labels_ = np.concatenate(
            [each.result() for each in [submit(_labels, done, part) for part in futures]]
        )
    return outcome


class _Tasks:
    """Submits work whose warnings the user must see, wherever it runs."""

    def __init__(self, executor: Executor) -> None:
        self.executor, self.warnings = executor, list[Future]()

    def __call__(self, function: Callable[..., object], *arguments: object) -> Future:
        both = self.executor.submit(_with_warnings, function, *arguments)
        self.warnings.append(self.executor.submit(getitem, both, 1))
        return self.executor.submit(getitem, both, 0)

    def relay_warnings(self) -> None:
        for message in dict.fromkeys(message for future in self.warnings for message in future.result()):
            warnings.warn(message, stacklevel=4)


def _with_warnings(function: Callable[..., object], *arguments: object) -> tuple[object, list[str]]:
    with alone(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return function(*arguments), [str(each.message) for each in caught if each.category is UserWarning]


def _shards(
    shards: Shards, y: ArrayLike | None, sample_weight: ArrayLike | None, run: _Tasks
) -> list[Future]:
    if y is not None or sample_weight is not None:
        raise ValueError(
            "Shards hold their own labels, in the column that `label` names, and have no weights."
        )
    held = run.executor.hold(shards)
    return [run(_read, held, number) for number in range(len(shards))]


def _read(shards: Shards, number: int) -> Piece:
    return Piece(*shards[number], None, str(shards.paths[number]))


def _blocks(X: Data, y: ArrayLike | None, sample_weight: ArrayLike | None, run: _Tasks) -> list[Future]:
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


def _sample(piece: Piece, most_bytes: float, seed: int) -> list[Data]:
    rows = sample_rows(piece.X, piece.y, most_bytes, np.random.default_rng(seed))
    return [None if each is None else take_rows(each, rows) for each in piece[:3]]


def _set_up(estimator: Stages[R, P], *samples: list[Data]) -> tuple[Stages[R, P], Training[R]]:
    ready = estimator.unfitted()
    return ready, ready.set_up_fit(*map(join, zip(*samples, strict=True)))


def _encode(estimator: Stages[R, P], piece: Piece, seed: int) -> tuple[Part, Totals]:
    weightless = piece.weights is not None and not np.any(piece.weights)
    try:
        with warning_once(at_all=False):  # as in a fit to all the rows at once
            batch = estimator.set_up_batch(piece.X, piece.y, None if weightless else piece.weights)
    except ValueError as error:
        raise ValueError(f"In {piece.name}: {error}") from None
    model, rows = (
        estimator.model_,
        replace(batch.rows, weights=0 * batch.rows.weights) if weightless else batch.rows,
    )
    totals = Totals(
        float(rows.weights.sum()),
        model.kernel().size(rows),
        fingerprint([batch.matrix, batch.covariates, *piece[1:3]]),
    )
    return part_of(model, rows, batch.plan, torch.Generator().manual_seed(seed)), totals


def _initial(model: Model[R, P], sample: Training[R], plan: Plan, state: torch.Tensor) -> P:
    with alone():
        return plan.initial(model, sample.rows, torch.Generator().set_state(state))


def _search(model: Model[R, P], sample: Training[R]) -> Found[P] | None:
    with alone():
        return sample.plan.search(model, sample.rows, sample.plan.generator())


def _finish(fitted: tuple[Stages[R, P], list[P]], sample: Training[R]) -> Stages[R, P]:
    estimator = fitted[0].with_results({})
    estimator.finish_fit(sample, fitted[1])
    return estimator


def _labels(estimator: LabelsRows, part: Part) -> np.ndarray:
    labels = np.concatenate([estimator.label_rows(chunk) for chunk in part.chunks])
    return labels if part.order is None else labels[to_numpy(part.order.argsort())]
