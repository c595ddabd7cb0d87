"""Fit a model to shards or a Dask array, without ever holding all the rows in one place.

1. A weighted sample of all the rows settles the encoding, the columns' scales and the start.
2. Each part is encoded once, and stays with the executor: on disk, or on a worker. For minibatches, the
   rows are also shuffled across the parts.
3. The model's own kernel runs over all the parts.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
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
from zoo.data.tables.checks import row_weights
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import ColumnError, Data, count_rows, take_rows
from zoo.data.tables.frames import as_pandas
from zoo.data.text.unknown import warning_once
from zoo.estimators.stages import Stages
from zoo.estimators.training import Training
from zoo.fitting.checkpoints import fingerprint
from zoo.fitting.cluster import Cluster, alone
from zoo.fitting.job import Job
from zoo.fitting.model import Model, P, R
from zoo.fitting.outcome import Outcome
from zoo.fitting.pieces import join
from zoo.fitting.plan import Plan
from zoo.fitting.sampling import Census, Design, design_sample, take_census
from zoo.fitting.search.run import Found
from zoo.fitting.shards import Shards
from zoo.fitting.shuffling import shuffle_parts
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


@runtime_checkable
class ChecksWeights(Protocol):
    """An estimator that has warnings about the user's `sample_weight`."""

    def check_weights(self, weights: np.ndarray) -> None: ...


class Drawn(NamedTuple):
    """One part's rows in the sample."""

    X: Data
    y: ArrayLike | None
    weights: np.ndarray  # the user's
    probabilities: np.ndarray  # of being drawn


class Totals(NamedTuple):
    weight: float
    size: float  # by which the tolerance is scaled
    digest: str
    mark: float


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
    design = executor.hold(_design(pieces, executor))
    samples = [run(_draw, piece, n, design, new_seed(generator)) for n, piece in enumerate(pieces)]
    set_up = run(_set_up, executor.hold(estimator.unfitted()), design, *samples)
    ready, sample, starting = (submit(getitem, set_up, place) for place in range(3))
    seeds = [new_seed(generator) for _ in pieces]
    unshuffled = [*pieces] if plan.batch_size is not None and len(pieces) > 1 else []
    encoded = [run(_encode, ready, pieces.pop(0), seed) for seed in seeds]
    futures = [submit(getitem, each, 0) for each in encoded]
    totals = [future.result() for future in [submit(getitem, each, 1) for each in encoded]]
    estimator.keep_results(ready.result().fitted_results())
    estimator.keep_results({"data_mark": sum(each.mark for each in totals)})
    del encoded, samples, set_up
    run.relay_warnings()
    if sample_weight is not None and isinstance(estimator, ChecksWeights):
        estimator.check_weights(np.asarray(as_pandas(sample_weight), dtype=float))
    job.identify([each.digest for each in totals])
    to_fit = _in_random_parts(ready, unshuffled, executor, generator) if unshuffled else futures
    del unshuffled

    model, weight = estimator.model_, sum(each.weight for each in totals)
    held = executor.hold(model)

    plan, size = submit(getattr, sample, "plan").result(), sum(each.size for each in totals)

    def fit(job: Job, plan: Plan) -> Outcome[P]:
        def initial(generator: torch.Generator) -> P:
            if plan.found is not None:
                return plan.found.parameters
            return submit(_initial, held, starting, plan, generator.get_state()).result()

        rows = submit(getattr, sample, "rows").result() if plan.n_init > 1 else None
        return job.fit_parts(model, Parts(executor, to_fit, weight, size, initial), plan, rows)

    if plan.searches and plan.n_init == 1:
        outcome = job.after_search(submit(_search, held, starting).result(), plan, fit)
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


@contextmanager
def _errors_in(place: str) -> Iterator[None]:
    """Make an error say which rows it is about, since it numbers them from the first of those."""
    try:
        yield
    except ValueError as error:
        kind = ColumnError if isinstance(error, ColumnError) else ValueError
        raise kind(f"In {place}: {error}") from None


