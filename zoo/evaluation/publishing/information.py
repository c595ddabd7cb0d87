"""The observed information of a fit, by differentiating its Pyro program twice."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import torch
from pyro import poutine
from torch import Tensor

from guides import handlers
from guides.charts import Chart
from inference.turns import unchecked
from zoo.basics.memory import require_memory
from zoo.evaluation.publishing.study import Study

MOST_PARAMETERS = 3000
# The information about a coordinate, such as a logit, is about the number of rows that bear on it.
BOUNDARY = 0.25  # with less, it is on the boundary
NOTHING = 1e-7  # and with less than this it is held where it is
# These two are shares of the information about the coordinates that a direction is made of.
ROUNDING = 1e-9
FLAT = 0.1  # a prior, or EM's stopping short, can give this much to a direction that no row says anything of


@dataclass(frozen=True, eq=False)
class Coordinates:
    """One unconstrained vector for all of a program's parameters, which is zero at the fit."""

    charts: dict[str, Chart]

    @classmethod
    def of(cls, study: Study) -> Self:
        with unchecked():
            return cls(study.model.posterior_charts(study.patterns, study.parameters))

    @cached_property
    def origin(self) -> Tensor:
        return torch.cat([origin.flatten() for origin in self._origins])

    def sites(self, point: Tensor) -> dict[str, Tensor]:
        parts = point.split([origin.numel() for origin in self._origins])
        return {
            name: chart(part.view(origin.shape))
            for (name, chart), part, origin in zip(self.charts.items(), parts, self._origins, strict=True)
        }

    @cached_property
    def _origins(self) -> list[Tensor]:
        return [chart.origin for chart in self.charts.values()]


@dataclass(frozen=True, eq=False)
class Information:
    """Of the objective that EM maximises, which includes any smoothing prior."""

    study: Study
    coordinates: Coordinates
    gradient: Tensor  # (coordinates,)
    matrix: Tensor  # (coordinates, coordinates): minus the Hessian
    scores: Tensor  # (patterns, coordinates): the gradient of each one's log-likelihood

    @classmethod
    def of(cls, study: Study) -> Self:
        """The gradient is linear in the rows' weights, so its derivatives by them are the rows' scores."""
        coordinates = Coordinates.of(study)
        _require_room(len(coordinates.origin), len(study.patterns))
        with torch.enable_grad(), unchecked():
            point, weights = (
                each.clone().requires_grad_() for each in (coordinates.origin, study.patterns.weights)
            )
            program = study.model.compact_program(replace(study.patterns, weights=weights))
            objective = handlers.log_joint_of(program)(coordinates.sites(point))
            (gradient,) = torch.autograd.grad(objective, point, create_graph=True)
            hessian, scores = jacobians(gradient, [point, weights])
        hessian, scores = hessian.nan_to_num(0, 0, 0), scores.nan_to_num(0, 0, 0)
        return cls(
            study, coordinates, gradient.detach().nan_to_num(0, 0, 0), -(hessian + hessian.T) / 2, scores.T
        )

    @cached_property
    def on_boundary(self) -> Tensor:
        """(coordinates,)."""
        return self.matrix.diagonal() < BOUNDARY * self.study.unit_weight

    @cached_property
    def scale(self) -> Tensor:
        """(coordinates,): steps that give the matrix a diagonal of ones, or zero for one that is held."""
        diagonal = self.matrix.diagonal()
        return torch.where(diagonal > NOTHING * self.study.unit_weight, diagonal.rsqrt(), 0)

    @property
    def inverse(self) -> Tensor:
        """A generalised inverse, which is right for whatever does not change along the `flat` directions."""
        return self._decomposed[0]

    @property
    def flat(self) -> Tensor:
        """(coordinates, directions), in steps of `scale`: those along which the objective does not fall."""
        return self._decomposed[1]

    @cached_property
    def influences(self) -> Tensor:
        """(patterns, coordinates): how far one more such row would move the estimate."""
        return self.scores @ self.inverse

    def covariance(self, sandwich: bool) -> Tensor:
        if not sandwich:
            return self.inverse
        return self.influences.T * self.study.by_pattern(self.study.variance_weights) @ self.influences

    @property
    def shortfall(self) -> float:
        """How much higher the maximum is than the fit, by a Newton step."""
        gradient = self.gradient * ~self.on_boundary
        return float(gradient @ self.inverse @ gradient) / 2 / self.study.unit_weight

    def memberships_at(self, point: Tensor) -> Tensor:
        """(patterns, components), by the program, so that torch can differentiate them."""
        log_joint = partial(self.study.model.log_joint, self.study.patterns)
        with unchecked():
            return poutine.condition(log_joint, self.coordinates.sites(point))().softmax(0).T

    @cached_property
    def _decomposed(self) -> tuple[Tensor, Tensor]:
        scaled, unseen = self.scale * self.matrix * self.scale[:, None], self._unseen_directions()
        curvatures, mixtures = torch.linalg.eigh(unseen.T @ scaled @ unseen)
        flat = unseen @ mixtures[:, curvatures < FLAT]
        others = (self.scale > 0).to(scaled).diag() - flat @ flat.T
        curvatures, directions = torch.linalg.eigh(others @ scaled @ others)
        kept = curvatures > ROUNDING
        root = self.scale[:, None] * directions[:, kept] * curvatures[kept].rsqrt()
        rising = others @ directions[:, ~kept] * ~self.on_boundary[:, None]
        return root @ root.T, torch.cat([flat, rising], 1)

    def _unseen_directions(self) -> Tensor:
        """Those that change no row's likelihood. Unlike the Hessian, this does not depend on convergence."""
        inside = ~self.on_boundary
        scores = (self.scores * self.scale)[:, inside]
        sizes, directions = torch.linalg.eigh(scores.T * self.study.patterns.weights @ scores)
        unseen = directions.new_zeros(len(inside), int((sizes < ROUNDING).sum()))
        unseen[inside] = directions[:, sizes < ROUNDING]
        return unseen


def jacobians(outputs: Tensor, inputs: list[Tensor]) -> list[Tensor]:
    """For each input, (outputs, the input's own shape)."""
    found = [each.new_zeros(len(outputs), *each.shape) for each in inputs]
    for number, output in enumerate(outputs if outputs.requires_grad else []):
        rows = torch.autograd.grad(output, inputs, retain_graph=True, materialize_grads=True)
        for matrix, row in zip(found, rows, strict=True):
            matrix[number] = row
    return found


def _require_room(n_parameters: int, n_patterns: int) -> None:
    advice = "use kind='bootstrap'"
    if n_parameters > MOST_PARAMETERS:
        raise ValueError(f"{n_parameters:,} parameters are too many for an information matrix; {advice}.")
    require_memory(8.0 * n_parameters * (4 * n_patterns + 8 * n_parameters), "The information matrix", advice)
