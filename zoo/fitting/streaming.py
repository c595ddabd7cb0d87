"""One step of stepwise EM, for a batch of rows that the user brings."""

import math
from typing import Generic, NamedTuple

import torch
from torch import Tensor

from inference.batch import summarise_chunks
from inference.kernel import BreakdownError
from inference.stepwise import Running
from inference.tensors import flatten, unflatten
from zoo.fitting.model import Model, P, R

SETTLING_PASSES = 4  # for a kernel with per-row state, which has to find the new rows' from scratch


class Absorbed(NamedTuple, Generic[P]):
    parameters: P
    statistics: Tensor  # as if of all the rows so far, flattened
    seen: float  # the weight of those rows
    rate: float  # how much say the batch had
    objective: float  # of the batch, before the step


def absorb(model: Model[R, P], parameters: P, statistics: Tensor | None, seen: float, rows: R) -> Absorbed[P]:
    """Without `statistics`, the parameters are only a start."""
    kernel, generator, weight = (
        model.kernel(),
        torch.Generator(),
        float(rows.weights.sum(dtype=torch.float64)),
    )
    chunks = rows.split(kernel.chunk_size(rows, model.n_components))
    summary = summarise_chunks(kernel, parameters, chunks, None, generator)
    if statistics is not None and len(statistics) != len(flatten(summary.statistics)):
        raise ValueError("partial_fit cannot go on: settings have changed since the model was fitted.")
    before = summary.statistics if statistics is None else unflatten(statistics, summary.statistics)
    bayesian = model.fitted_by == "variational"
    if bayesian and statistics is not None:  # the results hold the posterior's mean, and not all of it
        parameters = kernel.update(parameters, before, generator)
    for _ in range(SETTLING_PASSES if summary.local[0] is not None else bayesian):
        summary = summarise_chunks(kernel, parameters, chunks, summary.local, generator)
    if not math.isfinite(summary.objective):
        raise BreakdownError(f"the objective became {summary.objective}")
    running = Running(parameters, before * ((seen + weight) / seen if seen else 0.0), seen)
    after = running.absorb(kernel, summary.statistics, weight, seen + weight)
    return Absorbed(
        after.parameters, flatten(after.statistics), after.seen, running.rate(weight), summary.objective
    )
