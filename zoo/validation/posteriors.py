"""Check that a fit's draws, spreads and means tell of one posterior, and of the right one where that is
known."""

import math
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

from guides import handlers
from inference.tensors import seeded
from inference.topics.gibbs import DirectSampler
from zoo.data.tables.conversion import to_numpy
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.posterior import axes_of, burn_in, variational_statistics
from zoo.evaluation.alignment import ComponentProfiles
from zoo.fitting.posterior_mean import draws_to_score, evenly_spaced_draws, shortfall_of_mean
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.own.mixture import ProgramModel
from zoo.modelling.topics import TopicModel
from zoo.validation.check import FALSE_ALARMS, Check, Lines, Skip
from zoo.validation.draws import draw_components_of, same_distribution, short_rows, telling_numbers, word_sums
from zoo.validation.subject import Subject

N_DRAWS = 200  # from the program's side
FEWEST_DRAWS = 5
OCCUPANCY_DRAWS = 100
N_WORDS = 1000  # from which topics are drawn
COMMON_WORDS = 10  # of each topic; their counts are large enough for a variance to be estimated well


def check_posterior(subject: Subject) -> Lines:
    fit, model = subject.fit, subject.model
    if fit.fitted_results().get("draws"):
        yield _means_of_draws(subject)
        n_chains, n_draws = _shape_of_draws(fit)
        if fit.fit_method.samples:
            yield _score_of_mean(subject)
        if n_chains * n_draws < FEWEST_DRAWS:
            yield Skip("the posterior's spread", f"it has only {n_chains * n_draws} draws")
            return
        yield _spreads_of_draws(subject, n_chains * n_draws)
        if "component_occupancy" in fit.fitted_results() and subject.is_training_data:
            yield _occupancy(subject)
        if n_chains > 1 and set(fit.draws_) >= set(model.results(subject.exact.fitted_parameters())):
            yield _numbering(subject)
        if isinstance(model, TopicModel) and fit.fit_method.kind == "gibbs" and subject.is_training_data:
            yield from _topic_spreads(subject, model, n_chains * n_draws)
        if isinstance(model, TopicModel) and fit.fit_method.kind == "gibbs":
            yield _topic_draws(subject)
    elif (statistics := variational_statistics(fit)) is not None and isinstance(model, MixtureModel):
        yield _variational_spreads(subject, model, subject.exact.tensor_maker(statistics))


def _shape_of_draws(fit: AnyEstimator) -> tuple[int, int]:
    """Return the number of chains, and the number of draws that each kept."""
    n_chains, length = next(iter(fit.draws_.values())).shape[:2]
    return n_chains, length


def _with_draw(fit: AnyEstimator, place: tuple[int, int]) -> AnyEstimator:
    """Return a copy of the fit whose results are the draw at this chain and position."""
    return fit.with_results({name: draws[place] for name, draws in fit.draws_.items()})


def _always_occupied(subject: Subject) -> np.ndarray:
    """Return, for each component, whether it has data in every draw."""
    return subject.fit.fitted_results().get("component_occupancy", np.ones(len(subject.fit.weights_))) == 1


def _all_draws_kept(subject: Subject) -> bool:
    """Return whether `draws_` holds every draw that a sampler counted."""
    fit, plan = subject.fit, subject.fit.fit_plan()
    n_counted = math.ceil((fit.n_iter_ - burn_in(fit)) / plan.thin)
    return fit.fit_method.samples and fit.draws_["weights"].shape[1] == n_counted and plan.n_init == 1


def _means_of_draws(subject: Subject) -> Check:
    """Compare each result with the mean of its draws, except for components that are ever empty.

    There is room for Monte Carlo error if only some draws were kept, and for a topic sampler, whose mean has
    less noise than its draws. A result that a program derives from others is derived from their means.
    """
    fit, occupied = subject.fit, _always_occupied(subject)
    exact = _all_draws_kept(subject) and not isinstance(subject.model, TopicModel | ProgramModel)
    reported = fit.fitted_results().get("reported_chain")
    errors = {}
    for name, chains in fit.draws_.items():
        mean = fit.fitted_results()[name]
        draws = (np.concatenate(chains) if reported is None else chains[reported]).astype(float)
        rounding = len(draws) ** 0.5 * 10 * np.finfo(chains.dtype).eps * np.linalg.norm(mean)
        if name != "weights" and "component" in axes_of(fit, name):
            mean, draws = mean[occupied], draws[:, occupied]
        spread = np.linalg.norm(draws.std(axis=0))
        room = rounding + spread * (1e-4 if exact else 6 / len(draws) ** 0.5)
        if not exact and len(draws) < 20:  # too few to tell their own spread
            room += 0.05 * np.linalg.norm(mean)
        if name in fit.fitted_results().get("layout", {}).get("derived", ()):
            room += 0.05 * np.linalg.norm(mean)
        errors[name] = np.linalg.norm(draws.mean(axis=0) - mean) / max(room, 1e-300)
    worst = list(errors)[int(np.argmax(list(errors.values())))]
    detail = f"{worst}_ is furthest from the mean of its draws, in units of their noise"
    return Check("means of the draws", float(errors[worst]), 1.0, detail)


