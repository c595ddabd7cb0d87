"""A whole estimator from the Pyro program of a finite mixture."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from torch import Tensor

from inference.data import DenseRows
from inference.mixture.em import Likelihood
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Matrix
from zoo.estimators import inputs
from zoo.estimators.mixtures import MixtureEstimator
from zoo.fitting.methods import KERNEL, SVI
from zoo.modelling.custom import Components, ProgramModel
from zoo.modelling.held_out import whole_rows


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
    values: Mapping[str, ArrayLike]
    tolerances: Mapping[str, float]
    n_rows: int = 4000


@dataclass(eq=False, repr=False)
class ProgramMixture(MixtureEstimator[DenseRows, Components]):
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

    input_rules = replace(inputs.NUMBERS.refusing_gaps("A cell cannot be missing (NaN)"), probe=None)

    def __init_subclass__(cls, **options: object) -> None:
        cls.methods = {"svi": SVI} if cls.likelihood is None else {"em": KERNEL, "svi": SVI}
        kind = cls.score_kind or f"likelihood under {cls.program.__qualname__.partition('.')[0]}"
        cls.held_out_scorers = {kind: whole_rows}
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

    @property
    def model_(self) -> ProgramModel:
        sites, shared = tuple(self.sites_), tuple(self.shared_sites_)
        return replace(
            self._bare_model(self._n_components), own_likelihood=self.likelihood, sites=sites, shared=shared
        )

    def read_sites(self) -> dict[str, list[str]]:
        """The names of the parameters. One that does not grow with the number of components is shared."""
        sites, larger = (self._bare_model(self.n_components + more).parameter_sites() for more in (0, 1))
        shared = [name for name in sites if sites[name]["value"].shape == larger[name]["value"].shape]
        for name in sites.keys() - shared:
            if len(sites[name]["value"]) != self.n_components:
                raise ValueError(f"The site {name!r} must have the components on its first axis.")
        return {"sites": [name for name in sites if name != "weights"], "shared_sites": shared}

    def _bare_model(self, n_components: int) -> ProgramModel:
        """The program is a method, so the model keeps a copy of the estimator for it to read."""
        program = self.with_results({}, n_components=n_components).program
        return ProgramModel(program, self.method, n_components, self.encoding_.n_inputs, self.tensor_maker)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.keep_results(self.read_sites())

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> DenseRows:
        x, support = self.prepare(self.tensor_maker(matrix)), self.model_.prior_sites()["x"]["fn"].support
        possible = x.isfinite().all(1) & support.check(x).reshape(len(x), -1).all(1)
        if not possible.all():
            row = int(possible.int().argmin())
            raise ValueError(f"Row {row}, {matrix[row]}, is outside the model's support, which is {support}.")
        return DenseRows(self.tensor_maker(weights), x)

    def _describe(self) -> pd.DataFrame:
        columns, names = dict[str, np.ndarray](), self.encoding_.features
        for site, value in self.fitted_parameters().components.items():
            table = to_numpy(value).reshape(len(value), -1)
            keys = names if table.shape[1] == len(names) > 1 else range(table.shape[1])
            columns |= {
                site if len(keys) == 1 else f"{site} {key}": table[:, at] for at, key in enumerate(keys)
            }
        return pd.DataFrame(columns)
