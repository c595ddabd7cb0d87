"""Shan and Banerjee's Tables 12, 16 and 18: classifying the UCI tables."""

from functools import partial
from typing import Any

from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import zoo
from benchmarks.common import Results
from benchmarks.folds import SHORT, Method, classifier, from_classes, tables, two_steps
from benchmarks.papers.dlda import beside_the_paper

GAUSSIAN = {"families": "gaussian"}  # as in the paper, even for a column that has two values
MMNB = partial(zoo.MMNB, **GAUSSIAN)

FAST_DMMNB = {
    0: ".815 .524 .851 .670 .660 .661 .929 .977",
    5: ".839 .525 .854 .763 .810 .698 .939 .988",
    10: ".849 .567 .894 .768 .820 .702 .938 .977",
}
TWO_STEPS = {
    0: ".767 .473 .706 .608 .555 .412 .911 .929",
    5: ".764 .506 .800 .635 .610 .660 .914 .918",
    10: ".812 .520 .860 .604 .645 .486 .918 .924",
}


def published(extra: int, **settings: Any) -> Method:
    return classifier(lambda t: zoo.DMMNB.as_published(t + extra, **SHORT, **GAUSSIAN, **settings))


def ours(**settings: Any) -> Method:
    return classifier(lambda _: zoo.DMMNB(random_state=0, **GAUSSIAN, **settings))


def run() -> Results:
    svm = GridSearchCV(SVC(), {"C": [1, 10, 100]}, cv=3)
    methods = {
        "MMNB, K = t": (from_classes(MMNB, "variational"), ".790 .619 .683 .651 .630 .454 .932 .961"),
        "DMMNB, K = t": (published(0, method="variational"), ".779 .605 .731 .640 .610 .619 .940 .965"),
        "fast MMNB, K = t": (
            from_classes(MMNB, "fast-variational"),
            ".795 .595 .749 .633 .610 .497 .909 .947",
        ),
        **{f"fast DMMNB, K = t + {k}": (published(k), paper) for k, paper in FAST_DMMNB.items()},
        **{f"fast MMNB, then LR, K = t + {k}": (two_steps(MMNB, k), paper) for k, paper in TWO_STEPS.items()},
        "`DMMNB()`, one start, no refit, label weight 1": (ours(n_init=1, refit=False, label_weight=1), ""),
        "with the label weight": (ours(n_init=1, refit=False), ""),
        "and the refit": (ours(n_init=1), ""),
        "and five restarts: **`DMMNB()`**": (ours(), ""),
        "naive Bayes": (classifier(lambda _: GaussianNB()), ".836 .433 .811 .685 .727 .674 .934 .971"),
        "logistic regression": (_scaled(LogisticRegression()), ".803 .511 .840 .831 .750 .452 .943 .747"),
        "RBF SVM": (_scaled(svm), ".835 .468 .917 .975 .745 .835 .954 .977"),
    }
    yield from beside_the_paper(tables(), methods)


def _scaled(model: Any) -> Method:
    return classifier(lambda _: make_pipeline(StandardScaler(), model))
