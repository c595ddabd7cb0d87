"""The Gaussian likelihood, by two routes.

The centred route subtracts each mean from each row, and is accurate wherever the clusters lie.
The expanded route writes a row as [1, x, upper triangle of xx'], so that the E-step and the M-step
are one matrix product each for all components. It is several times faster, but it cancels digits
when clusters are far apart for their width, so it is taken only when few are at stake.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import torch
from torch import Tensor

from inference.acceleration import LEAST_KEPT
from inference.data import DenseRows
from inference.kernel import Additive, BreakdownError
from inference.mixture.covariance import CovarianceFamily, Pooling
from inference.mixture.em import CHUNK_NUMBERS, MIN_CHUNK_ROWS, Likelihood
from inference.mixture.expansion import Expansion, is_compiled
from inference.mixture.gaps import Conditional, condition
from inference.tensors import floor_of, nonzero, normal

# The factor by which the expanded route may magnify rounding errors.
MAX_CANCELLATION = {torch.float64: 1e6, torch.float32: 1e3}
MIN_EXPANDED_ROWS = 256  # below this, building the expansion costs more than it saves
MANY_DENSITIES = 3000  # unless there are this many rows x components
ANCHOR_ROWS = 9
MANY_COMPONENTS = 16  # above this, predictions take the expanded route too
MAX_EXPANDED_COLUMNS = 100  # and above this too, unless the family is diagonal


@dataclass(frozen=True)
class Moments(Additive):
    """Count, mean and scatter about that mean. Adding them this way (Chan et al.) cancels nothing."""

    counts: Tensor  # (components,)
    means: Tensor  # (components, columns)
    scatter: Tensor  # (components, columns, columns), or its diagonals alone

    def __add__(self, other: Self) -> Self:
        counts = self.counts + other.counts
        share = (other.counts / nonzero(counts))[:, None]
        gap = other.means - self.means
        between = outer(gap * share * self.counts[:, None], gap, diagonal=self.scatter.dim() == 2)
        return type(self)(counts, self.means + share * gap, self.scatter + other.scatter + between)

    def __mul__(self, factor: float) -> Self:
        return type(self)(self.counts * factor, self.means, self.scatter * factor)

    def or_else(self, sound: Self) -> Self:
        """A scatter must be positive semi-definite, and a leap must not take it most of the way to a
        collapse."""
        if self.scatter.dim() == 2:
            return self
        rounding = sound.counts[:, None] * sound.means.square() * torch.finfo(sound.means.dtype).eps
        slack = (_diagonals(sound.scatter) * 1e-6 + rounding + floor_of(rounding)).diag_embed()
        spoilt = torch.linalg.cholesky_ex(self.scatter - LEAST_KEPT / 2 * sound.scatter + slack)[1] > 0
        return replace(self, scatter=torch.where(spoilt[:, None, None], sound.scatter, self.scatter))


@dataclass(frozen=True)
class Gaussians:
    means: Tensor  # (components, columns)
    covariances: Tensor  # (components, columns, columns), or their diagonals alone

    @property
    def diagonal(self) -> bool:
        return self.covariances.dim() == 2

    @property
    def variances(self) -> Tensor:
        return _diagonals(self.covariances)

    def require_regular(self) -> Tensor:
        """The Cholesky factors of the covariances, or an error that says which has none."""
        if self.diagonal:
            factor, singular = self.covariances.sqrt(), (self.covariances <= 0).any(1)
        else:
            factor, singular = torch.linalg.cholesky_ex(self.covariances)
        if singular.any():
            raise BreakdownError(
                f"the covariance of component {int(singular.nonzero()[0])} is singular; "
                "raise reg_covar, or use fewer components or a simpler covariance_type"
            )
        return factor

    @cached_property
    def whitening(self) -> Tensor:
        """W with W'W the precision, shaped like the covariances."""
        factor = self.require_regular()
        if self.diagonal:
            return 1 / factor
        identity = torch.eye(factor.shape[1], dtype=factor.dtype, device=factor.device)
        return torch.linalg.solve_triangular(factor, identity, upper=False)

    @cached_property
    def log_peak(self) -> Tensor:
        """Each component's log density at its mean."""
        return (
            _diagonals(self.whitening).log().sum(1)
            - self.means.shape[1] * math.log(2 * math.pi) / 2
            + self.offset
        )

    @property
    def offset(self) -> Tensor | float:
        """Added to each component's log density."""
        return 0.0

    @cached_property
    def precisions(self) -> Tensor:
        return self.whitening.square() if self.diagonal else self.whitening.mT @ self.whitening

    def condition(self, values: Tensor) -> Conditional:
        self.require_regular()
        given = condition(self.means, self.covariances, values)
        return given._replace(log_density=(given.log_density.T + self.offset).T)

    def noise(self, components: Tensor, generator: torch.Generator) -> Tensor:
        """(rows, columns): a draw from each of these components, less its mean."""
        standard = normal((len(components), self.means.shape[1]), self.means, generator)
        return _times(self.require_regular()[components], standard)

    @cached_property
    def centre(self) -> Tensor:
        return self.means.mean(0)

    @cached_property
    def coefficients(self) -> Tensor | None:
        """The log densities as linear functions of an `Expansion`; None if that would cancel too much."""
        offsets, precisions = self.means - self.centre, self.precisions
        reach = offsets.abs() + self.variances.sqrt()
        if (reach * _times(precisions.abs(), reach)).sum(1).max() > MAX_CANCELLATION[offsets.dtype]:
            return None
        linear = _times(precisions, offsets)
        constant = self.log_peak - (linear * offsets).sum(1) / 2
        quadratic = -precisions / 2
        if not self.diagonal:
            i, j = torch.triu_indices(*precisions.shape[1:], device=offsets.device)
            quadratic = quadratic[:, i, j] * (1 + (i != j))
        return torch.cat([constant[:, None], linear, quadratic], 1)


