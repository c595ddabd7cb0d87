"""Whole fits to small data, where overhead is all."""

import subprocess
import sys
from functools import partial

import pandas as pd
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import zoo
from benchmarks.common import Results, in_turns, ratio, timed
from benchmarks.rlang import in_r


def run() -> Results:
    rows, X = [], zoo.datasets.load("iris").X.to_numpy()
    for job, settings in (
        ("a default fit", {}),
        ("one start", {"n_init": 1}),
        ("ten restarts", {"n_init": 10}),
    ):
        models = {"ours": zoo.GaussianMixture, "scikit-learn": GaussianMixture}
        works = {
            name: partial(timed, partial(kind(3, random_state=0, **settings).fit, X))
            for name, kind in models.items()
        }
        with threadpool_limits(1):  # a second thread only slows either down
            (ours, own), (theirs, peer) = in_turns(works, 30).values()
        rows.append(
            (
                f"iris, {job}",
                "scikit-learn",
                ours,
                theirs,
                ratio(theirs / ours),
                own.bic(X),
                peer.bic(X),
            )
        )
    for name in ("iris", "faithful"):
        X = zoo.datasets.load(name).X.to_numpy()
        works = {
            "ours": partial(timed, partial(zoo.select, zoo.GaussianMixture(n_jobs=1), X)),
            "mclust": partial(in_r, X, "Mclust(X, verbose = FALSE)", "-result$bic"),
        }
        (ours, found), (theirs, bic) = in_turns(works, 5).values()
        rows.append(
            (
                f"{name}, `select`",
                "mclust",
                ours,
                theirs,
                ratio(theirs / ours),
                found.table["bic"][0],
                bic,
            )
        )
    yield (
        "Seconds on one thread, with three components or over 14 families and 1 to 9. "
        "Smaller BICs are better."
    )
    table = pd.DataFrame(
        rows, columns=["job", "peer", "ours", "the peer", "we are faster by", "our BIC", "the peer's"]
    )
    yield table.assign(**{name: table[name].map("{:.3f}".format) for name in table.columns[-2:]})
    command = partial(
        subprocess.run, [sys.executable, "-m", "zoo", "--help"], capture_output=True, check=True
    )
    yield f"`zoo --help` takes {min(timed(command)[0] for _ in range(5)):.2f} s."
