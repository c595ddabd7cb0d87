"""The mixture of multivariate Student-t distributions.

    weights      ~ Dirichlet(1)
    means_k      ~ Normal(the data's mean, 3 standard deviations)       for each component k
    precisions_k ~ Wishart(columns + 1, inverse scale: ridge)
    degrees_k    ~ 1/2 + Gamma(2, rate 0.1)
    z_i          ~ Categorical(weights)                                 for each row i
    x_i          ~ StudentT(degrees[z_i], means[z_i], scales[z_i])

A scale matrix is the inverse of a precision, and the ridge is `reg_scale` times each column's squared
spread, which outliers do not inflate. EM and SVI leave out the first two priors. The other two are weak: they
keep a scale from being singular, and the degrees of freedom of a Gaussian cluster from growing without end.
Without the 1/2, a component could gain without limit by putting a spike on one row.

This file uses public names alone, as a model outside the package would.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from numpy.typing import ArrayLike
from pyro.ops.indexing import Vindex
from torch import Tensor

import zoo

Tensors = dict[str, Tensor]

DEGREES_SHAPE, DEGREES_RATE = 2.0, 0.1  # of a prior whose mode is 10
FEWEST_DEGREES, FIRST_DEGREES = 0.5, 10.0
MATRICES_PER_COMPONENT, MATRICES_PER_TRIAL = 5, 10  # the second are for the rows of a trial of the program
FAR = 10.0  # standard deviations from the centre
ROUNDING = 10 * np.finfo(float).eps  # relative, of a sum of squares


@zoo.register
class StudentTMixture(zoo.ProgramMixture):
    """Clusters with heavy tails, to which outliers do little harm.

    Parameters
    ----------
    covariance_type : "full", "tied" or "diag"
        Each component has a scale matrix of its own, all share one, or each has a diagonal one.
    degrees_of_freedom : float or "auto"
        The fewer, the heavier the tails. "auto" learns them for each component.
    reg_scale : float
        This share of each column's squared spread, `column_spreads_`, is added to each component's sum of
        squares.

    Attributes
    ----------
    weights_, degrees_of_freedom_ : (components,)
    means_ : (components, columns), the centres
    scales_ : (components, columns, columns)
        With more than two degrees of freedom, the covariance is the scale times degrees / (degrees - 2).
    """

    method: str = "em"
    init = "search"
    covariance_type: str = "full"
    degrees_of_freedom: float | str = "auto"
    reg_scale: float = 1e-4

    flat_priors = ("weights", "means")
    score_kind = "density of a cell"
    input_rules = zoo.ProgramMixture.input_rules.refusing_gaps(
        "A cell cannot be missing (NaN) in this model, though it can in GaussianMixture with noise=True"
    )

    def program(self, x: Tensor) -> None:
        centre, spread = x.new_tensor(self.column_means_), x.new_tensor(self.column_scales_)
        weights = pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
        centres = centre.expand(self.n_components, -1)
        means = pyro.sample("means", dist.Normal(centres, 3 * spread).to_event(2))
        scales = self.draw_scales(x.new_tensor(self._ridge()))  # components x columns x columns
        degrees = self.draw_degrees(x.new_ones(self.n_components))
        roots = torch.linalg.cholesky_ex(scales).L
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            own = Vindex(degrees)[..., z], Vindex(means)[..., z, :], Vindex(roots)[..., z, :, :]
            pyro.sample("x", dist.MultivariateStudentT(*own, validate_args=False), obs=x)

    def _ridge(self) -> np.ndarray:
        """Return what is added to each column's sum of squares. Older model files have no spreads."""
        return self.reg_scale * vars(self).get("column_spreads_", self.column_scales_) ** 2

    def draw_scales(self, ridge: Tensor) -> Tensor:
        """In the program: the site "precisions", and their inverses."""
        size = self.n_components, len(ridge)
        if self.covariance_type == "diag":
            scales = (
                1 / pyro.sample("precisions", dist.Gamma(1, ridge.expand(size) / 2).to_event(2))
            ).diag_embed()
            return pyro.deterministic("scales", scales, event_dim=3)
        prior = zoo.Wishart(
            ridge.new_tensor(len(ridge) + 1), precision_matrix=ridge.diag(), validate_args=False
        )
        if self.covariance_type == "tied":
            precisions = pyro.sample("precisions", prior)[..., None, :, :]
        else:
            precisions = pyro.sample("precisions", prior.expand(size[:1]).to_event(1))
        scales = torch.cholesky_inverse(torch.linalg.cholesky_ex(precisions).L)
        return pyro.deterministic("scales", scales.expand(*scales.shape[:-3], *size, -1), event_dim=3)

    def draw_degrees(self, ones: Tensor) -> Tensor:
        """In the program: the degrees of freedom, and a site "extra_degrees" if they are learnt."""
        if not isinstance(self.degrees_of_freedom, str):
            return pyro.deterministic("degrees_of_freedom", self.degrees_of_freedom * ones, event_dim=1)
        extra = pyro.sample("extra_degrees", dist.Gamma(DEGREES_SHAPE * ones, DEGREES_RATE).to_event(1))
        return pyro.deterministic("degrees_of_freedom", FEWEST_DEGREES + extra, event_dim=1)

    def make_likelihood(self) -> "StudentLikelihood":
        centre, spread = (
            torch.tensor(v, device=self.device) for v in (self.column_means_, self.column_scales_)
        )
        fixed = None if isinstance(self.degrees_of_freedom, str) else self.degrees_of_freedom
        ridge = torch.tensor(self._ridge(), device=self.device) / spread**2
        return StudentLikelihood(centre, spread, self.covariance_type, fixed, ridge)

    @classmethod
    def from_parameters(cls, *, like: ArrayLike | None = None, **given: ArrayLike) -> Self:
        """From weights, means, scales, and degrees_of_freedom: one number, or one for each component."""
        if np.ndim(given.get("degrees_of_freedom", 0)):
            given["extra_degrees"] = np.asarray(given.pop("degrees_of_freedom")) - FEWEST_DEGREES
        return super().from_parameters(like=like, **given)

    def complete_parameters(self, given: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        sites = dict(given)
        if "scales" not in sites:
            return sites
        scales, n_columns = np.asarray(sites.pop("scales"), float), len(self.column_means_)
        if scales.shape != (shape := (self.n_components, n_columns, n_columns)):
            raise ValueError(f"scales has shape {scales.shape}, but the model's have {shape}.")
        forms = {"full": scales, "tied": scales[:1], "diag": scales * np.eye(n_columns)}
        if not np.allclose(scales, forms[self.covariance_type]):
            raise ValueError(f"The scales are not of covariance_type={self.covariance_type!r}.")
        inverses = np.linalg.pinv(scales)
        precisions = {"full": inverses, "tied": inverses[0], "diag": inverses.diagonal(0, 1, 2)}
        return sites | {"precisions": precisions[self.covariance_type]}

    def flaw(self, sizes: np.ndarray) -> str:
        """A component is flat along an axis if its spread there is little more than the ridge. Constant or
        collinear columns do that to all of them alike."""
        fewest = {"full": len(self.column_means_) + 1, "diag": 2, "tied": 1}[self.covariance_type]
        if sizes.min() < fewest:
            return f"a component has {sizes.min():.1f} rows, and needs {fewest}"
        units = np.sqrt(self._ridge())
        spreads = np.linalg.eigvalsh(self.scales_ / np.outer(units, units))
        flat = (sizes[:, None] * spreads < 2).sum(axis=1)
        collapsed = self.covariance_type != "tied" and flat.max() > flat.min()
        return f"component {flat.argmax()} has collapsed along an axis" * bool(collapsed)

    def numbers_per_component(self, n_columns: int) -> float:
        """Count the copies of a scale matrix, which is held in full under every covariance_type."""
        copies = MATRICES_PER_COMPONENT + MATRICES_PER_TRIAL / self.n_components
        return copies * float(n_columns) ** 2

    def check_settings(self) -> None:
        super().check_settings()
        if self.covariance_type not in ("full", "tied", "diag"):
            raise ValueError(
                f"covariance_type must be one of full, tied, diag, not {self.covariance_type!r}."
            )
        if not (_is_positive(self.degrees_of_freedom) or str(self.degrees_of_freedom) == "auto"):
            raise ValueError(
                f"degrees_of_freedom must be a positive number or 'auto', not {self.degrees_of_freedom!r}."
            )
        if not _is_positive(self.reg_scale):
            raise ValueError(f"reg_scale must be a positive number, not {self.reg_scale!r}.")

    def component_table(self) -> pd.DataFrame:
        table = super().component_table()
        table = table.loc[:, ~table.columns.str.startswith(("precisions", "extra_degrees"))]
        return table.assign(degrees_of_freedom=self.degrees_of_freedom_)

    @property
    def example(self) -> zoo.Example:
        full = np.array([[[1, 0.5], [0.5, 0.8]], [[0.4, -0.2], [-0.2, 1]], [[0.7, 0], [0, 0.3]]])
        precisions = {
            "full": np.linalg.inv(full),
            "tied": np.linalg.inv(full[0]),
            "diag": 1 / full.diagonal(0, 1, 2),
        }
        values = {
            "weights": [0.45, 0.3, 0.25],
            "means": [[0.0, 0.0], [7.0, 0.0], [1.0, 7.0]],
            "precisions": precisions[self.covariance_type],
            "extra_degrees": [2.5, 3.5, 2.5],
        }
        limits = {
            "weights": 0.04,
            "means": 0.17,
            "scales": 0.3,
            "degrees_of_freedom": 2.0,
        }  # five standard errors
        return zoo.Example(2, values, limits)


@dataclass(frozen=True)
class StudentLikelihood(zoo.Likelihood[zoo.DenseRows, Tensors, Tensors]):
    """A Student-t row is a normal one whose precision is multiplied by u ~ Gamma(degrees / 2, degrees / 2).
    The E-step finds the mean of u and of its logarithm, so a far row gets a small weight.

    Sums are taken in float64, of columns that are in units of their `spread` about their `centre`.
    """

    centre: Tensor
    spread: Tensor
    covariance_type: str
    fixed_degrees: float | None
    ridge: Tensor  # (columns,), in those units

    def log_density(self, components: Tensors, rows: zoo.DenseRows) -> Tensor:
        return self.evaluate(components, rows)[0]

    def evaluate(
        self, components: Tensors, rows: zoo.DenseRows
    ) -> tuple[Tensor, Callable[[Tensor], Tensors]]:
        gaps, precisions = rows.values - components["means"][:, None], components["precisions"]
        if self.covariance_type == "diag":
            whitened, log_determinants = gaps * precisions[:, None].sqrt(), precisions.log().sum(1)
        else:
            roots = torch.linalg.cholesky_ex(precisions).L
            whitened, log_determinants = gaps @ roots, 2 * roots.diagonal(0, 1, 2).log().sum(1)
        distances, n_columns = whitened.square().sum(2), rows.n_columns
        degrees = distances.new_full((1, 1), self.fixed_degrees or FEWEST_DEGREES)
        degrees = degrees if self.fixed_degrees else degrees + components["extra_degrees"][:, None]
        shape, rate = (degrees + n_columns) / 2, (degrees + distances) / 2  # of the posterior of u
        peaks = shape.lgamma() - (degrees / 2).lgamma() - n_columns / 2 * (math.pi * degrees).log()
        log_density = peaks + log_determinants[:, None] / 2 - shape * torch.log1p(distances / degrees)
        return log_density, partial(self._sums, rows, shape / rate, shape.digamma() - rate.log())

    def summarise(self, rows: zoo.DenseRows, responsibilities: Tensor) -> Tensors:
        """Return the sums for the first M-step, with the logarithm of u as under `FIRST_DEGREES`.

        Every u is one, except that a row beyond `FAR` counts in the squares as if it were no further.
        """
        half = responsibilities.new_tensor(FIRST_DEGREES / 2)
        distances = ((rows.values - self.centre) / self.spread).abs().amax(1)
        u = (FAR / distances.clamp_min(FAR)).square()
        return self._sums(rows, u, u - 1 + half.digamma() - half.log(), responsibilities)

    def estimate(self, statistics: Tensors) -> Tensors:
        like, sums = statistics["counts"], statistics["sums"]
        counts, totals = (statistics[name].double().clamp_min(1e-30) for name in ("counts", "totals"))
        means = sums / totals[:, None]
        if self.covariance_type == "diag":
            scatter = (statistics["squares"] - sums * means).clamp_min(0) + self.ridge
            precisions = counts[:, None] / scatter / self.spread**2
        else:
            # Far from the centre the difference loses digits, which must not make it indefinite.
            slack = ROUNDING * len(self.ridge) * statistics["squares"].diagonal(0, 1, 2)
            scatter = statistics["squares"] - sums[:, :, None] * means[:, None] + slack.diag_embed()
            if self.covariance_type == "tied":
                scatter, counts = scatter.sum(0).expand_as(scatter), counts.sum().expand_as(counts)
            roots = torch.linalg.cholesky(scatter + self.ridge.diag())
            precisions = (
                counts[:, None, None] * torch.cholesky_inverse(roots) / self.spread.outer(self.spread)
            )
        found = {"means": self.centre + self.spread * means, "precisions": precisions}
        if self.fixed_degrees is None:
            found["extra_degrees"] = _best_extra_degrees(like.double(), statistics["logs"])
        return {name: value.to(like) for name, value in found.items()}

    def _sums(self, rows: zoo.DenseRows, u: Tensor, log_u: Tensor, responsibilities: Tensor) -> Tensors:
        x, weighted = (rows.values - self.centre) / self.spread, (responsibilities * u).double()
        squares = weighted @ x.square() if self.covariance_type == "diag" else (weighted[:, None] * x.T) @ x
        return {
            "counts": responsibilities.sum(1),
            "totals": weighted.sum(1),
            "sums": weighted @ x,
            "squares": squares,
            "logs": (responsibilities * (1 + log_u - u)).double().sum(1),
        }


def _best_extra_degrees(counts: Tensor, logs: Tensor) -> Tensor:
    """With v = 1/2 + extra, it solves  counts (log(v / 2) - digamma(v / 2)) / 2 + logs / 2 + (shape - 1) /
    extra = rate. The left side is nearly linear in 1 / extra, so Newton's method on that takes a few
    steps."""
    target = DEGREES_RATE - logs.clamp_max(0) / 2
    inverse = target / (counts + DEGREES_SHAPE - 1)
    for _ in range(10):
        half = (FEWEST_DEGREES + 1 / inverse) / 2
        excess = counts / 2 * (half.log() - half.digamma()) + (DEGREES_SHAPE - 1) * inverse - target
        slope = counts / 4 * (half.polygamma(1) - 1 / half) / inverse**2 + DEGREES_SHAPE - 1
        inverse = inverse - excess / slope
    return 1 / inverse


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf
