"""A simulated survey whose truth is known: two classes, six yes/no items, a covariate and an outcome."""

import numpy as np
import pandas as pd
from scipy.special import expit

import zoo

RATES = np.array([[0.8, 0.75, 0.7, 0.75, 0.8, 0.7], [0.25, 0.3, 0.2, 0.3, 0.35, 0.25]])
SLOPE, MEANS = 1.0, np.array([0.0, 1.0])
ITEMS = list("abcdef")


def survey(n_rows, seed):
    """The classes are of equal size."""
    rng = np.random.default_rng(seed)
    age = rng.normal(size=n_rows)
    z = (rng.random(n_rows) < expit(SLOPE * age)).astype(int)
    frame = pd.DataFrame((rng.random((n_rows, 6)) < RATES[z]).astype(float), columns=ITEMS)
    return frame.assign(age=age, income=rng.normal(MEANS[z]))


def fitted(frame, sample_weight=None, **settings):
    """It starts from the sum of the answers, so that its classes are numbered as the true ones are."""
    start = (frame[ITEMS].mean(axis=1) < 0.5).to_numpy(int)
    return zoo.BernoulliMixture(2, init=start, **settings).fit(frame[ITEMS], sample_weight=sample_weight)


def as_frequencies(frame):
    table = frame.value_counts(dropna=False).reset_index()
    return table.drop(columns="count"), table["count"]


def oversampled(frame, seed):
    """Those who say no to the first item are a fifth as likely to be asked. Also their survey weights."""
    chances = np.where(frame["a"] == 1, 1.0, 0.2)
    asked = np.random.default_rng([seed, 1]).random(len(frame)) < chances
    return frame[asked], (weights := 1 / chances[asked]) / weights.mean()


def covers(table, truth):
    return ((table["low"] <= truth) & (truth <= table["high"])).to_numpy()


def assert_covers(hits, level=0.95):
    """`hits` is simulations x numbers. Those of one simulation are not independent."""
    shares = np.mean(hits, axis=1)
    error = max(shares.std(ddof=1), np.sqrt(level * (1 - level) / np.shape(hits)[1])) / np.sqrt(len(shares))
    assert abs(shares.mean() - level) < 3 * error, shares.mean()
