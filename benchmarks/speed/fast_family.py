"""Shan and Banerjee's Tables 5, 13 and 14: how much faster the fast variational family is."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import zoo
from benchmarks.common import Results, timed
from benchmarks.folds import corpora, tables

PAPER = {
    "LDA": {"Classic3": 149, "Diff": 121, "Sim": 123, "Same": 196},
    "DLDA": {"Classic3": 19, "Diff": 64, "Sim": 65, "Same": 49},
    "DMMNB": {
        "ecoli": 1.2,
        "glass": 1.3,
        "ionosphere": 6.3,
        "segment": 4.7,
        "sonar": 4.8,
        "vowel": 1.5,
        "wdbc": 1.7,
        "wine": 2.1,
    },
}


def run() -> Results:
    jester = zoo.datasets.load("jester").X.pivot(index="user", columns="item", values="rating").to_numpy()
    rows = [_row("MMNB", "jester", partial(zoo.MMNB, 10), (jester[:900], None, jester[900:1000], None), 5)]
    for name, folds in corpora():
        rows.append(_row("LDA", name, partial(zoo.LDA, 3), folds[0], PAPER["LDA"][name]))
        rows.append(_row("DLDA", name, partial(zoo.DLDA.as_published, 3), folds[0], PAPER["DLDA"][name]))
    for name, folds in tables():
        make = partial(zoo.DMMNB.as_published, len(np.unique(folds[0][1])), families="gaussian")
        rows.append(_row("DMMNB", name, make, folds[0], PAPER["DMMNB"][name]))
    yield "Seconds to fit one fold to convergence and score its test rows."
    yield pd.DataFrame(
        rows, columns=["model", "set", "standard", "fast", "times faster", "in the paper"]
    ).sort_values("model", kind="stable")


def _row(model: str, name: str, make: Callable[..., Any], fold: Any, paper: float) -> tuple[Any, ...]:
    standard, fast = (
        timed(
            lambda method=method: make(method=method, random_state=0).fit(*fold[:2]).score_samples(fold[2])
        )[0]
        for method in ("variational", "fast-variational")
    )
    return model, name, standard, fast, standard / fast, paper
