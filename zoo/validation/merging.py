"""Check the merging procedures. A merge costs twice the fall in the classification log-likelihood, of the
real rows and of the imaginary ones that inference/hierarchy/criteria.py describes, and the program gives
that."""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import torch
from pyro import poutine

from inference.data import DenseRows
from inference.mixture.em import MixtureParameters
from inference.mixture.gaussian import Gaussians
from zoo.data.tables.conversion import to_numpy
from zoo.models.gaussian import GaussianModel
from zoo.models.hierarchical import HierarchicalGaussianClustering
from zoo.validation.check import Check, Lines, Skip, largest
from zoo.validation.subject import Subject

if TYPE_CHECKING:
    from inference.hierarchy.items import Items

N_LEAVES, N_GROUPS, N_SEARCHED = 14, 10, 100
IMAGINARY_ROWS = 4  # and with full covariances, one more for each column
PRECISION = 1e-6


@dataclass(frozen=True)
class Partitions:
    """Of some rows. Whatever a family's components share, its imaginary rows are shared too."""

    model: GaussianModel
    weights: np.ndarray
    x: np.ndarray
    local: np.ndarray  # the imaginary rows' variances

    @property
    def imaginary(self) -> tuple[float, np.ndarray]:
        family = self.model.family
        variances = np.full_like(self.local, self.local.mean()) if family.isotropic else self.local
        return IMAGINARY_ROWS + len(variances) * (not family.diagonal), variances

    def best_gaussians(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The counts, with the imaginary rows; the means; and the covariances, of which there may be one."""
        family, (extra, variances) = self.model.family, self.imaginary
        members = (labels == np.arange(labels.max() + 1)[:, None]) * self.weights
        means = members @ self.x / members.sum(axis=1, keepdims=True)
        residuals = self.x - means[labels]
        members = members.sum(axis=0, keepdims=True) if family.shared else members
        counts = members.sum(axis=1) + extra
        covariances = ((members[:, None] * residuals.T) @ residuals + extra * np.diag(variances)) / counts[
            :, None, None
        ]
        diagonals = np.einsum("kjj->kj", covariances)
        diagonals = diagonals.mean(axis=1, keepdims=True) if family.isotropic else diagonals
        return counts, means, diagonals[:, None] * np.eye(len(variances)) if family.diagonal else covariances

    def quick_deviance(self, labels: np.ndarray) -> float:
        """What `deviance` comes to, up to a constant, for the search over all the pairs."""
        (counts, _, covariances), (extra, variances) = self.best_gaussians(labels), self.imaginary
        return float(
            counts @ np.linalg.slogdet(covariances)[1] - len(counts) * extra * np.log(variances).sum()
        )

    def deviance(self, labels: np.ndarray) -> float:
        """By the program. Each cluster's imaginary rows count by how much worse they fare than by
        themselves."""
        (counts, means, covariances), (extra, variances) = self.best_gaussians(labels), self.imaginary
        steps = np.diag(np.sqrt(len(variances) * variances))
        steps = np.vstack([steps, -steps])
        x = np.vstack([self.x, *(mean + steps for mean in means[: len(counts)])])
        owners = np.append(labels, np.arange(len(counts)).repeat(len(steps)))
        weights = np.append(self.weights, np.full(len(counts) * len(steps), extra / len(steps)))
        alone = extra * log_densities(self.model, steps, 0 * means[:1], np.diag(variances)[None])[0].mean()
        return float(
            -2
            * (
                weights @ log_densities(self.model, x, means, covariances)[owners, np.arange(len(x))]
                - len(counts) * alone
            )
        )


def log_densities(
    model: GaussianModel, x: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> np.ndarray:
    """(components, rows), by the program."""
    model, tensor = replace(model, n_components=len(means)), model.tensor
    spread = tensor(covariances).expand(len(means), -1, -1)
    gaussians = Gaussians(tensor(means), spread.diagonal(dim1=1, dim2=2) if model.family.diagonal else spread)
    rows = model.rows_from(tensor(x))
    sites = model.point_guide(rows, MixtureParameters(tensor(np.ones(len(means))), gaussians)).values()
    with torch.no_grad():
        return to_numpy(poutine.block(poutine.condition(partial(model.log_terms, rows), sites))()["x"])


def check_merging(subject: Subject) -> Lines:
    from inference.hierarchy.items import Items
    from inference.hierarchy.merging import CRITERIA

    model, rows = subject.model, subject.sample
    assert isinstance(model, GaussianModel)
    assert isinstance(rows, DenseRows)
    order = torch.randperm(len(rows), generator=subject.generator).numpy()
    weights, x = to_numpy(rows.weights)[order], to_numpy(rows.values)[order]
    leaves = Items.distinct(weights[:N_LEAVES], x[:N_LEAVES])[0]
    yield from _check_tree("rows", model, leaves, leaves, np.arange(len(leaves.counts)))
    yield from _check_search(model, Items.distinct(weights[:N_SEARCHED], x[:N_SEARCHED])[0])
    groups = np.minimum(
        np.sqrt(np.arange(len(x[: N_GROUPS**2]))).astype(int), N_GROUPS - 1
    )  # of 1, 3, 5, ... rows
    some = Items(weights[: len(groups)], x[: len(groups)])
    yield from _check_tree("groups", model, some.pool(groups, CRITERIA[model.code].diagonal), some, groups)
    if not isinstance(subject.fit, HierarchicalGaussianClustering):
        yield Skip(
            "how the rows are dealt into fractions", "that is a search, of which the program says nothing"
        )


def check_linkage(subject: Subject) -> Lines:
    """Check a fit's `linkage_`: that it is a tree of the rows, with the program's heights at the top."""
    from scipy.cluster.hierarchy import is_monotonic, is_valid_linkage

    from inference.hierarchy.items import Items

    fit, model, rows = subject.fit, subject.model, subject.own.rows
    if not isinstance(fit, HierarchicalGaussianClustering):
        return
    assert isinstance(model, GaussianModel)
    weights, x = (to_numpy(each).astype(float) for each in (rows.weights, rows.dense()))
    if len(np.unique(x, axis=0)) <= 3:
        return
    in_order = fit.fitted_results().get("row_fingerprint") in (None, subject.own.row_fingerprint)
    if not (subject.is_training_data and in_order):
        yield Skip("the fit's tree", "these are not its training rows in their order")
        return
    if (
        len(fit.linkage_) + 1 != len(x)
        or not is_valid_linkage(fit.linkage_)
        or not is_monotonic(fit.linkage_)
    ):
        yield Check(
            "the fit's tree", 1.0, 0.0, "linkage_ should join all the rows, at heights that never fall"
        )
        return
    whole = Partitions(model, weights, x, Items.distinct(weights, x)[0].local_variances())
    falls = -np.diff([whole.deviance(fit.cut(size)) for size in (1, 2, 3)]).clip(None, 0)
    error = np.abs(np.diff(fit.linkage_[-3:, 2])[::-1] - falls).max() / max(falls.max(), weights.sum())
    detail = "the heights of its last two merges, against the program's"
    yield Check("the fit's tree", float(error), 100 * PRECISION, detail)


def _check_search(model: GaussianModel, items: "Items") -> Lines:
    """The search for the cheapest pair keeps notes from merge to merge, and a slip in them needs a larger
    tree to show. Here every pair's cost is worked out afresh."""
    from inference.hierarchy.merging import CRITERIA, agglomerate

    criterion, active = CRITERIA[model.code](items, items.local_variances()), np.arange(len(items.counts))
    regrets = []
    for kept, absorbed in agglomerate(items, model.code).pairs:
        least = min(
            criterion.losses(i, active[:place]).min() for place, i in enumerate(active.tolist()) if place
        )
        paid = criterion.losses(kept, np.array([absorbed]))[0]
        regrets.append((paid - least) / max(abs(least), 1.0))
        criterion.merge(kept, absorbed)
        active = active[active != absorbed]
        criterion.losses(kept, active[active != kept])  # with which a criterion may finish its merge
    if regrets:
        detail = f"each of {len(regrets)} against every other pair, by those costs"
        yield Check("cheapest merges, in a larger tree", largest(regrets), PRECISION, detail)


def _check_tree(what: str, model: GaussianModel, items: "Items", rows: "Items", owner: np.ndarray) -> Lines:
    """`owner` is the item of each of the rows."""
    from inference.hierarchy.merging import agglomerate

    if (n_items := len(items.counts)) < 2:
        return
    tree, partitions = (
        agglomerate(items, model.code),
        Partitions(model, rows.counts, rows.means, items.local_variances()),
    )
    cuts = [tree.cut(size)[owner] for size in range(n_items, 0, -1)]
    costs, regrets = np.diff([partitions.deviance(labels) for labels in cuts]), []
    for labels, merged in itertools.pairwise(cuts):
        pairs = itertools.combinations(range(labels.max() + 1), 2)
        others = (np.unique(np.where(labels == b, a, labels), return_inverse=True)[1] for a, b in pairs)
        regrets.append(partitions.quick_deviance(merged) - min(map(partitions.quick_deviance, others)))
    sizes = [np.bincount(labels, rows.counts) for labels in cuts]
    with_weights = np.append(0, costs).cumsum() - 2 * np.array(
        [each @ np.log(each) - sizes[0] @ np.log(sizes[0]) for each in sizes]
    )
    scale = max(np.abs(costs).max(), rows.counts.sum())
    error = largest(np.abs([*(tree.losses - costs), *(tree.deviances()[::-1] - with_weights)]))
    yield Check(
        f"same costs of merging {what}",
        float(error / scale),
        PRECISION,
        f"{n_items - 1} merges, against the program's classification likelihood",
    )
    yield Check(
        f"cheapest merges of {what}",
        float(largest(regrets) / scale),
        PRECISION,
        "each against every other pair",
    )
