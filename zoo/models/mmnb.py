"""Mixed-membership naive Bayes (Shan and Banerjee, sections 3 to 5).

theta_kj ~ the conjugate prior of column j's family
m_i      ~ Dirichlet(alpha)               the memberships: rows x components
z_ij     ~ Categorical(m_i)               for each observed cell
x_ij     ~ family_j(theta[z_ij, j])
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pyro
import torch
from torch import Tensor

from guides.charts import Chart
from guides.observations import Cell, cell_log_probs
from guides.topics import Sites
from inference.columns.cells import Cells, Table
from inference.tensors import seeded
from inference.topics.kernel import Topics
from zoo.data.tables.conversion import to_numpy
from zoo.estimators.registry import register
from zoo.fitting.methods import NUTS, SVI, Method
from zoo.models.shared.columns import ROW_COMPLETION, ColumnsModel
from zoo.models.shared.linear import column_charts, column_parameters, require_priors
from zoo.models.shared.priors import WithPriors
from zoo.models.shared.program import MembershipProgram
from zoo.models.shared.topics.methods import GIBBS, VARIATIONAL
from zoo.models.shared.topics.tiny import TinyMemberships

TINY_CELLS = 6


class TableProgram(MembershipProgram):
    def components(self, n_components: int) -> dict[str, Tensor]:
        return column_parameters(self.documents.table, n_components)

    def word(self, sites: Sites, words: Cells, z: Tensor) -> tuple[Any, Tensor]:
        return Cell(words, sites, z), words.x


@register
@dataclass(eq=False, repr=False)
class MMNB(ColumnsModel, WithPriors):
    """Mixed-membership naive Bayes: each row of a table blends the components, cell by cell.

    Parameters
    ----------
    alpha : float, or one for each component
        The smaller, the fewer components a row has.
    learn_priors : bool
        Fit alpha too, starting from the given value.

    `families`, `smoothing` and the attributes are as in `NaiveBayesMixture`, with `alpha_` added.
    """

    n_components: Any = 10
    _: KW_ONLY
    method: str = "variational"
    alpha: Any = 0.5
    learn_priors: bool = True

    methods: ClassVar[Mapping[str, Method]] = {
        "variational": VARIATIONAL,
        "fast-variational": VARIATIONAL,
        "gibbs": GIBBS,
        "svi": SVI,
        "nuts": NUTS,
    }
    _score_kind = ROW_COMPLETION

    def _emission(self) -> Table:
        return self._blocks()

    def _driver(self, data: Any) -> Any:
        if self._method.samples:
            require_priors(self, self._blocks())
        return super()._driver(data)

    def _program(self, data: Cells, **options: Any) -> TableProgram:
        return TableProgram(data, self._scores, self._priors(), **self._program_options() | options)

    def _component_charts(self, loadings: Tensor) -> dict[str, Chart]:
        return column_charts(self._blocks(), loadings)

    def _loadings_from(self, sites: Sites) -> Tensor:
        return self._blocks().from_sites(sites).T

    def _log_likelihoods(self, sites: Sites, batch: Cells) -> Tensor:
        return cell_log_probs(batch, sites, batch.x).T

    def _results(self, parameters: Topics) -> dict[str, Tensor]:
        return {
            "weights": parameters.weights,
            "parameters": parameters.loadings,
            **self._prior_results(parameters.prior),
        }

    def _parameters(self) -> Topics:
        return Topics(
            self._tensor(self.parameters_), self._prior(self._priors()), self._tensor(self.weights_)
        )

    def _profile(self, parameters: Topics) -> Tensor:
        return self._standard_table(parameters.loadings)

    def _shares(self, data: Cells) -> Tensor:
        return self._mean_scores(data, self._scoring_kernel())

    def _held_out(self, X: Any, generator: torch.Generator) -> tuple[float, float]:
        return self._complete_rows(X, generator)

    def _draw_rows(self, n_samples: int) -> tuple[Any, dict[str, Tensor]]:
        program, given = self._simulation_program(self._placeholders(n_samples))
        thetas = self._blocks().each_theta(self._parameters().loadings.T)
        sites = program.forward(given | {block.site: theta for block, theta in thetas})
        return self._as_given(to_numpy(sites["word"])), sites

    def _describe(self) -> pd.DataFrame:
        table = self._describe_components()
        table.insert(0, "weight", self.weights_, allow_duplicates=True)
        return table

    def _planted(self) -> tuple[Self, int, dict[str, float]]:
        alpha = self._planted_alpha(0.1)
        truth = self._planted_columns({"alpha": alpha}, weights=np.full(3, 1 / 3), alpha=alpha)
        return truth, 2000, {"profiles": 0.35}  # five standard errors of the largest rate

    def _tiny_problem(self) -> "TinyTable":
        return TinyTable(self._tiny_columns({"learn_priors": False}, alpha=[0.6, 1.3]))


class TinyTable(TinyMemberships):
    def __init__(self, model: MMNB) -> None:
        n_columns = len(model.families_)
        cells = model._placeholders(-(-TINY_CELLS // n_columns))
        super().__init__(model, cells.keep(torch.arange(len(cells.x)) < TINY_CELLS))
        with seeded(torch.Generator()):
            self.data = self.simulate({})[0]

    def draw_components(self, sums: Tensor) -> None:
        for name, posterior in self.data.table.posteriors(sums).items():
            pyro.sample(name, posterior.to_event())

    def simulate(self, given: Mapping[str, Tensor]) -> tuple[Cells, Tensor]:
        sites = self.model._program(self.data).forward(given)
        return self.model._refill(self.data, sites["word"]), sites["component"]

    def sums(self, data: Cells, members: Tensor) -> Tensor:
        return data.design.by_cell.accumulate(members)
