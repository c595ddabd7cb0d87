"""The held-out scores of users' programs. They hide the same words and cells as the shipped models' do."""

import math
from dataclasses import replace

import pyro
import torch

from guides.own.handlers import cells_of
from inference.data import DenseRows, SparseRows
from inference.groups import members_of
from inference.tensors import nonzero, uniform
from zoo.modelling.folding import shares_of
from zoo.modelling.held_out import halves
from zoo.modelling.own.blend import expected
from zoo.modelling.own.folding import N_DRAWS
from zoo.modelling.own.membership import OwnMembership
from zoo.modelling.own.membership_kernel import Values
from zoo.modelling.own.mixture import ProgramModel
from zoo.modelling.own.mixture_kernels import Parameters


def modelled_cells(
    model: ProgramModel, parameters: Parameters, rows: DenseRows, generator: torch.Generator
) -> tuple[float, float]:
    """The columns that the program conditions on are not counted."""
    seen = ~members_of(rows).values.isnan()
    seen[:, model.program.layout.given] = False
    return float(model.kernel().log_likelihoods(parameters, rows).sum(dtype=torch.float64)), int(seen.sum())


@torch.no_grad()
def complete_documents(
    model: OwnMembership, parameters: Values, rows: SparseRows, generator: torch.Generator
) -> tuple[float, float]:
    """A hidden word's probability is its share of the document's expected counts, averaged over the
    posterior."""
    (shown, hidden), total, first = halves(rows, generator), 0.0, 0
    for each in model.unguided().folded(parameters, shown):
        words = hidden.take(torch.arange(first, first := first + len(each.rows), device=rows.weights.device))
        draws = each.draws()
        if model.blend.program.layout.factored:
            law = each.blend.words(draws.rows, parameters, draws.latents)
            probabilities = (each.average(law.scores)[words.row] * law.topics.T[words.column]).sum(1)
        else:
            means = expected(each.blend.sites(draws.rows, parameters, draws.latents)["x"])
            probabilities = each.average(shares_of(means))[words.row, words.column]
        total += float((words.values * nonzero(probabilities).log()).sum(dtype=torch.float64))
    return total, float(hidden.values.sum(dtype=torch.float64))


@torch.no_grad()
def complete_rows(
    model: OwnMembership, parameters: Values, rows: DenseRows, generator: torch.Generator
) -> tuple[float, float]:
    """Each hidden cell's density is averaged over the posterior, given the cells that are shown."""
    layout, seen = model.blend.program.layout, ~rows.values.isnan()
    if layout.no_gaps:
        raise ValueError(f"The held-out score hides cells, which cannot be done, since {layout.no_gaps}.")
    coins = uniform((int(seen.sum()),), rows.values.double(), generator) < 0.5
    hidden, total, first = seen.masked_scatter(seen, ~coins), 0.0, 0
    for each in model.unguided().folded(
        parameters, replace(rows, values=rows.values.masked_fill(hidden, torch.nan))
    ):
        part, draws = slice(first, first := first + len(each.rows)), each.draws()
        whole = model.blend.program.columns.filled(rows.values[part]).repeat(N_DRAWS, 1)
        sites = each.blend.sites(DenseRows(draws.rows.weights, whole), parameters, draws.latents)
        for name, columns in layout.observed.items():
            law = cells_of(sites[name]["fn"])
            if law.event_dim:
                raise ValueError(
                    f"The held-out score needs independent cells, and the site {name!r} has none."
                )
            with pyro.validation_enabled(
                False
            ):  # a gap is filled with its column's mean, and then not counted
                logs = law.log_prob(sites[name]["value"]).reshape(N_DRAWS, len(each.rows), -1)
            total += float(
                (logs.logsumexp(0) - math.log(N_DRAWS))[hidden[part][:, columns]].sum(dtype=torch.float64)
            )
    return total, int(hidden.sum())