def _weights_of(piece: Piece) -> np.ndarray:
    """Return the checked weights of a part's rows, which may all be zero."""
    n_rows = count_rows(piece.X)
    if piece.weights is not None and not np.any(piece.weights):
        return np.zeros(n_rows)
    with _errors_in(piece.name):
        return row_weights(piece.weights, n_rows)


def _design(pieces: list[Future], executor: Executor) -> Design:
    """Take a census of every part, and design the sample from it."""
    if not pieces:
        raise ValueError("The data has no rows.")
    first, *others = (executor.submit(_census, piece, number) for number, piece in enumerate(pieces))
    census = first.result()
    for other in others:
        census.add(other.result())
    if not census.weight:
        raise ValueError("Every sample_weight is zero.")
    return design_sample(census, SAMPLE_BYTES)


def _census(piece: Piece, number: int) -> Census:
    return take_census(piece.X, piece.y, _weights_of(piece), number)


def _draw(piece: Piece, number: int, design: Design, seed: int) -> Drawn:
    weights = _weights_of(piece)
    rows, probabilities = design.draw(piece.y, weights, number, np.random.default_rng(seed))
    y = None if piece.y is None else take_rows(piece.y, rows)
    return Drawn(take_rows(piece.X, rows), y, weights[rows], probabilities)


def _set_up(
    estimator: Stages[R, P], design: Design, *samples: Drawn
) -> tuple[Stages[R, P], Training[R], Training[R]]:
    """Return the estimator, set up on the sample; the sample, weighted to stand for all the rows; and the
    sample from which to find a start."""
    X, y, weights, probabilities = map(
        join, zip(*(each for each in samples if len(each.weights)), strict=True)
    )
    weights = design.expanded_weights(y, weights, probabilities)
    ready = estimator.unfitted()
    naming = _errors_in("a sample of the rows") if design.fraction < 1 else nullcontext()
    with naming, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "sample_weight sums to")  # these are not the user's weights
        sample = ready.set_up_fit(X, y, weights)
    if design.fraction == 1 or sample.codes is not None:
        return ready, sample, sample
    # Without labels there may be a search, which would overfit if the sample counted as all the rows.
    with warning_once(at_all=False):
        rows = ready.training_of(X, y, weights * design.fraction).rows
    return ready, sample, replace(sample, rows=rows)


def _encode(estimator: Stages[R, P], piece: Piece, seed: int) -> tuple[Part, Totals]:
    weightless = piece.weights is not None and not np.any(piece.weights)
    with _errors_in(piece.name), warning_once(at_all=False):  # as in a fit to all the rows at once
        batch = estimator.set_up_batch(piece.X, piece.y, None if weightless else piece.weights)
    model, rows = (
        estimator.model_,
        replace(batch.rows, weights=0 * batch.rows.weights) if weightless else batch.rows,
    )
    totals = Totals(
        float(rows.weights.sum()),
        model.kernel().size(rows),
        fingerprint([batch.matrix, batch.covariates, *piece[1:3]]),
        0.0 if weightless else batch.mark,
    )
    return part_of(model, rows, batch.plan, torch.Generator().manual_seed(seed)), totals


def _in_random_parts(
    estimator: Future, pieces: list[Future], executor: Executor, generator: torch.Generator
) -> list[Future]:
    """Return the futures of encoded parts, each of which is a random sample of all the rows."""
    unnamed = [executor.submit(getitem, piece, slice(3)) for piece in pieces]
    shuffled = shuffle_parts(unnamed, executor, np.random.default_rng(new_seed(generator)))
    return [executor.submit(_encode_again, estimator, rows, new_seed(generator)) for rows in shuffled]


def _encode_again(estimator: Stages[R, P], rows: list[Data], seed: int) -> Part:
    """Encode rows of which any warnings have been given already."""
    X, y, weights = rows
    with alone(), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return _encode(estimator, Piece(X, y, weights, "the shuffled rows"), seed)[0]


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
