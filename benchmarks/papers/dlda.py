"""Shan and Banerjee's Tables 11, 15 and 17: classifying texts."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

import zoo
from benchmarks.common import Results
from benchmarks.folds import SHORT, Fold, Method, accuracies, classifier, corpora, from_classes, two_steps

FAST_DLDA = {
    0: ".676 .980 .865 .790",
    15: ".686 .975 .871 .846",
    30: ".684 .982 .871 .847",
    50: ".685 .982 .870 .815",
    100: ".687 .976 .872 .835",
}
TWO_STEPS = {
    0: ".561 .951 .856 .773",
    15: ".561 .976 .855 .817",
    30: ".561 .976 .853 .818",
    50: ".560 .975 .855 .804",
    100: ".654 .942 .773 .673",
}
LDA = partial(zoo.LDA, gamma=0.1, dtype="float32")


def published(extra: int, **settings: Any) -> Method:
    return classifier(lambda t: zoo.DLDA.as_published(t + extra, dtype="float32", **SHORT, **settings))


def ours(**settings: Any) -> Method:
    return classifier(lambda _: zoo.DLDA(dtype="float32", random_state=0, **settings))


def run() -> Results:
    methods = {
        "LDA, K = t": (from_classes(LDA, "variational"), ".673 .968 .814 .563"),
        "DLDA, K = t": (published(0, method="variational"), ".671 .960 .814 .627"),
        "fast LDA, K = t": (from_classes(LDA, "fast-variational"), ".675 .977 .855 .773"),
        **{f"fast DLDA, K = t + {k}": (published(k), paper) for k, paper in FAST_DLDA.items()},
        **{f"fast LDA, then LR, K = t + {k}": (two_steps(LDA, k), paper) for k, paper in TWO_STEPS.items()},
        "`DLDA()`, one start, no refit, label weight 1": (ours(n_init=1, refit=False, label_weight=1), ""),
        "with the label weight": (ours(n_init=1, refit=False), ""),
        "and the refit": (ours(n_init=1), ""),
        "and five restarts: **`DLDA()`**": (ours(), ""),
        "naive Bayes": (classifier(lambda _: MultinomialNB(alpha=0.1)), ".677 .981 .861 .841"),
        "logistic regression": (
            classifier(lambda _: _tf_idf(LogisticRegression(C=10))),
            ".640 .955 .675 .482",
        ),
        "linear SVM": (classifier(lambda _: _tf_idf(LinearSVC())), ".685 .956 .836 .812"),
    }
    yield from beside_the_paper(corpora(), methods)


def beside_the_paper(
    sets: Iterator[tuple[str, list[Fold]]], methods: dict[str, tuple[Method, str]]
) -> Results:
    """Each method's accuracies, and in the next row the paper's, if it has any."""
    found = accuracies(sets, {name: method for name, (method, _) in methods.items()})
    rows = []
    for (name, *cells), (_, printed) in zip(found.to_numpy(), methods.values(), strict=True):
        rows.append([name, "ours", *cells])
        if printed:
            rows.append(["", "paper", *(f"{float(each):.3f}" for each in printed.split()), ""])
    yield "Accuracy ± its standard deviation over ten folds. There are K components and t classes."
    yield pd.DataFrame(rows, columns=["method", "source", *found.columns[1:]])


def _tf_idf(model: Any) -> Any:
    return make_pipeline(TfidfTransformer(sublinear_tf=True), model)
