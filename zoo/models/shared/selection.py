"""Choose each column's family from the data.

A column's own histogram is a poor guide, since it mixes the components. So a naive Bayes mixture is
fitted first. Each candidate family is then fitted to the column, with every row's components weighed
by the other columns alone, and the best by BIC wins.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from guides.observations import cell_log_probs
from inference import loop
from inference.batch import Batch
from inference.columns.families import Categorical
from inference.columns.family import FAMILIES
from inference.mixture.em import MixtureEM
from inference.mixture.linear import LinearLikelihood
from inference.starts import kmeans_start
from zoo.data.tables.encoding import Matrix
from zoo.data.tables.families import Column
from zoo.estimators.settings import generator_for

if TYPE_CHECKING:
    from zoo.models.shared.columns import ColumnsModel

MIXTURE_ITERATIONS = 50
COLUMN_ITERATIONS = 20
MAX_LEVELS = 20


def select_families(
    model: "ColumnsModel", matrix: Matrix, weights: np.ndarray, columns: list[Column]
) -> dict[str, str]:
    """`model` comes with the families that the columns' values suggest."""
    model = model._with(dtype="float64", smoothing=model.smoothing or 0.1)
    guessed, names = dict(model.families_), list(model.families_)
    whole = torch.tensor([not (x % 1).any() for x, _ in columns], device=model.device)
    others = _log_priors(model, model._rows(matrix, weights))
    best = np.full(len(names), np.inf)
    chosen = dict(guessed)
    for family in FAMILIES:
        able = [
            n
            for n, (x, _) in zip(names, columns, strict=True)
            if n not in model.encoding_.levels and _admits(family, x)
        ]
        model._set_families(guessed | dict.fromkeys(able, family), columns)
        scores = _bic(model._rows(matrix, weights), others, whole)
        for number in map(names.index, able):
            if scores[number] < best[number]:
                best[number], chosen[names[number]] = scores[number], family
    return chosen


def _admits(name: str, x: np.ndarray) -> bool:
    family, n_distinct = FAMILIES[name], len(np.unique(x))
    if not len(x) or not family.accepts(x).all() or (family.discrete and (x % 1).any()):
        return False
    if np.isin(x, (0, 1)).all():
        return name == "bernoulli"
    return n_distinct <= MAX_LEVELS or not issubclass(family, Categorical)


def _log_priors(model: "ColumnsModel", cells: Any) -> Tensor:
    """(cells, components): the log-probability of each component, given the rest of the cell's row."""
    kernel, table = MixtureEM(LinearLikelihood(cells.table)), cells.table

    def initial(generator: torch.Generator) -> Any:
        return kernel.initialise(cells, kmeans_start(cells.standardised(), model._n_components, generator))

    (run,) = loop.fit(
        Batch(kernel, [cells], initial), generator_for(model.random_state), max_iter=MIXTURE_ITERATIONS
    )
    logs = cells.design.by_cell.project(table.coefficients(run.last.parameters.components.T))
    return (run.last.parameters.weights.log() + cells.row_sums(logs)[cells.row] - logs).log_softmax(1)


def _bic(cells: Any, log_priors: Tensor, whole: Tensor) -> np.ndarray:
    table, by_cell, weights = cells.table, cells.design.by_cell, cells.weights[cells.row]
    shares = log_priors.exp()
    for _ in range(COLUMN_ITERATIONS):
        parameters = table.estimate(by_cell.accumulate(shares * weights[:, None]))
        shares = (log_priors + by_cell.project(table.coefficients(parameters))).softmax(1)
    sites = {block.site: theta for block, theta in table.each_theta(parameters)}
    logs, n_parameters = cell_log_probs(cells, sites, cells.x), weights.new_zeros(cells.n_columns)
    for block, chosen, places in cells.each_block():
        theta = sites[block.site]
        n_parameters[block.columns] = len(theta) * (theta.shape[2] - float(block.family.n_levels > 0))
        if not block.family.discrete:  # a density does not compare with a probability, but its integral does
            rounded = whole[cells.column[chosen]]
            chosen, places = chosen[rounded], places[rounded]
            law, x = block.family.at(places).distribution(theta[:, places]), cells.x[chosen]
            below = torch.where(block.family.accepts(x - 0.5), x - 0.5, x)
            logs[:, chosen] = _log_mass(law, below, x) if len(x) else 0
    totals = n_parameters.new_zeros(cells.n_columns, 2)
    totals.index_add_(
        0, cells.column, torch.stack([weights * (log_priors + logs.T).logsumexp(1), weights], 1)
    )
    return (-2 * totals[:, 0] + n_parameters * totals[:, 1].log()).cpu().numpy()


def _log_mass(law: Any, below: Tensor, x: Tensor) -> Tensor:
    """Of the values that round to x. In the far tails the difference cancels, and the density stands in."""
    mass = law.cdf(x + 0.5) - law.cdf(below)
    return torch.where(mass > 1e-12, mass.log(), law.log_prob(x))
