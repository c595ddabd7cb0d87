"""Fit small mixtures side by side: a model's restarts, or a grid's numbers of components."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from inference import loop
from inference.kernel import BreakdownError
from inference.mixture.covariance import ONE_MIXTURE
from inference.mixture.stacked import SideBySide
from zoo.estimators.settings import generator_for
from zoo.fitting.job import Job

MOST_NUMBERS = 2**20  # in a stack's widest array; above this, the arithmetic outweighs the calls


@torch.inference_mode()  # which lowers the cost of a call
def run_together(models: list[Any], data: Any, starts: dict[Any, Any] | None = None) -> list[list[loop.Run]]:
    """Each model's runs, best first; or nothing, if they have to be fitted one by one.

    The models differ in `n_components` alone. `starts` keeps what another call on the same data can use.
    """
    first, starts = models[0], {} if starts is None else starts
    job, n_components = first._job, sum(model._n_components for model in models) * first.n_init
    special = job.checkpoint or job.cluster or first._watch or first.batch_size or data.labels is not None
    if special or first.method != "em" or getattr(data, "has_gaps", False) or not isinstance(first.init, str):
        return []
    likelihood = first._likelihood()
    if (
        not likelihood.of_several(ONE_MIXTURE)
        or len(data) * likelihood.numbers_per_row(data, n_components) > MOST_NUMBERS
    ):
        return []

    def start(model: Any, seed: int) -> torch.Tensor:
        key = model._n_components, model.init, model.n_init, model.dtype, model._start_key(), seed
        if key not in starts:
            starts[key] = model._starting_responsibilities(data, torch.Generator().manual_seed(seed))
        return starts[key]

    try:
        seeds = loop.restart_seeds(generator_for(first.random_state), first.n_init)
        every = [start(model, seed) for model in models for seed in seeds]
        driver = SideBySide(likelihood, data, every, first._setting("tol") * first._kernel().size(data))
        (whole,) = job.run(driver, torch.Generator(), max_iter=first._setting("max_iter"))
    except (BreakdownError, torch.linalg.LinAlgError):  # alone, only the one at fault is lost
        return []
    runs = driver.runs(whole)
    return [loop.best_first(runs[at : at + first.n_init]) for at in range(0, len(runs), first.n_init)]


def alike(models: list[Any], numbers: list[int]) -> list[list[int]]:
    """These of the models, in groups whose set-up differs by `n_components` alone."""
    groups: dict[Any, list[int]] = {}
    for number in numbers:
        model = models[number]
        settings = [
            id(value) for name, value in vars(model).items() if name != "n_components" and name[-1] != "_"
        ]
        groups.setdefault(tuple(settings) if model._set_up_ignores_size else number, []).append(number)
    return list(groups.values())


def side_by_side(
    models: list[Any], X: Any, y: Any, criterion: str, starts: dict[Any, Any]
) -> list[Callable[[], float]]:
    """For each of a group that is `alike`: what completes its fit, with its own errors and warnings, and then
    gives its information criterion."""

    def alone(model: Any) -> float:
        return getattr(model.fit(X, y), criterion)(X)

    def complete(model: Any, runs: list[loop.Run]) -> float:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        vars(model).update(vars(shared) | {"n_components": model.n_components})
        model._store(runs[0].last.parameters)
        model._complete(runs, matrix, weights)
        del model._job
        return (
            model.icl(matrix)
            if criterion == "icl"
            else model._penalised(criterion, model.objective_, len(matrix))
        )

    if not models[0]._set_up_ignores_size or y is not None:
        return [partial(alone, model) for model in models]
    shared = max(models, key=lambda model: model.n_components)._unfitted()
    shared._job = Job()
    with warnings.catch_warnings(record=True) as caught, shared._threads():
        warnings.simplefilter("always", UserWarning)
        try:
            matrix, weights = shared._prepare(X, None, None)
            sized = [shared._with(n_components=model.n_components) for model in models]
            together = run_together(sized, shared._training_rows(matrix, weights), starts)
        except ValueError:
            together = []
    if shared._job.stopped:
        raise KeyboardInterrupt
    if not together:
        return [partial(alone, model) for model in models]
    return [partial(complete, *each) for each in zip(models, together, strict=True)]
