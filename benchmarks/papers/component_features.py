"""Buntine and Jakulin, section IX: component counts as features for a linear SVM."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import precision_score, recall_score
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.svm import LinearSVC

import zoo
from benchmarks.common import Results, spread

TABLE_V = {  # accuracy, precision and recall with: words, words + 50 components, 50 and 200 components
    "earn": ("98.58 98.5/97.1", "98.45 98.2/97.1", "96.94 96.1/94.6", "97.06 96.3/94.8"),
    "acq": ("95.54 97.2/81.9", "95.60 97.2/82.2", "92.63 93.6/71.1", "92.33 95.3/68.2"),
    "money-fx": ("96.79 79.2/55.3", "96.73 77.5/55.9", "95.48 67.0/33.0", "96.61 76.0/54.7"),
    "grain": ("98.94 94.5/81.2", "98.70 95.7/74.5", "96.21 67.1/31.5", "97.18 77.5/53.0"),
    "crude": ("97.91 89.0/72.5", "97.82 88.7/70.9", "96.57 81.1/52.4", "96.79 86.1/52.4"),
    "trade": ("98.24 79.2/68.1", "98.36 81.0/69.8", "97.82 81.4/49.1", "97.91 78.3/56.0"),
}
LEAST_COUNT = 0.01  # the paper takes a component with fewer words than this to be absent


def features(train: pd.Series, test: pd.Series, sizes: tuple[int, ...]) -> dict[str, tuple[Any, Any]]:
    """Tf-idf features for both sets of texts. Everything is fitted on the training texts alone."""
    counter = zoo.WordCounter()
    words = counter.fit_transform(train), counter.transform(test)
    counts = {"words": words}
    for size in sizes:
        model = zoo.LDA(size, max_iter=30, dtype="float32", random_state=0).fit(words[0])
        made = [sparse.csr_matrix(c * (c >= LEAST_COUNT)) for c in map(model.component_counts, words)]
        if size == sizes[0]:
            counts[f"words + {size} components"] = tuple(map(sparse.hstack, zip(words, made, strict=True)))
        counts[f"{size} components"] = tuple(made)
    return {
        name: tuple(map(TfidfTransformer().fit(pair[0]).transform, pair)) for name, pair in counts.items()
    }


def run() -> Results:
    yield from _reuters()
    yield from _newsgroups()


def _reuters() -> Results:
    reuters = zoo.datasets.load("reuters")
    training = (reuters.extra["split"] == "train").to_numpy()
    sets = features(reuters.X[training], reuters.X[~training], (50, 200))
    rows = []
    for topic, printed in TABLE_V.items():
        y = np.array([topic in topics for topics in reuters.extra["topics"]])
        for (name, (train, test)), paper in zip(sets.items(), printed, strict=True):
            pair = y[~training], LinearSVC().fit(train, y[training]).predict(test)
            scores = 100 * np.array([np.mean(np.equal(*pair)), precision_score(*pair), recall_score(*pair)])
            ours = [f"{score:.{digits}f}" for score, digits in zip(scores, (2, 1, 1), strict=True)]
            rows.append([topic, name, *ours, *paper.replace("/", " ").split()])
    measures = ["accuracy", "precision", "recall"]
    yield "Reuters with its standard ModApte split, in percent. The paper's figures are from its Table V."
    yield pd.DataFrame(rows, columns=["topic", "features", *measures, *(f"paper's {m}" for m in measures)])


def _newsgroups() -> Results:
    news = zoo.datasets.load("newsgroups")
    accuracies = []
    for train, test in RepeatedStratifiedKFold(n_splits=5, n_repeats=2, random_state=0).split(news.X, news.y):
        sets = features(news.X[train], news.X[test], (50,))
        scores = {n: LinearSVC().fit(a, news.y[train]).score(b, news.y[test]) for n, (a, b) in sets.items()}
        accuracies.append(scores)
    table = 100 * pd.DataFrame(accuracies)
    yield "20 newsgroups without headers: percent correct, over two replications of 5-fold cross-validation."
    ours = [spread(table[name], 1) for name in table]
    yield pd.DataFrame({"features": table.columns, "ours": ours, "paper": [87.1, 90.7, 18.5]})
