"""Check what Refractionation's refinement decides by: the clusters' marginal likelihoods, and the density of
a row in a cluster that is fitted without it. The program gives the likelihood, and SciPy the prior."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import torch
from scipy import stats

from inference.data import DenseRows
from zoo.data.tables.conversion import to_numpy
from zoo.models.gaussian import GaussianModel
from zoo.validation.check import Check, Lines, Skip
from zoo.validation.merging import PRECISION, log_densities
from zoo.validation.subject import Subject

if TYPE_CHECKING:
    from inference.hierarchy.conjugate import Prior

N_GROUPS = 5  # of 1, 3, 5, ... rows


@dataclass(frozen=True)
class Cluster:
    model: GaussianModel
    prior: "Prior"
    x: np.ndarray

    def evidence_and_fit(self, weights: np.ndarray) -> np.ndarray:
        """For these weights of the rows. At any Gaussian, evidence = likelihood x prior / posterior."""
        prior, count = self.prior, weights.sum()
        strength, degrees = prior.strength + count, prior.degrees + count
        mean = (prior.strength * prior.centre + weights @ self.x) / strength
        gaps = np.vstack([self.x, prior.centre]) - mean
        start = prior.degrees * (np.diag(prior.scale) if prior.family.diagonal else prior.scale)
        scatter = self._in_family(start + (gaps.T * np.append(weights, prior.strength)) @ gaps)
        at = mean, scatter / degrees
        fit = weights @ log_densities(self.model, self.x, at[0][None], at[1][None])[0]
        before = self._log_belief(*at, prior.centre, prior.strength, prior.degrees, start)
        return np.array([fit + before - self._log_belief(*at, mean, strength, degrees, scatter), fit])

    def _in_family(self, scatter: np.ndarray) -> np.ndarray:
        if self.prior.family.isotropic:
            return scatter.diagonal().mean() * np.eye(len(scatter))
        return np.diag(scatter.diagonal()) if self.prior.family.diagonal else scatter

    def _log_belief(
        self,
        mean: np.ndarray,
        covariance: np.ndarray,
        centre: np.ndarray,
        strength: float,
        degrees: float,
        scatter: np.ndarray,
    ) -> float:
        family, factor = self.prior.family, np.linalg.cholesky(covariance / strength)
        of_mean = stats.multivariate_normal.logpdf(mean, centre, stats.Covariance.from_cholesky(factor))
        if not family.diagonal:
            return float(of_mean + stats.invwishart.logpdf(covariance, degrees, scatter))
        tied = len(mean) if family.isotropic else 1
        each = stats.invgamma.logpdf(
            covariance.diagonal(), tied * degrees / 2, scale=tied * scatter.diagonal() / 2
        )
        return float(of_mean + each.sum() / tied)


def check_refinement(subject: Subject) -> Lines:
    from inference.hierarchy.conjugate import Prior
    from inference.hierarchy.items import Items

    if "refinement" not in subject.fit.fitted_results():
        return
    model, rows = subject.model, subject.sample
    assert isinstance(model, GaussianModel)
    assert isinstance(rows, DenseRows)
    order = torch.randperm(len(rows), generator=subject.generator).numpy()[: N_GROUPS**2]
    some = Items(to_numpy(rows.weights)[order], to_numpy(rows.values)[order])
    groups = np.sqrt(np.arange(len(order))).astype(int)
    pooled, members = some.pool(groups, model.family.diagonal), groups == np.unique(groups)[:, None]
    blur = some.local_variances() + 1e-4 * some.means.var(axis=0)  # so few rows may span few dimensions
    prior = replace(Prior.learnt(model.family, blur, pooled), blur=0 * blur)
    cluster = Cluster(model, prior, some.means)

    right = np.array([cluster.evidence_and_fit(weights) for weights in members * some.counts]).T
    scale = max(np.abs(right).max(), some.counts.sum() * len(blur))
    error = np.abs(prior.evidence_and_fit(pooled) - right).max()
    yield Check(
        "same evidence of clusters",
        float(error / scale),
        PRECISION,
        f"{len(members)} groups, against the program's likelihood",
    )

    last = np.arange(len(groups)) == len(groups) - 1
    without = members * some.counts * ~last
    odds = [cluster.evidence_and_fit(w + last)[0] - cluster.evidence_and_fit(w)[0] for w in without]
    own = members[:, last].T * some.counts[last]
    found = prior.posterior(pooled).left_out(some.means[last], np.arange(len(members))[None], own)
    yield Check(
        "same moves of a row",
        float(np.abs(found - odds).max() / scale),
        PRECISION,
        "its density in each group, fitted without it",
    )
    yield Skip(
        "the refinement's splits, and its choice of clusters",
        "that is a search, by a prior and a score of its own, of which the program says nothing",
    )
