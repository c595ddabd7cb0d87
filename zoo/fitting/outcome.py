"""What a fit gives back."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, NamedTuple

import pyro
import torch
from torch import Tensor

from guides.handlers import log_density, log_prob, sites_of
from guides.point import Guide
from inference.chains import MAX_KEPT_DRAWS, Chain, Posterior, room_for
from inference.loop import Run
from inference.svi import Svi
from inference.tensors import seeded
from zoo.fitting.methods import Method
from zoo.fitting.model import Model, P, R
from zoo.fitting.order import stable_order
from zoo.fitting.posterior_mean import Shortfall, draws_to_score, scores_on_sample, shortfall_of_mean
from zoo.fitting.search.leader import Tally

FEWEST_GUIDE_DRAWS = 200


class Draws(NamedTuple):
    """A posterior, by the results' names."""

    mean: dict[str, Tensor]
    std: dict[str, Tensor]
    kept: dict[str, Tensor]  # chains x draws x the result's own shape
    log_ratios: Tensor | None = None  # of a guide: log p(data, draw) - log q(draw), for each draw


class ChainReport(NamedTuple):
    """How far a sampler's reported parameters can stand for its draws."""

    occupancy: Tensor  # (components,): the share of the draws in which each component has data
    shortfall: Shortfall
    reported_chain: int | None  # if the parameters are the mean of one chain, and not of all


@dataclass(frozen=True)
class Outcome(Generic[P]):
    parameters: P  # those of the best run, or a posterior mean
    runs: list[Run[P]]  # best first
    n_failed: int = 0  # runs that broke down
    interrupted: bool = False
    draws: Draws | None = None
    burn_in: int = 0  # of each chain
    chain_report: ChainReport | None = None
    tally: Tally | None = None  # of an optimiser's starts


def pooled(
    model: Model[R, P], rows: R, method: Method, chain: Chain, outcome: Outcome[P], ordered: bool
) -> Outcome[P]:
    """Return the outcome with the posterior mean and the draws of all the chains together.

    A chain that was stopped before it had kept a draw is left out. If the chains are in different modes, so
    that their pooled mean scores worse than their draws, the mean is that of the best chain.
    """
    runs = [run for run in outcome.runs if (kept := run.last.state.posterior) and kept.moments.draws]
    if not runs:
        return outcome
    posterior = chain.pool([run.last for run in runs])
    length = len(posterior.moments.draws) // len(runs)
    some_draws = [
        method.as_drawn(posterior.moments.draws[number * length + position])
        for number, position in draws_to_score(len(runs), length)
    ]
    shortfall = shortfall_of_mean(model, posterior.mean, some_draws, rows)
    reported_chain = None
    if shortfall.is_significant and len(runs) > 1:
        means = [run.last.state.posterior.aligned_with(posterior, chain.relabeller).mean for run in runs]
        reported_chain = int(scores_on_sample(model, means, rows).argmax())
        posterior = replace(posterior, mean=means[reported_chain])
        shortfall = shortfall_of_mean(model, posterior.mean, some_draws, rows)
    if ordered and (order := stable_order(model, posterior.mean)) is not None:
        noise = torch.arange(len(order), len(posterior.n_occupied), device=order.device)  # it stays last
        posterior = posterior.permuted(torch.cat([order, noise]), chain.relabeller)

    def results(draw: P) -> dict[str, Tensor]:
        return model.results(method.as_drawn(draw))

    std = {name: variance.sqrt() for name, variance in results(posterior.moments.variance).items()}
    kept_draws = _stacked(list(map(results, posterior.moments.draws)), len(runs))
    return replace(
        outcome,
        parameters=posterior.mean,
        runs=runs,
        draws=Draws(model.results(posterior.mean), std, kept_draws),
        burn_in=chain.burn_in,
        chain_report=ChainReport(posterior.occupancy, shortfall, reported_chain),
    )


def independent(results: Iterable[dict[str, Tensor]]) -> Draws:
    """From draws of the results that need no burn-in and no alignment."""
    posterior = None
    for number, draw in enumerate(results):
        new = Posterior.of(draw, keep=number < room_for(draw))
        posterior = new if posterior is None else posterior.merge(new)
    assert posterior is not None
    std = {name: variance.sqrt() for name, variance in posterior.variance.items()}
    return Draws(posterior.mean, std, _stacked(list(posterior.draws), 1))


def from_guide(
    model: Model[R, P], svi: Svi[P, Guide], outcome: Outcome[P], generator: torch.Generator
) -> Outcome[P]:
    """With draws from the best run's guide, if it has a spread. They cost less than the run did."""
    run, whole = outcome.runs[0], svi.n_batches == 1
    guide, ratios = run.last.state.guide, list[Tensor]()
    some_rows = None if whole else torch.arange(1)

    def draw(values: dict[str, Tensor]) -> dict[str, Tensor]:
        sites = sites_of(partial(guide, some_rows))
        drawn = {name: site["value"] for name, site in sites.items() if not site["is_observed"]}
        if whole:
            log_guide = sum(log_prob(site).sum() for site in sites.values())
            ratios.append(log_density(svi.model(outcome.parameters, guide), drawn) - log_guide)
        return model.results(model.from_sites(values | guide.at(drawn)))

    with seeded(generator), pyro.validation_enabled(False), torch.no_grad():
        guide.finish()
        if not guide.has_spread():
            return outcome
        n_draws = min(max(len(run.history) * svi.least_steps, FEWEST_GUIDE_DRAWS), MAX_KEPT_DRAWS)
        values = guide.values()
        draws = independent(draw(values) for _ in range(n_draws))
    parameters = model.from_results(draws.mean.__getitem__) if guide.known_by_draws else outcome.parameters
    spread = [name for name, std in draws.std.items() if std.any()]  # a point mass is no posterior
    std, kept = ({name: each[name] for name in spread} for each in (draws.std, draws.kept))
    found = Draws(draws.mean, std, kept, torch.stack(ratios) if whole else None)
    return replace(outcome, parameters=parameters, draws=found)


def _stacked(draws: list[dict[str, Tensor]], n_chains: int) -> dict[str, Tensor]:
    return {
        name: torch.stack([draw[name] for draw in draws]).unflatten(0, (n_chains, -1)) for name in draws[0]
    }