def _score_of_mean(subject: Subject) -> Check:
    """Check that the reported parameters score about as well as the draws that they summarise."""
    fit = subject.exact
    draws = [_with_draw(fit, place).fitted_parameters() for place in draws_to_score(*_shape_of_draws(fit))]
    shortfall = shortfall_of_mean(subject.model, fit.fitted_parameters(), draws, subject.rows)
    detail = "how far its log-likelihood is below that of the average draw, for each row, word or cell"
    return Check("score of the posterior mean", max(shortfall.amount, 0.0), shortfall.limit, detail)


def _spreads_of_draws(subject: Subject, n_draws: int) -> Check:
    """Compare `posterior_std_` with the draws. They give the same numbers, unless only some were kept."""
    fit = subject.fit
    kept = {name: draws.astype(float).std(axis=(0, 1), ddof=1) for name, draws in fit.draws_.items()}
    ratios = _log_ratios(fit.posterior_std_, kept, fit.fitted_results())
    detail = "posterior_std_ against that of draws_, as a log ratio"
    if _all_draws_kept(subject):
        error = np.max([np.abs(each).max() for each in ratios], initial=0)
        return Check("spreads of the draws", float(error), 0.05, detail)
    return Check("spreads of the draws", _worst_median(ratios), 0.05 + 3 / n_draws**0.5, detail)


@torch.no_grad()
def _occupancy(subject: Subject) -> Check:
    """Compare `component_occupancy_` with how often each component has data in some of the kept draws."""
    fit, relabeller = subject.exact, subject.model.relabeller(subject.rows)
    observed = np.ones((1, len(fit.weights_)))
    limit = 0.0
    if relabeller.interpolate is not None:
        places = evenly_spaced_draws(*_shape_of_draws(fit), OCCUPANCY_DRAWS)
        draws = (_with_draw(fit, place).fitted_parameters() for place in places)
        observed = np.stack(
            [to_numpy(relabeller.responsibilities(draw).sum(1).clamp(max=1)) for draw in draws]
        )
        limit = math.sqrt(math.log(2 * observed.shape[1] / FALSE_ALARMS) / (2 * len(observed)))  # Hoeffding
    error = float(np.abs(observed.mean(axis=0) - fit.component_occupancy_).max())
    return Check(
        "occupancy",
        error,
        limit,
        "the largest gap between component_occupancy_ and the share of some of the draws",
    )


def _numbering(subject: Subject) -> Check:
    """Check that no other order of a chain's components brings it much nearer to the chains before it.

    It compares parameters, and so is independent of the relabelling, which compares responsibilities.
    """
    fit, occupied = subject.exact, _always_occupied(subject)
    exchangeable = subject.model.relabeller(subject.rows).exchangeable

    def mean_of(chains: slice) -> ComponentProfiles:
        mean = fit.with_results({name: draws[chains].mean((0, 1)) for name, draws in fit.draws_.items()})
        return ComponentProfiles.of(subject.model, mean.fitted_parameters())

    gains = []
    for chain in range(1, len(fit.draws_["weights"])):
        costs = mean_of(slice(chain, chain + 1)).costs(mean_of(slice(chain)))
        if exchangeable is not None:
            costs = costs.masked_fill(~exchangeable, torch.inf)
        costs = to_numpy(costs)[np.ix_(occupied, occupied)]
        gains.append(costs.trace() - costs[linear_sum_assignment(costs)].sum())
    return Check(
        "chains numbered alike", float(np.max(gains)), 0.1, "how much nearer another order would bring them"
    )


