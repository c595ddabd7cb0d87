"""Covariance families, and their M-steps (Celeux and Govaert, 1995).

A covariance is volume x D diag(shape) D', where the shape has product one and D holds the axes. A family's
three letters say whether the volume, the shape and the axes are Equal for all components, Vary, or are the
Identity. Each M-step finds the axes, and then solves the same problem for the variances along them.

Inside the kernels every component has a covariance of its own: (components, columns, columns),
or (components, columns) in a diagonal family.
"""

from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor

from inference.tensors import nonzero

FIRST_STEPS = 20  # of an M-step that has no closed form and no earlier estimate to improve on
LATER_STEPS = 1
ROUNDING = {torch.float64: 1e-12, torch.float32: 1e-5}  # relative, of a sum of squares, with room to spare


@dataclass(frozen=True)
class Pooling:
    """Which components share what a family makes equal. As it stands, all do: they are of one mixture."""

    def totals(self, values: Tensor) -> Tensor:
        """(components, ...) to (mixtures, ...)."""
        return values.sum(0, keepdim=True)

    def spread(self, values: Tensor) -> Tensor:
        """(mixtures, ...) to what broadcasts over the components."""
        return values

    def places(self, like: Tensor) -> Tensor:
        """Each component's number in its mixture."""
        return torch.arange(len(like), dtype=like.dtype, device=like.device)

    def __call__(self, values: Tensor) -> Tensor:
        return self.spread(self.totals(values))


ONE_MIXTURE = Pooling()


@dataclass(frozen=True)
class CovarianceFamily:
    """As it stands, the axes are the columns."""

    volume: str
    shape: str
    pool: Pooling = ONE_MIXTURE

    diagonal = True

    @property
    def shared(self) -> bool:
        return self.volume == "E" and self.shape != "V"

    @property
    def isotropic(self) -> bool:
        return self.shape == "I"

    @property
    def _free(self) -> bool:
        """Are the variances one free set, or one for each component?"""
        return self.shape in ("I", self.volume)

    def estimate(
        self, counts: Tensor, scatter: Tensor, ridge: Tensor, previous: Tensor | None = None
    ) -> Tensor:
        """The maximum-likelihood covariances, or ones that are better than `previous`, for the scatter with
        counts x `ridge` (columns,) added to its diagonals."""
        counts = nonzero(counts)
        added = counts[:, None] * ridge
        if self.diagonal:
            return self._fit(counts, scatter + added, previous)
        added = torch.where(ridge > 0, torch.maximum(added, rounding_ridge(scatter)), added)
        return self._fit(counts, scatter + added.diag_embed(), previous)

    def decompose(self, covariances: Tensor) -> tuple[Tensor, Tensor | None]:
        """The variances along the axes (components, columns), and the axes (components or 1, columns,
        columns)."""
        return covariances, None

    def n_parameters(self, n_components: int, n_columns: int) -> int:
        copies = {"I": 0, "E": 1, "V": n_components}
        return copies[self.volume] + copies[self.shape] * (n_columns - 1)

    def _fit(self, counts: Tensor, scatter: Tensor, previous: Tensor | None) -> Tensor:
        return self._variances(counts, scatter, None if previous is None else _geometric_mean(previous))

    def _variances(self, counts: Tensor, scatter: Tensor, volumes: Tensor | None) -> Tensor:
        """`scatter` is (components, columns), along the axes, and `volumes` the last ones, if any."""
        counts = counts[:, None]
        if self._free:
            pooled = self.volume == "E"
            variances = self.pool(scatter) / self.pool(counts) if pooled else scatter / counts
            return (variances.mean(1, keepdim=True) if self.isotropic else variances).expand_as(scatter)
        if self.volume == "E":
            sizes = _geometric_mean(scatter)
            return scatter / sizes * (self.pool(sizes) / self.pool(counts))
        n_steps, volumes = (
            (FIRST_STEPS, torch.ones_like(counts)) if volumes is None else (LATER_STEPS, volumes)
        )
        for _ in range(n_steps):
            shape = nonzero(self.pool(scatter / volumes))
            volumes = nonzero((scatter / shape).mean(1, keepdim=True) / counts)
        return volumes * shape


class OwnAxes(CovarianceFamily):
    """Each component's axes are the eigenvectors of its scatter."""

    diagonal, shared = False, False

    def decompose(self, covariances: Tensor) -> tuple[Tensor, Tensor | None]:
        return tuple(torch.linalg.eigh(covariances))

    def n_parameters(self, n_components: int, n_columns: int) -> int:
        return super().n_parameters(n_components, n_columns) + n_components * n_columns * (n_columns - 1) // 2

    def _fit(self, counts: Tensor, scatter: Tensor, previous: Tensor | None) -> Tensor:
        if self.volume == self.shape == "V":
            return scatter / counts[:, None, None]
        spread, axes = torch.linalg.eigh(scatter)
        variances = self._variances(counts, spread.clamp_min(0), _volumes(previous))
        return axes * variances[:, None] @ axes.mT


