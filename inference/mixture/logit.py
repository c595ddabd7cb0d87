"""EM for a mixture in which covariates predict each row's component, by a multinomial logit:

    p(z_i = k) is proportional to exp(coefficients_k . [1, covariates_i]),     with coefficients_0 = 0

The M-step for the coefficients is one step of Newton's method on the logit of the responsibilities. Its sums
add up over the rows, like those of iteratively reweighted least squares.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from inference.chains import reorder
from inference.data import Rows
from inference.kernel import Additive, Summary
from inference.mixture.em import Components, MixtureParameters, MixtureStatistics
from inference.mixture.weights import OtherWeights
from inference.tensors import nonzero

FIRST_STEPS = 3  # at the start, where more would chase responsibilities that are only a guess
RIDGE = (
    1e-9  # curvature for each row, so that a step is finite along a direction of which the rows say nothing
)


@dataclass(frozen=True)
class GatedParameters(MixtureParameters[Components]):
    """`weights` are the components' shares of all the rows, and take no part in the likelihood.

    `contrasts` has the coefficients against every reference. So renumbering the components only moves numbers
    about, which is also right for their variances over a chain.
    """

    contrasts: Tensor  # (components, references, 1 + covariates)

    @classmethod
    def of(cls, weights: Tensor, components: Components, coefficients: Tensor) -> Self:
        return cls(weights, components, coefficients[:, None] - coefficients)

    @property
    def coefficients(self) -> Tensor:
        """(components, 1 + covariates): the log-odds against component 0."""
        return self.contrasts[:, 0]

    def log_shares(self, rows: Rows) -> Tensor:
        if rows.covariates is None:
            raise ValueError("The model was fitted with covariates, but these rows have none.")
        return self.log_shares_at(rows.covariates)

    def log_shares_at(self, covariates: Tensor) -> Tensor:
        """(components, rows), from (rows, covariates)."""
        logits = self.coefficients.double() @ pad(covariates.double(), (1, 0), value=1).T
        return logits.log_softmax(0).to(self.weights)

    def renumbered(self, order: Tensor) -> Self:
        moved = reorder(self, order)
        return replace(moved, contrasts=moved.contrasts[:, order])


@dataclass(frozen=True)
class NewtonSums(Additive):
    """Over the standard coefficients of every component but the first, in one vector."""

    information: Tensor  # minus the Hessian
    moments: Tensor  # the gradient, plus the information times the coefficients at which both were taken


@dataclass(frozen=True)
class GatedStatistics(MixtureStatistics):
    logit: NewtonSums


@dataclass(frozen=True)
class Logit:
    """It works in float64 on a one and the standard covariates, `(covariates - means) @ basis`."""

    means: Tensor  # (covariates,)
    basis: Tensor  # (covariates, covariates), lower triangular
    ranges: Tensor  # (2, covariates): the lows and highs of the standard covariates

    def sums(self, coefficients: Tensor, covariates: Tensor, responsibilities: Tensor) -> NewtonSums:
        """`responsibilities` are (components, rows), times the rows' weights."""
        standard, x = self._standard(coefficients), self._design(covariates)
        shares, row_weights = (standard @ x.T).softmax(0)[1:], responsibilities.double().sum(0)
        gradient = (responsibilities[1:] - row_weights * shares) @ x
        each = shares[:, None] * x.T  # (components - 1, 1 + covariates, rows)
        weighted = each * row_weights
        own = torch.block_diag(x.new_zeros(0, 0), *(weighted @ x))
        information = own - weighted.flatten(0, 1) @ each.flatten(0, 1).T
        return NewtonSums(information, gradient.flatten() + information @ standard[1:].flatten())

    def improve(self, coefficients: Tensor, sums: NewtonSums, n_rows: float) -> Tensor:
        """Along a step that moves no row's log-odds by more than m, the curvature grows by at most exp(m). So
        log(1 + m) / m of Newton's step is sure to gain."""
        before = self._standard(coefficients)
        gradient = sums.moments - sums.information @ before[1:].flatten()
        curvature = sums.information + torch.full_like(gradient, RIDGE * n_rows).diag()
        step = torch.linalg.solve_ex(curvature, gradient)[0].view(before[1:].shape)
        step = pad(step, (0, 0, 1, 0))
        most = self._largest_move(step).clamp_min(1e-30)
        return self._in_own_units(before + step * torch.log1p(most) / most).to(coefficients)

    def _largest_move(self, step: Tensor) -> Tensor:
        """Of the log-odds of any two components, for any covariates within their ranges."""
        between = step[:, None] - step
        ends = pad(self.ranges, (1, 0), value=1)
        return torch.maximum(between * ends[0], between * ends[1]).sum(2).max()

    def _design(self, covariates: Tensor) -> Tensor:
        return pad((covariates.double() - self.means) @ self.basis, (1, 0), value=1)

    def _standard(self, coefficients: Tensor) -> Tensor:
        intercepts, slopes = coefficients.double().tensor_split([1], 1)
        standard = torch.linalg.solve_triangular(self.basis, slopes.T, upper=False).T
        return torch.cat([intercepts + slopes @ self.means[:, None], standard], 1)

    def _in_own_units(self, standard: Tensor) -> Tensor:
        slopes = standard[:, 1:] @ self.basis.T
        return torch.cat([standard[:, :1] - slopes @ self.means[:, None], slopes], 1)


