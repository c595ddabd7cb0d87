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
the centre is the link of the mean, and the unit is one. EM and SVI leave out the first three priors. An input
that the others nearly determine, such as a year beside its square, has the prior on its residual's slope.

This file uses public names alone, as a model outside the package would.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from numpy.typing import ArrayLike
from pyro.ops.indexing import Vindex
from scipy.special import expit, logit, softmax
from scipy.stats import norm
from sklearn.utils import Tags
from torch import Tensor

import zoo

Tensors = dict[str, Tensor]

INVERSE_LINKS = {"gaussian": np.asarray, "poisson": np.exp, "logistic": expit}
WIDTH = 2.5  # of the priors, in units
RIDGE = 1e-6  # this share of the response's variance is added to each component's sum of squares
COLLINEAR = 1e-11  # the M-step does not move along a direction that has less than this share of the curvature
LONGEST_SCALE = 11  # a response with no more values than this is a rating
ROWS_PER_VALUE = 4  # and one whose values occur this often, on average, is discrete too
FEWEST_TIES = 3  # rows with one response that make a heap
MOST_HEAPS = 50  # that a fit keeps
ONE_HEAP = 0.85  # a component has collapsed if one heap makes up this share of it
EXACT = 0.1  # or if its scale is this share of a discrete response's step; rounding alone gives 0.29
# Some few rows lie close to a line by chance, which gives the likelihood a spurious maximum.
FEW_ROWS = 4  # for each of a component's parameters
NARROW = 0.05  # a scale, as a share of the largest component's


def normal_rows(n_rows: int, scale_tril: Tensor) -> dist.TorchDistribution:
    """Return the distribution of a matrix whose rows are independent multivariate normals with mean zero."""
    zeros = scale_tril.new_zeros(n_rows, len(scale_tril))
    if not len(scale_tril):  # torch's multivariate normal cannot have no dimensions
        return dist.Normal(zeros, 1).to_event(2)
    return dist.MultivariateNormal(zeros, scale_tril=scale_tril).to_event(1)


