"""An iteration of EM with full covariances, from one start, so that all reach the same likelihood."""

from functools import partial
from typing import Any

import numpy as np
import tgmm
import torch
from pomegranate.distributions import Normal
from pomegranate.gmm import GeneralMixtureModel
from sklearn.mixture import GaussianMixture

import zoo
from benchmarks.common import Results, in_turns, league, own_iteration, per_iteration
from benchmarks.rlang import in_r

ITERATIONS = 5


def ours(X: np.ndarray, start: Any, labels: np.ndarray) -> tuple[float, float]:
    model = zoo.GaussianMixture(
        start.n_components, init=labels, max_iter=ITERATIONS + 2, tol=0, reg_covar=0
    ).fit(X)
    return own_iteration(model), model.score(X)


def scikit_learn(X: np.ndarray, start: Any, _: np.ndarray) -> tuple[float, float]:
    given = {
        "weights_init": start.weights_,
        "means_init": start.means_,
        "precisions_init": np.linalg.inv(start.covariances_),
    }
    settings = {"tol": 0, "reg_covar": 0, "init_params": "random_from_data", **given}
    seconds, model = per_iteration(
        lambda n: GaussianMixture(start.n_components, max_iter=n, **settings).fit(X), ITERATIONS
    )
    return seconds, model.score(X)


def pomegranate(X: np.ndarray, start: Any, _: np.ndarray) -> tuple[float, float]:
    def fit(n: int) -> Any:
        parts = zip(torch.tensor(start.means_), torch.tensor(start.covariances_), strict=True)
        normals = [Normal(*part, check_data=False) for part in parts]
        options = {"max_iter": n, "tol": -np.inf, "check_data": False}
        return GeneralMixtureModel(normals, torch.tensor(start.weights_), **options).fit(torch.from_numpy(X))

    seconds, model = per_iteration(fit, ITERATIONS)
    return seconds, float(model.log_probability(torch.from_numpy(X)).mean())


def with_tgmm(X: np.ndarray, start: Any, _: np.ndarray) -> tuple[float, float]:
    given = {
        f"init_{name}": torch.tensor(getattr(start, f"{name}_"))
        for name in ("weights", "means", "covariances")
    }
    options, rows = {"tol": 1e-300, "reg_covar": 0.0, "device": "cpu", **given}, torch.from_numpy(X)
    seconds, model = per_iteration(
        lambda n: tgmm.GaussianMixture(start.n_components, max_iter=n, **options).fit(rows), ITERATIONS
    )
    return seconds, float(model.score(rows))


def run() -> Results:
    for n_rows, n_columns, n_components in ((200_000, 16, 20), (22_000, 50, 19)):
        rng = np.random.default_rng(0)
        groups = rng.integers(n_components, size=n_rows)
        X = rng.normal(size=(n_components, n_columns))[groups] + rng.normal(size=(n_rows, n_columns))
        labels = np.where(rng.random(n_rows) < 0.5, groups, rng.permutation(groups))
        start = zoo.GaussianMixture(n_components, init=labels, max_iter=1, tol=0, reg_covar=0).fit(X)
        fits = {"ours": ours, "scikit-learn": scikit_learn, "pomegranate": pomegranate, "tgmm": with_tgmm}
        found = in_turns({name: partial(fit, X, start, labels) for name, fit in fits.items()})
        call = f"meVVV(X[, -1], unmap(X[, 1]), control = emControl(tol = 0, itmax = {ITERATIONS + 2}))"
        seconds, total = in_r(np.column_stack([labels, X]), call, "result$loglik", repeats=1)
        found["mclust (one thread)"] = seconds / (ITERATIONS + 2), total / n_rows
        found = {name: (seconds, f"{score:.5f}") for name, (seconds, score) in found.items()}
        own = found.pop("ours")
        yield f"An iteration on {n_rows:,} x {n_columns} with K = {n_components}, in float64."
        yield league(own, found, "log-likelihood of a row")
