"""Compare the components of two fits, whose numbering is arbitrary."""

import itertools
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from torch import Tensor

from zoo.basics.arguments import require_integer
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.evaluation.held_out import require_estimator
from zoo.evaluation.splits import fit_labels
from zoo.fitting.model import Model, P, R
from zoo.modelling import columns
from zoo.modelling.membership import MembershipModel
from zoo.modelling.tables import TableModel
from zoo.models.naive_bayes import NaiveBayesModel
from zoo.models.two_way_poisson import TwoWayModel


class ComponentProfiles(NamedTuple):
    """A fit's components, in the form in which they are matched to another fit's without any data."""

    weights: Tensor  # (components,)
    profiles: Tensor  # (components, features), about their weighted mean

    @classmethod
    def of(cls, model: Model[R, P], parameters: P) -> Self:
        weights = model.results(parameters)["weights"].double()
        profiles = model.profile(parameters).double()
        return cls(weights, profiles - weights @ profiles)

    def costs(self, reference: Self) -> Tensor:
        """Return the cost of pairing each of the reference's components (rows) with each of these (columns).

        A pair costs its distance times its total weight, so the arbitrary parameters of an empty component
        cannot displace a match between large ones. The distance is in units of the spread of the reference's
        components, and includes the weights' relative difference.
        """
        weights = reference.weights[:, None]
        spread = float((weights * reference.profiles.square()).sum().sqrt()) or 1.0
        distances = torch.cdist(reference.profiles, self.profiles) / spread
        return torch.hypot((weights + self.weights) * distances, weights - self.weights)

    def order_like(self, reference: Self) -> Tensor:
        """Return the order that brings these components closest to the reference's (Hungarian method)."""
        order = linear_sum_assignment(self.costs(reference).cpu().numpy())[1]
        return torch.as_tensor(order, device=self.weights.device)


def align(model: AnyEstimator, reference: AnyEstimator) -> np.ndarray:
    """For each component of the reference, the model's that is most like it (Hungarian method)."""
    ours, theirs = (
        ComponentProfiles.of(each.model_, each.fitted_parameters()) for each in (model, reference)
    )
    if ours.profiles.shape != theirs.profiles.shape:
        raise ValueError("Only fits of one model, with the same components and columns, can be aligned.")
    return ours.order_like(theirs).cpu().numpy()


def recovery(model: AnyEstimator, truth: AnyEstimator) -> pd.DataFrame:
    """The largest and the mean error in each result, after alignment with the model that simulated the
    data."""
    inner, order = model.model_, torch.from_numpy(align(model, truth))
    found = comparable(inner, inner.renumbered(model.fitted_parameters(), order))
    errors = {
        name: (found[name] - value).abs().double()
        for name, value in comparable(truth.model_, truth.fitted_parameters()).items()
    }
    return pd.DataFrame(
        {
            name: {"largest": float(e.max()), "mean": float(e.mean())}
            for name, e in errors.items()
            if e.numel()
        }
    ).T


def comparable(model: Model[R, P], parameters: P) -> dict[str, Tensor]:
    """The results, with any that are not identified by themselves also in a form that is."""
    results = model.results(parameters)
    if isinstance(model, TwoWayModel):  # the word clusters' numbering is arbitrary too
        return {"weights": results["weights"], "rates of the words": model.profile(parameters).square()}
    if isinstance(model, NaiveBayesModel | TableModel):
        results |= {"profiles": columns.moments(model.table, results["parameters"], standardise=False)}
    return results | (
        {"class probabilities": results["eta"].softmax(1)}
        if isinstance(model, MembershipModel) and "eta" in results
        else {}
    )


def stability(
    estimator: AnyEstimator, X: Data, y: ArrayLike | None = None, *, n_seeds: int = 5
) -> pd.DataFrame:
    """Fit with the seeds 0, 1, ... A row for each pair of fits: the adjusted Rand index of their predictions,
    and the mean and the least correlation of their aligned components, each taken about the fit's average."""
    require_estimator(estimator)
    require_integer("n_seeds", n_seeds, least=2)
    fits = [
        clone(estimator).set_params(random_state=seed).fit(X, fit_labels(estimator, y))
        for seed in range(n_seeds)
    ]
    labels, profiles = (
        [fit.predict(X) for fit in fits],
        [fit.model_.profile(fit.fitted_parameters()).cpu().numpy() for fit in fits],
    )
    rows = {}
    for a, b in itertools.combinations(range(n_seeds), 2):
        rows[a, b] = {"ari": adjusted_rand_score(labels[a], labels[b])}
        if len(profiles[a]) == len(profiles[b]) > 1:
            first, second = (p - p.mean(axis=0) for p in (profiles[a], profiles[b][align(fits[b], fits[a])]))
            cosines = (
                (first * second).sum(axis=1) / np.linalg.norm(first, axis=1) / np.linalg.norm(second, axis=1)
            )
            rows[a, b] |= {"mean_similarity": cosines.mean(), "least_similarity": cosines.min()}
    return pd.DataFrame(rows).T.rename_axis(["seed", "other_seed"])
