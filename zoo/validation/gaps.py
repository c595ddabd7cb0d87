"""Missing cells under a Gaussian mixture's variational kernel and its sampler.

The program integrates a gap out, while these kernels give it a distribution of its own, a normal one under
each component. A log density is quadratic in the row, so a few well-placed whole rows stand exactly for that
distribution. The kernel's step on a row with gaps is held equal to its step on those, which is checked
against the program.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from inference.data import DenseRows, Rows
from inference.mixture.bayes import MixturePosterior
from inference.mixture.gaussian import Gaussians
from zoo.models.gaussian import GaussianModel
from zoo.validation.check import Check, Lines, apart, largest
from zoo.validation.subject import Subject

MOST_ROWS = 40


def for_the_program(subject: Subject) -> Rows:
    """The sample, with the fit's best guesses in the gaps if its kernel has a factor for them."""
    rows, model = subject.sample, subject.model
    if not (isinstance(model, GaussianModel) and isinstance(rows, DenseRows) and has_own_factor(subject)):
        return rows
    cells = rows.values.isnan().nonzero(as_tuple=True)
    means, spreads = model.predict_cells(subject.exact.fitted_parameters(), rows, *cells)
    noise = torch.randn(len(means), generator=torch.Generator().manual_seed(0), dtype=means.dtype).to(means)
    return replace(rows, values=rows.values.index_put(cells, means + spreads * noise))


def check_gaps(subject: Subject) -> Lines:
    if not has_own_factor(subject):
        return
    rows, model = subject.rows, subject.exact.with_results({}, method="variational").model_
    assert isinstance(rows, DenseRows)
    assert isinstance(model, GaussianModel)
    kernel, holed = model.kernel(), rows.values.isnan().any(1).nonzero()[:, 0]
    rows = rows.take(holed[:: math.ceil(len(holed) / MOST_ROWS)])
    whole = for_the_program(subject)
    posterior = kernel.initialise(whole, kernel.posterior(subject.exact.fitted_parameters(), whole)[0])
    assert isinstance(posterior, MixturePosterior)
    weights, gaussians = posterior.geometric.weights, posterior.geometric.components

    points, owners, log_joint = [], [], rows.values.new_zeros(len(rows), len(weights))
    for row, x in enumerate(rows.values):
        for k in range(len(weights)):
            own, entropy = _standing_for(x, gaussians, k)
            logs = kernel.likelihood.log_density(gaussians, model.rows_from(own))[k]
            log_joint[row, k] = weights[k].log() + logs.mean() + entropy
            points.append(own)
            owners += [(row, k, len(own))] * len(own)
    log_joint = log_joint if rows.labels is None else log_joint + rows.labels.log()
    row, component, size = torch.tensor(owners, device=holed.device).T
    shares = log_joint.softmax(1)[row, component] * rows.weights[row] / size
    expected = kernel.statistics(
        DenseRows(shares, torch.cat(points)), torch.eye(len(weights)).to(shares)[component]
    )

    summary, objective = (
        kernel.summarise(posterior, rows, None, subject.generator),
        float(rows.weights @ log_joint.logsumexp(1)),
    )
    ours, theirs = (model.profile(kernel.estimate(each)) for each in (summary.statistics, expected))
    errors = (
        abs(summary.objective - objective) / max(abs(objective), len(rows)),
        apart(ours, theirs),
        apart(summary.statistics.counts, expected.counts),
    )
    yield Check(
        "same with gaps",
        largest(errors),
        10 * subject.precision,
        f"the step on {len(rows)} rows with gaps, against whole rows that stand for them",
    )


def has_own_factor(subject: Subject) -> bool:
    """Whether the kernel gives the missing cells a distribution, where the program integrates them out."""
    rows, bayesian = subject.rows, subject.fit.fitted_by in ("variational", "gibbs")
    return (
        bayesian
        and isinstance(subject.model, GaussianModel)
        and isinstance(rows, DenseRows)
        and rows.has_gaps
    )


def _standing_for(x: Tensor, gaussians: Gaussians, k: int) -> tuple[Tensor, Tensor]:
    """Whole rows with the mean and the covariance that x has under component k, and that normal's entropy."""
    covariance, gap = gaussians.covariances[k], x.isnan()
    precision = torch.linalg.inv(covariance.diag() if gaussians.diagonal else covariance)
    left = torch.linalg.inv(precision[gap][:, gap])
    centre = gaussians.means[k, gap] - left @ precision[gap][:, ~gap] @ (x - gaussians.means[k])[~gap]
    root = torch.linalg.cholesky((left + left.T) / 2)
    points = x.repeat(2 * len(root), 1)
    points[:, gap] = centre + len(root) ** 0.5 * torch.cat([root.T, -root.T])
    return points, torch.distributions.MultivariateNormal(centre, scale_tril=root).entropy()
