"""Held-out scores, which depend on the fitted parameters and not on the method that found them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from zoo.basics.arguments import require_integer
from zoo.estimators.estimator import Estimator
from zoo.estimators.settings import generator_for


class Likelihood(NamedTuple):
    log_likelihood: float  # of all the rows together
    standard_error: float  # 0 where it is exact


def perplexity(estimator: Estimator, X: Any, *, random_state: Any = 0) -> float:
    """exp(-mean log-probability) of rows that the model was not fitted on. Smaller is better.

    A mixture is scored on each observed cell. A topic model sees a random half of each document's words
    and is scored on the other half; `random_state` picks the halves, the same for every model.
    """
    with np.errstate(over="ignore"):
        return float(np.exp(-held_out_score(estimator, X, random_state)))


def log_likelihood(
    estimator: Estimator, X: Any, *, n_particles: int = 50, n_runs: int = 8, random_state: Any = 0
) -> Likelihood:
    """log p(X | the fitted parameters), where `score_samples` of a mixed-membership model gives only a bound.

    It is exact for a mixture. Otherwise `n_runs` particle filters estimate each row's probability, and the
    jackknife over them gives the standard error and takes out most of the logarithm's bias.
    """
    require_estimator(estimator)
    require_integer("n_particles", n_particles)
    require_integer("n_runs", n_runs, least=2)
    generator = generator_for(random_state)
    if not hasattr(estimator, "_filtered"):
        return Likelihood(float(estimator.score_samples(X).sum(dtype=float)), 0.0)
    runs = estimator._filtered(X, n_particles, n_runs, generator)
    whole = logsumexp(runs, axis=0) - np.log(n_runs)
    without = np.array([logsumexp(np.delete(runs, run, axis=0), axis=0) for run in range(n_runs)]) - np.log(
        n_runs - 1
    )
    corrected = n_runs * whole - (n_runs - 1) * without.mean(axis=0)
    return Likelihood(float(corrected.sum()), float(np.sqrt((n_runs - 1) * without.var(axis=0).sum())))


def held_out_score(estimator: Estimator, X: Any, random_state: Any = 0, kind: str | None = None) -> float:
    """The mean log-probability of a held-out cell or word: the model's first kind of score, or this one."""
    require_estimator(estimator)
    total, count = estimator._scorers()[kind or estimator._score_kind](X, generator_for(random_state))
    if not count:
        raise ValueError(
            "There is nothing to score: the held-out rows have no known words or observed cells."
        )
    return total / count


def shared_kind(estimators: Sequence[Estimator]) -> str:
    """The first kind of score that all of them can give."""
    for kind in estimators[0]._scorers():
        if all(kind in each._scorers() for each in estimators):
            return kind
    kinds = " and the ".join(sorted({each._score_kind for each in estimators}))
    raise ValueError(f"These models cannot share a score: they give the {kinds}.")


def require_same_outcomes(fits: Sequence[Estimator]) -> None:
    """Probabilities of different things do not compare, and nor does a probability with a density."""
    for fit in fits[1:]:
        if fit.encoding_.features != fits[0].encoding_.features:
            raise ValueError("These models cannot share a score: their vocabularies or columns differ.")
        if differing := sorted(fit._continuous() ^ fits[0]._continuous()):
            raise ValueError(f"These models cannot share a score: {differing[0]!r} is discrete in only some.")


def require_estimator(estimator: Any) -> None:
    if not isinstance(estimator, Estimator):
        raise TypeError(f"Expected one of the zoo's estimators, such as zoo.LDA(10), but got {estimator!r}.")
