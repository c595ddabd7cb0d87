"""A collapsed Gibbs sweep, and the perplexity that a run of them reaches."""

from collections.abc import Callable

import zoo
from benchmarks import topic_peers as peers
from benchmarks.common import NEWSGROUPS, Results, in_turns, league, newsgroups, own_iteration, perplexity_of

SWEEPS = 60


def ours(n_components: int, n_threads: int) -> tuple[float, float]:
    """Only the last sweep counts, as in the peers. A sweep's time includes working out its objective."""
    settings = {
        "max_iter": SWEEPS + 1,
        "burn_in": SWEEPS,
        "n_jobs": n_threads,
        "dtype": "float32",
        "init": "random",
    }
    model = zoo.LDA(
        n_components,
        method="collapsed-gibbs",
        alpha=peers.ALPHA,
        gamma=peers.GAMMA,
        random_state=0,
        **settings,
    )
    return own_iteration(model.fit(newsgroups()[0])), perplexity_of(model.components_)


def theirs(fit: Callable[..., peers.Outcome], n_components: int, n_threads: int) -> tuple[float, float]:
    seconds, loadings = fit(n_components, SWEEPS, n_threads)
    return seconds / SWEEPS, perplexity_of(loadings)


def run() -> Results:
    yield (
        f"{NEWSGROUPS} Alpha 0.1, gamma 0.01, the mean of {SWEEPS} sweeps. "
        f"All are approximate on two threads."
    )
    for *size, repeats in ((50, 1, 1), (50, 2, 2), (500, 2, 1)):
        works = {
            "ours": lambda size=size: ours(*size),
            "tomotopy": lambda size=size: theirs(peers.with_tomotopy, *size),
            "topica": lambda size=size: theirs(peers.with_topica, *size),
        }
        found = in_turns(works, repeats)
        yield f"K = {size[0]}, on {'one thread' if size[1] == 1 else 'two threads'}:"
        yield league(found.pop("ours"), found, "held-out perplexity")
