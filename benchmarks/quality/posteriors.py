"""Every method against a long reference run, on six small problems: the runs behind docs/which-method.md."""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from pyro.infer import autoguide

import zoo
from benchmarks.common import DOCS, Results
from zoo.estimators.estimator import AnyEstimator
from zoo.validation.examples import planted

BUDGET = 15
COLUMNS = ["method", "mean_error", "sd_ratio", "r_hat", "ess_per_second", "pareto_k", "seconds"]
GUIDES = {
    "mean-field guide": zoo.SVI(autoguide.AutoNormal),
    "low-rank guide": zoo.SVI(autoguide.AutoLowRankMultivariateNormal),
    "full-rank guide": zoo.SVI(autoguide.AutoMultivariateNormal),
    "flow": zoo.SVI(autoguide.AutoIAFNormal),
}


def metropolis(target: zoo.Target, generator: torch.Generator) -> Iterator[torch.Tensor]:
    theta, size = target.initial, 0.24 / target.dimension**0.5
    here = target.log_density(theta)
    while True:
        proposal = theta + size * torch.randn(theta.shape, generator=generator, dtype=theta.dtype)
        there = target.log_density(proposal)
        if torch.rand((), generator=generator).log() < there - here:
            theta, here = proposal, there
        yield theta


def problems() -> Iterator[tuple[str, AnyEstimator, object, dict[str, object]]]:
    """A title, the model, its data, and the reference's arguments."""
    rng, long = np.random.default_rng(0), {"method": "gibbs", "max_iter": 8000}
    yield (
        "Two distinct Gaussians: Old Faithful",
        zoo.GaussianMixture(2),
        zoo.datasets.load("faithful").X,
        long,
    )
    areas = np.log(zoo.datasets.load("wdbc").X[["worst_area"]])
    tied = zoo.GaussianMixture(2, covariance_type="tied")
    yield "Two overlapping Gaussians: the areas of tumours", tied, areas, long
    answers = rng.random((400, 6)) < np.where(rng.random((400, 1)) < 0.4, 0.7, 0.3)
    yield "Two latent classes: six simulated questions", zoo.BernoulliMixture(2), answers.astype(int), long
    x = rng.uniform(-2, 2, 200)
    lines = pd.DataFrame(
        {"x": x, "y": np.where(rng.random(200) < 0.4, 1.5 * x, 0.5) + rng.normal(0, 0.5, 200)}
    )
    nuts = {"method": "nuts", "max_iter": 600}
    yield "Two simulated lines that cross", zoo.RegressionMixture(2, response="y"), lines, nuts
    documents = planted(zoo.LDA()).draw(60, 0)[0]
    collapsed = {"method": "collapsed-gibbs", "max_iter": 20_000}
    yield "Three topics: 60 simulated documents", zoo.LDA(3, alpha=0.5, gamma=0.5), documents, collapsed
    mixed = zoo.MMNB(2, alpha=0.5, learn_priors=False, families="gaussian")
    cells = rng.normal(3 * (rng.random((60, 6)) < rng.beta(0.5, 0.5, (60, 1))))
    yield "Mixed membership: 60 simulated rows of numbers", mixed, cells, long


def run() -> Results:
    errors, error_panels = plt.subplots(3, 2, figsize=(13, 11), layout="constrained")
    marginals, marginal_panels = plt.subplots(3, 2, figsize=(13, 12), layout="constrained")
    for number, (title, model, X, reference) in enumerate(problems()):
        methods = {name: name for name in model.methods} | GUIDES | {"Metropolis": metropolis}
        result = zoo.compare(model, X, methods=methods, reference=reference, time_budget=BUDGET)
        left_out = " ".join(f"Left out {method}: {why}." for method, why in result.left_out.items())
        yield f"### {title}"
        yield f"{result.about_reference} {left_out}".strip()
        table = result.table.filter(COLUMNS)
        stuck = result.table["note"].str.contains("not mixed")
        table = table.assign(method=table["method"].where(~stuck, table["method"] + " (not mixed)"))
        yield table.round({"mean_error": 2, "sd_ratio": 2, "r_hat": 2, "pareto_k": 2})
        zoo.plots.error_against_time(result, error_panels.flat[number]).set(title=title)
        zoo.plots.marginals(result, ax=marginal_panels.flat[number]).set(title=title)
    for figure, name, caption in (
        (errors, "posterior-errors", "The error of the means against time"),
        (marginals, "posterior-marginals", "Each method's marginals over the reference's"),
    ):
        figure.savefig(DOCS / "figures" / f"{name}.png", dpi=75)
        yield f"![{caption}](figures/{name}.png)"