@zoo.register
class RegressionMixture(zoo.ProgramMixture):
    """Groups that differ in how one column depends on the others.

    `predict` gives components, and `predict_response` the response. A response may be missing; an input may
    not. An input of text, or a pandas categorical, becomes an indicator for each level but its first.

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
    slopes_ : (components, inputs), in the order of `input_names_`, where an indicator is "name=level"
    levels_ : (components,), the linear predictor where every input is at its mean
    scales_ : (components,), the standard deviation of a Gaussian response about its line
    """

    method: str = "em"
    response: str | int = -1
    family: str = "gaussian"
    groups: str | int | None = None

    flat_priors = ("weights", "levels", "slopes")
    score_kind = "likelihood of a response"
    input_rules = replace(zoo.ProgramMixture.input_rules, keeps_labels=True)  # a file's y may be the response

    def program(self, x: Tensor) -> None:
        (response, inputs), (centre, unit) = self.roles(), self.response_scale()
        means = x.new_tensor(self.column_means_[inputs])
        basis = x.new_tensor(self._input_basis())  # usually diagonal: 1 / each input's standard deviation
        zeros = x.new_zeros(self.n_components)
        weights = pyro.sample("weights", dist.Dirichlet(zeros + 1))
        levels = pyro.sample("levels", dist.Normal(zeros + centre, WIDTH * unit).to_event(1))
        slopes = pyro.sample("slopes", normal_rows(self.n_components, WIDTH * unit * basis))
        pyro.deterministic("intercepts", levels - slopes @ means, event_dim=1)
        noise = self.draw_noise(zeros + self._response_spread())  # gives the response's distribution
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

    def sample(
        self,
        n_samples: int = 1,
        *,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
        **options: ArrayLike,
    ) -> tuple[np.ndarray | pd.DataFrame, np.ndarray]:
        """Return the rows of `given` with new responses, and their components.

        With categorical inputs the rows are a data frame.
        """
        rows, components = super().sample(n_samples, random_state=random_state, **options)
        if self.encoding_.levels and self.covariate_part is None:  # with covariates they are one already
            rows = self.encoding_.with_categories(rows)
        return rows, components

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

    def _response_spread(self) -> float:
        """Return the scale of a Gaussian response that sets the floor under the components' variances."""
        return float(vars(self).get("column_spreads_", self.column_scales_)[self.roles()[0]])

    def _input_basis(self) -> np.ndarray:
        """Return the lower triangular matrix that takes the centred inputs to well-conditioned ones."""
        if hasattr(self, "design_"):
            return self.design_["basis"]
        return np.diag(1 / self.column_scales_[self.roles()[1]])

    def make_likelihood(self) -> "RegressionLikelihood":
        response, inputs = self.roles()
        centre, unit = self.response_scale()
        means, basis = self.column_means_[inputs], self._input_basis()
        if hasattr(self, "design_"):
            ends = np.stack([self.design_["lows"], self.design_["highs"]])
        else:
            ends = (np.stack([self.column_lows_, self.column_highs_])[:, inputs] - means) @ basis
        ridge = RIDGE * (self._response_spread() / unit) ** 2
        parts = (torch.tensor(each, device=self.device) for each in (means, basis, np.abs(ends).max(axis=0)))
        return RegressionLikelihood(self.family, response, inputs, centre, unit, ridge, *parts)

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

    def numbers_per_component(self, n_columns: int) -> float:
        """Count the copies of the matrix of the inputs' sums of squares."""
        return 4 * float(n_columns) ** 2

    def categorical_columns(self, names: list[str]) -> list[str]:
        """Return the inputs, which are all the columns but the response and the groups."""
        return [
            name
            for number, name in enumerate(names)
            if not {name, number, number - len(names)} & {self.response, self.groups}
        ]

    def flaw(self, sizes: np.ndarray) -> str:
        n_inputs, n_aliased = self._null_space().shape
        fewest = n_inputs - n_aliased + 2
        if sizes.min() < fewest:
            return f"a component has {sizes.min():.1f} rows, and needs {fewest}"
        if self.family != "gaussian":
            return ""
        if len(collapsed := self._collapsed_components(sizes)):
            name = self.encoding_.features[self.roles()[0]]
            scale = self.scales_[collapsed].min()
            return f"a component has collapsed onto tied values of {name!r}, with a scale of {scale:.2g}"
        is_spurious = (sizes < FEW_ROWS * fewest) & (self.scales_ < NARROW * self.scales_[sizes.argmax()])
        if is_spurious.any():
            return f"a component fits only {sizes[is_spurious].min():.1f} rows, and almost exactly"
        return ""

    def _collapsed_components(self, sizes: np.ndarray) -> np.ndarray:
        """Return the components that are narrow only because the response is rounded or heaped.

        Such a component holds little but one heap of equal responses, or its line runs exactly through some
        of a discrete response's values. The second is allowed if every line does, and there are many values,
        since those are relations without noise.
        """
        if not hasattr(self, "response_ties_"):
            return np.arange(0)
        ties, scales = self.response_ties_, self.scales_
        fitted_sds = np.linalg.norm(np.linalg.solve(self._input_basis(), self.slopes_.T), axis=0)
        log_densities = norm.logpdf(ties["heaps"][:, None], self.levels_, np.hypot(scales, fitted_sds))
        responsibilities = softmax(np.log(sizes) + log_densities, axis=1)
        largest_heap = (ties["shares"][:, None] * responsibilities).max(axis=0, initial=0)
        on_a_heap = (largest_heap > ONE_HEAP * sizes / sizes.sum()) & (fitted_sds < 3 * scales)
        is_exact = scales < EXACT * ties["step"]
        if is_exact.all() and ties["n_values"] > max(LONGEST_SCALE, len(sizes)):
            return np.flatnonzero(on_a_heap)
        return np.flatnonzero(on_a_heap | is_exact)

    def _null_space(self) -> np.ndarray:
        """Return the combinations of the inputs that are constant: (inputs, inputs - their rank)."""
        if hasattr(self, "design_"):
            return self.design_["null_space"]
        return np.zeros((len(self.roles()[1]), 0))

    def set_up_fit(  # type: ignore[no-untyped-def]
        self, X: ArrayLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ):
        """Also note the ties in the response, by which `flaw` knows a collapsed component."""
        training = super().set_up_fit(X, y, sample_weight)
        self.response_ties_ = describe_ties(training.matrix[:, self.roles()[0]], training.weights)
        return training

    def finish_fit(self, training, others=(), say: float = 1.0) -> None:  # type: ignore[no-untyped-def]
        """Leave out of `n_parameters_` each combination of free slopes that changes no prediction."""
        super().finish_fit(training, others, say)
        null_space = self._null_space()
        fixed = getattr(self, "fixed_", {}).get("slopes", np.full_like(self.slopes_, np.nan))
        for is_fixed in ~np.isnan(fixed):
            n_settled = np.linalg.matrix_rank(null_space[is_fixed], tol=1e-6) if is_fixed.any() else 0
            self.n_parameters_ -= null_space.shape[1] - int(n_settled)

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
        response = self.roles()[0]
        if np.isnan(x[:, response]).all():
            raise ValueError(
                f"The response, {self.encoding_.features[response]!r}, is missing (NaN) in every row."
            )
        if self.family == "gaussian" and set(np.unique(np.nan_to_num(x[:, response]))) == {0, 1}:
            warnings.warn(
                "The response is 0 or 1 throughout; family='logistic' may suit it better.", stacklevel=2
            )

    def read_program(self, matrix: np.ndarray, checked: bool = True) -> dict[str, object]:
        """Measure the design first, since the program reads it."""
        response, inputs = self.roles()
        rows = matrix[~np.isnan(matrix[:, [response, *inputs]]).any(axis=1)]
        if checked and len(rows):  # without any, the program's own check names a missing input
            design = self.design_of(rows[:, inputs], self.column_means_[inputs], self.column_scales_[inputs])
            self.design_ = dict(vars(design))
            self.ensure_design_precision(rows[:, inputs])
            self._warn_of_aliased_inputs()
        return super().read_program(matrix, checked)

    def _warn_of_aliased_inputs(self) -> None:
        """Warn of the inputs whose slopes the data cannot determine."""
        names, null_space = np.array(list(map(repr, self.input_names_))), np.abs(self._null_space())
        involved = null_space > 1e-4 * null_space.max(axis=0, initial=0)
        alone = involved.sum(axis=0) == 1
        if constant := ", ".join(names[involved[:, alone].any(axis=1)]):
            warnings.warn(f"Constant columns say nothing about the response: {constant}.", stacklevel=2)
        if collinear := ", ".join(names[involved[:, ~alone].any(axis=1)]):
            warnings.warn(
                f"The inputs {collinear} are linearly dependent, so their slopes cannot be told apart. "
                f"The predictions are not affected; to read the slopes, leave out {(~alone).sum()} of them.",
                stacklevel=2,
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


def describe_ties(response: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Return a response's most frequent values ("heaps") with their "shares" of the rows, its "n_values", and
    its "step": the least gap between values if it is discrete, and otherwise 0."""
    observed = ~np.isnan(response) & (weights > 0)
    values, places = np.unique(response[observed], return_inverse=True)
    totals = np.bincount(places, weights[observed])
    counts = np.bincount(places)  # of rows, since one row of a large weight is no tie
    heaps = np.flatnonzero(counts >= FEWEST_TIES)
    heaps = heaps[np.argsort(-totals[heaps], kind="stable")[:MOST_HEAPS]]
    is_discrete = len(heaps) and 1 < len(values) <= max(LONGEST_SCALE, counts.sum() / ROWS_PER_VALUE)
    return {
        "heaps": values[heaps],
        "shares": totals[heaps] / totals.sum(),
        "n_values": np.array(len(values)),
        "step": np.array(np.diff(values).min() if is_discrete else 0.0),
    }


@dataclass(frozen=True)
class RegressionLikelihood(zoo.Likelihood[zoo.DenseRows, Tensors, Tensors]):
    """Weighted least squares, which for counts and for 0 or 1 is one step of Newton's method.

    It works in float64 on a one and the standard inputs, `(inputs - means) @ basis`.
    """

    family: str
    response: int
    inputs: list[int]
    centre: float
    unit: float
    ridge: float  # is added to each sum of squares, in units
    means: Tensor
    basis: Tensor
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
        slopes = torch.linalg.solve_triangular(self.basis, previous["slopes"].double().T, upper=False).T
        before = torch.cat([levels, slopes], 1) / self.unit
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
            (rows.values[:, self.inputs] - self.means) @ self.basis, (1, 0), value=1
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
        # An outlying input would otherwise dwarf every other direction's curvature.
        diagonal = gram.diagonal(dim1=1, dim2=2)[:, :, None]
        shrink = (diagonal[:, :1] / diagonal).nan_to_num(1).clamp_max(1).sqrt()
        inverse = torch.linalg.pinv(shrink * gram * shrink.mT, rtol=COLLINEAR, hermitian=True)
        return (shrink * (inverse @ (shrink * gradient)))[:, :, 0]

    def _components(self, standard: Tensor, statistics: Tensors) -> Tensors:
        found = {
            "levels": self.centre + self.unit * standard[:, 0],
            "slopes": self.unit * standard[:, 1:] @ self.basis.T,
        }
        if self.family == "gaussian":
            fitted = (standard[:, None] @ statistics["gram"])[:, 0]
            residual = statistics["squares"] + (standard * (fitted - 2 * statistics["moments"])).sum(1)
            found["precisions"] = (
                statistics["counts"].clamp_min(1e-20) / (residual.clamp_min(0) + self.ridge) / self.unit**2
            )
        return {name: value.to(statistics["counts"]) for name, value in found.items()}
