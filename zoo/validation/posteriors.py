"""Check that a fit's draws, spreads and means tell of one posterior, and of the right one where that is
known."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import torch

from guides import handlers
from inference.chains import matching
from inference.tensors import seeded
from inference.topics.gibbs import DirectSampler
from zoo.estimators.posterior import burn_in, variational_statistics
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.own.mixture import ProgramModel
from zoo.modelling.topics import TopicModel
from zoo.validation.check import Check, Lines, Skip
from zoo.validation.draws import draw_components_of, same_distribution, short_rows, telling_numbers, word_sums
from zoo.validation.subject import Subject

N_DRAWS = 200  # from the program's side
FEWEST_DRAWS = 5
N_WORDS = 1000  # from which topics are drawn
COMMON_WORDS = 10  # of each topic; their counts are large enough for a variance to be estimated well


def check_posterior(subject: Subject) -> Lines:
    fit, model = subject.fit, subject.model
    if fit.fitted_results().get("draws"):
        yield _means_of_draws(subject)
        n_chains, n_draws = next(iter(fit.draws_.values())).shape[:2]
        if n_chains * n_draws < FEWEST_DRAWS:
            yield Skip("the posterior's spread", f"it has only {n_chains * n_draws} draws")
            return
        yield _spreads_of_draws(subject, n_chains * n_draws)
        if n_chains > 1 and set(fit.draws_) >= set(model.results(subject.exact.fitted_parameters())):
            yield _numbering(subject)
        if isinstance(model, TopicModel) and fit.fit_method.kind == "gibbs" and subject.is_training_data:
            yield from _topic_spreads(subject, model, n_chains * n_draws)
        if isinstance(model, TopicModel) and fit.fit_method.kind == "gibbs":
            yield _topic_draws(subject)
    elif (statistics := variational_statistics(fit)) is not None and isinstance(model, MixtureModel):
        yield _variational_spreads(subject, model, subject.exact.tensor_maker(statistics))


def _means_of_draws(subject: Subject) -> Check:
    """Only some draws may be kept, and a topic sampler averages with less noise than they have."""
    fit, errors, plan = subject.fit, {}, subject.fit.fit_plan()
    n_counted = -(-(fit.n_iter_ - burn_in(fit)) // plan.thin)
    plain = (
        fit.fit_method.samples
        and not isinstance(subject.model, TopicModel | ProgramModel)
        and plan.n_init == 1
    )
    for name, draws in fit.draws_.items():
        mean, n_draws = fit.fitted_results()[name], draws.shape[0] * draws.shape[1]
        spread = np.linalg.norm(draws.std(axis=(0, 1))) / n_draws**0.5 * (not plain or n_draws != n_counted)
        room = 6 * spread + (
            0.05 if "layout" in fit.fitted_results() or n_draws < 20 else 1e-4
        ) * np.linalg.norm(mean)
        errors[name] = np.linalg.norm(draws.mean(axis=(0, 1)) - mean) / max(room, 1e-300)
    worst = max(errors, key=errors.__getitem__)
    return Check(
        "means of the draws",
        float(errors[worst]),
        1.0,
        f"{worst}_ is furthest from the mean of its draws, in units of their noise",
    )


def _spreads_of_draws(subject: Subject, n_draws: int) -> Check:
    """They are the same numbers, unless only some of the draws were kept."""
    fit = subject.fit
    kept = {name: draws.astype(float).std(axis=(0, 1), ddof=1) for name, draws in fit.draws_.items()}
    error = _worst_ratio(fit.posterior_std_, kept, fit.fitted_results())
    return Check(
        "spreads of the draws",
        error,
        0.05 + 3 / n_draws**0.5,
        "posterior_std_ against that of draws_, as a log ratio",
    )


def _numbering(subject: Subject) -> Check:
    """No other order of a chain's components should bring it nearer to the mean of the chains before it."""
    fit = subject.exact
    chains = [
        fit.with_results({name: draws[chain].mean(0) for name, draws in fit.draws_.items()})
        for chain in range(len(fit.draws_["weights"]))
    ]
    profiles = torch.stack([subject.model.profile(each.fitted_parameters()) for each in chains])
    scale, gains = float((profiles[0] - profiles[0].mean(0)).norm()) or 1.0, []
    for number, own in enumerate(profiles[1:], 1):
        before = profiles[:number].mean(0)
        gains.append(float((own - before).norm() - (own[matching(own, before)] - before).norm()) / scale)
    return Check("chains numbered alike", max(gains), 0.1, "how much nearer another order would bring them")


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
    detail = (
        "the share by which their variance falls short of what it would be if every word's topic were known"
    )
    yield Check("spread of the topics", max(0.0, 1 - float(ratios.mean())) * (n_words > 1), limit, detail)


@torch.no_grad()
def _variational_spreads(subject: Subject, model: MixtureModel, statistics: torch.Tensor) -> Check:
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
    error = _worst_ratio(ours, theirs, {})
    return Check(
        "spreads of the posterior",
        error,
        0.3,
        "posterior_std_ against draws from the Pyro guide, as a log ratio",
    )


def _worst_ratio(
    ours: dict[str, np.ndarray], theirs: dict[str, np.ndarray], sizes: dict[str, np.ndarray]
) -> float:
    """Over the results: the median log ratio among the numbers that vary by more than their rounding."""
    worst = 0.0
    for name, std in theirs.items():
        if np.isnan(ours[name]).any():
            return np.inf
        if (varies := std > 1e-5 * np.abs(sizes.get(name, 1e-30))).any():
            worst = max(worst, abs(float(np.log(np.median(ours[name][varies] / std[varies]) + 1e-300))))
    return worst
