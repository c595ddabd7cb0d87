"""Tantrum, Murua and Stuetzle's Examples 1 to 5, rebuilt from Reuters in place of the TDT corpus.

This is their procedure; refinement.py adds the rounds that ours ends with.
"""

from typing import Any

import numpy as np
import pandas as pd

import zoo
from benchmarks.common import Results

N_REPLICATIONS = 2
DIAGONAL = {"covariance_type": "diag", "fraction_size": 1045}
COLUMNS = [
    *("example", "number of clusters", "source", "index", "clusters"),
    *("subsample's index", "subsample's clusters", "true groups' index", "true groups' BIC minus ours"),
]
Sample = tuple[np.ndarray, np.ndarray]  # rows, and their groups


def topics() -> tuple[pd.Series, pd.Series]:
    """The stories in time order. Those on just one of 19 middling topics have it as their label."""
    reuters = zoo.datasets.load("reuters")
    only = reuters.extra["topics"].map(lambda listed: listed[0] if len(listed) == 1 else None)
    return reuters.X.sort_index(), only.where(only.isin(only.value_counts().index[2:21])).sort_index()


def example(number: int, X: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Sample:
    groups = [X[y == group] for group in np.unique(y)]
    if number == 1:
        parts = [rng.multivariate_normal(g.mean(axis=0), np.cov(g.T), 20 * len(g)) for g in groups]
    elif number == 2:
        parts = [
            rng.choice(g, 20 * len(g)) + rng.multivariate_normal(0 * g[0], np.cov(g.T) / 10, 20 * len(g))
            for g in groups
        ]
    else:  # each group is replaced by the whole set, moved to its mean and covariance
        white = (X - X.mean(axis=0)) @ np.linalg.inv(_root(X))
        parts = [g.mean(axis=0) + white[y == inner] @ _root(g) for g in groups for inner in np.unique(y)]
        parts = (
            [rng.normal(p.mean(axis=0), p.std(axis=0, ddof=1), p.shape) for p in parts]
            if number == 4
            else parts
        )
    return np.vstack(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))


def _root(rows: np.ndarray) -> np.ndarray:
    sizes, axes = np.linalg.eigh(np.cov(rows.T))
    return axes * np.sqrt(sizes.clip(0)) @ axes.T


def stories(texts: pd.Series, labels: pd.Series) -> Sample:
    """The 1,100 from which Examples 1 to 4 are made."""
    chosen = labels.dropna().sample(1100, random_state=0)
    return zoo.lsi_pipeline(50).fit_transform(texts[chosen.index]), pd.factorize(chosen)[0]


def published(**options: Any) -> zoo.Refractionation:
    return zoo.Refractionation(refine=False, random_state=0, **options)


def run() -> Results:
    texts, labels = topics()
    X, y = stories(texts, labels)
    plain = zoo.fowlkes_mallows(y, zoo.HierarchicalGaussianClustering(19).fit(X).labels_)
    yield f"The 1,100 stories themselves, in 19 clusters, have an index of {plain:.2f} (paper: 0.65)."
    cases: list[tuple[int, dict[str, Any], tuple[str, str]]] = [  # last, the paper's index and clusters
        (1, {"max_passes": 1}, ("0.99", "19 to 21")),
        (2, {"max_passes": 1}, ("0.83 to 0.94", "21 to 23")),
        (3, DIAGONAL | {"n_components": 361}, ("0.61", "361")),
        (4, DIAGONAL | {"n_components": 361}, ("0.80 to 0.82", "361")),
        (4, DIAGONAL, ("0.78 to 0.81", "371 to 379")),
    ]
    rows, records = [], {}
    for number, options, paper in cases:
        seeds = range(1 if number == 3 else N_REPLICATIONS)  # nothing in Example 3 is drawn at random
        samples = [example(number, X, y, np.random.default_rng(seed)) for seed in seeds]
        models = [published(**options).fit(sample[0]) for sample in samples]
        case = [str(number), "given" if "n_components" in options else "chosen"]
        for replication, figures in enumerate(map(_figures, models, samples), 1):
            rows.append([*case, f"ours, sample {replication}", *figures])
        rows.append([*case, "paper", *paper, "", "", "", ""])
        records[number] = models[0].passes(samples[0][1])
    yield (
        f"The Fowlkes-Mallows index and the number of clusters, on {N_REPLICATIONS} samples of each example. "
        "Example 3 is made without random draws, so it has only one."
    )
    yield pd.DataFrame(rows, columns=COLUMNS)
    yield "Example 3, pass by pass. The paper's index goes 0.325, 0.554, 0.616, 0.613."
    yield records[3].drop(columns=["FM2", "clusters"]).reset_index()
    yield from _example_5(zoo.lsi_pipeline(100).fit_transform(texts), labels)


def _figures(model: zoo.Refractionation, sample: Sample) -> tuple[str, ...]:
    (X, groups), family = sample, {"covariance_type": model.covariance_type}
    sampled = zoo.HierarchicalGaussianClustering(model.n_components, **family)
    sampled.fit(np.random.default_rng(0).permutation(X)[:1000])
    truth = zoo.GaussianMixture(groups.max() + 1, init=groups, max_iter=1, tol=0, **family).fit(X)
    return (
        f"{zoo.fowlkes_mallows(groups, model.labels_):.3f}",
        str(model.n_components_),
        f"{zoo.fowlkes_mallows(groups, sampled.predict(X)):.3f}",
        str(sampled.n_components_),
        f"{zoo.fowlkes_mallows(groups, truth.labels_):.3f}",
        f"{truth.bic(X) - model.bic(X):+,.0f}",
    )


def _example_5(X: np.ndarray, labels: pd.Series) -> Results:
    fits = {f: published(covariance_type="diag", fractions=f).fit(X) for f in ("ordered", "random")}
    sampled = zoo.HierarchicalGaussianClustering(covariance_type="diag").fit(
        np.random.default_rng(0).permutation(X)[:1000]
    )
    yield (
        f"Example 5, all {len(X):,} stories in 100 dimensions. The paper's FM1 is 0.55 from time order and "
        "0.54 from random fractions, with FM2 at 0.12 and 209 clusters. A subsample of 1,000 "
        f"gives an FM1 of {zoo.fowlkes_mallows(labels, sampled.predict(X)):.2f}."
    )
    tables = {name: fit.passes(labels)[["clusters", "agreement", "FM1", "FM2"]] for name, fit in fits.items()}
    yield pd.concat(tables, names=["first fractions"]).reset_index()
