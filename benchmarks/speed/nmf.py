"""An iteration of NMF under the Kullback-Leibler divergence."""

from sklearn.decomposition import NMF

import zoo
from benchmarks.common import (
    NEWSGROUPS,
    Results,
    in_turns,
    league,
    newsgroups,
    own_iteration,
    per_iteration,
    perplexity_of,
)
from benchmarks.topic_peers import nmf_with_topica

ITERATIONS = 15


def run() -> Results:
    train, shared = newsgroups()[0], {"init": "random", "tol": 0, "random_state": 0}

    def ours() -> tuple[float, float]:
        model = zoo.NMF(50, max_iter=ITERATIONS + 2, dtype="float32", **shared).fit(train)
        return own_iteration(model), model.components_

    def scikit_learn() -> tuple[float, float]:
        settings = {"solver": "mu", "beta_loss": "kullback-leibler", **shared}
        return per_iteration(lambda n: NMF(50, max_iter=n, **settings).fit(train).components_, ITERATIONS)

    def topica() -> tuple[float, float]:
        (short, _), (long, loadings) = (nmf_with_topica(50, n) for n in (1, 1 + ITERATIONS))
        return (long - short) / ITERATIONS, loadings

    found = in_turns({"ours": ours, "scikit-learn": scikit_learn, "topica (float64)": topica}, 2)
    found = {
        name: (seconds, perplexity_of(loadings + 1e-9 * loadings.mean()))
        for name, (seconds, loadings) in found.items()
    }
    yield f"{NEWSGROUPS} An iteration with K = 50, from random starts. Ours also works out the objective."
    yield league(found.pop("ours"), found, f"held-out perplexity after {ITERATIONS + 1}")
