"""The naive Bayes mixture: latent class analysis for mixed columns (Shan and Banerjee's marginal NB, (4)).

Each row belongs to one component, and given that its cells are independent. Every column has a family of its
own, such as Gaussian or categorical, and every component has its own parameters for it.

    weights  ~ Dirichlet(1)
    theta_kj ~ the conjugate prior of column j's family    for each component k and column j
    z_i      ~ Categorical(weights)                        for each row i
    x_ij     ~ family_j(theta[z_i, j])                     for each cell that is observed
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides.charts import Chart
from guides.distributions import sum_by_row
from guides.mixtures import Factor
from guides.point import Sites
from inference.columns.cells import Cells, Table
from inference.data import SparseRows
from inference.mixture.bayes import MixtureGibbs, MixtureVariational
from inference.mixture.em import MixtureEM
from inference.mixture.linear import LinearLikelihood
from zoo.basics.arguments import require_number
from zoo.data.tables.encoding import Data, Matrix
from zoo.data.tables.families import Families
from zoo.data.tables.missing import Declared
from zoo.estimators import imputing, inputs, tables
from zoo.estimators.flaws import collapse_of_a_run
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.registry import register
from zoo.fitting.methods import GIBBS, KERNEL, NUTS, SVI
from zoo.fitting.model import Results
from zoo.fitting.plan import Plan
from zoo.fitting.search.race import Soundness
from zoo.modelling import columns, held_out
from zoo.modelling.columns import Columns
from zoo.modelling.holding import ColumnHolding
from zoo.modelling.linear import (
    Parameters,
    linear_likelihood,
)
from zoo.modelling.mixture import MixtureModel


def program(table: Sequence[Columns], n_components: int, priors: Mapping[str, TorchDistribution]) -> None:
    """`table` has the columns of each family together, and `priors` has that family's prior."""
    first = table[0].x
    weights = pyro.sample("weights", dist.Dirichlet(first.new_ones(n_components)))
    # For each family: components x its columns x its parameters.
    theta = {family: pyro.sample(family, prior) for family, prior in priors.items()}
    with pyro.plate("rows", len(first)):
        z = pyro.sample("z", dist.Categorical(weights))
        for family, distribution, x in table:
            pyro.sample(f"{family}_x", distribution(Vindex(theta[family])[..., z, :, :]).to_event(1), obs=x)


@dataclass(frozen=True)
class NaiveBayesModel(MixtureModel[Cells, Tensor]):
    table: Table

    kernels: ClassVar = {"em": MixtureEM, "variational": MixtureVariational, "gibbs": MixtureGibbs}

    def run(self, rows: Cells) -> None:
        self.program(
            columns.by_column(rows), self.n_components, columns.priors(self.table, self.n_components)
        )

    def log_likelihoods(self, sites: Sites, rows: Cells) -> Tensor:
        return sum_by_row(columns.cell_log_probs(sites, rows), rows.row, len(rows)).T

    def likelihood(self) -> LinearLikelihood:
        return linear_likelihood(self.table, self.fitted_by)

    def holding(self) -> ColumnHolding:
        return ColumnHolding(self.table, self.fixed.values["parameters"])

    def factors(self, statistics: Tensor) -> list[Factor]:
        return [Factor(site, posterior) for site, posterior in self.table.posteriors(statistics.T).items()]

    def charts(self, components: Tensor) -> dict[str, Chart]:
        return columns.charts(self.table, components)

    def from_sites(self, sites: Sites) -> Parameters:
        return self.mixing.from_sites(sites, self.table.from_sites(sites).T)

    def results(self, parameters: Parameters) -> dict[str, Tensor]:
        return {**self.mixing.results(parameters), "parameters": parameters.components}

    def from_results(self, result: Results) -> Parameters:
        return self.mixing.from_results(result, result("parameters"))

    def n_free_parameters(self) -> int:
        return self.n_components * self.table.n_free_parameters

    def profile(self, parameters: Parameters) -> Tensor:
        return columns.moments(self.table, parameters.components)

    def start_space(self, rows: Cells) -> SparseRows:
        return replace(rows.standardised(), covariates=rows.covariates)

    def rows_from(self, x: Tensor) -> Cells:
        return columns.whole_rows(self.table, x)

    def observations(self, sites: Sites) -> Tensor:
        x = torch.cat([sites[f"{block.site}_x"].to(sites["weights"]) for block in self.table.blocks], 1)
        return x[:, torch.cat([block.columns for block in self.table.blocks]).argsort()]

    def next_cell_shares(self, parameters: Parameters, shown: Cells) -> Tensor:
        return self.kernel().posterior(parameters, shown)[0]

    def predict_cells(
        self, parameters: Parameters, rows: Cells, row: Tensor, column: Tensor
    ) -> tuple[Tensor, Tensor]:
        return columns.predict_cells(
            self.table, parameters.components, self.next_cell_shares(parameters, rows)[row], column
        )


@register
@dataclass(eq=False, repr=False)
class NaiveBayesMixture(MixtureEstimator[Cells, Tensor]):
    """Latent classes for a table of numbers, counts and levels, with gaps.

    Parameters
    ----------
    families : None, "select", a family's name, or a dict from columns to names
        Each column's distribution: "gaussian", "categorical", "ordinal", "bernoulli", "poisson",
        "exponential", "lognormal" or your own. Columns that are not named get what their values suggest, so
        that text, and whole numbers with few distinct values, are categorical. "select" chooses by BIC.
    missing : a number or a text, a list of them, or a dict of them by column, optional
        Codes that stand for a missing answer, such as `[99, "refused"]` or `{"q3": -9}`. The model remembers
        them for new rows.
    smoothing : float
        The amount of imaginary data in each component's prior.

    The other arguments are shared by all estimators: see docs/estimators.md.

    Attributes
    ----------
    weights_ : (components,)
    families_ : dict from columns to families
    parameters_ : (components, parameters), which `profiles()` lays out by name
    labels_ : (rows,), the likeliest component of each training row
    """

    _: KW_ONLY
    families: Families = None
    missing: Declared | None = None
    smoothing: float = 0.1

    program = staticmethod(program)
    methods: ClassVar = {"em": KERNEL, "variational": KERNEL, "gibbs": GIBBS, "svi": SVI, "nuts": NUTS}
    input_rules = inputs.TABLE
    held_out_scorers: ClassVar = {
        held_out.CELL_DENSITY: held_out.whole_rows,
        held_out.ROW_COMPLETION: held_out.complete_rows,
    }
    schema_ = property(tables.schema_of)
    profiles = tables.profiles
    impute = imputing.impute

    @property
    def model_(self) -> NaiveBayesModel:
        return NaiveBayesModel(*self._model_basics(), self.schema_.table)

    def check_settings(self) -> None:
        super().check_settings()
        require_number("smoothing", self.smoothing)

    def fit_plan(self) -> Plan:
        return replace(super().fit_plan(), soundness=Soundness(collapse_of_a_run))

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.keep_results(tables.learn_schema(self, matrix, weights, self.n_components).results())

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> Cells:
        return self.schema_.rows(matrix, weights)

    def _describe(self) -> pd.DataFrame:
        return self.schema_.describe(self.parameters_)

    def _simulate(self, n_samples: int) -> tuple[Data, np.ndarray]:
        codes, components = super()._simulate(n_samples)
        return self.schema_.as_given(codes), components
