"""Real and planted problems on which a fit can end at a poor optimum."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import zoo

SURVEYS = {"carcinoma": (3, 4), "values": (3,), "gss82": (3, 4), "election": (3, 4)}
TABLES = {
    "iris": [(3, "full"), (4, "diag"), (5, "tied")],
    "faithful": [(3, "full"), (4, "tied")],
    "diabetes": [(3, "full"), (4, "diag")],
    "wine": [(3, "tied"), (5, "diag")],
    "wdbc": [(2, "full"), (5, "diag")],
    "penguins": [(3, "full"), (5, "tied")],
    "vowel": [(11, "diag")],
    "sonar": [(4, "diag")],
}


class Problem(NamedTuple):
    name: str
    X: np.ndarray  # numbers, or the codes of levels from 0
    n_components: int
    covariance_type: str | None  # None for latent classes
    groups: np.ndarray | None = None  # if they were planted


def survey(name: str) -> np.ndarray:
    """Its complete rows, with each item's levels numbered from 0."""
    answers = pd.read_csv(Path(os.environ["ZOO_DATA"], "surveys", f"{name}.csv")).iloc[:, :12].dropna()
    return np.column_stack([pd.factorize(answers[item], sort=True)[0] for item in answers])


def real() -> Iterator[Problem]:
    for name, settings in TABLES.items():
        X = (
            zoo.datasets.load(name)
            .X.select_dtypes("number")
            .drop(columns="year", errors="ignore")
            .dropna()
            .to_numpy(float)
        )
        yield from (Problem(f"{name}, {k} {shape}", X, k, shape) for k, shape in settings)
    for name, numbers in SURVEYS.items():
        yield from (Problem(f"{name}, {k} classes", survey(name), k, None) for k in numbers)


def planted(seed: int) -> Iterator[Problem]:
    rng = np.random.default_rng(seed)

    def groups(
        name: str, centres: np.ndarray, sizes: np.ndarray | int, shapes: np.ndarray | None = None
    ) -> Problem:
        z = np.repeat(np.arange(len(centres)), sizes)
        noise = rng.normal(size=(len(z), centres.shape[1]))
        noise = noise if shapes is None else np.einsum("nij,nj->ni", shapes[z], noise)
        return Problem(name, centres[z] + noise, len(centres), "full", z)

    def classes(name: str, n_rows: int, n_items: int, n_levels: int, weights: np.ndarray) -> Problem:
        z = rng.choice(len(weights), n_rows, p=weights / weights.sum())
        thresholds = rng.dirichlet(np.full(n_levels, 0.7), (len(weights), n_items)).cumsum(axis=2)
        X = (rng.random((n_rows, n_items, 1)) > thresholds[z][:, :, :-1]).sum(axis=2)
        return Problem(name, X, len(weights), None, z)

    grid = 6.0 * np.indices((6, 6)).reshape(2, -1).T
    yield groups("5 in a row, beside 4 columns of noise", np.outer(8.0 * np.arange(5), np.eye(5)[0]), 120)
    yield groups("36 on a grid", grid, 80)
    yield groups("60 scattered in 3 columns", 25 * rng.normal(size=(60, 3)), 80)
    yield groups("20 close ones in 10 columns", 1.3 * rng.normal(size=(20, 10)), 500)
    yield groups("8 of 30 to 3,800 rows", 5 * rng.normal(size=(8, 4)), 30 * 2 ** np.arange(8))
    yield groups("10 of random shapes", 5 * rng.normal(size=(10, 5)), 200, rng.normal(size=(10, 5, 5)))
    yield groups(
        "4 long ones side by side",
        np.outer(5.0 * np.arange(4), [1, -1]),
        200,
        np.tile([[20.0, 1], [20, -1]], (4, 1, 1)),
    )
    yield groups(
        "3 within each other", np.zeros((3, 3)), 400, np.array([1, 4, 16])[:, None, None] * np.eye(3)
    )
    yield groups(
        "12 of unlike sizes",
        12 * rng.normal(size=(12, 2)),
        150,
        np.geomspace(0.3, 4, 12)[:, None, None] * np.eye(2),
    )
    yield classes("6 classes, 12 yes/no items", 2000, 12, 2, np.arange(1.0, 7))
    yield classes("12 classes, 20 items of 4 levels", 3000, 20, 4, np.geomspace(1, 10, 12))
