"""Choose each column's family from the data.

A column's own histogram is a poor guide, since it mixes the components. So a naive Bayes mixture is
fitted first. Each candidate family is then fitted to the column, with every row's components weighed
by the other columns alone, and the best by BIC wins.
"""

from dataclasses import replace

import numpy as np
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from inference import loop
from inference.batch import Batch
from inference.columns.cells import Cells
from inference.columns.families import Categorical, LogNormal
from inference.columns.family import FAMILIES
from inference.columns.ordinal import Ordinal
from inference.mixture.em import MixtureEM, MixtureParameters
from inference.mixture.linear import LinearLikelihood
from inference.starts import kmeans_start
from zoo.data.tables.encoding import Matrix
from zoo.data.tables.families import Column
from zoo.estimators.schema import Schema
from zoo.modelling.columns import cell_log_probs

MIXTURE_ITERATIONS = 50
COLUMN_ITERATIONS = 20
MAX_LEVELS = 20
SKEW_MARGIN = 10  # by which a log-normal must win, since far from zero it is hardly other than a Gaussian


def select_families(
    guessed: Schema,
    matrix: Matrix,
    weights: np.ndarray,
    columns: list[Column],
    n_components: int,
    generator: torch.Generator,
) -> dict[str, str]:
    """`guessed` has the families that the columns' values suggest."""
    tensor, names = replace(guessed.tensor, dtype="float64"), list(guessed.families)

    def cells(changes: dict[str, str]) -> Cells:
        families = {**guessed.families, **changes}
        return Schema.measure(guessed.encoding, families, columns, guessed.smoothing or 0.1, tensor).rows(
            matrix, weights
        )

    whole = torch.tensor([not (x % 1).any() for x, _ in columns], device=tensor.device)
    others = _log_priors(cells({}), n_components, generator)
    best, chosen = np.full(len(names), np.inf), dict(guessed.families)
    # Only the user can say that a column's codes are in order.
    for family in (name for name, kind in FAMILIES.items() if not issubclass(kind, Ordinal)):
        numeric = (
            (name, x)
            for name, (x, _) in zip(names, columns, strict=True)
            if name not in guessed.encoding.levels
        )
        able = [name for name, x in numeric if _admits(family, x, guessed.families[name])]
        scores = _bic(cells(dict.fromkeys(able, family)), others, whole)
        scores += SKEW_MARGIN * (FAMILIES[family] is LogNormal)
        for number in map(names.index, able):
            if scores[number] < best[number]:
                best[number], chosen[names[number]] = scores[number], family
    return chosen


def _admits(name: str, x: np.ndarray, guess: str) -> bool:
    family, n_distinct = FAMILIES[name], len(np.unique(x))
    if FAMILIES[guess].discrete and not family.discrete:
        return False  # the fit could put a narrow density on each of the few values, and gain without limit
    if not len(x) or not family.accepts(x).all() or (family.discrete and (x % 1).any()):
        return False
    if np.isin(x, (0, 1)).all():
        return name == "bernoulli"
    return n_distinct <= MAX_LEVELS or not issubclass(family, Categorical)


def _log_priors(cells: Cells, n_components: int, generator: torch.Generator) -> Tensor:
    """(cells, components): the log-probability of each component, given the rest of the cell's row."""
    kernel, table = MixtureEM(LinearLikelihood(cells.table)), cells.table

    def initial(generator: torch.Generator) -> MixtureParameters[Tensor]:
        return kernel.initialise(cells, kmeans_start(cells.standardised(), n_components, generator))

    (run,) = loop.fit(Batch(kernel, [cells], initial), generator, max_iter=MIXTURE_ITERATIONS)
    logs = cells.design.by_cell.project(table.coefficients(run.last.parameters.components.T))
    return (run.last.parameters.weights.log() + cells.row_sums(logs)[cells.row] - logs).log_softmax(1)


def _bic(cells: Cells, log_priors: Tensor, whole: Tensor) -> np.ndarray:
    table, by_cell, weights = cells.table, cells.design.by_cell, cells.weights[cells.row]
    shares = log_priors.exp()
    for _ in range(COLUMN_ITERATIONS):
        parameters = table.estimate(by_cell.accumulate(shares * weights[:, None]))
        shares = (log_priors + by_cell.project(table.coefficients(parameters))).softmax(1)
    sites = {block.site: theta for block, theta in table.each_theta(parameters)}
    logs, n_parameters = cell_log_probs(sites, cells).T, weights.new_zeros(cells.n_columns)
    for block, chosen, places in cells.each_block():
        theta = sites[block.site]
        n_parameters[block.columns] = len(theta) * float(block.family.n_free(theta.shape[2]))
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


def _log_mass(law: TorchDistribution, below: Tensor, x: Tensor) -> Tensor:
    """Of the values that round to x. In the far tails the difference cancels, and the density stands in."""
    mass = law.cdf(x + 0.5) - law.cdf(below)
    return torch.where(mass > 1e-12, mass.log(), law.log_prob(x))
