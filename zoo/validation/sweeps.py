"""Check each half of a Gibbs sweep on the user's own rows, sizes and priors.

Each half is repeated many times from one state, and its draws are compared with the exact conditional. No
chain has to mix for this, so it is sharp on any data.
"""

from dataclasses import replace
from functools import partial
from typing import cast

import torch
from pyro import poutine
from torch import Tensor

from guides import handlers
from inference.mixture.bayes import MixturePosterior
from inference.mixture.em import MixtureEM
from inference.tensors import flatten, seeded, tree_map
from inference.topics.gibbs import DirectGibbs, Sweep, draw_components
from zoo.modelling.membership import MembershipModel
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.topics import TopicModel
from zoo.validation import gaps
from zoo.validation.check import Check, Lines, Skip, within_noise
from zoo.validation.draws import (
    MOST_COMPARED,
    N_DRAWS,
    choices_follow,
    draw_components_of,
    is_exact,
    same_distribution,
    short_rows,
    telling_numbers,
)
from zoo.validation.subject import Subject

N_BATCHES = 30
FEW_ROWS = 25  # with few, the prior matters and a slip in it shows
SKEW = 1.5  # on a variance, for means of draws that are far from normal
LEAST_CONCENTRATION = 0.05  # of the weights; below it, Pyro's draws for an empty component underflow
MOST_TOKENS_BY_COMPONENTS = 2**22


def check_sweep(subject: Subject) -> Lines:
    model = subject.model.at(subject.exact.fitted_parameters())
    with seeded(subject.generator), torch.no_grad():
        if isinstance(model, MixtureModel):
            lines = list(_of_a_mixture(subject, model))
        else:
            assert isinstance(model, MembershipModel)
            lines = list(_of_memberships(subject, model))
    yield from lines


@torch.no_grad()
def check_expectations(subject: Subject) -> Check:
    """For a mixture's variational kernel. Near the optimum a slip in an expectation changes the ELBO only to
    the second order, so it is compared with the program's mean over draws. The posterior is of a few rows,
    and leaves one component empty, since that is where a mean and a geometric mean differ most."""
    model, whole = subject.model, gaps.for_the_program(subject)
    assert isinstance(model, MixtureModel)
    concentration = max(model.mixing.concentration, LEAST_CONCENTRATION)
    model = replace(model, mixing=replace(model.mixing, concentration=concentration))
    rows = whole.take(torch.arange(min(FEW_ROWS // 5, len(whole)), device=whole.weights.device))
    rows, kernel = replace(rows, weights=torch.ones_like(rows.weights)), model.kernel()
    z = torch.arange(len(rows), device=rows.weights.device) % max(1, model.n_components - 1)
    posterior = kernel.initialise(rows, torch.eye(model.n_components).to(rows.weights)[z])
    assert isinstance(posterior, MixturePosterior)
    factors, geometric = model.conditionals(posterior.statistics), posterior.geometric

    def draw() -> Tensor:
        sites = handlers.values_of(lambda: [factor() for factor in factors])
        log_joint = poutine.block(poutine.condition(partial(model.log_joint, rows), sites))()
        return torch.cat(
            [sites["weights"], sites["weights"].log(), (log_joint - sites["weights"].log()[:, None]).sum(1)]
        )

    with seeded(subject.generator):
        draws = torch.stack([draw() for _ in range(N_DRAWS)])
    ours = torch.cat(
        [
            posterior.weights,
            geometric.weights.log(),
            kernel.likelihood.log_density(geometric.components, rows).sum(1),
        ]
    )
    variances = SKEW * draws.var(0) / N_DRAWS + (subject.precision * ours).square()
    return within_noise(
        "same expectations", draws.mean(0) - ours, variances, N_DRAWS - 1, f"means over {N_DRAWS} draws"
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
            SKEW * variances[busy],
            N_BATCHES - 1,
            f"statistics over {N_DRAWS} sweeps",
        )
    elif (values == values[0]).all() and (exact * (1 - exact)).sum() > 1:
        detail = f"all {N_DRAWS} sweeps gave the same statistics, though the rows' components are in doubt"
        yield Check("same draws of the components", 1.0, 0.0, detail)
    else:
        yield Skip("the draws of the components", "too few rows could go to more than one")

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

    yield same_distribution("same draws of the parameters", by_kernel, by_pyro)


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

    yield same_distribution("same draws of the components", by_kernel, by_pyro)

    def parameters_by_kernel() -> Tensor:
        return telling_numbers(kernel.update(topics, first.statistics, generator).loadings)

    def parameters_by_pyro() -> Tensor:
        sites = handlers.values_of(partial(draw_components_of, model, first.statistics.word_counts))
        return telling_numbers(
            model.joined(sites) if isinstance(model, TopicModel) else model.loadings_from(sites)
        )

    yield same_distribution("same draws of the parameters", parameters_by_kernel, parameters_by_pyro)

    own, single = (
        short_rows(subject.own.rows, MOST_TOKENS_BY_COMPONENTS // model.n_components),
        subject.fit.fitted_parameters(),
    )
    words = cast(MembershipModel, subject.fit.model_).emission.words(single.loadings.T, own)
    weights, tokens = torch.rand(len(own), model.n_components).to(own.weights), words.documents.tokens
    odds = (weights[tokens.row] * words.likelihoods[tokens.column]).double()
    chosen = draw_components(tokens, weights, words.likelihoods, generator)
    yield choices_follow(
        "same draws by its own routes", chosen, odds / odds.sum(1, keepdim=True), what="words"
    )


def _numbers(model: MixtureModel, parameters: object) -> Tensor:
    results = model.results(parameters)  # type: ignore[arg-type]
    return torch.cat([telling_numbers(value.reshape(len(value), -1)) for value in results.values()])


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
