"""Check that a fit's draws, spreads and means tell of one posterior, and of the right one where that is
known."""

import numpy as np
import torch

from guides import handlers
from inference.chains import matching
from inference.tensors import seeded
from zoo.estimators.posterior import burn_in, variational_statistics
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.own.mixture import ProgramModel
from zoo.modelling.topics import TopicModel
from zoo.validation.check import Check, Lines, Skip
from zoo.validation.subject import Subject

N_DRAWS = 200  # from the program's side
FEWEST_DRAWS = 5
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
    """Each chain's components should be nearer to the first chain's of the same number than in any other
    order. Chains at different modes have no right order, so only a far better one counts."""
    fit = subject.exact
    chains = [
        fit.with_results({name: draws[chain].mean(0) for name, draws in fit.draws_.items()})
        for chain in range(len(fit.draws_["weights"]))
    ]
    first, *others = (subject.model.profile(each.fitted_parameters()) for each in chains)
    scale = float((first - first.mean(0)).norm()) or 1.0
    gains = [
        float((own - first).norm() - 3 * (own[matching(own, first)] - first).norm()) / scale for own in others
    ]
    return Check(
        "chains numbered alike", max(0.0, *gains), 0.2, "how much nearer another order would bring them"
    )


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
