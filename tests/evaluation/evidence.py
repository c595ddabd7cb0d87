"""For each check that `zoo.validate` can report, a fault that makes that very check fail.

A fault is a corrupted result, or a mutant: a function of the zoo that is changed after the fit was made.
A new check needs a row in `EVIDENCE`, or test_every_check.py fails.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import torch

import zoo
from guides.own.words import Words
from inference.hierarchy import conjugate, criteria
from inference.hierarchy import merging as greedy
from inference.kernel import BreakdownError
from inference.mixture import bayes
from inference.mixture.covariance import CovarianceFamily
from inference.mixture.em import MixtureEM
from inference.mixture.gaussian import GaussianLikelihood, Moments
from inference.mixture.normal_wishart import ExpectedGaussians
from inference.mixture.stacked import Groups
from inference.stepwise import Running
from inference.topics import fold_in, gibbs
from inference.topics.collapsed import Collapsed, CollapsedGibbs
from inference.topics.loadings import LoadingPrior
from inference.topics.scores import DirichletScores, SpikedGammaScores
from inference.topics.variational import TopicVariational
from inference.turns import unchecked
from tests.own.test_membership import manual
from tools.mutants import jobs
from tools.mutants.jobs import Job
from zoo.modelling.mixture import MixtureModel
from zoo.modelling.own.membership import OwnMembership
from zoo.models.correlated_topics import LogisticNormal
from zoo.validation import (
    collapsed,
    forms,
    gaps,
    learning,
    merging,
    optimisers,
    own,
    posteriors,
    predictions,
    refinement,
    results,
    routes,
    samplers,
    standing,
    sweeps,
    tiny,
    validate,
    weights,
)
from zoo.validation.check import Check
from zoo.validation.subject import Subject

# The fits.

QUICK = {"init": "kmeans", "n_init": 1}
CHAIN = QUICK | {"max_iter": 60}


def documents():
    return jobs.counts(30, 12, 20)


JOBS = jobs.JOBS | {
    "gaussian, stopped": lambda: Job(jobs.gaussian(init="random", max_iter=3), jobs.blobs()),
    "gaussian, searched": lambda: Job(jobs.gaussian(2), jobs.blobs(100, 2, 2)),
    "gaussian, gated": lambda: Job(jobs.gaussian(2, covariates=[0], max_iter=20, **QUICK), jobs.blobs()),
    "gaussian, few chains": lambda: Job(
        jobs.gaussian(method="gibbs", init="kmeans", n_init=2, max_iter=40), jobs.blobs()
    ),
    "poisson, small chain": lambda: Job(
        zoo.PoissonMixture(2, method="gibbs", **CHAIN), jobs.counts(60, 4, 4)
    ),
    "lda, small": lambda: Job(zoo.LDA(2, **QUICK), documents()),
    "lda, stopped": lambda: Job(zoo.LDA(3, max_iter=10, tol=0), documents()),
    "lda, small chain": lambda: Job(zoo.LDA(2, method="gibbs", learn_priors=True, **CHAIN), documents()),
    "lda, small collapsed": lambda: Job(zoo.LDA(2, method="collapsed-gibbs", **CHAIN), documents()),
    "cgp, small": lambda: Job(zoo.ConditionalGammaPoisson(2, method="variational", **QUICK), documents()),
    "ctm, small": lambda: Job(zoo.CorrelatedTopicModel(2, **QUICK), documents()),
    "a user's kernel": lambda: Job(manual()[1](2, **QUICK), documents()),
    "dlda, quick": lambda: Job(zoo.DLDA(3, n_init=2), X := documents(), X[:, 0].toarray()[:, 0] > 0),
    "dlda, no refit": lambda: Job(zoo.DLDA(3, refit=False), X := documents(), X[:, 0].toarray()[:, 0] > 0),
}


@cache
def fitted(job):
    """Return the fitted estimator, with its X, y and weights."""
    estimator, *data = JOBS[job]()
    return estimator.set_params(random_state=0).fit(*data), *data


# The faults. Each takes pytest's `monkeypatch` and a fit, and returns the fit to validate.


def corrupt(name, change):
    """Change one fitted attribute."""
    return lambda _, fit: fit.with_results({name: change(fit.fitted_results()[name])})


def mutant(owner, name, wrong):
    """Replace a function by `wrong`, which is given the right function before the arguments."""

    def plant(monkeypatch, fit):
        right = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments, **named: wrong(right, *arguments, **named))
        return fit

    return plant


def skewed(owner, name, change):
    """Pass whatever a function returns through `change`."""
    return mutant(owner, name, lambda right, *arguments, **named: change(right(*arguments, **named)))


def replaced(owner, name, value):
    def plant(monkeypatch, fit):
        monkeypatch.setattr(owner, name, value)
        return fit

    return plant


def users_kernel(name, change):
    """`skewed`, for the kernel that the manual shows."""
    return lambda monkeypatch, fit: skewed(manual()[0], name, change)(monkeypatch, fit)


def tilted(shares):
    moved = shares * np.linspace(0.8, 1.2, shares.shape[-1])
    return moved / moved.sum(axis=-1, keepdims=True)


def shuffled(values):
    return np.random.default_rng(0).permutation(values)


def each(change):
    return lambda arrays: {name: change(array) for name, array in arrays.items()}


def second_chain_renumbered(draws):
    return np.stack([draws[0], np.roll(draws[1], 1, axis=1)])


def first_component_tripled(values):
    return np.concatenate([3 * values[:1], values[1:]])


def blended(parameters):
    """The mean of draws whose labels have switched."""
    return (parameters + np.roll(parameters, 1, axis=0)) / 2


def break_down(*_):
    raise BreakdownError("a planted breakdown")


def break_down_on_many_rows(right, kernel, parameters, chunk, *others):
    return break_down() if len(chunk) > 1000 else right(kernel, parameters, chunk, *others)


def every_other_step_is_wrong(monkeypatch, fit):
    factors = itertools.cycle([1.0, 2.0])
    return skewed(CovarianceFamily, "estimate", lambda found: found * next(factors))(monkeypatch, fit)


def wrong_above(n_rows):
    """A shortcut for many rows, with a slip in it."""

    def wrong(right, likelihood, rows, responsibilities):
        found = right(likelihood, rows, responsibilities)
        return replace(found, scatter=found.scatter * 1.001) if len(rows) > n_rows else found

    return mutant(GaussianLikelihood, "_centred", wrong)


def merge_the_last_two(_, losses, nearest, least, active):
    return active[-1], active[-2], losses[active[-1], active[-2]]


def twice_the_sums(right, model, sums):
    return right(model, 2 * sums)


def lose_a_count(right, sampler, assignments, *others):
    right(sampler, assignments, *others)
    assignments.counts[0, 0] += 1


def charge_for_the_spread(right, kernel, parameters, rows, posterior):
    """Still a lower bound, and still exact for a narrow posterior, but not the mean-field bound."""
    return right(kernel, parameters, rows, posterior) - posterior["logits"].variance.sum(1) / 100


def ignore_the_spread(right, kernel, parameters, rows, posterior):
    return right(kernel, parameters, rows, posterior) + rows.lengths * posterior["scores"].variance.sum(1) * 9


def refitted(fault):
    """The fit is made by the mutant too, so that it agrees with itself."""

    def plant(monkeypatch, fit):
        return fault(monkeypatch, fit).unfitted().fit(documents())

    return plant


DROPPED_CONSTANT = skewed(GaussianLikelihood, "log_density", lambda logs: logs + 1e-3)
WIDE_COVARIANCES = skewed(CovarianceFamily, "estimate", lambda covariances: covariances * 1.05)
WRONG_MARGINAL = skewed(DirichletScores, "log_marginal", lambda logs: logs + 0.1)
WRONG_MEAN = mutant(
    DirichletScores, "mean", lambda right, prior, counts, rest: right(prior, counts + 1, rest)
)
WRONG_ALPHA = skewed(Collapsed, "priors", lambda priors: priors._replace(alpha=priors.alpha + 1))
UNDRAWN_TOPICS = mutant(LoadingPrior, "draw", lambda _, prior, counts, generator: prior.estimate(counts))
LIKELIEST_TOPICS = replaced(gibbs, "draw_categories", lambda odds, _: odds.argmax(1))
LIKELIEST_COMPONENTS = replaced(bayes, "draw_categories", lambda odds, _: odds.argmax(1))
WRONG_CONDITIONALS = mutant(MixtureModel, "conditionals", lambda right, model, sums: right(model, sums * 2))
LOW_CTM_BOUND = skewed(LogisticNormal, "bounds", lambda bounds: bounds - 0.01)
HIGH_CTM_BOUND = skewed(LogisticNormal, "bounds", lambda bounds: bounds + 3)
LOOSE_CTM_BOUND = mutant(LogisticNormal, "bounds", charge_for_the_spread)
BROKEN_ON_MANY_ROWS = mutant(MixtureEM, "summarise", break_down_on_many_rows)
WRONG_COSTS = skewed(criteria.EII, "deviance", lambda costs: costs * 1.01)
WRONG_PAIR = mutant(greedy, "_cheapest", merge_the_last_two)

# The groups of checks. Each takes a `Subject`, and gives the lines of a report.


def lines_of(checks, fit, data):
    """Yield the checks of one group one by one, so that a caller can stop at the one that it wants."""
    with unchecked():
        for line in checks(Subject.of(fit, *data, torch.Generator().manual_seed(0), 0)):
            if isinstance(line, Check):
                yield line


def sound(subject):
    return [results.check_sound(subject)]


def programs(subject):
    return forms.check_same_program(subject.model, subject.sample, subject.generator, subject.precision)


def bound(subject):
    topics = subject.exact.fitted_parameters()
    return forms.check_bound(subject.model.at(topics), subject.sample, topics, subject.generator)


def optimiser(subject):
    return optimisers.check_optimiser(subject.model, subject.sample, subject.plan, subject.generator)


def own_kernel(subject):
    return own.check_kernel(subject.model, subject.sample, subject.plan, subject.generator)


def expectations(subject):
    return [sweeps.check_expectations(subject)]


def tiny_sampler(subject):
    return samplers.check_sampler(tiny.tiny_problem(subject.exact), subject.generator)


class Evidence(NamedTuple):
    check: str
    checks: Callable  # the group that has it
    job: str
    fault: Callable
    slow: bool = False


def rows(checks, *entries, slow=False):
    return [Evidence(check, checks, job, fault, slow) for check, job, fault in entries]


# By the module of zoo.validation that reports the check.
EVIDENCE = {
    "results": [
        *rows(
            sound,
            ("sound results", "gaussian", corrupt("means", lambda means: means * np.nan)),
            ("sound results", "gaussian", corrupt("weights", lambda shares: 2 * shares)),
            ("sound results", "ctm, small", corrupt("precision", lambda precision: precision[:1])),
        ),
        *rows(
            results.check_results,
            ("the fixed numbers", "gaussian, fixed", corrupt("means", lambda means: means + 0.01)),
            (
                "the rows' weights",
                "gaussian, weighted",
                skewed(
                    zoo.GaussianMixture, "rows_of", lambda rows: replace(rows, weights=rows.weights.flip(0))
                ),
            ),
            ("the fit's record", "gaussian", corrupt("n_iter", lambda n_iter: n_iter + 1)),
            ("the fit's results", "gaussian, variational", corrupt("means", lambda means: means + 0.01)),
            ("derived results", "ctm, small", corrupt("correlations", np.ones_like)),
            ("the fit's labels", "gaussian", corrupt("labels", shuffled)),
            ("the fit's labels", "gaussian", corrupt("labels", lambda labels: labels[1:])),
            (
                "the fit's labels",
                "gaussian",
                lambda _, fit: fit.with_results({"labels": 0 * fit.labels_, "row_fingerprint": None}),
            ),
            (
                "the classes' coefficients",
                "dlda, quick",
                corrupt("intercept", lambda terms: terms + np.arange(2)),
            ),
            ("the classes' coefficients", "dlda, no refit", corrupt("coef", np.negative)),
        ),
    ],
    "weights": rows(
        weights.check_weights,
        ("the fit's weights", "lda, stopped", corrupt("weights", lambda _: np.eye(3)[0])),
        ("the fit's weights", "gaussian, gated", corrupt("weights", np.flip)),
        ("the fit's weights", "gaussian, minibatches", corrupt("weights", tilted)),
        ("the words' totals", "lda, stopped", corrupt("weights", tilted)),
    ),
    "standing": rows(
        standing.check_standing,
        ("the fit's objective", "gaussian", corrupt("means", lambda means: means + 0.01)),
        ("the fit's objective", "gaussian, few chains", corrupt("objective", lambda value: value + 0.1)),
        ("the fit's objective", "ctm, small", refitted(LOOSE_CTM_BOUND)),
        (
            "the fit's objective",
            "a user's kernel",
            refitted(users_kernel("bounds", lambda low: low - 0.01)),
        ),
        ("the fit's objective is a lower bound", "ctm, small", refitted(HIGH_CTM_BOUND)),
        (
            "the fit's objective is a lower bound",
            "a user's kernel",
            lambda patch, fit: refitted(mutant(manual()[0], "bounds", ignore_the_spread))(patch, fit),
        ),
        ("the fit has converged", "gaussian, stopped", corrupt("converged", lambda _: True)),
        ("the fit's counts", "lda, cvb", corrupt("components", tilted)),
    ),
    "predictions": rows(
        predictions.check_predictions,
        ("same scores", "gaussian", DROPPED_CONSTANT),
        ("same scores", "lda, small", skewed(TopicVariational, "bounds", lambda bounds: bounds + 0.5)),
        ("same scores", "ctm, small", LOOSE_CTM_BOUND),
        ("same responsibilities", "gaussian", skewed(MixtureEM, "likeliest", lambda labels: labels.roll(1))),
        ("same counts", "lda, small", replaced(fold_in, "TOLERANCE", 0.3)),
        ("same memberships", "lda, small", WRONG_MEAN),
        ("same memberships", "ctm, small", skewed(OwnMembership, "mean_scores", lambda found: found.flip(1))),
    ),
    "posteriors": rows(
        posteriors.check_posterior,
        ("means of the draws", "gaussian, few chains", corrupt("means", lambda means: means + 1)),
        ("spreads of the draws", "gaussian, few chains", corrupt("posterior_std", each(lambda std: 3 * std))),
        ("spreads of the draws", "gaussian, gibbs", corrupt("posterior_std", each(first_component_tripled))),
        ("score of the posterior mean", "gaussian, few chains", corrupt("means", blended)),
        ("score of the posterior mean", "lda, small chain", corrupt("components", blended)),
        ("occupancy", "gaussian, few chains", corrupt("component_occupancy", lambda shares: shares / 5)),
        ("chains numbered alike", "gaussian, few chains", corrupt("draws", each(second_chain_renumbered))),
        ("spread of the topics", "lda, small chain", corrupt("posterior_std", each(lambda std: std / 10))),
        ("same draws of the topics", "lda, small collapsed", UNDRAWN_TOPICS),
        (
            "spreads of the posterior",
            "gaussian, variational",
            mutant(
                bayes.MixtureGibbs,
                "update",
                lambda right, own, at, sums, seed: right(own, at, sums * 0.25, seed),
            ),
        ),
    ),
    "forms": [
        *rows(
            programs,
            ("same program", "gaussian", skewed(MixtureModel, "log_joint", lambda logs: logs + 1e-3)),
        ),
        *rows(
            bound,
            ("a lower bound", "cgp, small", skewed(SpikedGammaScores, "log_marginal", lambda logs: logs + 2)),
        ),
    ],
    "optimisers": [
        *rows(
            optimiser,
            ("same objective, early", "gaussian, searched", DROPPED_CONSTANT),
            ("same objective, at the end", "gaussian, searched", DROPPED_CONSTANT),
            ("no slope", "gaussian, searched", WIDE_COVARIANCES),
            ("same optimum", "gaussian, searched", WIDE_COVARIANCES),
            ("same optimum, after a nudge", "gaussian, searched", WIDE_COVARIANCES),
            ("never falls", "gaussian, searched", every_other_step_is_wrong),
        ),
        *rows(
            optimiser,
            (
                "same optimum",  # where Pyro cannot sum exactly, and the search is by SVI
                "lda, small",
                mutant(LoadingPrior, "estimate", lambda right, prior, counts: right(prior, counts + 10)),
            ),
            slow=True,
        ),
    ],
    "own": [
        *rows(
            programs, ("same program", "ctm, small", skewed(Words, "log_probs_at", lambda logs: logs + 1e-3))
        ),
        *rows(
            own_kernel,
            ("same objective, early", "ctm, small", LOW_CTM_BOUND),
            ("same objective, at the end", "ctm, small", LOW_CTM_BOUND),
            ("same bound, early", "ctm, small", LOOSE_CTM_BOUND),
            ("same bound, at the end", "ctm, small", LOOSE_CTM_BOUND),
            ("a lower bound, early", "ctm, small", HIGH_CTM_BOUND),
            ("a lower bound, at the end", "ctm, small", HIGH_CTM_BOUND),
            (
                "same optimum",
                "a user's kernel",
                users_kernel("summarise", lambda sums: sums**0.9),
            ),
            slow=True,
        ),
        *rows(
            validate._recovery,
            (
                "recovery of the distribution",
                "a user's kernel",
                users_kernel("summarise", lambda sums: sums**0.3),
            ),
            slow=True,
        ),
    ],
    "routes": rows(
        routes.check_routes,
        (
            "same in chunks",
            "gaussian, searched",
            mutant(
                Moments, "__add__", lambda right, a, b: replace(right(a, b), scatter=a.scatter + b.scatter)
            ),
        ),
        ("same by its own routes", "gaussian", wrong_above(150)),
        ("same side by side", "gaussian, searched", skewed(Groups, "totals", lambda totals: totals * 1.01)),
        (
            "same in minibatches",
            "gaussian, minibatches",
            mutant(
                Running,
                "absorb",
                lambda right, own, kernel, sums, *rest: right(own, kernel, sums * 0.9, *rest),
            ),
        ),
    ),
    "gaps": rows(
        gaps.check_gaps,
        (
            "same with gaps",
            "gaussian, variational, gaps",
            skewed(
                ExpectedGaussians,
                "condition",
                lambda given: given._replace(covariances=given.covariances / 2),
            ),
        ),
    ),
    "sweeps": [
        *rows(
            expectations,
            (
                "same expectations",
                "bernoulli, variational",
                skewed(bayes.MixtureVariational, "estimate", lambda found: replace(found, geometric=found)),
            ),
        ),
        *rows(
            sweeps.check_sweep,
            (
                "same conditional",
                "poisson, small chain",
                skewed(MixtureEM, "expect", lambda found: (found[0] * 1.01, *found[1:])),
            ),
            ("same draws of the components", "poisson, small chain", LIKELIEST_COMPONENTS),
            (
                "same draws of the components",
                "poisson, small chain",
                mutant(bayes, "draw_categories", lambda right, odds, generator: right(odds**3, generator)),
            ),
            ("same draws of the components", "lda, small chain", LIKELIEST_TOPICS),
            (
                "same draws of the parameters",
                "poisson, small chain",
                replaced(bayes, "log_gamma_draws", lambda shapes, _: shapes.log()),
            ),
            ("same draws of the parameters", "lda, small chain", UNDRAWN_TOPICS),
            ("same draws by its own routes", "lda, small chain", LIKELIEST_TOPICS),
            slow=True,
        ),
    ],
    "draws": rows(
        sweeps.check_sweep, ("exact conditional", "poisson, small chain", WRONG_CONDITIONALS), slow=True
    ),
    "samplers": rows(
        tiny_sampler,
        ("exact enumeration", "lda, small collapsed", mutant(tiny, "draw_components_of", twice_the_sums)),
        ("same objective", "lda, small collapsed", WRONG_MARGINAL),
        ("same posterior", "lda, small collapsed", WRONG_ALPHA),
        slow=True,
    ),
    "collapsed": rows(
        collapsed.check_collapsed,
        (
            "exact conditionals",
            "lda, small collapsed",
            mutant(collapsed, "draw_components_of", twice_the_sums),
        ),
        ("same objective, on these rows", "lda, small collapsed", WRONG_MARGINAL),
        ("same moves", "lda, small collapsed", WRONG_ALPHA),
        ("same counts after a sweep", "lda, small collapsed", mutant(CollapsedGibbs, "sweep", lose_a_count)),
        ("same updates", "lda, cvb", WRONG_ALPHA),
        slow=True,
    ),
    "learning": rows(
        learning.check_learning,
        (
            "same learning step",
            "lda, small chain",
            skewed(
                gibbs.DirectGibbs,
                "update",
                lambda found: replace(found, prior=DirichletScores(torch.ones(2))),
            ),
        ),
        (
            "same best prior",
            "lda, small chain",
            skewed(DirichletScores, "learn", lambda prior: replace(prior, alpha=1.5 * prior.alpha)),
        ),
    ),
    "merging": [
        *rows(
            merging.check_linkage,
            ("the fit's tree", "merging EII", corrupt("linkage", lambda tree: tree * [1, 1, 1.01, 1])),
            ("the fit's tree", "merging EII", corrupt("linkage", lambda tree: tree[::-1])),
            slow=True,
        ),
        *rows(
            merging.check_merging,
            ("same costs of merging rows", "merging EII", WRONG_COSTS),
            ("same costs of merging groups", "merging EII", WRONG_COSTS),
            ("cheapest merges of rows", "merging EII", WRONG_PAIR),
            ("cheapest merges of groups", "merging EII", WRONG_PAIR),
            ("cheapest merges, in a larger tree", "merging EII", WRONG_PAIR),
            slow=True,
        ),
    ],
    "refinement": rows(
        refinement.check_refinement,
        (
            "same evidence of clusters",
            "refractionation",
            skewed(conjugate.Prior, "evidence_and_fit", lambda found: (found[0] + 0.1, found[1])),
        ),
        (
            "same moves of a row",
            "refractionation",
            skewed(conjugate.Beliefs, "left_out", lambda logs: logs + 0.1),
        ),
        slow=True,
    ),
    "validate": [
        *rows(
            validate._lines,
            ("same predictions", "gaussian", corrupt("covariances", np.negative)),
            ("the fit's results", "gaussian", corrupt("covariances", np.negative)),
            ("the fit's weights", "gaussian", corrupt("covariances", np.negative)),
            ("the fit's objective", "gaussian", corrupt("covariances", np.negative)),
            ("the fit's tree", "gaussian", replaced(merging, "check_linkage", break_down)),
            ("the posterior", "gaussian", replaced(posteriors, "check_posterior", break_down)),
        ),
        *rows(
            validate._recovery,
            (
                "recovery of covariances",
                "gaussian, k-means",
                skewed(CovarianceFamily, "estimate", lambda own: 1.5 * own),
            ),
        ),
        *rows(validate._lines, ("recovery", "gaussian, k-means", BROKEN_ON_MANY_ROWS)),
    ],
}
