"""Coordinates for sites of which only the support is known, and the numerical search in them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

import pyro.distributions as dist
import torch
from pyro.distributions import constraints
from pyro.distributions.torch_distribution import MaskedDistribution
from pyro.poutine.runtime import Message
from torch import Size, Tensor
from torch.distributions import biject_to
from torch.distributions.constraints import Constraint

from guides.charts import (
    Chart,
    Constrained,
    Direction,
    PositiveDefinite,
    Projected,
    Shift,
    Simplex,
    Stretched,
)
from guides.gaps import OF_A_MIXTURE
from guides.point import PointGuide, Sites
from inference.ascent import ascend, information, newton_step
from inference.tensors import floor_of

MOST_FOR_NEWTON = 100  # numbers
SEARCH_STEPS = 20  # of L-BFGS, in an M-step

ByRow = Callable[[Sites], Tensor]  # from the sites' values to a term for each of some rows
Pin = Callable[[Mapping[str, Chart]], dict[str, Chart]]  # takes any fixed numbers out of the charts
Terms = Callable[[Callable[[], Sites]], Iterable[Tensor]]  # of an objective; each asks for the values anew


def charts_at(
    values: Sites, supports: Mapping[str, Constraint], by_row: ByRow | None = None, pin: Pin = dict
) -> dict[str, Chart]:
    """With `by_row`, a unit step changes a row's term by about one, so the data's units do not matter."""
    charts = {name: _chart(values[name].detach(), of_cells(support)) for name, support in supports.items()}
    charts = pin(charts)
    if by_row is None or not charts:
        return charts
    with torch.enable_grad():
        points = PointGuide(charts, values)
        terms = by_row(points.values())
        n_rows, sums = len(terms), information(terms.nan_to_num(0, 0, 0), list(points.parameters()))
    for (name, support), total in zip(supports.items(), sums, strict=True):
        # Where the rows say little, the step stays within what the site's own values make sensible.
        longest = (
            max(1.0, float(values[name].abs().max()))
            if of_cells(support) is constraints.real and total.numel()
            else 1
        )
        steps = (n_rows / total).sqrt().nan_to_num(longest).clamp(floor_of(total), longest)
        charts[name] = Stretched(steps, charts[name])
    return charts


def whitened(charts: Mapping[str, Chart], sites: Mapping[str, Message]) -> dict[str, Chart]:
    """Give each of these sites that has a multivariate normal prior the coordinates that whiten that prior.

    Such a prior says which combinations of a site's numbers matter, as for nearly collinear inputs.
    """
    charts = dict(charts)
    for name, site in sites.items():
        prior = site["fn"]
        while isinstance(prior, dist.Independent | MaskedDistribution):
            prior = prior.base_dist
        if isinstance(prior, dist.MultivariateNormal):
            start = charts[name].start
            charts[name] = Shift(start, prior.scale_tril.detach().expand(*start.shape, -1))
    return charts


def maximised(
    charts: Mapping[str, Chart],
    terms: Terms,
    size: float,
    n_steps: int,
    others: Sequence[Tensor] = (),
) -> tuple[dict[str, Tensor], float]:
    """The best values that the search finds, and its gain. Any `others` are moved in place."""
    points = PointGuide(charts)
    free = [*points.parameters(), *others]
    gain = ascend(free, lambda: terms(points.values), size, n_steps) if free else 0.0
    return {name: value.detach() for name, value in points.values().items()}, gain


def improved(
    values: Sites,
    supports: Mapping[str, Constraint],
    terms: Terms,
    by_row: ByRow,
    rough: ByRow | None,
    size: float,
    pin: Pin = dict,
) -> tuple[dict[str, Tensor], float]:
    """An M-step, and its gain: by Newton's method for a few numbers, and otherwise by L-BFGS. `by_row` is for
    some of the rows, and `rough` estimates the objective from them, if they are not all."""
    charts = charts_at(values, supports, pin=pin)
    if (n_numbers := sum(chart.origin.numel() for chart in charts.values())) <= MOST_FOR_NEWTON:
        free = values["weights"].new_zeros(n_numbers, requires_grad=True)

        def now() -> dict[str, Tensor]:
            return {name: charts[name](part) for name, part in _split(free, charts).items()}

        with suppress(RuntimeError):  # torch cannot differentiate every operation twice
            gain = newton_step(free, lambda: terms(now), rough and (lambda: rough(now())))
            return {name: value.detach() for name, value in now().items()}, gain
    return maximised(charts_at(values, supports, by_row, pin), terms, size, SEARCH_STEPS)


def require_volumes(supports: Mapping[str, Constraint]) -> None:
    """A sampler must be able to move in each site's chart."""
    for name, support in supports.items():
        cells = of_cells(support)
        if not (cells is constraints.sphere or _is_definite(cells) or _has_bijection(cells)):
            raise ValueError(
                f"NUTS cannot move in the support of the site {name!r}, {support}; use another prior."
            )


def n_free(support: Constraint, shape: Size) -> int:
    support = of_cells(support)
    if support is constraints.sphere:
        return math.prod(shape[:-1]) * (shape[-1] - 1)
    if _is_definite(support) or not _has_bijection(support):  # a Cholesky factor
        return math.prod(shape[:-1]) * (shape[-1] + 1) // 2
    return math.prod(biject_to(support).inverse_shape(shape))


def _split(vector: Tensor, charts: Mapping[str, Chart]) -> dict[str, Tensor]:
    shapes = {name: chart.origin.shape for name, chart in charts.items()}
    parts = vector.split([shape.numel() for shape in shapes.values()])
    return {name: part.view(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}


def _chart(value: Tensor, support: Constraint) -> Chart:
    if support is constraints.simplex:
        return Simplex(value.clamp_min(floor_of(value)).log())
    if support is constraints.sphere:
        return Direction(value)
    if _is_definite(support):
        return PositiveDefinite(torch.linalg.cholesky(value))
    return (Constrained if _has_bijection(support) else Projected)(value, support)


def plain_support(support: Constraint) -> Constraint:
    """`of_cells`, and torch's own name for matrices that are positive definite."""
    return constraints.positive_definite if _is_definite(cells := of_cells(support)) else cells


def of_cells(support: Constraint) -> Constraint:
    while isinstance(support, (constraints.independent, OF_A_MIXTURE)):
        support = support.base_constraint
    return support


def _is_definite(support: Constraint) -> bool:
    return isinstance(support, type(constraints.positive_definite))


def _has_bijection(support: Constraint) -> bool:
    try:
        biject_to(support)
    except NotImplementedError:
        return False
    return True
