"""The mixture of regressions, also called latent class regression.

One column is the response. The others are inputs, which are given and not modelled.

    weights  ~ Dirichlet(1)
    levels_k ~ Normal(centre, 2.5 units)                                for each component k
    slopes_k ~ Normal(0, 2.5 units / each input's standard deviation)
    z_i      ~ Categorical(weights)                                     for each row i, or each group of rows
    eta_i    = levels[z_i] + slopes[z_i] . (inputs_i - the inputs' means)
    y_i      ~ Normal(eta_i, scales[z_i]),  Poisson(exp(eta_i))  or  Bernoulli(logistic(eta_i))

For a Gaussian response the centre and the unit are its mean and standard deviation, and each precision,
1 / scale^2, has a weak gamma prior that keeps a line through few points from fitting them exactly. Otherwise
the centre is the link of the mean, and the unit is one. EM and SVI leave out the first three priors.

This file uses public names alone, as a model outside the package would.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from numpy.typing import ArrayLike
from pyro.ops.indexing import Vindex
from scipy.special import expit, logit, softmax
from sklearn.utils import Tags
from torch import Tensor

import zoo

Tensors = dict[str, Tensor]

INVERSE_LINKS = {"gaussian": np.asarray, "poisson": np.exp, "logistic": expit}
WIDTH = 2.5  # of the priors, in units
RIDGE = 1e-6  # this share of the response's variance is added to each component's sum of squares
COLLINEAR = 1e-11  # the M-step does not move along a direction that has less than this share of the curvature


@zoo.register
class RegressionMixture(zoo.ProgramMixture):
    """Groups that differ in how one column depends on the others.

    `predict` gives components, and `predict_response` the response. A response may be missing; an input may
    not.

    Parameters
    ----------
    response : the name or the number of a column of X; by default the last
    family : "gaussian", "poisson" or "logistic"
        For a response that is a number, a count, or 0 or 1.
    groups : the name or the number of a column of X, or None
        Rows that have the same value there share their component. With a person's identifier, and time among
        the inputs, this is a growth mixture.

    Attributes
    ----------
    weights_, intercepts_ : (components,)
    slopes_ : (components, inputs), in the order of `input_names_`
    levels_ : (components,), the linear predictor where every input is at its mean
    scales_ : (components,), the standard deviation of a Gaussian response about its line
    """

    method: str = "em"
    response: str | int = -1
    family: str = "gaussian"
    groups: str | int | None = None

    flat_priors = ("weights", "levels", "slopes")
    score_kind = "likelihood of a response"

    def program(self, x: Tensor) -> None:
        (response, inputs), (centre, unit) = self.roles(), self.response_scale()
        means, spreads = x.new_tensor(self.column_means_[inputs]), x.new_tensor(self.column_scales_[inputs])
        zeros = x.new_zeros(self.n_components)
        weights = pyro.sample("weights", dist.Dirichlet(zeros + 1))
        levels = pyro.sample("levels", dist.Normal(zeros + centre, WIDTH * unit).to_event(1))
        slopes = pyro.sample("slopes", dist.Normal(zeros[:, None], WIDTH * unit / spreads).to_event(2))
        pyro.deterministic("intercepts", levels - slopes @ means, event_dim=1)
        noise = self.draw_noise(zeros + unit)  # gives the response's distribution
        with pyro.plate("rows", len(x)):
            z = pyro.sample("z", dist.Categorical(weights))
            eta = Vindex(levels)[..., z] + (Vindex(slopes)[..., z, :] * (x[:, inputs] - means)).sum(-1)
            pyro.sample("x", noise(eta, z), obs=x[:, response])

    def draw_noise(self, units: Tensor) -> Callable[[Tensor, Tensor], dist.TorchDistribution]:
        """In the program: any sites that the family has, and its distribution for given eta and z."""
        if self.family == "poisson":
            return lambda eta, z: dist.Poisson(eta.exp())
        if self.family == "logistic":
            return lambda eta, z: dist.Bernoulli(logits=eta)
        precisions = pyro.sample("precisions", dist.Gamma(1, RIDGE * units**2 / 2).to_event(1))
        scales = pyro.deterministic("scales", precisions.rsqrt(), event_dim=1)
        return lambda eta, z: dist.Normal(eta, Vindex(scales)[..., z])

    def summary(self) -> str:
        return f"{super().summary()}\n{self.family} response: {self.encoding_.features[self.roles()[0]]!r}"

    def predict_response(self, X: ArrayLike, *, by_component: bool = False) -> np.ndarray:
        """The expected response of each row, which X need not have; with `by_component`, rows x components.

        A row's own response is never used. With `groups`, those of the other rows of its group say which
        component it is likely to be in.
        """
        x, inputs = self.encode_given(X), self.roles()[1]
        for row, column in np.argwhere(np.isnan(x[:, inputs]))[:1]:
            raise ValueError(
                f"An input cannot be missing (NaN): row {row}, column {self.input_names_[column]!r}."
            )
        eta = self.levels_ + (x[:, inputs] - self.column_means_[inputs]) @ self.slopes_.T
        means, log_shares = INVERSE_LINKS[self.family](eta), np.log(self.predict_weights(X).clip(1e-30))
        if by_component:
            return means
        if (groups := self.row_groups(x)) is not None:
            rows = zoo.DenseRows(self.tensor_maker(np.ones(len(x))), self.tensor_maker(x))
            own = (
                self.make_likelihood().log_density(self.fitted_parameters().components, rows).cpu().numpy().T
            )
            log_shares = log_shares + pd.DataFrame(own).groupby(groups).transform("sum").to_numpy() - own
        return (softmax(log_shares, axis=-1) * means).sum(axis=1)

    @property
    def input_names_(self) -> list[str]:
        return [self.encoding_.features[column] for column in self.roles()[1]]

    def roles(self) -> tuple[int, list[int]]:
        """The number of the response's column, and those of the inputs."""
        if self.response in INVERSE_LINKS and self.response not in self.encoding_.features:
            raise ValueError(
                f"response names a column of X; for its distribution, pass family={self.response!r}."
            )
        response = self.column_number(self.response)
        groups = None if self.groups is None else self.column_number(self.groups)
        if response == groups:
            raise ValueError(
                f"Column {self.encoding_.features[response]!r} cannot be both the response and the groups."
            )
        return response, [
            column for column in range(len(self.column_means_)) if column not in (response, groups)
        ]

    def response_scale(self) -> tuple[float, float]:
        """The centre and the unit of eta."""
        response = self.roles()[0]
        mean = float(self.column_means_[response])
        if self.family == "gaussian":
            return mean, float(self.column_scales_[response])
        return math.log(max(mean, 1e-3)) if self.family == "poisson" else logit(
            np.clip(mean, 1e-3, 1 - 1e-3)
        ), 1.0

    def make_likelihood(self) -> "RegressionLikelihood":
        response, inputs = self.roles()
        means, spreads = self.column_means_, self.column_scales_
        reach = np.maximum(self.column_highs_ - means, means - self.column_lows_) / spreads
        parts = (torch.tensor(each[inputs], device=self.device) for each in (means, spreads, reach))
        return RegressionLikelihood(self.family, response, inputs, *self.response_scale(), *parts)

    def complete_parameters(self, given: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        """`from_parameters` takes intercepts, slopes and scales, or else the program's own sites."""
        sites = dict(given)
        if isinstance(slopes := given.get("slopes"), pd.DataFrame):
            sites["slopes"] = slopes.rename(columns=str).reindex(columns=self.input_names_).to_numpy()
        means = self.column_means_[self.roles()[1]]
        if "intercepts" in sites and np.shape(sites.get("slopes", ()))[1:] == means.shape:
            sites["levels"] = np.asarray(sites.pop("intercepts")) + np.asarray(sites["slopes"]) @ means
        if "scales" in sites:
            scales = np.asarray(sites.pop("scales"), float)
            sites["precisions"] = np.sign(scales) / scales**2
        return sites

    def group_column(self) -> str | int | None:
        return self.groups

    def flaw(self, sizes: np.ndarray) -> str:
        fewest = len(self.roles()[1]) + 2
        return f"a component has {sizes.min():.1f} rows, and needs {fewest}" * bool(sizes.min() < fewest)

    def check_settings(self) -> None:
        super().check_settings()
        if self.family not in list(INVERSE_LINKS):
            raise ValueError(f"family must be one of {', '.join(INVERSE_LINKS)}, not {self.family!r}.")
        for name, column in {
            "response": self.response,
            "groups": 0 if self.groups is None else self.groups,
        }.items():
            if not isinstance(column, str | int | np.integer):
                raise ValueError(
                    f"{name} must be the name or the number of a column of X, not a {type(column).__name__}."
                )

    def check_unused_labels(self) -> None:
        if self.response == -1:
            warnings.warn(
                "y is not the response, and is not used: the response is X's last column, "
                f"{self.encoding_.features[-1]!r}. Put yours in X, and name it with response=.",
                stacklevel=2,
            )

    def check_rows(self, x: np.ndarray) -> None:
        response, inputs = self.roles()
        if np.isnan(x[:, response]).all():
            raise ValueError(
                f"The response, {self.encoding_.features[response]!r}, is missing (NaN) in every row."
            )
        if self.family == "gaussian" and set(np.unique(np.nan_to_num(x[:, response]))) == {0, 1}:
            warnings.warn(
                "The response is 0 or 1 throughout; family='logistic' may suit it better.", stacklevel=2
            )
        constant = (self.column_lows_ == self.column_highs_)[inputs]
        if names := [repr(name) for name, flat in zip(self.input_names_, constant, strict=True) if flat]:
            warnings.warn(
                f"Constant columns say nothing about the response: {', '.join(names)}.", stacklevel=2
            )

    def component_table(self) -> pd.DataFrame:
        table = super().component_table()
        table = table[[name for name in ("weight", "class") if name in table]].assign(
            intercept=self.intercepts_
        )
        slopes = pd.DataFrame(self.slopes_, table.index, [f"slope {name}" for name in self.input_names_])
        return table.join(slopes).assign(**{"scale": self.scales_} if self.family == "gaussian" else {})

    @property
    def example(self) -> zoo.Example | None:
        """Overlapping Poisson or logistic components pin down their distribution better than their
        parameters, so for them `zoo.validate` checks that."""
        values: dict[str, ArrayLike] = {
            "weights": [0.45, 0.3, 0.25],
            "levels": [0.0, 4.0, -4.0],
            "slopes": [[2.0, 0.0], [-2.0, 1.0], [0.0, -1.0]],
            "precisions": [4.0, 2.0, 3.0],
        }
        limits = {"weights": 0.04, "intercepts": 0.12, "slopes": 0.12, "scales": 0.08}  # five standard errors
        columns = {"response": -1, "groups": None}
        return zoo.Example(3, values, limits, settings=columns) if self.family == "gaussian" else None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False
        return tags


@dataclass(frozen=True)
class RegressionLikelihood(zoo.Likelihood[zoo.DenseRows, Tensors, Tensors]):
    """Weighted least squares, which for counts and for 0 or 1 is one step of Newton's method.

    It works in float64 on standard columns: a one, and each input in units of its spread about its mean.
    """

    family: str
    response: int
    inputs: list[int]
    centre: float
    unit: float
    means: Tensor
    spreads: Tensor
    reach: Tensor  # how far from zero each standard input goes

    takes_gaps = True

    def log_density(self, components: Tensors, rows: zoo.DenseRows) -> Tensor:
        y, eta = rows.values[:, self.response], self._eta(components, rows)
        if self.family == "gaussian":
            precisions = components["precisions"][:, None]
            logs = ((precisions / (2 * math.pi)).log() - precisions * (y - eta).square()) / 2
        elif self.family == "poisson":
            logs = y * eta - eta.exp() - (y + 1).lgamma()
        else:
            logs = torch.nn.functional.logsigmoid((2 * y - 1) * eta)
        return torch.where(y.isnan(), 0, logs).to(y)

    def summarise(self, rows: zoo.DenseRows, responsibilities: Tensor) -> Tensors:
        """At the start, the line goes through the link of the responses, kept off their bounds."""
        y = rows.values[:, self.response].double()
        if self.family == "gaussian":
            return self._sums(rows, responsibilities, 1, y)
        if self.family == "poisson":
            return self._sums(rows, responsibilities, y + 0.5, (y + 0.5) * ((y + 0.5).log() - self.centre))
        return self._sums(rows, responsibilities, 1, ((y + 0.5) / 2).logit() - self.centre)

    def summarise_at(self, components: Tensors, rows: zoo.DenseRows, responsibilities: Tensor) -> Tensors:
        if self.family == "gaussian":
            return self.summarise(rows, responsibilities)
        eta = self._eta(components, rows)
        mean = eta.clamp_max(300).exp() if self.family == "poisson" else eta.sigmoid()
        variance = mean if self.family == "poisson" else mean * (1 - mean)
        return self._sums(
            rows,
            responsibilities,
            variance,
            variance * (eta - self.centre) + rows.values[:, self.response] - mean,
        )

    def estimate(self, statistics: Tensors) -> Tensors:
        return self._components(self._step(statistics, torch.zeros_like(statistics["moments"])), statistics)

    def improve(self, statistics: Tensors, previous: Tensors) -> Tensors:
        """Along a step that moves no row's eta by more than m, the curvature grows by at most exp(m). So
        log(1 + m) / m of Newton's step is sure to gain."""
        levels = (previous["levels"].double() - self.centre)[:, None]
        before = torch.cat([levels, previous["slopes"] * self.spreads], 1) / self.unit
        step = self._step(statistics, before)
        if self.family != "gaussian":
            most = (step[:, :1].abs() + step[:, 1:].abs() @ self.reach[:, None]).clamp_min(1e-30)
            step = step * torch.log1p(most) / most
        return self._components(before + step, statistics)

    def _eta(self, components: Tensors, rows: zoo.DenseRows) -> Tensor:
        centred = rows.values[:, self.inputs] - self.means
        return components["levels"][:, None] + components["slopes"].double() @ centred.T

    def _sums(
        self, rows: zoo.DenseRows, responsibilities: Tensor, variance: Tensor | float, target: Tensor
    ) -> Tensors:
        """For least squares with weights `variance`, where `target` is the working response times those."""
        seen = ~rows.values[:, self.response].isnan()
        shares = responsibilities.double() * seen
        design = torch.nn.functional.pad(
            (rows.values[:, self.inputs] - self.means) / self.spreads, (1, 0), value=1
        )
        target = ((target - self.centre) / self.unit if self.family == "gaussian" else target).nan_to_num()
        return {
            "counts": shares.sum(1).to(responsibilities),
            "gram": ((shares * variance).nan_to_num()[:, None] * design.T) @ design,
            "moments": (shares * target) @ design,
            "squares": (shares * target.square()).sum(1) * (self.family == "gaussian"),
        }

    def _step(self, statistics: Tensors, before: Tensor) -> Tensor:
        gradient = (
            statistics["moments"][:, :, None] - (gram := statistics["gram"]) @ before.to(gram)[:, :, None]
        )
        return (torch.linalg.pinv(gram, rtol=COLLINEAR, hermitian=True) @ gradient)[:, :, 0]

    def _components(self, standard: Tensor, statistics: Tensors) -> Tensors:
        found = {
            "levels": self.centre + self.unit * standard[:, 0],
            "slopes": self.unit * standard[:, 1:] / self.spreads,
        }
        if self.family == "gaussian":
            fitted = (standard[:, None] @ statistics["gram"])[:, 0]
            residual = statistics["squares"] + (standard * (fitted - 2 * statistics["moments"])).sum(1)
            found["precisions"] = (
                statistics["counts"].clamp_min(1e-20) / (residual.clamp_min(0) + RIDGE) / self.unit**2
            )
        return {name: value.to(statistics["counts"]) for name, value in found.items()}