@dataclass(frozen=True)
class GatedEM(OtherWeights):
    """A prior on the weights is on those of a row whose covariates are at their means. It counts as imaginary
    rows there."""

    logit: Logit

    def initialise(self, data: Rows, responsibilities: Tensor) -> GatedParameters:
        return self.started(self.inner.initialise(data, responsibilities), data, responsibilities)

    def started(self, plain: MixtureParameters, data: Rows, responsibilities: Tensor) -> GatedParameters:
        """With coefficients that roughly predict these responsibilities (rows, components)."""
        parameters, size = self._without_slopes(plain), self.chunk_size(data, len(plain.weights))
        weighted = responsibilities.T * data.weights
        parts = list(zip(data.split(size), weighted.split(size, 1), strict=True))
        for _ in range(FIRST_STEPS):
            first, *rest = (self._sums(parameters, *part) for part in parts)
            parameters = self._improved(parameters, plain.components, weighted.sum(1), sum(rest, first))
        return parameters

    def summarise(
        self, parameters: MixtureParameters, chunk: Rows, local: Any, generator: torch.Generator
    ) -> Summary[MixtureStatistics]:
        responsibilities, objective, summarise = self.expect(parameters, chunk)
        sums = self._sums(parameters, chunk, responsibilities)
        return Summary(GatedStatistics(responsibilities.sum(1), summarise(responsibilities), sums), objective)

    def update(
        self, parameters: MixtureParameters, statistics: MixtureStatistics, generator: torch.Generator
    ) -> GatedParameters:
        assert isinstance(statistics, GatedStatistics)
        components = self.inner.update(parameters, statistics, generator).components
        return self._improved(parameters, components, statistics.counts, statistics.logit)

    def estimate(self, statistics: MixtureStatistics, previous: Any = None) -> GatedParameters:
        """Newton's method needs coefficients to go on from, which `update` has. Here the slopes are zero."""
        return self._without_slopes(self.inner.estimate(statistics, previous))

    def under_the_prior(self, parameters: MixtureParameters) -> Tensor:
        assert isinstance(parameters, GatedParameters)
        return parameters.log_shares_at(self.logit.means[None])[:, 0].exp()

    def _without_slopes(self, plain: MixtureParameters) -> GatedParameters:
        logs = nonzero(plain.weights).log()[:, None]
        return GatedParameters.of(plain.weights, plain.components, pad(logs, (0, len(self.logit.means))))

    def _sums(self, parameters: MixtureParameters, chunk: Rows, responsibilities: Tensor) -> NewtonSums:
        assert isinstance(parameters, GatedParameters)
        assert chunk.covariates is not None
        return self.logit.sums(parameters.coefficients, chunk.covariates, responsibilities)

    def _improved(
        self, before: MixtureParameters, components: object, counts: Tensor, sums: NewtonSums
    ) -> GatedParameters:
        assert isinstance(before, GatedParameters)
        if (imaginary := torch.zeros_like(counts) + self.extra_counts).any():
            sums += self.logit.sums(before.coefficients, self.logit.means[None], imaginary[:, None])
        coefficients = self.logit.improve(before.coefficients, sums, float(counts.sum()))
        return GatedParameters.of(counts / counts.sum(), components, coefficients)