@dataclass(frozen=True)
class GaussianLikelihood(Likelihood[DenseRows, Gaussians, Moments]):
    family: CovarianceFamily
    ridge: Tensor  # (columns,): added to the diagonal of every covariance

    def log_density(self, components: Gaussians, rows: DenseRows) -> Tensor:
        if rows.has_gaps:
            return components.condition(rows.values).log_density
        if (
            len(components.means) > MANY_COMPONENTS
            and self._worth_expanding(rows)
            and components.coefficients is not None
        ):
            return Expansion(rows.values, components.centre, components.diagonal).project(
                components.coefficients
            )
        parts = [self._centred_density(components, part) for part in self._parts(rows, len(components.means))]
        return parts[0] if len(parts) == 1 else torch.cat(parts, 1)

    def summarise(self, rows: DenseRows, responsibilities: Tensor) -> Moments:
        if not self._worth_expanding(rows):
            return self._centred(rows, responsibilities)
        return self._expanded(
            rows, Expansion(rows.values, rows.values.mean(0), self.family.diagonal), responsibilities
        )

    def estimate(self, statistics: Moments) -> Gaussians:
        return self.improve(statistics, None)

    def improve(self, statistics: Moments, previous: Gaussians | None) -> Gaussians:
        last = None if previous is None else previous.covariances
        return Gaussians(
            statistics.means, self.family.estimate(statistics.counts, statistics.scatter, self.ridge, last)
        )

    def evaluate(self, components: Gaussians, rows: DenseRows) -> tuple[Tensor, Callable[[Tensor], Moments]]:
        if rows.has_gaps:
            given = components.condition(rows.values)
            return given.log_density, partial(_expected_moments, components, given)
        if not self._worth_expanding(rows, len(components.means)) or components.coefficients is None:
            return self.log_density(components, rows), partial(self._centred, rows)
        expansion = Expansion(rows.values, components.centre, components.diagonal)
        return expansion.project(components.coefficients), partial(self._expanded, rows, expansion)

    def of_several(self, pool: Pooling) -> Self:
        return replace(self, family=replace(self.family, pool=pool))

    def _worth_expanding(self, rows: DenseRows, n_components: int = 1) -> bool:
        many = (
            n_components > max(MANY_COMPONENTS, rows.n_columns) and n_components * len(rows) >= MANY_DENSITIES
        )
        narrow = self.family.diagonal or rows.n_columns <= MAX_EXPANDED_COLUMNS
        return narrow and (many or len(rows) >= MIN_EXPANDED_ROWS)

    def _parts(self, rows: DenseRows, n_components: int) -> list[DenseRows]:
        """The centred route holds a residual for each component, so it may not take a whole chunk at once."""
        size = max(MIN_CHUNK_ROWS, 2 * CHUNK_NUMBERS // (n_components * rows.n_columns))
        return [rows] if len(rows) <= size else rows.split(size)

    def _centred_density(self, components: Gaussians, rows: DenseRows) -> Tensor:
        residuals = rows.values - components.means[:, None]  # (components, rows, columns)
        whitening = components.whitening
        whitened = residuals.mul_(whitening[:, None]) if components.diagonal else residuals @ whitening.mT
        return components.log_peak[:, None] - whitened.square_() @ whitened.new_full(whitened.shape[2:], 0.5)

    def _centred(self, rows: DenseRows, responsibilities: Tensor) -> Moments:
        if len(parts := self._parts(rows, len(responsibilities))) > 1:
            first, *others = map(self._centred, parts, responsibilities.split(len(parts[0]), 1))
            return sum(others, first)
        counts = responsibilities.sum(1)
        # This keeps a large shift of the data out of the sums. The first row alone might be an outlier.
        anchor = rows.values[:ANCHOR_ROWS].median(0).values
        means = anchor + responsibilities @ (rows.values - anchor) / nonzero(counts)[:, None]
        residuals = (rows.values - means[:, None]).mul_(responsibilities.sqrt()[:, :, None])
        scatter = residuals.square_().sum(1) if self.family.diagonal else residuals.mT @ residuals
        return Moments(counts, means, scatter)

    def _expanded(self, rows: DenseRows, expansion: Expansion, responsibilities: Tensor) -> Moments:
        centre = expansion.centre
        moments = _moments(expansion.accumulate(responsibilities), centre, self.family.diagonal)
        # A component may have become much narrower in this very step.
        counts = moments.counts[:, None]
        cancelled = counts * (moments.means - centre).square()
        left = _diagonals(moments.scatter) + counts * self.ridge
        lossy = (cancelled > MAX_CANCELLATION[left.dtype] * left) & (counts > 1)
        return self._centred(rows, responsibilities) if lossy.any() else moments

    def numbers_per_row(self, rows: DenseRows, n_components: int) -> int:
        if self._worth_expanding(rows) and not rows.has_gaps:
            if self.family.diagonal:
                return max(n_components, 2 * rows.n_columns)
            if is_compiled(rows.values[: CHUNK_NUMBERS // n_components], n_components, False):
                return n_components
        each = 1 if self.family.diagonal else rows.n_columns
        return rows.n_columns * (n_components * each if rows.has_gaps else max(n_components, each // 2, 2))


def _expected_moments(components: Gaussians, given: Conditional, responsibilities: Tensor) -> Moments:
    counts = responsibilities.sum(1)
    shifts = (responsibilities[:, None] @ given.residuals)[:, 0] / nonzero(counts)[:, None]
    residuals = (given.residuals - shifts[:, None]).mul_(responsibilities.sqrt()[:, :, None])
    scatter = residuals.square_().sum(1) if components.diagonal else residuals.mT @ residuals
    by_pattern = counts.new_zeros(given.covariances.shape[:2]).index_add_(1, given.pattern, responsibilities)
    scatter += torch.einsum("kp,kp...->k...", by_pattern, given.covariances)
    return Moments(counts, components.means + shifts, scatter)


def _moments(sums: Tensor, centre: Tensor, diagonal: bool) -> Moments:
    """Moments from each component's sum of expanded rows."""
    n_columns = len(centre)
    counts, first, second = sums[:, 0], sums[:, 1 : 1 + n_columns], sums[:, 1 + n_columns :]
    if not diagonal:
        i, j = torch.triu_indices(n_columns, n_columns, device=sums.device)
        triangle, second = second, sums.new_empty(len(sums), n_columns, n_columns)
        second[:, i, j] = second[:, j, i] = triangle
    offsets = first / nonzero(counts)[:, None]
    return Moments(counts, centre + offsets, second - outer(first, offsets, diagonal))


def outer(left: Tensor, right: Tensor, diagonal: bool) -> Tensor:
    return left * right if diagonal else left[:, :, None] * right[:, None, :]


def _times(matrices: Tensor, vectors: Tensor) -> Tensor:
    return matrices * vectors if matrices.dim() == 2 else (matrices @ vectors[:, :, None])[:, :, 0]


def _diagonals(matrices: Tensor) -> Tensor:
    return matrices if matrices.dim() == 2 else matrices.diagonal(dim1=1, dim2=2)