@torch.no_grad()
def _topic_draws(subject: Subject) -> Check:
    """The topics that a chain keeps are drawn apart from its sweeps, given each word's component."""
    topics, method = subject.exact.fitted_parameters(), subject.fit.fit_method
    model, rows = subject.model.at(topics), short_rows(subject.sample, N_WORDS)
    assert isinstance(model, TopicModel)
    rows = replace(rows, weights=torch.ones_like(rows.weights), values=rows.values.ceil())
    sampler = cast("DirectSampler", method.driver(model, rows, replace(subject.plan, n_jobs=None)))

    def by_kernel() -> torch.Tensor:
        return telling_numbers(method.as_drawn(method.draw(model, sampler, step, subject.generator)).loadings)

    def by_pyro() -> torch.Tensor:
        return telling_numbers(model.joined(handlers.values_of(partial(draw_components_of, model, sums))))

    with seeded(subject.generator):
        z = torch.randint(model.n_components, (rows.tokens.n_values,)).to(rows.row)
        step, shares = sampler.at(z, topics), torch.eye(model.n_components).to(rows.values)[z]
        sums = word_sums(rows.tokens, shares)
        return same_distribution("same draws of the topics", by_kernel, by_pyro)


def _topic_spreads(subject: Subject, model: TopicModel, n_draws: int) -> Lines:
    """Given the words' components a topic is a Dirichlet, and not knowing those can only add to its
    variance."""
    fit, vocabulary = subject.fit, model.vocabulary
    if len(vocabulary.sizes) > 1:
        yield Skip("the spread of the topics", "their words are in groups")
        return
    topics, n_words = fit.components_, fit.components_.shape[1]
    totals = fit.weights_[:, None] * subject.model.kernel().size(subject.rows) + n_words * vocabulary.gamma
    common = np.argsort(-topics, axis=1)[:, :COMMON_WORDS]
    ratios = np.take_along_axis(
        fit.posterior_std_["components"] ** 2 * (totals + 1) / (topics * (1 - topics) + 1e-300), common, 1
    )
    limit = 0.1 + 6 / (n_draws * ratios.size) ** 0.5
    if n_words == 1 or limit > 0.9:  # the error is at most 1
        yield Skip("the spread of the topics", "there are too few words and draws to estimate it")
        return
    detail = (
        "the share by which their variance falls short of what it would be if every word's topic were known"
    )
    yield Check("spread of the topics", max(1 - float(ratios.mean()), 0.0), limit, detail)


@torch.no_grad()
def _variational_spreads(subject: Subject, model: MixtureModel, statistics: torch.Tensor) -> Check | Skip:
    factors = model.conditionals(model.unflattened(statistics))

    def guide() -> None:
        for factor in factors:
            factor()

    with seeded(subject.generator):
        draws = [model.results(model.from_sites(handlers.values_of(guide))) for _ in range(N_DRAWS)]
    ours = subject.fit.with_results({}).posterior_std_
    theirs = {name: torch.stack([draw[name] for draw in draws]).std(0).cpu().numpy() for name in ours}
    # The spread of a component that has almost no rows has heavy tails, and cannot be estimated from draws.
    full = subject.fit.weights_ * subject.fit.n_samples_seen_ > 10 + subject.rows.n_columns * (
        "covariances" in ours
    )
    ours, theirs = (
        {name: std[full] if len(std) == len(full) else std for name, std in each.items()}
        for each in (ours, theirs)
    )
    if not (ratios := _log_ratios(ours, theirs, {})):
        return Skip("the posterior's spread", "no component has enough rows to estimate it")
    return Check(
        "spreads of the posterior",
        _worst_median(ratios),
        0.3,
        "posterior_std_ against draws from the Pyro guide, as a log ratio",
    )


def _log_ratios(
    ours: dict[str, np.ndarray], theirs: dict[str, np.ndarray], sizes: dict[str, np.ndarray]
) -> list[np.ndarray]:
    """Return each result's log ratios of two spreads, for the numbers that vary by more than rounding."""
    ratios = []
    for name, std in theirs.items():
        rounding = 100 * np.finfo(ours[name].dtype).eps * np.abs(sizes.get(name, 0.0))
        varies = ~(np.maximum(std, ours[name]) <= rounding)  # which keeps any NaN
        if varies.any():
            ratios.append(np.log(ours[name][varies].astype(float) + 1e-300) - np.log(std[varies] + 1e-300))
    return ratios


def _worst_median(ratios: list[np.ndarray]) -> float:
    return float(np.max([abs(np.median(each)) for each in ratios], initial=0))
