"""How often a library's default fit ends at the best optimum that is known."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture
from stepmix import StepMix

import zoo
from benchmarks.common import Results
from benchmarks.quality.problems import Problem, planted, real
from benchmarks.rlang import numbers_from_r

SEEDS = range(5)
RESTARTS, LARGE = 100, 20_000  # of each kind, or a tenth as many above this many rows x components
SLACK = 0.1  # in the log-likelihood of all the rows
MCLUST_NAMES = {"full": "VVV", "tied": "EEE", "diag": "VVI"}


def ours(problem: Problem, **settings: object) -> zoo.GaussianMixture | zoo.NaiveBayesMixture:
    if problem.covariance_type is None:
        model = zoo.NaiveBayesMixture(problem.n_components, families="categorical", smoothing=0)
    else:
        model = zoo.GaussianMixture(problem.n_components, covariance_type=problem.covariance_type)
    return model.set_params(n_jobs=1, **settings).fit(problem.X)


def value(problem: Problem, model: zoo.GaussianMixture | zoo.NaiveBayesMixture) -> float:
    """The log-likelihood, unless it rests on a collapse or on a full covariance of very few rows."""
    few = problem.covariance_type == "full" and model.weights_.min() * len(problem.X) < 2 * (
        problem.X.shape[1] + 1
    )
    return -np.inf if few or model.fitted_results().get("degenerate") else model.objective_


def by_scikit_learn(problem: Problem, seed: int) -> np.ndarray:
    peer = GaussianMixture(problem.n_components, covariance_type=problem.covariance_type, random_state=seed)
    return peer.fit(problem.X).predict_proba(problem.X)


def by_mclust(problem: Problem, seed: int) -> np.ndarray:
    name = MCLUST_NAMES[problem.covariance_type or "full"]
    call = f'{{set.seed({seed}); Mclust(X, {problem.n_components}, "{name}", verbose = FALSE)$z}}'
    return numbers_from_r(problem.X, call).reshape(problem.n_components, len(problem.X)).T


def by_stepmix(problem: Problem, seed: int) -> np.ndarray:
    peer = StepMix(problem.n_components, measurement="categorical", random_state=seed, progress_bar=0)
    return peer.fit(problem.X).predict_proba(problem.X)


def continued(problem: Problem, peer: Callable[[Problem, int], np.ndarray], seed: int) -> float:
    """A peer gets credit for the optimum that it was heading for, however early it stopped."""
    with suppress(ValueError):
        return value(problem, ours(problem, init=peer(problem, seed), tol=1e-8, max_iter=3000))
    return -np.inf


def best_known(problem: Problem) -> float:
    n_init = RESTARTS if len(problem.X) * problem.n_components < LARGE else RESTARTS // 10
    starts = [
        {"init": kind, "n_init": 10, "random_state": seed}
        for kind in ("kmeans", "random")
        for seed in range(n_init // 10)
    ]
    starts += [] if problem.groups is None else [{"init": problem.groups}]
    return max(value(problem, ours(problem, **start)) for start in starts)


def run() -> Results:
    problems, rows = [*real(), *planted(0)], []
    for problem in problems:
        peers = (
            {"StepMix": by_stepmix}
            if problem.covariance_type is None
            else {"scikit-learn": by_scikit_learn, "mclust": by_mclust}
        )
        found = {"ours": [value(problem, ours(problem, random_state=seed)) for seed in SEEDS]}
        found |= {name: [continued(problem, peer, seed) for seed in SEEDS] for name, peer in peers.items()}
        best = max(best_known(problem), *map(max, found.values()))
        rows.append(
            {"problem": problem.name}
            | {name: sum(each > best - SLACK for each in own) for name, own in found.items()}
        )
    table = pd.DataFrame(rows)
    yield (
        f"{len(problems)} problems, with {len(SEEDS)} seeds each. The best known optimum is the highest "
        "of every fit "
        f"here, of up to {2 * RESTARTS} restarts, and of EM from the planted groups. A fit reaches it if its "
        f"log-likelihood is within {SLACK}. A peer's fit is first run on to convergence. A fit does not "
        "count if it has "
        "collapsed, or has a full covariance of fewer rows than twice the columns plus two. Latent classes "
        "have `smoothing=0`."
    )
    yield pd.DataFrame(
        [
            (
                name,
                len(own := table.dropna(subset=name)),
                *(f"{own[each].mean() / len(SEEDS):.0%}" for each in (name, "ours")),
            )
            for name in ("ours", "scikit-learn", "mclust", "StepMix")
        ],
        columns=["library", "problems", "its fits at the best", "ours, on those problems"],
    )
    yield "The seeds that reach it, for each problem:"
    yield table
