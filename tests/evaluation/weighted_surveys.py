"""Simulated surveys of two equal classes, with survey weights."""

import numpy as np
import pandas as pd

import zoo

N_ITEMS = 6
SHARES = {
    "yes/no": [[0.8, 0.2], [0.25, 0.75]],
    "5 levels": [[0.4, 0.3, 0.15, 0.1, 0.05], [0.05, 0.1, 0.15, 0.3, 0.4]],
    "8 levels, some rare": [
        [0.5, 0.3, 0.1, 0.05, 0.03, 0.01, 0.005, 0.005],
        [0.1, 0.3, 0.4, 0.1, 0.05, 0.03, 0.015, 0.005],
    ],
}


def weighted_survey(items, seed, n_rows=1000, spread=0.83, informative=False, copied=0.0):
    """Return the answers, log-normal weights with a mean of one, and the classes.

    With `informative`, those who give q0's lowest answer are a fifth as likely to be asked, and weigh more.
    A share `copied` of the people give the same answer to q2 as to q1.
    """
    rng = np.random.default_rng(seed)
    classes = rng.integers(2, size=5 * n_rows)
    thresholds = np.cumsum(SHARES[items], axis=1)[classes, None, :-1]
    answers = (thresholds < rng.random((len(classes), N_ITEMS, 1))).sum(axis=2)
    answers[:, 2] = np.where(rng.random(len(classes)) < copied, answers[:, 1], answers[:, 2])
    chances = np.where(informative & (answers[:, 0] == 0), 0.2, 1.0)
    asked = np.flatnonzero(rng.random(len(classes)) < chances)[:n_rows]
    weights = rng.lognormal(0, spread, n_rows) / chances[asked]
    return pd.DataFrame(answers[asked]).add_prefix("q"), weights / weights.mean(), classes[asked]


def fitted(X, weights, classes, families="categorical", **settings):
    """Return the fit that starts from the true classes."""
    model = zoo.NaiveBayesMixture(2, families=families, init=classes, **settings)
    return model.fit(X, sample_weight=weights)
