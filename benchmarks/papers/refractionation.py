"""Tantrum, Murua and Stuetzle's Examples 1 to 5, rebuilt from Reuters in place of the TDT corpus."""

from typing import Any

import numpy as np
import pandas as pd

import zoo
from benchmarks.common import Results

N_REPLICATIONS = 2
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


def run() -> Results:
    texts, labels = topics()
    chosen = labels.dropna().sample(1100, random_state=0)
    X, y = zoo.lsi_pipeline(50).fit_transform(texts[chosen.index]), pd.factorize(chosen)[0]
    plain = zoo.fowlkes_mallows(y, zoo.HierarchicalGaussianClustering(19).fit(X).labels_)
    yield f"The 1,100 stories themselves, in 19 clusters, have an index of {plain:.2f} (paper: 0.65)."
    settings: dict[int, tuple[dict[str, Any], str]] = {
        1: ({"max_passes": 1}, "0.99, 19 to 21"),
        2: ({"max_passes": 1}, "0.83 to 0.94, 21 to 23"),
        3: ({"covariance_type": "diag", "n_components": 361, "fraction_size": 1045}, "0.61, 361 given"),
        4: ({"covariance_type": "diag", "fraction_size": 1045}, "0.78 to 0.81, 371 to 379"),
    }
    rows, records = [], {}
    for number, (options, paper) in settings.items():
        ours, baseline = [], []
        for seed in range(N_REPLICATIONS):
            rng = np.random.default_rng(seed)
            rows_, groups = example(number, X, y, rng)
            model = zoo.Refractionation(random_state=seed, **options).fit(rows_)
            shared = {name: getattr(model, name) for name in ("n_components", "covariance_type")}
            sampled = zoo.HierarchicalGaussianClustering(**shared).fit(rng.choice(rows_, 1000, replace=False))
            ours.append(f"{zoo.fowlkes_mallows(groups, model.labels_):.3f}, {model.n_components_}")
            baseline.append(
                f"{zoo.fowlkes_mallows(groups, sampled.predict(rows_)):.3f}, {sampled.n_components_}"
            )
            records.setdefault(number, model.passes(groups))
        rows.append((number, groups.max() + 1, "; ".join(ours), paper, "; ".join(baseline)))
    yield f"The Fowlkes-Mallows index and the number of clusters, in each of {N_REPLICATIONS} replications:"
    yield pd.DataFrame(rows, columns=["example", "groups", "ours", "paper", "a sample of 1,000, then assign"])
    yield "Tables 3 to 5, for Example 3. The paper's index goes 0.325, 0.554, 0.616, 0.613."
    yield records[3].drop(columns=["FM2", "clusters"]).reset_index()
    yield from _example_5(zoo.lsi_pipeline(100).fit_transform(texts), labels)


def _example_5(X: np.ndarray, labels: pd.Series) -> Results:
    fits = {
        f: zoo.Refractionation(covariance_type="diag", fractions=f, random_state=0).fit(X)
        for f in ("ordered", "random")
    }
    sampled = zoo.HierarchicalGaussianClustering(covariance_type="diag").fit(
        np.random.default_rng(0).permutation(X)[:1000]
    )
    yield (
        f"Example 5, all {len(X):,} stories in 100 dimensions (Tables 6 and 7). The paper's FM1 is 0.55 "
        "from time order and 0.54 from random fractions, with FM2 at 0.12 and 209 clusters. Sampling 1,000 "
        f"gives an FM1 of {zoo.fowlkes_mallows(labels, sampled.predict(X)):.2f}."
    )
    tables = {name: fit.passes(labels)[["clusters", "agreement", "FM1", "FM2"]] for name, fit in fits.items()}
    yield pd.concat(tables, names=["first fractions"]).reset_index()
