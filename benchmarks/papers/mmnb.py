"""Shan and Banerjee's Table 4 and Figures 9 and 11, and imputing Jester's ratings."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

import zoo
from benchmarks.common import Results, spread
from benchmarks.folds import SHORT, Fold, tables

AS_IN_THE_PAPER = {"families": "gaussian", **SHORT}  # even for a column that has two values
TABLE_12 = {"ecoli": "0.790 ± 0.063", "glass": "0.619 ± 0.105"}
TABLE_4 = {  # NB and MMNB on the training rows, and then on the test rows
    "ecoli": (0.459, 0.525, 0.499, 0.617),
    "glass": (0.152, 0.068, 0.183, 0.078),
    "ionosphere": (1.657, 1.488, 1.698, 1.527),
    "segment": (1.879, 1.222, 1.904, 1.245),
    "sonar": (0.307, 0.293, 0.317, 0.300),
    "vowel": (2.165, 2.561, 2.241, 2.708),
    "wdbc": (0.786, 0.780, 0.808, 0.799),
    "wine": (4.145, 4.158, 4.504, 4.498),
    "jester": (16.59, 14.69, 17.10, 15.13),
}


def run() -> Results:
    jester = zoo.datasets.load("jester").X
    table = jester.pivot(index="user", columns="item", values="rating").to_numpy()[:1000]
    tenths = [np.arange(1000) % 10 == fold for fold in range(10)]
    sets = [(name, len(np.unique(folds[0][1])), [fold[::2] for fold in folds]) for name, folds in tables()]
    sets.append(("jester", 10, [(table[~t], table[t]) for t in tenths]))
    perplexities, entropies = [], []
    for name, k, folds in sets:
        ours, by_entropy = _perplexities(k, folds)
        perplexities += [[name, "ours", *ours], ["", "paper", *map(str, TABLE_4[name])]]
        entropies.append([name, *by_entropy])
    yield "The perplexity of a cell over ten folds. The paper's figures are from its Table 4."
    yield pd.DataFrame(
        perplexities, columns=["set", "source", "NB, train", "MMNB, train", "NB, test", "MMNB, test"]
    )
    yield (
        "The median entropy of a test row's memberships under each variational method. Then MMNB's "
        "perplexity on each fifth of the test rows, from the lowest entropy to the highest."
    )
    yield pd.DataFrame(
        entropies, columns=["set", "entropy, standard", "entropy, fast", *(f"fifth {n}" for n in range(1, 6))]
    )
    yield from _imputation(jester)
    yield from _classes()


def _perplexities(k: int, folds: list[Any]) -> tuple[list[str], list[str]]:
    """The cells of the table of perplexities, and those of the table of entropies."""
    values, entropies, fifths = [], [], []
    for train, test in folds:
        nb, mmnb = (model(k, **AS_IN_THE_PAPER).fit(train) for model in (zoo.NaiveBayesMixture, zoo.MMNB))
        fast = zoo.MMNB(k, method="fast-variational", **AS_IN_THE_PAPER).fit(train)
        logs = [model.score_samples(X) / X.shape[1] for X in (train, test) for model in (nb, mmnb)]
        values.append([np.exp(-each.mean()) for each in logs])
        entropies.append([model.membership_entropy(test) for model in (mmnb, fast)])
        fifths.append([part.mean() for part in np.array_split(logs[3][entropies[-1][0].argsort()], 5)])
    by_entropy = [*np.median(np.hstack(entropies), axis=1), *np.exp(-np.mean(fifths, axis=0))]
    return [spread(ours) for ours in np.transpose(values)], [f"{value:.2f}" for value in by_entropy]


def _imputation(triples: pd.DataFrame) -> Results:
    test = triples.sample(frac=0.1, random_state=0)
    train = triples.drop(test.index)
    ratings = zoo.Ratings(train["user"], train["item"], train["rating"])
    means = sum(test[key].map(train.groupby(key)["rating"].mean()) for key in ("user", "item"))
    rows = [("user mean + item mean - overall mean", _rmse(means - train["rating"].mean(), test), "")]
    for model in (zoo.MMNB(), zoo.MMNB(smoothing=3), zoo.NaiveBayesMixture(10)):
        name, at = f"`{model}`", (test["user"], test["item"])
        mean, sd = (
            model.set_params(random_state=0).fit(ratings).impute(ratings, at=at, return_uncertainty=True)
        )
        rows.append((name, _rmse(mean, test), f"{np.mean(abs(mean - test['rating']) < 1.96 * sd):.1%}"))
    yield "Jester, with a random tenth of the ratings held out:"
    yield pd.DataFrame(rows, columns=["prediction", "root mean squared error", "within 1.96 predicted sd"])


def _classes() -> Results:
    fits = {
        "every column Gaussian, one iteration": AS_IN_THE_PAPER | {"max_iter": 1},
        "every column Gaussian": AS_IN_THE_PAPER,
        "the default families": SHORT,
    }
    rows = []
    for name, folds in islice(tables(), len(TABLE_12)):
        for fit, settings in fits.items():
            accuracy, purity = np.transpose([_agreement(fold, settings) for fold in folds])
            rows.append((name, fit, spread(accuracy), spread(purity), TABLE_12[name]))
    yield "MMNB without labels, from a component for each class, on the test rows of ten folds:"
    yield pd.DataFrame(rows, columns=["set", "fit", "accuracy", "purity", "paper's accuracy"])


def _agreement(fold: Fold, settings: dict[str, Any]) -> tuple[float, float]:
    """With each component standing for the class that it started from, and for its commonest in the test."""
    X, y, test, truth = fold
    start = pd.get_dummies(y)
    model = zoo.MMNB(start.shape[1], init=start, alpha=start.mean().to_numpy(), **settings).fit(X)
    found = start.columns[model.predict(test)]
    return np.mean(found == truth), pd.crosstab(found, truth).max(axis=1).sum() / len(truth)


def _rmse(predicted: Any, test: pd.DataFrame) -> str:
    return f"{np.mean((predicted - test['rating']) ** 2) ** 0.5:.3f}"