class CommonAxes(CovarianceFamily):
    """With one shape as well, the covariances are multiples of one matrix. Otherwise the axes are improved
    by turning them in pairs (Flury and Gautschi, 1986), which may end at a local optimum."""

    diagonal = False

    def decompose(self, covariances: Tensor) -> tuple[Tensor, Tensor | None]:
        axes = self.pool.spread(self._axes(covariances))
        return ((covariances @ axes) * axes).sum(1), axes

    def _axes(self, covariances: Tensor) -> Tensor:
        unequal = (self.pool.places(covariances) + 2).sqrt()  # so that nothing ties by symmetry
        return torch.linalg.eigh(self.pool.totals(unequal[:, None, None] * covariances))[1]

    def n_parameters(self, n_components: int, n_columns: int) -> int:
        return super().n_parameters(n_components, n_columns) + n_columns * (n_columns - 1) // 2

    def _fit(self, counts: Tensor, scatter: Tensor, previous: Tensor | None) -> Tensor:
        pool = self.pool
        if self.shared:
            return (pool(scatter) / pool(counts)[:, None, None]).expand_as(scatter)
        n_steps = FIRST_STEPS if previous is None else LATER_STEPS
        if self.shape == "E":
            volumes = torch.ones_like(counts) if previous is None else _volumes(previous)[:, 0]  # type: ignore[index]
            for _ in range(n_steps):
                common = pool.totals(scatter / volumes[:, None, None])
                traces = (pool.spread(torch.linalg.inv_ex(common)[0]) * scatter).sum((1, 2))
                volumes = nonzero(traces / counts / scatter.shape[1])
            return volumes[:, None, None] * pool.spread(common)
        common = self._axes(scatter if previous is None else previous)
        for partner in _pairings(scatter.shape[1], scatter.device) * n_steps:
            axes = pool.spread(common)
            turned = axes.mT @ scatter @ axes
            spread, across = (
                turned.diagonal(dim1=1, dim2=2),
                turned.gather(2, partner.expand(len(turned), -1)[..., None]),
            )
            weights = 1 / nonzero(self._variances(counts, spread, None))
            gap = weights.index_select(1, partner) - weights
            along = spread - spread.index_select(1, partner)
            angle = torch.atan2(pool.totals(2 * gap * across[..., 0]), pool.totals(gap * along))[:, None] / 2
            common = common * angle.cos() + common.index_select(2, partner) * angle.sin()
        axes = pool.spread(common)
        variances = self._variances(counts, ((scatter @ axes) * axes).sum(1), None)
        return axes * variances[:, None] @ axes.mT


def rounding_ridge(scatter: Tensor) -> Tensor:
    """Return the least addition to these matrices' diagonals that their rounding errors do not swamp.

    It exceeds the usual ridge only in a component that holds a gross outlier, whose scatter is of rank one to
    the last digit.
    """
    return scatter.diagonal(dim1=-2, dim2=-1) * ROUNDING[scatter.dtype]


def _geometric_mean(values: Tensor) -> Tensor:
    return nonzero(values).log().mean(1, keepdim=True).exp()


def _volumes(covariances: Tensor | None) -> Tensor | None:
    return None if covariances is None else (covariances.slogdet()[1] / covariances.shape[1]).exp()[:, None]


@cache
def _pairings(size: int, device: torch.device) -> list[Tensor]:
    """Rounds in which every pair of axes meets once. Each gives every axis its partner, or itself."""
    axes = torch.arange(size, device=device)
    return [partners for total in range(size) if not (partners := (total - axes) % size).equal(axes)]


_AXES = {"I": CovarianceFamily, "E": CommonAxes, "V": OwnAxes}
MCLUST_NAMES = [
    "EII",
    "VII",
    "EEI",
    "VEI",
    "EVI",
    "VVI",
    "EEE",
    "VEE",
    "EVE",
    "VVE",
    "EEV",
    "VEV",
    "EVV",
    "VVV",
]
ALIASES = {"full": "VVV", "tied": "EEE", "diag": "VVI", "spherical": "VII"}
FAMILIES = {
    name: _AXES[code[2]](*code[:2]) for name, code in (ALIASES | {n: n for n in MCLUST_NAMES}).items()
}
