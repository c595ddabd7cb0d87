"""Mixed-membership naive Bayes (Shan and Banerjee, sections 3 to 5).

It is LDA for tables. A row is a blend of components, in shares that are its scores, and each of its cells
picks a component of its own. Every column has a family, such as Gaussian or categorical.

    theta_kj ~ the conjugate prior of column j's family    for each component k and column j
    scores_i ~ Dirichlet(alpha)                            for each row i
    z_ij     ~ Categorical(scores_i)                       for each of its cells that is observed
    x_ij     ~ family_j(theta[z_ij, j])
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
from numpy.typing import ArrayLike
from pyro.distributions import TorchDistribution
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides.scores import DirichletGuide
from inference.columns.cells import Cells
from inference.topics.fast import FastVariational
from inference.topics.scores import DirichletScores
from inference.topics.variational import TopicVariational
from zoo.basics.arguments import require_number
from zoo.data.tables.conversion import (
    to_numpy,
)
from zoo.data.tables.encoding import Data, Matrix
from zoo.data.tables.families import Families
from zoo.data.tables.missing import Declared
from zoo.estimators import imputing, inputs, tables
from zoo.estimators.memberships import MembershipEstimator, drawn_scores, for_each_component
from zoo.estimators.registry import register
from zoo.fitting.custom import MethodChoice
from zoo.fitting.methods import NUTS, SVI
from zoo.modelling import columns, compact, held_out
from zoo.modelling.columns import FamilyCells
from zoo.modelling.membership import Scores
from zoo.modelling.tables import TableModel
from zoo.modelling.topic_methods import (
    TABLE_GIBBS,
    VARIATIONAL,
)


def program(
    cells: Sequence[FamilyCells], n_rows: int, alpha: Tensor, priors: Mapping[str, TorchDistribution]
) -> None:
    """`cells` has the observed cells of each family together, and `priors` has that family's prior."""
    # For each family: components x its columns x its parameters.
    theta = {family: pyro.sample(family, prior) for family, prior in priors.items()}
    with pyro.plate("rows", n_rows):
        scores = pyro.sample("scores", dist.Dirichlet(alpha))
    for family, distribution, x, row, column in cells:
        with pyro.plate(f"{family}_cells", len(x)):
            z = pyro.sample(f"{family}_component", dist.Categorical(scores[..., row, :]))
            pyro.sample(f"{family}_x", distribution(Vindex(theta[family])[..., z, column, :]), obs=x)


class MMNBModel(TableModel):
    kernels: ClassVar = {"variational": TopicVariational, "fast-variational": FastVariational}
    scores = Scores(for_kernels=DirichletScores, guide=DirichletGuide(), compact=compact.dirichlet_scores)

    def run(self, tokens: Cells) -> None:
        self.program(columns.by_cell(tokens), len(tokens), self.priors["alpha"], self.column_priors)


@register
@dataclass(eq=False, repr=False)
class MMNB(MembershipEstimator[Cells]):
    """Mixed-membership naive Bayes: each row of a table blends the components, cell by cell.

    Parameters
    ----------
    alpha : float, or one for each component
        The smaller, the fewer components a row has.
    learn_priors : bool
        Fit alpha too, starting from the given value.

    `families`, `missing`, `smoothing` and the attributes are as in `NaiveBayesMixture`, with `alpha_` added.
    """

    n_components: int = 10
    _: KW_ONLY
    method: MethodChoice = "variational"
    alpha: ArrayLike = 0.5
    learn_priors: bool = True
    families: Families = None
    missing: Declared | None = None
    smoothing: float = 0.1

    program = staticmethod(program)
    methods: ClassVar = {
        "variational": VARIATIONAL,
        "fast-variational": VARIATIONAL,
        "gibbs": TABLE_GIBBS,
        "svi": SVI,
        "nuts": NUTS,
    }
    input_rules = inputs.TABLE
    held_out_scorers: ClassVar = {held_out.ROW_COMPLETION: held_out.complete_rows}
    schema_ = property(tables.schema_of)
    profiles = tables.profiles
    impute = imputing.impute

    @property
    def model_(self) -> MMNBModel:
        return MMNBModel(
            self.program, self.fitted_by, self._priors("alpha"), self.learn_priors, self.schema_.table
        )

    def check_settings(self) -> None:
        super().check_settings()
        require_number("smoothing", self.smoothing)

    def rows_of(self, matrix: Matrix, weights: np.ndarray, codes: np.ndarray | None = None) -> Cells:
        return self.schema_.rows(matrix, weights)

    def component_table(self) -> pd.DataFrame:
        table = self.schema_.describe(self.parameters_)
        table.insert(0, "weight", self.weights_, allow_duplicates=True)
        return table

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.keep_results(tables.learn_schema(self, matrix, weights, self.n_components).results())
        self.alpha_ = for_each_component("alpha", self.alpha, self.n_components)

    def _simulate(self, n_samples: int) -> tuple[Data, np.ndarray]:
        cells, sites = self.model_.simulate(self.fitted_parameters(), n_samples)
        return self.schema_.as_given(to_numpy(cells.x)), drawn_scores(sites)
