"""What the checks of the samplers share: exact conditionals, and tests of whether draws follow them."""

from collections.abc import Callable

import pyro
import torch
from scipy import stats
from torch import Tensor

from guides import handlers
from guides.distributions import Dirichlet
from inference.data import Rows, SparseRows
from zoo.modelling.membership import MembershipModel
from zoo.modelling.tables import TableModel
from zoo.modelling.topics import TopicModel
from zoo.validation.check import Check, within_noise

N_DRAWS = 300
MOST_COMPARED = 200  # numbers


def draw_components_of(model: MembershipModel, sums: Tensor) -> None:
    """A Pyro guide: the exact posterior of the components' parameters, given the sums of their words."""
    if isinstance(model, TableModel):
        for name, posterior in model.table.posteriors(sums).items():
            pyro.sample(name, posterior.to_event())
        return
    assert isinstance(model, TopicModel)
    for name, words in model.loading_sites.items():
        pyro.sample(name, Dirichlet(model.vocabulary.gamma + sums.T[:, words]).to_event(1))


def short_rows(rows: Rows, n_tokens: int) -> SparseRows:
    """The first rows that are not long, as many as have this many words, and at least one with a word."""
    assert isinstance(rows, SparseRows)
    lengths = rows.row_sums(rows.values.ceil())
    numbers = (lengths <= max(n_tokens / 4, float(lengths[lengths > 0].min()))).nonzero()[:, 0]
    before = lengths[numbers].cumsum(0) - lengths[numbers]
    return rows.take(numbers[before < n_tokens])


def word_sums(entries: SparseRows, shares: Tensor) -> Tensor:
    """(words, components), from each entry's shares. It is no kernel's code, so that it can check theirs."""
    return shares.new_zeros(entries.n_columns, shares.shape[1]).index_add_(0, entries.column, shares)


def log_evidence(program: Callable[[], object], conditional: Callable[[], object]) -> float:
    rest = handlers.sites_of(conditional)
    full = handlers.log_density(program, {name: site["value"] for name, site in rest.items()})
    return float(full - sum(handlers.log_prob(site).sum() for site in rest.values()))


def is_exact(
    program: Callable[[], object], conditional: Callable[[], object], n_rows: int, precision: float
) -> Check:
    """A guide is the exact posterior of a program's latent sites only if log p - log q is the same at any
    draw."""
    first, second = (log_evidence(program, conditional) for _ in range(2))
    detail = f"on {n_rows} rows, the program's density over it at two draws: {first:.10g} and {second:.10g}"
    return Check("exact conditional", abs(first - second), 100 * precision * max(abs(first), n_rows), detail)


def choices_follow(
    name: str, chosen: Tensor, probabilities: Tensor, others: Tensor | None = None, what: str = ""
) -> Check:
    """Each choice was made with its row of probabilities, which may depend on the choices before it. So any
    function of a choice, less its expectation, sums to about zero. `others` are more such, for each
    option."""
    n_options, typical = probabilities.shape[1], probabilities.clamp_min(1e-12).log().clamp_min(-10)
    numbers = torch.arange(n_options, device=chosen.device).expand_as(probabilities)
    functions = [typical, probabilities, numbers.to(typical) / n_options, *([] if others is None else others)]
    means = [(probabilities * each).sum(1) for each in functions]
    sums = [
        (each.gather(1, chosen[:, None])[:, 0] - mean).sum()
        for each, mean in zip(functions, means, strict=True)
    ]
    variances = [
        (probabilities * (each - mean[:, None]).square()).sum()
        for each, mean in zip(functions, means, strict=True)
    ]
    by_option = (
        chosen.bincount(minlength=n_options) - probabilities.sum(0),
        (probabilities * (1 - probabilities)).sum(0),
    )
    # A rare event is far from normal, so each variance is given a little more.
    extra = torch.tensor([100.0, *[4.0] * (len(functions) - 1 + n_options)]).to(typical)
    return within_noise(
        name,
        torch.cat([torch.stack(sums), by_option[0]]),
        torch.cat([torch.stack(variances), by_option[1]]) + extra,
        len(chosen),
        f"sums over {len(chosen):,} {what}",
    )


def same_distribution(name: str, ours: Callable[[], Tensor], theirs: Callable[[], Tensor]) -> Check:
    """By ranks among both sets of draws, so that no heavy tail matters: their mean, and their spread."""
    draws = torch.stack([each() for each in (ours, theirs) for _ in range(N_DRAWS)]).double().cpu()
    draws = (
        torch.where(draws.abs() < 1e-12 * draws.abs().amax(0).clamp_max(1), 0, draws).float().double()
    )  # each side has its own floor
    ranks = torch.from_numpy(stats.rankdata(draws.numpy(), axis=0)) / len(draws) - 0.5
    scores = torch.cat([ranks, ranks.square()], 1)
    gaps_, variances = scores[:N_DRAWS].mean(0) - scores[N_DRAWS:].mean(0), scores.var(0) * 2 / N_DRAWS
    return within_noise(
        name, gaps_, variances, 2 * N_DRAWS, f"rank sums over {N_DRAWS} draws, against Pyro's"
    )


def telling_numbers(values: Tensor) -> Tensor:
    """Some of the numbers, and for each component two sums that show a slip which is spread over them all."""
    flat = values.flatten()
    return torch.cat(
        [flat[:: 1 + len(flat) // MOST_COMPARED], values.abs().sqrt().sum(1), values.square().sum(1)]
    )
