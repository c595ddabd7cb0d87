"""An iteration of latent class analysis with missing cells."""

import numpy as np
from stepmix import StepMix

import zoo
from benchmarks.common import Results, in_turns, league, own_iteration, per_iteration

ITERATIONS = 12


def run() -> Results:
    rng = np.random.default_rng(0)
    thresholds = rng.dirichlet(np.ones(5), (10, 30)).cumsum(axis=2)[rng.integers(10, size=100_000)]
    X = (rng.random((100_000, 30, 1)) > thresholds[:, :, :4]).sum(axis=2).astype(float)
    X[rng.random(X.shape) < 0.1] = np.nan

    def ours() -> tuple[float, str]:
        settings = {"families": "categorical", "init": "random", "tol": 0, "random_state": 0}
        model = zoo.NaiveBayesMixture(10, max_iter=ITERATIONS + 1, **settings).fit(X)
        return own_iteration(model), f"{model.score(X):.3f}"

    def stepmix() -> tuple[float, str]:
        settings = {"measurement": "categorical_nan", "abs_tol": 0, "random_state": 0, "progress_bar": 0}
        seconds, model = per_iteration(lambda n: StepMix(10, max_iter=n, **settings).fit(X), ITERATIONS)
        return seconds, f"{model.score(X):.3f}"

    found = in_turns({"ours": ours, "StepMix": stepmix}, 2)
    yield (
        "An iteration on 100,000 x 30 five-level columns, a tenth missing, K = 10, in float64, "
        "from random starts."
    )
    yield league(found.pop("ours"), found, f"log-likelihood of a row after {ITERATIONS + 1}")
