"""The data sets and the ten folds of Shan and Banerjee's experiments."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold

import zoo
from benchmarks.common import spread

UCI = ["ecoli", "glass", "ionosphere", "segment", "sonar", "vowel", "wdbc", "wine"]
NEWS = {
    "Diff": ["alt.atheism", "rec.sport.baseball", "sci.space"],
    "Sim": ["talk.politics.guns", "talk.politics.mideast", "talk.politics.misc"],
    "Same": ["comp.graphics", "comp.os.ms-windows.misc", "comp.windows.x"],
}
SHORT = {"max_iter": 50, "random_state": 0}

Fold = tuple[Any, np.ndarray, Any, np.ndarray]  # training X and y, test X and y
Method = Callable[[Any, np.ndarray, Any], np.ndarray]  # from training X and y and test X, to predictions


def tables() -> Iterator[tuple[str, list[Fold]]]:
    for name in UCI:
        data = zoo.datasets.load(name)
        X, y = data.X.to_numpy(float)[:, 2 * (name == "ionosphere") :], pd.factorize(data.y)[0]
        yield name, [(X[a], y[a], X[b], y[b]) for a, b in _ten(y)]


def corpora() -> Iterator[tuple[str, list[Fold]]]:
    """Each fold's vocabulary is the words in two or more of its training documents."""
    news, classic = zoo.datasets.load("newsgroups"), zoo.datasets.load("classic3")
    sets = {name: (news.X[news.y.isin(groups)], news.y[news.y.isin(groups)]) for name, groups in NEWS.items()}
    for name, (texts, labels) in ({"Classic3": (classic.X, classic.y)} | sets).items():
        X = zoo.WordCounter(max_words=None, min_documents=1, max_share=1).fit_transform(texts)
        y = pd.factorize(labels)[0]
        kept = [(a, b, X[a].getnnz(axis=0) > 1) for a, b in _ten(y)]
        yield name, [(X[a][:, words], y[a], X[b][:, words], y[b]) for a, b, words in kept]


def _ten(y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    return list(StratifiedKFold(10, shuffle=True, random_state=0).split(y, y))


def classifier(make: Callable[[int], Any]) -> Method:
    """`make` takes the number of classes."""
    return lambda X, y, test: make(len(np.unique(y))).fit(X, y).predict(test)


def from_classes(model: Callable[..., Any], method: str) -> Method:
    """The unsupervised model, with a component that starts from each class."""

    def predict(X: Any, y: np.ndarray, test: Any) -> np.ndarray:
        start = pd.get_dummies(y)
        settings = {"method": method, "alpha": start.mean().to_numpy(), "learn_priors": True, **SHORT}
        return start.columns[model(start.shape[1], init=start, **settings).fit(X).predict(test)]

    return predict


def two_steps(model: Callable[..., Any], extra: int) -> Method:
    """The fast unsupervised model, started from the classes, and then logistic regression."""

    def predict(X: Any, y: np.ndarray, test: Any) -> np.ndarray:
        codes = pd.factorize(y)[0]
        k = codes.max() + 1 + extra
        start = (codes[:, None] == np.arange(k) % (codes.max() + 1)) * np.random.default_rng(0).random(
            (len(y), k)
        )
        fitted = model(k, method="fast-variational", init=start, alpha=1 / k, **SHORT).fit(X)
        return LogisticRegression(C=10).fit(fitted.transform(X), y).predict(fitted.transform(test))

    return predict


def accuracies(sets: Iterator[tuple[str, list[Fold]]], methods: dict[str, Method]) -> pd.DataFrame:
    """A row for each method."""
    cells, means = {}, []
    for name, folds in sets:
        scores = [
            [np.mean(run(X, y, test) == truth) for X, y, test, truth in folds] for run in methods.values()
        ]
        cells[name] = list(map(spread, scores))
        means.append(np.mean(scores, axis=1))
    return pd.DataFrame(
        {"method": list(methods), **cells, "mean": [f"{m:.3f}" for m in np.mean(means, axis=0)]}
    )
