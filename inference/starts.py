"""Starting responsibilities.

The starts look at what rows hold and never at where they stand, so shuffled rows give the same
fit, and so do integer weights in place of repeated rows.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeVar

import torch
from torch import Tensor

from inference.data import Rows, SparseRows
from inference.outliers import clip_outliers
from inference.tensors import nonzero, uniform

R = TypeVar("R", bound=Rows)

SAMPLE_ROWS = 10_000
MAX_TRIES = 10
LLOYD_STEPS, SHORT_LLOYD_STEPS = 20, 5
SPREAD = 1e-3
SUBSET_SPREAD = (
    0.02  # the share of a subset's weight that goes to all the rows, so that no fit to it is exact
)
FAR = 10.0  # standard deviations; a nearer outlier does not mislead a start
VERY_FAR = 100.0  # a further one is not shared among components
FARTHEST = 1000.0  # at this distance an outlier gets a centre of k-means, and costs the others no digits
RARE = 0.1  # outliers that have more of a column's weight may deserve components of their own
MAX_NUMBERS = 2**22  # the tries of k-means run side by side, as many as fit in this
MAX_OPERATIONS = 2**26  # and in a step of them all; beyond that the fit itself is the better use of the time


class Start(Protocol):
    def __call__(self, data: Rows, n_components: int, generator: torch.Generator, n_init: int = 1) -> Tensor:
        """Responsibilities, rows x components, for one of a fit's `n_init` runs."""


def random_start(data: Rows, n_components: int, generator: torch.Generator, n_init: int = 1) -> Tensor:
    """Soft responsibilities that are a pseudo-random function of each row."""
    directions = uniform((data.n_columns, n_components), data.weights, generator) - 0.5
    phases = uniform((n_components,), data.weights, generator) * 2 * math.pi
    return _harden_outliers((2 * torch.sin(100 * data.project(directions) + phases)).softmax(1), data)


