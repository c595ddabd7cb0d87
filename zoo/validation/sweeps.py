"""Check each half of a Gibbs sweep on the user's own rows, sizes and priors.

Each half is repeated many times from one state, and its draws are compared with the exact conditional. No chain
has to mix for this, so it is sharp on any data.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pyro
import torch
from pyro import poutine
from scipy import stats
from torch import Tensor

from guides import handlers
from guides.distributions import Dirichlet
from inference.data import SparseRows
from inference.mixture.em import MixtureEM
from inference.tensors import flatten, seeded, tree_map
from inference.topics.gibbs import DirectGibbs, Sweep, draw_components
from zoo.modelling.membership import MembershipModel
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.tables import TableModel
from zoo.modelling.topics import TopicModel
from zoo.validation import gaps
from zoo.validation.check import Check, Lines, within_noise
from zoo.validation.subject import Subject

N_DRAWS, N_BATCHES = 300, 30
FEW_ROWS = 25  # with few, the prior matters and a slip in it shows
MOST_COMPARED = 200  # numbers
MOST_TOKENS_BY_COMPONENTS = 2**22


def check_sweep(subject: Subject) -> Lines:
    model = subject.model.at(subject.exact.fitted_parameters())
    with seeded(subject.generator), torch.no_grad():
        lines = list(
            _of_a_mixture(subject, model)
            if isinstance(model, MixtureModel)
            else _of_memberships(subject, model)
        )
    yield from lines


def draw_components_of(model: MembershipModel, sums: Tensor) -> None:
    """A Pyro guide: the exact posterior of the components' parameters, given the sums of their words."""
    if isinstance(model, TableModel):
        for name, posterior in model.table.posteriors(sums).items():
            pyro.sample(name, posterior.to_event())
        return
    assert isinstance(model, TopicModel)
    for name, words in model.loading_sites.items():
        pyro.sample(name, Dirichlet(model.vocabulary.gamma + sums.T[:, words]).to_event(1))


def choices_follow(
    name: str, chosen: Tensor, probabilities: Tensor, others: Tensor | None = None, what: str = ""
) -> Check:
    """Each choice was made with its row of probabilities, which may depend on the choices before it. So any
    function of a choice, less its expectation, sums to about zero. `others` are more such, for each option."""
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


