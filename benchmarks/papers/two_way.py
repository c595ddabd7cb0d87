"""Li and Zha's Tables 2, 3 and 4, and Figure 2."""

from itertools import chain
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.metrics import confusion_matrix
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import zoo
from benchmarks.common import DOCS, Results, spread
from benchmarks.halves import PAIRS, halves, published, svm

TABLE_2 = {
    (10, 10): "11.09 9.28 6.08 4.20 1.96 3.21 5.79",
    (10, 20): "11.39 10.19 4.99 3.40 2.64 2.80 5.89",
    (10, 30): "9.70 9.17 5.48 2.90 2.35 4.25 5.69",
    (10, None): "12.87 8.87 6.88 4.60 6.07 3.83 4.90",
    (20, 10): "11.58 9.38 5.78 3.50 2.06 3.21 5.59",
    (20, 20): "10.59 9.28 5.18 3.40 1.96 2.70 4.50",
    (20, 30): "10.59 10.30 4.39 3.50 2.55 3.11 5.09",
    (20, None): "8.02 13.25 6.08 3.70 4.02 7.98 7.99",
}
TABLE_3 = {
    (10, 10): "18.12 13.35 6.18 6.21 4.51 5.60 8.40",
    (10, 20): "14.55 11.21 5.58 4.70 3.82 5.08 7.19",
    (10, 30): "14.26 9.79 5.58 5.31 3.43 5.29 7.69",
    (20, 10): "17.03 14.58 6.78 3.50 2.84 4.46 7.89",
    (20, 20): "16.44 12.03 6.58 4.50 3.62 4.56 8.59",
    (20, 30): "14.16 12.95 5.68 3.90 2.15 4.25 8.59",
}
SVM = "10.40 11.93 5.08 3.80 2.74 2.80 4.70"
EIGHT = tuple(group for pair in PAIRS[1:5] for group in pair)
EIGHT_ERRORS = {5: 8.92, 10: 9.02, 20: 7.84, None: 13.64}
TABLE_4_DIAGONAL = [84.27, 91.10, 93.37, 89.70, 93.44, 93.55, 95.65, 95.53]
DAMPED = make_pipeline(FunctionTransformer(np.log1p), zoo.TwoWayPoissonMixture(random_state=0))


def errors(model: Any, groups: tuple[str, ...], n_words: int = 5000) -> list[float]:
    return [100 * (1 - model.fit(X, y).score(test, truth)) for X, y, test, truth in halves(groups, n_words)]


def run() -> Results:
    rows = [_rows(f"M = {m}, L = {n or 'all'}", published(m, n), paper) for (m, n), paper in TABLE_2.items()]
    rows += [
        _rows(f"shared, M = {m}, L = {n}", published(m, n, shared_clusters=True), p)
        for (m, n), p in TABLE_3.items()
    ]
    rows.append(_rows("M = 20, L = 20, with exposure", published(20, 20, exposure=True)))
    rows.append(_rows("and ten restarts: **the defaults**", zoo.TwoWayPoissonMixture(random_state=0)))
    rows.append(_rows("the defaults on log(1 + count)", DAMPED))
    rows.append(_rows("tf-idf linear SVM", svm(), SVM))
    yield "Percent wrong on the seven pairs. The paper's figures are from its Tables 2 and 3."
    yield pd.DataFrame(chain.from_iterable(rows), columns=["model", "source", *"1234567", "mean"])
    yield from _eight_classes()
    yield from _figure_2()


def _rows(name: str, model: Any, paper: str = "") -> list[list[str]]:
    """Our errors, and in a second row the paper's, if it has any."""
    found, printed = np.array([errors(model, pair) for pair in PAIRS]), np.array(paper.split(), dtype=float)
    rows = [[name, "ours", *(f"{each.mean():.1f}" for each in found), spread(found.mean(axis=0), 2)]]
    if paper:
        rows.append(["", "paper", *(f"{value:.2f}" for value in [*printed, printed.mean()])])
    return rows


def _eight_classes() -> Results:
    models = {f"M = 100, L = {n or 'all'}": (published(100, n), paper) for n, paper in EIGHT_ERRORS.items()}
    models |= {
        "the defaults": (zoo.TwoWayPoissonMixture(random_state=0), ""),
        "tf-idf linear SVM": (svm(), ""),
    }
    rows = [
        (name, spread(errors(model, EIGHT, 10_000), 2), str(paper)) for name, (model, paper) in models.items()
    ]
    yield "Eight classes and 10,000 words, percent wrong:"
    yield pd.DataFrame(rows, columns=["model", "ours", "paper"])
    confusions = [
        confusion_matrix(truth, published(100, 20).fit(X, y).predict(test), labels=EIGHT, normalize="true")
        for X, y, test, truth in halves(EIGHT, 10_000)
    ]
    table = pd.DataFrame((100 * np.mean(confusions, axis=0)).round(1), index=EIGHT, columns=range(1, 9))
    yield "The percentage of each class's documents that is given to each class, with M = 100 and L = 20."
    yield table.assign(**{"correct in the paper": TABLE_4_DIAGONAL}).reset_index(names="class")


def _figure_2() -> Results:
    sizes = [2, 4, 6, 10, 14, 20, 30]
    figure, axes = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
    for pair, marker in zip([PAIRS[number] for number in (1, 2, 4, 6)], "s^oD", strict=True):
        axes.plot(
            sizes,
            [np.mean(errors(published(m, None), pair)) for m in sizes],
            marker=marker,
            label=" / ".join(pair),
        )
    axes.set(xlabel="components, M", ylabel="percent wrong", ylim=0)
    axes.legend(fontsize=8)
    figure.savefig(DOCS / "figures" / "two-way-components.png", dpi=90)
    yield "The error against the number of components, without word clusters:"
    yield "![Error against the number of components](figures/two-way-components.png)"