def kmeans_start(data: Rows, n_components: int, generator: torch.Generator, n_init: int = 1) -> Tensor:
    """Hard responsibilities from the tightest of several k-means++ runs on a sample of the rows.

    A fit's `n_init` starts share the runs out, since the tightest of many is nearly always the same.
    """
    sample = sample_rows(data, max(SAMPLE_ROWS, 20 * n_components), generator)
    tries = max(1, min(MAX_TRIES // n_init, _affordable_tries(sample, n_components)))
    centres, inertia = _kmeans(sample, tries, n_components, generator, LLOYD_STEPS)
    best = (inertia <= inertia.min() * (1 + 1e-6)).int().argmax()  # the first of those that tie
    return _nearest(data, centres[best, None])[:, 0]


def kmeans_starts(data: Rows, n_components: int, n_starts: int, generator: torch.Generator) -> list[Tensor]:
    """One for each of several short runs, less any that repeat another. `data` is a sample already."""
    size, starts = max(1, _affordable_tries(data, n_components)), dict[str, Tensor]()
    for first in range(0, n_starts, size):
        centres, inertia = _kmeans(
            data, min(size, n_starts - first), n_components, generator, SHORT_LLOYD_STEPS
        )
        for value, start in zip(inertia.tolist(), _nearest(data, centres).unbind(1), strict=True):
            starts.setdefault(f"{value:.5e}", start)
    return list(starts.values())


def softened(responsibilities: Tensor, data: Rows) -> Tensor:
    """For counts and levels, since EM can never raise a probability that starts at zero."""
    if not isinstance(data, SparseRows):
        return responsibilities
    return _harden_outliers((1 - SPREAD) * responsibilities + SPREAD / responsibilities.shape[1], data)


def subset_start(data: Rows, n_components: int, generator: torch.Generator, n_init: int = 1) -> Tensor:
    """Each component gets a few rows, drawn at random, with as much weight as its even share of them all."""
    order = data.project(uniform((data.n_columns, 1), data.weights, generator))[:, 0].argsort()
    cumulative, size = data.weights[order].cumsum(0), data.n_columns + 1
    targets = uniform((size, n_components), data.weights, generator) * cumulative[-1]
    chosen = order[torch.searchsorted(cumulative, targets).clamp_(max=len(data) - 1)]
    shares = data.weights.new_zeros(len(data), n_components)
    shares.scatter_add_(0, chosen, cumulative[-1] / size / data.weights[chosen])
    return _harden_outliers(((1 - SUBSET_SPREAD) * shares + SUBSET_SPREAD) / n_components, data)


def within_classes(start: Callable[[Rows, int], Tensor], data: Rows, allowed: Tensor) -> Tensor:
    """A start for each class's rows among its own components. `allowed` is rows x components, and a row
    that may be in any component has no say."""
    responsibilities = torch.zeros_like(allowed)
    patterns, classes = allowed.unique(dim=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        if not pattern.all() or len(patterns) == 1:
            rows, own = (classes == number).nonzero(), pattern.nonzero()[:, 0]
            # A class may have fewer distinct rows than components, and none must start empty.
            responsibilities[rows, own] = (1 - SPREAD) * start(
                data.take(rows[:, 0]), len(own)
            ) + SPREAD / len(own)
    return _harden_outliers(responsibilities, data)


def winsorise(standard: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Clip each column's rare gross outliers to the range of its other values.

    Otherwise k-means would spend a centre on each, and rounding in their squared distances would swamp all
    the others. The columns of `standard` are in robust standard units.

    Returns the clipped matrix, and for each row the farthest that any of its cells moved, up to `FARTHEST`.
    A start that adds this to all the row's cells puts the outliers together in one cluster.
    """
    moved = torch.zeros_like(weights)
    far_columns = (standard.abs().amax(0) > FAR).nonzero()[:, 0].tolist()
    if not far_columns:
        return standard, moved
    clipped = standard.clone()
    for number in far_columns:
        column = standard[:, number]
        values, counts = (each.double().cpu().numpy() for each in (column[:, None], weights))
        inside = column.new_tensor(clip_outliers(values, counts)[:, 0])
        if weights[inside != column].sum() <= RARE * weights.sum():
            clipped[:, number] = inside
            moved = torch.maximum(moved, (column - inside).abs())
    return clipped, moved.clamp_max(FARTHEST)


def directions(data: SparseRows) -> SparseRows:
    """Rows of counts as unit tf-idf vectors, so that k-means sees their subject and not their length."""
    shares = data.weights.new_zeros(data.n_columns).index_add_(0, data.column, data.weights[data.row])
    values = data.values.sqrt() * torch.log1p(data.weights.sum() / shares[data.column])
    return replace(data, values=values / data.row_sums(values.square()).sqrt()[data.row])


def sample_rows(data: R, size: int, generator: torch.Generator) -> R:
    """At most `size` rows, in an order that depends on their values alone."""
    order = data.project(uniform((data.n_columns, 1), data.weights, generator))[:, 0].argsort()
    if len(data) > size:
        order = order[torch.linspace(0, len(data) - 1, size, dtype=torch.float64, device=order.device).long()]
    return data.take(order)


class DistinctRows(NamedTuple):
    """In an order that depends on their values alone."""

    numbers: Tensor
    weights: Tensor  # of all the copies of each

    @classmethod
    def of(cls, data: Rows, generator: torch.Generator) -> "DistinctRows":
        keys = data.project(uniform((data.n_columns, 1), data.weights, generator))[:, 0]
        if (given := data.covariates) is not None:  # rows that differ in these alone are distinct too
            keys = keys + given / nonzero(given.abs().amax(0)) @ uniform(given.shape[1:], given, generator)
        keys, order = keys.sort()
        rounding = 4 * torch.finfo(keys.dtype).eps * keys.abs()
        new = keys.diff(prepend=keys.new_full((1,), -torch.inf)) > rounding
        weights = data.weights.new_zeros(int(new.sum())).index_add_(0, new.cumsum(0) - 1, data.weights[order])
        return cls(order[new], weights)

    def sample(self, size: int) -> "DistinctRows":
        """Evenly spaced draws in proportion to the weights, unless there are not many more rows than that."""
        if len(self.numbers) <= 1.5 * size:
            return self
        cumulative = self.weights.double().cumsum(0)
        places = (torch.arange(size, dtype=cumulative.dtype, device=cumulative.device) + 0.5) / size
        drawn, counts = torch.searchsorted(cumulative, places * cumulative[-1]).unique_consecutive(
            return_counts=True
        )
        return DistinctRows(self.numbers[drawn], counts.to(self.weights))


def _harden_outliers(responsibilities: Tensor, data: Rows) -> Tensor:
    """Give each rare, very far row wholly to its likeliest component.

    Even a small share of it would stretch every component until they were all alike.
    """
    far = data.squared_norms > data.n_columns * VERY_FAR**2
    if not far.any() or data.weights[far].sum() > RARE * data.weights.sum():
        return responsibilities
    hard = _members(responsibilities.argmax(1), responsibilities.shape[1], responsibilities.sum(1))
    return torch.where(far[:, None], hard, responsibilities)


def _affordable_tries(sample: Rows, n_components: int) -> int:
    room = MAX_NUMBERS // (n_components * max(len(sample), sample.n_columns))
    return min(room, MAX_OPERATIONS // max(1, n_components * sample.n_values))


def _kmeans(
    sample: Rows, tries: int, n_components: int, generator: torch.Generator, n_steps: int
) -> tuple[Tensor, Tensor]:
    """Each try's centres (tries, K, columns) and sum of squared distances."""
    centres, labels = _seed(sample, tries, n_components, generator), None
    for _ in range(n_steps):
        previous = labels
        distances, labels = _distances(sample, centres).min(2)  # (rows, tries)
        if previous is not None and labels.equal(previous):
            break
        members = _members(labels, n_components, sample.weights[:, None]).flatten(1)
        sizes = members.sum(0)
        means = (sample.accumulate(members) / nonzero(sizes)).T
        centres = torch.where(sizes[:, None] > 0, means, centres.flatten(0, 1)).view_as(centres)
    return centres, sample.weights @ distances


def _nearest(data: Rows, centres: Tensor) -> Tensor:
    """(rows, tries, K): hard responsibilities."""
    return _members(_distances(data, centres).min(2)[1], centres.shape[1], data.weights.new_ones(()))


def _members(labels: Tensor, n_components: int, weights: Tensor) -> Tensor:
    """The weights, each in its label's place along a new last axis."""
    zeros = weights.new_zeros(*labels.shape, n_components)
    return zeros.scatter_(-1, labels[..., None], weights.expand(labels.shape)[..., None])


def _distances(data: Rows, centres: Tensor) -> Tensor:
    """Squared distances: (tries, K, columns) to (rows, tries, K)."""
    flat = centres.flatten(0, 1)
    squared = data.project(-2 * flat.T).add_(flat.square().sum(1)).add_(data.squared_norms[:, None])
    return squared.clamp_(min=0).unflatten(1, centres.shape[:2])


def _seed(data: Rows, tries: int, n_components: int, generator: torch.Generator) -> Tensor:
    """Greedy k-means++: of a few rows drawn by squared distance, keep the one that helps most."""
    n_candidates = 2 + int(math.log(n_components))
    each = torch.arange(tries, device=data.weights.device)
    nearest = data.weights.new_full((len(data), tries), torch.inf)
    centres: list[Tensor] = []
    for _ in range(n_components):
        odds = nearest if centres else torch.ones_like(nearest)
        cumulative = (odds.T * data.weights).cumsum(1).contiguous()
        targets = uniform((tries, n_candidates if centres else 1), nearest, generator) * cumulative[:, -1:]
        rows = torch.searchsorted(cumulative, targets).clamp_(max=len(data) - 1)
        candidates = data.take(rows.flatten()).dense().unflatten(0, rows.shape)
        outcomes = torch.minimum(_distances(data, candidates), nearest[:, :, None])
        best = torch.tensordot(data.weights, outcomes, 1).argmin(1)
        centres.append(candidates[each, best])
        nearest = outcomes[:, each, best]
    return torch.stack(centres, 1)


STARTS: dict[str, Start] = {"kmeans": kmeans_start, "random": random_start}