def _of_a_mixture(subject: Subject, model: MixtureModel) -> Lines:
    """In the fit's own dtype. The components are drawn for blurred parameters, so that they are in doubt."""
    own, generator = subject.fit.model_, subject.generator
    rows, sample, kernel = subject.own.rows.take(subject.chosen), subject.sample, own.kernel()
    shares = MixtureEM.posterior(model.kernel(), subject.exact.fitted_parameters(), sample)[0].lerp(
        sample.weights.new_full((), 1 / model.n_components), 0.5
    )
    whole = gaps.for_the_program(subject)
    parameters = model.initialise(whole, shares, generator)
    single = subject.fit.with_results(
        {name: value.cpu().numpy() for name, value in model.results(parameters).items()}
    ).fitted_parameters()

    sites = model.point_guide(sample, parameters).values()
    log_joint = poutine.block(poutine.condition(partial(model.log_joint, sample), sites))()
    exact = (log_joint if sample.labels is None else log_joint + sample.labels.T.log()).softmax(0)
    expected = MixtureEM(model.likelihood()).summarise(parameters, sample, None, generator).statistics
    yield Check(
        "same conditional",
        float((expected.counts - exact.sum(1)).abs().max()),
        1e-6 * len(sample),
        "of the rows' components, against the program's",
    )

    def batch() -> Tensor:
        each = [
            kernel.summarise(single, rows, None, generator).statistics for _ in range(N_DRAWS // N_BATCHES)
        ]
        return sum(each[1:], each[0]) * (1 / len(each))

    batches = [batch() for _ in range(N_BATCHES)]
    mean = flatten(sum(batches[1:], batches[0]) * (1 / N_BATCHES)).double()
    values, theirs = torch.stack(list(map(flatten, batches))).double(), flatten(expected)
    # Only sums that many rows can change are near enough to normal.
    busy = (values.sort(0)[0].diff(dim=0).abs() > 1e-6 * theirs.abs()).sum(0) >= N_BATCHES // 2
    busy &= _of_used_components(expected, exact.sum(1) > 3)
    if busy.any():
        variances = values.var(0) / N_BATCHES + (subject.own_precision * theirs).square()
        yield within_noise(
            "same draws of the components",
            (mean - theirs)[busy],
            1.5 * variances[busy],
            N_BATCHES - 1,
            f"statistics over {N_DRAWS} sweeps",
        )

    few = whole.take(torch.arange(min(FEW_ROWS, len(whole)), device=exact.device))
    z = exact[:, : len(few)].T.multinomial(1)[:, 0]
    statistics = model.kernel().statistics(few, torch.eye(model.n_components).to(exact)[z])
    factors = model.conditionals(statistics)
    program = poutine.condition(replace(model, fitted_by="gibbs").plain_program(few), {"z": z})
    yield is_exact(program, lambda: [factor() for factor in factors], len(few), subject.precision)

    def by_kernel() -> Tensor:
        return _numbers(model, model.kernel().update(parameters, statistics, generator))

    def by_pyro() -> Tensor:
        return _numbers(model, model.from_sites(handlers.values_of(lambda: [factor() for factor in factors])))

    yield _same_distribution("same draws of the parameters", by_kernel, by_pyro)


def _of_used_components(statistics: object, used: Tensor) -> Tensor:
    return flatten(tree_map(lambda leaf: used.view(-1, *[1] * (leaf.dim() - 1)).expand_as(leaf), statistics))


def _of_memberships(subject: Subject, model: MembershipModel) -> Lines:
    generator, topics = subject.generator, subject.exact.fitted_parameters()
    rows = short_rows(subject.sample, FEW_ROWS * 40)
    kernel = DirectGibbs(topics.prior, model.emission)
    first = kernel.summarise(topics, rows, None, generator)
    counts, exposure = first.local.counts, model.emission.exposure(rows)
    shared = {**model.priors, **{name: chart(chart.origin) for name, chart in model.charts(topics).items()}}
    likelihoods, tokens = model.log_likelihoods(shared, rows.tokens), rows.tokens

    def by_kernel() -> Tensor:
        return _spread(
            kernel.summarise(topics, rows, Sweep(counts, first.local.log_orderings), generator).local.counts,
            counts,
        )

    def by_pyro() -> Tensor:
        sites = handlers.values_of(
            partial(model.scores.guide.sample_plain, model.priors, counts, exposure, counts)
        )
        scores = sites["scores"] if "scores" in sites else sites["amounts"] * sites["gate"]
        z = (scores.log()[tokens.row] + likelihoods).softmax(1).multinomial(1)[:, 0]
        return _spread(tokens.row_sums(torch.eye(model.n_components).to(counts)[z]), counts)

    yield _same_distribution("same draws of the components", by_kernel, by_pyro)

    def parameters_by_kernel() -> Tensor:
        return _summed(kernel.update(topics, first.statistics, generator).loadings)

    def parameters_by_pyro() -> Tensor:
        sites = handlers.values_of(partial(draw_components_of, model, first.statistics.word_counts))
        return _summed(model.joined(sites) if isinstance(model, TopicModel) else model.loadings_from(sites))

    yield _same_distribution("same draws of the parameters", parameters_by_kernel, parameters_by_pyro)

    own, single = (
        short_rows(subject.own.rows, MOST_TOKENS_BY_COMPONENTS // model.n_components),
        subject.fit.fitted_parameters(),
    )
    words = subject.fit.model_.emission.words(single.loadings.T, own)
    weights, tokens = torch.rand(len(own), model.n_components).to(own.weights), words.documents.tokens
    odds = (weights[tokens.row] * words.likelihoods[tokens.column]).double()
    chosen = draw_components(tokens, weights, words.likelihoods, generator)
    yield choices_follow(
        "same draws by its own routes", chosen, odds / odds.sum(1, keepdim=True), what="words"
    )


def short_rows(rows: object, n_tokens: int) -> SparseRows:
    """The first rows that are not long, as many as have this many words, and at least one with a word."""
    assert isinstance(rows, SparseRows)
    lengths = rows.row_sums(rows.values.ceil())
    numbers = (lengths <= max(n_tokens / 4, float(lengths[lengths > 0].min()))).nonzero()[:, 0]
    before = lengths[numbers].cumsum(0) - lengths[numbers]
    return rows.take(numbers[before < n_tokens])


def is_exact(
    program: Callable[[], object], conditional: Callable[[], object], n_rows: int, precision: float
) -> Check:
    """A guide is the exact posterior of a program's latent sites only if log p - log q is the same at any draw."""
    first, second = (log_evidence(program, conditional) for _ in range(2))
    detail = f"on {n_rows} rows, the program's density over it at two draws: {first:.10g} and {second:.10g}"
    return Check("exact conditional", abs(first - second), 100 * precision * max(abs(first), n_rows), detail)


def log_evidence(program: Callable[[], object], conditional: Callable[[], object]) -> float:
    rest = handlers.sites_of(conditional)
    full = handlers.log_density(program, {name: site["value"] for name, site in rest.items()})
    return float(full - sum(handlers.log_prob(site).sum() for site in rest.values()))


def _numbers(model: MixtureModel, parameters: object) -> Tensor:
    results = model.results(parameters)  # type: ignore[arg-type]
    return torch.cat([_summed(value.reshape(len(value), -1)) for value in results.values()])


def _summed(values: Tensor) -> Tensor:
    """Some of the numbers, and for each component two sums that show a slip which is spread over them all."""
    flat = values.flatten()
    return torch.cat(
        [flat[:: 1 + len(flat) // MOST_COMPARED], values.abs().sqrt().sum(1), values.square().sum(1)]
    )


def _spread(counts: Tensor, before: Tensor) -> Tensor:
    """How the words are shared out, and how far that is from the last sweep."""
    totals = (
        (counts - before).square().sum(),
        (counts == 0).sum(),
        ((counts > 0) & (before == 0)).sum(),
        (counts * before).sum(),
    )
    return torch.cat(
        [counts.sum(0), torch.stack([each.to(counts) for each in totals]), counts.flatten()[:MOST_COMPARED]]
    )


def _same_distribution(name: str, ours: Callable[[], Tensor], theirs: Callable[[], Tensor]) -> Check:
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
