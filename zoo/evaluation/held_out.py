"""The held-out score, which depends on the fitted parameters and not on the method that found them."""

from typing import Any

import numpy as np

from zoo.estimator import Estimator
from zoo.settings import generator_for


def perplexity(estimator: Estimator, X: Any, *, random_state: Any = 0) -> float:
    """exp(-mean log-probability) of rows that the model was not fitted on. Smaller is better.

    A mixture is scored on each observed cell. A topic model sees a random half of each document's words
    and is scored on the other half; `random_state` picks the halves, the same for every model.
    """
    with np.errstate(over="ignore"):
        return float(np.exp(-held_out_score(estimator, X, random_state)))


def held_out_score(estimator: Estimator, X: Any, random_state: Any = 0) -> float:
    """The mean log-probability of a held-out cell or word."""
    require_estimator(estimator)
    total, count = estimator._held_out(X, generator_for(random_state))
    if not count:
        raise ValueError(
            "There is nothing to score: the held-out rows have no known words or observed cells."
        )
    return total / count


def require_estimator(estimator: Any) -> None:
    if not isinstance(estimator, Estimator):
        raise TypeError(f"Expected one of the zoo's estimators, such as zoo.LDA(10), but got {estimator!r}.")
