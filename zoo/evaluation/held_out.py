"""Held-out scores, which depend on the fitted parameters and not on the method that found them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from inference.columns.family import FAMILIES
from inference.groups import GroupedRows
from zoo.basics.arguments import require_integer
from zoo.basics.numbers import RandomState, generator_for, threads
from zoo.data.tables.checks import row_weights
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator, Estimator
from zoo.estimators.memberships import MembershipEstimator
from zoo.estimators.program_membership import ProgramMembership
from zoo.estimators.program_mixture import ProgramMixture
from zoo.estimators.words import whole_counts
from zoo.modelling.folding import filtered
from zoo.modelling.held_out import WORD_COMPLETION


class Likelihood(NamedTuple):
    log_likelihood: float  # of all the rows together
    standard_error: float  # 0 where it is exact


def perplexity(estimator: AnyEstimator, X: Data, *, random_state: RandomState = 0) -> float:
    """exp(-mean log-probability) of rows that the model was not fitted on. Smaller is better.

    A mixture is scored on each observed cell. A topic model sees a random half of each document's words
    and is scored on the other half; `random_state` picks the halves, the same for every model.
    """
    with np.errstate(over="ignore"):
        return float(np.exp(-held_out_score(estimator, X, random_state)))


def log_likelihood(
    estimator: AnyEstimator, X: Data, *, n_particles: int = 50, n_runs: int = 8, random_state: RandomState = 0
) -> Likelihood:
    """log p(X | the fitted parameters), where `score_samples` of a mixed-membership model gives only a bound.

    It is exact for a mixture. Otherwise `n_runs` particle filters estimate each row's probability, and the
    jackknife over them gives the standard error and takes out most of the logarithm's bias.
    """
    require_estimator(estimator)
    require_integer("n_particles", n_particles)
    require_integer("n_runs", n_runs, least=2)
    generator = generator_for(random_state)
    if isinstance(estimator, ProgramMembership):
        name = type(estimator).__name__
        raise ValueError(
            f"{name} gives only a lower bound, by score_samples; to compare it, use zoo.perplexity."
        )
    if not isinstance(estimator, MembershipEstimator):
        return Likelihood(float(estimator.score_samples(X).sum(dtype=float)), 0.0)
    exact = estimator.with_results({}, dtype="float64")
    if not exact.model_.scores.proper:
        raise ValueError(
            f"{type(exact).__name__} has no prior for the scores, so a new row has no probability."
        )
    if ((rows := exact.encode_rows(X)).values % 1).any():
        raise ValueError("A row has a probability only if its counts are whole.")
    with threads(estimator.n_jobs):
        runs = to_numpy(
            filtered(exact.model_, exact.fitted_parameters(), rows, n_particles, n_runs, generator)
        )
    whole = logsumexp(runs, axis=0) - np.log(n_runs)
    without = np.array([logsumexp(np.delete(runs, run, axis=0), axis=0) for run in range(n_runs)]) - np.log(
        n_runs - 1
    )
    corrected = n_runs * whole - (n_runs - 1) * without.mean(axis=0)
    return Likelihood(float(corrected.sum()), float(np.sqrt((n_runs - 1) * without.var(axis=0).sum())))


def held_out_score(
    estimator: AnyEstimator,
    X: Data,
    random_state: RandomState = 0,
    kind: str | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The mean log-probability of a held-out cell or word: the model's first kind of score, or this one."""
    logs, counts = held_out_rows(estimator, X, random_state, kind, sample_weight)
    return float(logs.sum() / counts.sum())


def held_out_rows(
    estimator: AnyEstimator,
    X: Data,
    random_state: RandomState = 0,
    kind: str | None = None,
    sample_weight: ArrayLike | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """For each row: its held-out cells' or words' log-probability and number, times its weight."""
    require_estimator(estimator)
    kind = kind or next(iter(estimator.held_out_scorers))
    by_word = kind == WORD_COMPLETION
    with threads(estimator.n_jobs):
        rows = (
            whole_counts(estimator, X, "Held-out words must be whole counts")
            if by_word
            else estimator.encode_rows(X)
        )
        scorer = estimator.held_out_scorers[kind]
        found = scorer(estimator.model_, estimator.fitted_parameters(), rows, generator_for(random_state))
        logs, counts = (to_numpy(each.double()) for each in found)
        if not counts.any():
            raise ValueError(
                "There is nothing to score: the held-out rows have no known words or observed cells."
            )
    if sample_weight is not None and isinstance(rows, GroupedRows):
        raise ValueError("Rows in groups are scored together, so their weights must be whole numbers.")
    weights = row_weights(sample_weight, len(logs))
    return weights * logs, weights * counts


def shared_kind(estimators: Sequence[AnyEstimator]) -> str:
    """The first kind of score that all of them can give."""
    for kind in estimators[0].held_out_scorers:
        if all(kind in each.held_out_scorers for each in estimators):
            return kind
    kinds = " and the ".join(sorted({next(iter(each.held_out_scorers)) for each in estimators}))
    advice = " A ProgramMixture gives the score that its `score_kind` names."
    advice *= any(isinstance(each, ProgramMixture) for each in estimators)
    raise ValueError(f"These models cannot share a score: they give the {kinds}.{advice}")


def require_same_outcomes(fits: Sequence[AnyEstimator]) -> None:
    """Probabilities of different things do not compare, and nor does a probability with a density."""
    for fit in fits[1:]:
        if fit.encoding_.features != fits[0].encoding_.features:
            raise ValueError("These models cannot share a score: their vocabularies or columns differ.")
        ours, first = _outcomes(fit), _outcomes(fits[0])
        if differing := sorted(ours.keys() ^ first.keys()):
            raise ValueError(f"These models cannot share a score: {differing[0]!r} is modelled in only some.")
        if differing := sorted(name for name in ours if ours[name] != first[name]):
            raise ValueError(f"These models cannot share a score: {differing[0]!r} is discrete in only some.")


def _outcomes(fit: AnyEstimator) -> dict[str, bool]:
    """The features that are scored, and for each whether by a density, and not a probability."""
    if isinstance(fit, ProgramMixture | ProgramMembership):
        return fit.outcomes()
    if fit.input_rules.kind == "mixed":
        return {name: not FAMILIES[family].discrete for name, family in fit.families_.items()}
    return dict.fromkeys(fit.encoding_.features, fit.input_rules.kind == "real")


def require_estimator(estimator: object) -> None:
    if not isinstance(estimator, Estimator):
        raise TypeError(f"Expected one of the zoo's estimators, such as zoo.LDA(10), but got {estimator!r}.")
