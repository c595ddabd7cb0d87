"""The third step: relate the components to a variable that played no part in finding them.

Each row has been assigned to a component, perhaps wrongly. With D[k, s] = P(assigned s | component k), and A
the assignments, a row's term of the objective is

    none:  sum_k A_ik            log p(k, variable_i)
    BCH:   sum_k (A D^-1)_ik     log p(k, variable_i)            Bolck, Croon and Hagenaars (2004)
    ML:    sum_s A_is log sum_k  p(k, variable_i) D[k, s]        Vermunt (2010)

The covariance is the sandwich of all three steps together, so it counts the error in D as well.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import torch
from scipy import optimize
from torch import Tensor

from inference.tensors import nonzero
from zoo.data.tables.conversion import to_numpy
from zoo.evaluation.publishing.information import Information, jacobians
from zoo.evaluation.publishing.study import Study

LEAST_SEPARATION = 1e-6  # of D's smallest singular value
MOST_STEPS = 200
LEAST_CURVATURE = 1e-7  # for a row, of standardised parameters. It vanishes as one of them runs off


class Relation(Protocol):
    """A model of the components and a variable, with one vector of parameters, on the rows that have it."""

    @property
    def known(self) -> Tensor:
        """The numbers of those rows."""

    def start(self, assigned: Tensor) -> Tensor:
        """From the assignments (rows, components), times the rows' weights."""

    def log_joint(self, point: Tensor) -> Tensor:
        """(rows, components)."""

    def reported(self, point: Tensor) -> Tensor:
        """(components, items): what the table shows."""


class Solution(NamedTuple):
    estimates: np.ndarray  # (components, items)
    covariance: np.ndarray  # (components, items, components, items)
    settled: bool  # or else a parameter is on its way to infinity


@dataclass(frozen=True, eq=False)
class ThirdStep:
    study: Study
    information: Information | None  # of the first step. Without it, that step's parameters count as known
    proportional: bool  # is a row shared among the components, or given to the likeliest?
    names: pd.Index  # of the components that take part, which are all but an empty noise component

    @cached_property
    def assigned(self) -> Tensor:
        """(units, components)."""
        memberships = self._by_unit(self.study.memberships)
        modal = torch.nn.functional.one_hot(memberships.argmax(1), memberships.shape[1])
        return memberships if self.proportional else modal.to(memberships)

    def errors(self, memberships: Tensor, weights: Tensor) -> Tensor:
        """D, from the patterns' memberships and the units' weights."""
        joint = self._by_unit(memberships).T * weights @ self.assigned
        return joint / nonzero(joint.sum(1, keepdim=True))

    def require_separation(self) -> None:
        if (
            torch.linalg.svdvals(self.errors(self.study.memberships, self.study.weights))[-1]
            < LEAST_SEPARATION
        ):
            raise ValueError(
                "The assignments do not tell all the components apart, since one is given no rows or two are "
                "alike; use fewer components, or assignment='proportional'."
            )

    @torch.enable_grad()
    def solve(self, relation: Relation, correction: str) -> Solution:
        weights, objective = self.study.weights, partial(self._objective, relation, correction)
        errors = self.errors(self.study.memberships, weights)
        start = relation.start((self.assigned * weights[:, None])[relation.known])
        point, settled = _maximum(lambda point: objective(point, errors, weights / weights.sum()), start)
        influences = self._influences(objective, point)
        estimates = relation.reported(point.requires_grad_())
        influences = jacobians(estimates.flatten(), [point])[0] @ influences
        covariance = influences * self.study.variance_weights @ influences.T
        return Solution(
            to_numpy(estimates.detach()), to_numpy(covariance).reshape(2 * estimates.shape), settled
        )

    def _by_unit(self, memberships: Tensor) -> Tensor:
        """Each unit's probabilities of the components that take part, from those of the patterns."""
        kept = memberships[self.study.pattern, : len(self.names)]
        return kept / kept.sum(1, keepdim=True)

    def _objective(
        self, relation: Relation, correction: str, point: Tensor, errors: Tensor, weights: Tensor
    ) -> Tensor:
        log_joint, assigned = relation.log_joint(point), self.assigned[relation.known]
        if correction == "ml":
            terms = assigned * (log_joint[:, :, None] + errors.clamp_min(1e-100).log()).logsumexp(1)
        else:
            terms = log_joint * (assigned @ errors.inverse() if correction == "bch" else assigned)
        return weights[relation.known] @ terms.sum(1)

    def _influences(self, objective: Callable[[Tensor, Tensor, Tensor], Tensor], point: Tensor) -> Tensor:
        """(parameters, units): the derivative of the estimate by each unit's weight. That weight acts
        directly, through D, and through the first step's parameters."""
        study, first = self.study, self.information
        origin = point.new_zeros(0) if first is None else first.coordinates.origin
        inputs = point, weights, origin = [
            each.clone().requires_grad_() for each in (point, study.weights, origin)
        ]
        errors = self.errors(study.memberships if first is None else first.memberships_at(origin), weights)
        (gradient,) = torch.autograd.grad(objective(point, errors, weights), point, create_graph=True)
        hessian, by_weight, by_first = jacobians(gradient, inputs)
        if first is not None:
            by_weight += (by_first.nan_to_num(0, 0, 0) @ first.influences.T)[:, study.pattern]
        return torch.linalg.pinv(-hessian, hermitian=True) @ by_weight


def _maximum(objective: Callable[[Tensor], Tensor], start: Tensor) -> tuple[Tensor, bool]:
    def loss(free: np.ndarray) -> tuple[float, np.ndarray]:
        point = start.new_tensor(free).requires_grad_()
        value = -objective(point)
        return float(value.detach()), to_numpy(torch.autograd.grad(value, point)[0])

    def curvature(free: np.ndarray) -> np.ndarray:
        return -to_numpy(torch.autograd.functional.hessian(objective, start.new_tensor(free)))

    options = {"gtol": 1e-9, "maxiter": MOST_STEPS, "max_trust_radius": 5.0}
    found = optimize.minimize(
        loss, to_numpy(start), jac=True, hess=curvature, method="trust-exact", options=options
    )
    settled = np.abs(found.jac).max() < 1e-6 and np.linalg.eigvalsh(found.hess)[0] > LEAST_CURVATURE
    return start.new_tensor(found.x), bool(settled)
