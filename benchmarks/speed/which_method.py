"""Every method of three models, by `zoo.compare`: the runs behind docs/which-method.md."""

import matplotlib.pyplot as plt

import zoo
from benchmarks.common import DOCS, Results, timed

COLUMNS = ["method", "held_out", "gap", "gap_error", "ari", "seconds", "peak_mb", "iterations", "note"]
RUNS = {
    "lda newsgroups -k 20": (zoo.LDA(20), "newsgroups", {}),
    "gaussian-mixture wdbc -k 3 --cv 3": (zoo.GaussianMixture(3), "wdbc", {"cv": 3}),
    "mmnb penguins -k 4 --cv 3": (zoo.MMNB(4), "penguins", {"cv": 3}),
}


def run() -> Results:
    figure, panels = plt.subplots(3, figsize=(8, 10), layout="constrained")
    for ax, (command, (model, name, options)) in zip(panels, RUNS.items(), strict=True):
        data = zoo.datasets.load(name)
        seconds, result = timed(lambda m=model, d=data, o=options: zoo.compare(m, d.X, d.y, **o))
        left_out = " ".join(f"Left out {method}: {why}." for method, why in result.left_out.items())
        yield f"`zoo compare {command}` takes {seconds:.0f} seconds. {left_out}"
        table = result.brief().filter(COLUMNS)
        yield table.assign(held_out=table["held_out"].map("{:.3f}".format))
        zoo.plots.score_against_time(result, ax).set(title=command, ylabel="held-out log-probability")
    figure.savefig(DOCS / "figures" / "which-method.png", dpi=80)
    yield "![The held-out score against time](figures/which-method.png)"
