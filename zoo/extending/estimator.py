"""A whole estimator from the Pyro program of a finite mixture."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from pyro.distributions import constraints
from scipy import sparse
from torch import Tensor
from torch.distributions import biject_to

from guides.charts import Chart
from inference.data import DenseRows
from inference.mixture.em import Likelihood, MixtureParameters
from inference.svi import Program
from inference.tensors import nonzero
from zoo.data.tables.checks import refuse_cells
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Matrix
from zoo.extending.automatic import ProgramEM, ProgramLikelihood, charts_at, numerical_start
from zoo.extending.programs import MixtureProgram, Sites
from zoo.fitting.methods import EM, SVI
from zoo.models.shared.mixture import Mixture, Mode


class Example(NamedTuple):
    """Known parameters, from which `zoo.validate` and `zoo.testing` simulate data.

    Attributes
    ----------
    n_columns : int
    values : dict, the value of each of the program's parameter sites
    tolerances : dict, the largest error in each that sampling noise explains
    n_rows : int, how many rows those tolerances are for
    """

    n_columns: int
    values: Mapping[str, Any]
    tolerances: Mapping[str, float]
    n_rows: int = 4000


@dataclass(eq=False, repr=False)
class ProgramMixture(Mixture):
    """The base of a mixture of your own, for rows of numbers. Write `program`, and SVI fits it.

    Annotated class attributes become the estimator's arguments, and each parameter site a fitted attribute.

    Attributes
    ----------
    likelihood : Likelihood or None
        A kernel, which adds `method="em"` and makes it the default.
    example : Example or None
        With the kernel, what `zoo.validate` and the shared tests need.
    score_kind : str or None
        "density of a cell" or "probability of a cell" lets `zoo.compare` set the model beside others with
        that score. By default it is compared with itself alone: densities on different spaces do not compare.
    """

    likelihood: ClassVar[Likelihood | None] = None
    example: ClassVar[Example | None] = None
    score_kind: ClassVar[str | None] = None

    _input = "real"

    def __init_subclass__(cls, **options: Any) -> None:
        cls.methods = {"svi": SVI} if cls.likelihood is None else {"em": EM, "svi": SVI}
        cls._score_kind = cls.score_kind or f"likelihood under {cls.program.__qualname__.partition('.')[0]}"
        cls.method, cls.__annotations__["method"] = next(iter(cls.methods)), str
        dataclass(eq=False, repr=False, kw_only=True)(cls)
        super().__init_subclass__(**options)

    def program(self, x: Tensor) -> None:
        """The model of the rows `x`, in Pyro. It needs a site "weights" and, in a plate "rows", a site "z"
        drawn from them and one observed site "x". Make constants with `x.new_ones` and the like."""
        raise NotImplementedError(f"{type(self).__name__} needs a `program`.")

    def prepare(self, x: Tensor) -> Tensor:
        """What the program sees of the rows. Override it to transform each row on its own."""
        return x

    # The data.

    def _check_values(self, matrix: Matrix) -> None:
        if sparse.issparse(matrix):
            raise TypeError(
                f"{type(self).__name__} takes dense data, not a sparse matrix; call its toarray()."
            )
        super()._check_values(matrix)
        refuse_cells(matrix, self.encoding_.features, np.isnan, "A cell cannot be missing (NaN)")

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> DenseRows:
        x, support = self.prepare(self._tensor(matrix)), self._reading().sites()["x"]["fn"].support
        possible = x.isfinite().all(1) & support.check(x).reshape(len(x), -1).all(1)
        if not possible.all():
            row = int(possible.int().argmin())
            raise ValueError(f"Row {row}, {matrix[row]}, is outside the model's support, which is {support}.")
        return DenseRows(self._tensor(weights), x)

    def _placeholders(self, n_rows: int) -> DenseRows:
        return DenseRows(
            self._tensor(np.ones(n_rows)), self._tensor(np.zeros((n_rows, self.encoding_.n_inputs)))
        )

    def _probe(self) -> None:
        return None

    # The program.

    def _reading(self) -> MixtureProgram:
        return MixtureProgram(self.program, self.n_components, self._placeholders(1).values)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        """A site that does not grow with the number of components is shared by them."""
        sites = self._reading().parameter_sites()
        larger = self._with(n_components=self.n_components + 1)._reading().parameter_sites()
        self.shared_sites_ = [
            name for name in sites if sites[name]["value"].shape == larger[name]["value"].shape
        ]
        self.sites_ = [name for name in sites if name != "weights"]
        for name in set(self.sites_) - set(self.shared_sites_):
            if len(sites[name]["value"]) != self.n_components:
                raise ValueError(f"The site {name!r} must have the components on its first axis.")

    def _program(self, data: DenseRows, mode: Mode | None = None) -> Program:
        if mode == "drawn":
            return partial(self._drawn, data)
        like = {name: site["value"] for name, site in self._reading().parameter_sites().items()}
        return partial(self._reading().summed, like, data)

    def _drawn(self, data: DenseRows, rows: Tensor | None = None) -> None:
        self.program(data.take(rows).values)

    def _likelihood(self) -> Likelihood:
        return self.likelihood or ProgramLikelihood(self._reading(), self._component_sites)

    def _kernel(self) -> ProgramEM:
        return ProgramEM(self._likelihood(), self._log_prior)

    def _log_prior(self, parameters: MixtureParameters) -> Tensor:
        return self._reading().log_prior(self._results(parameters))

    def _initial(self, data: Any, generator: torch.Generator) -> MixtureParameters:
        if self.likelihood is not None:
            return super()._initial(data, generator)
        start = self._starting_responsibilities(data, generator)
        return self._from_sites(numerical_start(self._reading(), data, start, generator))

    def _start_space(self, data: DenseRows) -> DenseRows:
        return replace(data, values=data.values - data.values.mean(0))

    def _charts(self, parameters: MixtureParameters) -> dict[str, Chart]:
        return charts_at(self._reading(), self._results(parameters))

    # The parameters. Inside the kernels each component has its own copy of a shared site.

    def _from_sites(self, sites: Mapping[str, Tensor]) -> MixtureParameters:
        copies = {
            name: sites[name].expand(self.n_components, *sites[name].shape) for name in self.shared_sites_
        }
        return MixtureParameters(sites["weights"], {name: sites[name] for name in self.sites_} | copies)

    def _component_sites(self, components: Sites) -> Sites:
        return {name: value[0] if name in self.shared_sites_ else value for name, value in components.items()}

    def _results(self, parameters: MixtureParameters) -> Sites:
        return {"weights": parameters.weights, **self._component_sites(parameters.components)}

    def _parameters(self) -> MixtureParameters:
        return self._from_sites(
            {name: self._tensor(getattr(self, f"{name}_")) for name in ("weights", *self.sites_)}
        )

    def _profile(self, parameters: MixtureParameters) -> Tensor:
        parts = [value.reshape(len(value), -1) for value in parameters.components.values()]
        return torch.cat([part / nonzero(part.square().mean().sqrt()) for part in parts], 1)

    def _n_component_parameters(self) -> int:
        sites = self._reading().parameter_sites()
        return sum(_n_free(sites[name]["fn"].support, sites[name]["value"].shape) for name in self.sites_)

    def _describe_components(self) -> pd.DataFrame:
        columns, names = dict[str, Any](), self.encoding_.features
        for site, value in self._parameters().components.items():
            table = to_numpy(value).reshape(len(value), -1)
            keys = names if table.shape[1] == len(names) > 1 else range(table.shape[1])
            columns |= {
                site if len(keys) == 1 else f"{site} {key}": table[:, at] for at, key in enumerate(keys)
            }
        return pd.DataFrame(columns)

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        if self.example is None:
            raise ValueError(f"{type(self).__name__} needs an `example` to simulate from; see zoo.Example.")
        shared = {field.name for field in fields(ProgramMixture)}
        own = {name: value for name, value in self.get_params(deep=False).items() if name not in shared}
        truth = self._plant(self.example.n_columns, own, **self.example.values)
        truth._calibrate(None, np.ones(1))
        return truth, self.example.n_rows, dict(self.example.tolerances)


def _n_free(support: Any, shape: torch.Size) -> int:
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    if support is constraints.sphere:
        return math.prod(shape[:-1]) * (shape[-1] - 1)
    if support in (constraints.positive_definite, constraints.lower_cholesky):
        return math.prod(shape[:-1]) * (shape[-1] + 1) // 2
    return math.prod(biject_to(support).inverse_shape(shape))
