"""The held-out scores of users' programs. They hide the same words and cells as the shipped models' do."""

import math
from dataclasses import replace

import torch

from guides.own.handlers import cells_of
from inference.data import DenseRows, SparseRows
from inference.groups import GroupedRows, members_of
from inference.tensors import nonzero, uniform
from inference.turns import unchecked
from zoo.modelling.folding import shares_of
from zoo.modelling.held_out import ByRow, halves
from zoo.modelling.own.blend import expected
from zoo.modelling.own.folding import N_DRAWS
from zoo.modelling.own.membership import OwnMembership
from zoo.modelling.own.membership_kernel import Values
from zoo.modelling.own.mixture import ProgramModel
from zoo.modelling.own.mixture_kernels import Parameters


def modelled_cells(
    model: ProgramModel, parameters: Parameters, rows: DenseRows, generator: torch.Generator
) -> ByRow:
    """The columns that the program conditions on are not counted."""
    seen = ~members_of(rows).values.isnan()
    seen[:, model.program.layout.given] = False
    logs = model.kernel().log_likelihoods(parameters, rows)
    if isinstance(rows, GroupedRows):  # its rows share a group's score evenly
        logs = (logs / rows.group.bincount())[rows.group]
    return logs, seen.sum(1)


@torch.no_grad()
def complete_documents(
    model: OwnMembership, parameters: Values, rows: SparseRows, generator: torch.Generator
) -> ByRow:
    """A hidden word's probability is its share of the document's expected counts, averaged over the
    posterior."""
    (shown, hidden), parts, first = halves(rows, generator), [], 0
    for each in model.unguided().folded(parameters, shown):
        words = hidden.take(torch.arange(first, first := first + len(each.rows), device=rows.weights.device))
        draws = each.draws()
        if model.blend.program.layout.factored:
            law = each.blend.words(draws.rows, parameters, draws.latents)
            probabilities = (each.average(law.scores)[words.row] * law.topics.T[words.column]).sum(1)
        else:
            means = expected(each.blend.sites(draws.rows, parameters, draws.latents)["x"])
            probabilities = each.average(shares_of(means))[words.row, words.column]
        parts.append(words.row_sums(words.values * nonzero(probabilities).log()))
    return torch.cat(parts), hidden.lengths


@torch.no_grad()
def complete_rows(
    model: OwnMembership, parameters: Values, rows: DenseRows, generator: torch.Generator
) -> ByRow:
    """Each hidden cell's density is averaged over the posterior, given the cells that are shown."""
    layout, seen = model.blend.program.layout, ~rows.values.isnan()
    if layout.no_gaps:
        raise ValueError(f"The held-out score hides cells, which cannot be done, since {layout.no_gaps}.")
    coins = uniform((int(seen.sum()),), rows.values.double(), generator) < 0.5
    hidden, total, first = seen.masked_scatter(seen, ~coins), torch.zeros_like(rows.weights), 0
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
            with unchecked():  # a gap is filled with its column's mean, and then not counted
                logs = law.log_prob(sites[name]["value"]).reshape(N_DRAWS, len(each.rows), -1)
            total[part] += (logs.logsumexp(0) - math.log(N_DRAWS)).where(hidden[part][:, columns], 0).sum(1)
    return total, hidden.sum(1)
