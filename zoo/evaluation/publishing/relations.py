"""The models of the third step. Each works on standardised values, and reports in the user's units."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from inference.tensors import nonzero
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.design import Design


@dataclass(frozen=True, eq=False)
class Variables:
    known: Tensor  # the numbers of the rows that have them
    values: Tensor  # (those rows, items)
    n_components: int

    @cached_property
    def centre(self) -> Tensor:
        return self.values.mean(0)

    @cached_property
    def scale(self) -> Tensor:
        return self.values.std(0)

    @cached_property
    def standard(self) -> Tensor:
        return (self.values - self.centre) / self.scale


@dataclass(frozen=True, eq=False)
class Logit(Variables):
    """Covariates: log p(component | row) is linear in them, against a reference component."""

    reference: int = 0

    @cached_property
    def basis(self) -> Tensor:
        """Takes the centred covariates to standard ones, which are orthogonalised if nearly collinear."""
        design = Design.of(*map(to_numpy, (self.values, self.centre, self.scale)))
        return self.values.new_tensor(design.basis)

    @cached_property
    def standard(self) -> Tensor:
        return (self.values - self.centre) @ self.basis

    def start(self, assigned: Tensor) -> Tensor:
        return assigned.new_zeros((self.n_components - 1) * (1 + self.values.shape[1]))

    def log_joint(self, point: Tensor) -> Tensor:
        coefficients = self._coefficients(point)
        return (coefficients[:, 0] + self.standard @ coefficients[:, 1:].T).log_softmax(1)

    def reported(self, point: Tensor) -> Tensor:
        coefficients = self._coefficients(point)
        slopes = coefficients[:, 1:] @ self.basis.T
        return torch.cat([(coefficients[:, 0] - slopes @ self.centre)[:, None], slopes], 1)

    def _coefficients(self, point: Tensor) -> Tensor:
        free = point.view(self.n_components - 1, -1)
        return torch.cat([free[: self.reference], torch.zeros_like(free[:1]), free[self.reference :]])


class Means(Variables):
    """An outcome's weighted means, as least squares. Those of a level's indicator are its probabilities."""

    def start(self, assigned: Tensor) -> Tensor:
        return assigned.new_zeros(self.n_components * self.values.shape[1])

    def log_joint(self, point: Tensor) -> Tensor:
        return -(self.standard[:, None] - point.view(self.n_components, -1)).square().sum(2) / 2

    def reported(self, point: Tensor) -> Tensor:
        return self.centre + self.scale * point.view(self.n_components, -1)


class Normal(Variables):
    """For the ML correction: the components' logits, and each one's mean and log standard deviation."""

    def start(self, assigned: Tensor) -> Tensor:
        means = self.standard[:, 0] @ assigned / nonzero(assigned.sum(0))
        return torch.cat([_logits(assigned.sum(0)), means, torch.zeros_like(means)])

    def log_joint(self, point: Tensor) -> Tensor:
        means, logs = point[self.n_components - 1 :].view(2, -1)
        densities = -((self.standard - means) / logs.exp()).square() / 2 - logs
        return _log_shares(point[: self.n_components - 1]) + densities

    def reported(self, point: Tensor) -> Tensor:
        return self.centre + self.scale * point[self.n_components - 1 :].view(2, -1)[0, :, None]


class Levels(Variables):
    """For the ML correction: the components' logits, and in each component those of the outcome's levels."""

    def start(self, assigned: Tensor) -> Tensor:
        counts = assigned.T @ self.values
        return torch.cat([_logits(counts.sum(1)), _logits(counts).flatten()])

    def log_joint(self, point: Tensor) -> Tensor:
        return _log_shares(point[: self.n_components - 1]) + self.values @ self._by_level(point).T

    def reported(self, point: Tensor) -> Tensor:
        return self._by_level(point).exp()

    def _by_level(self, point: Tensor) -> Tensor:
        return _log_shares(point[self.n_components - 1 :].view(self.n_components, -1))


def _logits(counts: Tensor) -> Tensor:
    logs = (counts + 0.01 * counts.mean()).log()
    return logs[..., 1:] - logs[..., :1]


def _log_shares(logits: Tensor) -> Tensor:
    return torch.nn.functional.pad(logits, (1, 0)).log_softmax(-1)
