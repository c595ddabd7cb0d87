"""Discriminative mixed-membership naive Bayes (Shan and Banerjee, section 6.2): a classifier for tables.

A row is a blend of components, in shares that are its scores. Each of its cells picks a component, and takes
its value from that component's distribution for its column. Each cell then votes for the classes: eta[k, c]
is component k's vote for class c. The label is drawn from the average vote. Without the label this is MMNB.

    theta_kj    ~ the conjugate prior of column j's family    for each component k and column j
    exp(eta_kc) ~ Gamma(0.01, 0.01)                           for each k and class c: a very weak prior
    scores_i    ~ Dirichlet(alpha)                            for each row i
    z_ij        ~ Categorical(scores_i)                       for each of its cells that is observed
    x_ij        ~ family_j(theta[z_ij, j])
    label_i     ~ softmax(mean over j of eta[z_ij])

A family is a kind of column with its prior: for instance categorical, where theta holds the probabilities of
the levels and has a Dirichlet prior. They are all in inference/columns/families.py.

The label counts `label_weight` times, by a scale that is put round the program when it is bound to data.
A label depends on all of its row's z at once, so Pyro cannot sum them out, and NUTS is not offered.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution
from pyro.ops.indexing import Vindex
from torch import Tensor

from guides.distributions import LogGamma, sum_by_row
from guides.scores import LabelledGuide
from inference.columns.cells import Cells
from inference.topics.fast import FastVariational
from inference.topics.label import ETA_PRIOR, LabelledScores
from inference.topics.variational import TopicVariational
from zoo.basics.arguments import require_number
from zoo.data.tables.conversion import (
    to_numpy,
)
from zoo.data.tables.encoding import Data, Matrix
from zoo.data.tables.families import Families
from zoo.data.tables.missing import Declared
from zoo.estimators import imputing, inputs, tables
from zoo.estimators.registry import register
from zoo.estimators.supervised import SupervisedEstimator
from zoo.fitting.methods import SVI
from zoo.modelling import columns, compact, held_out
from zoo.modelling.columns import FamilyCells
from zoo.modelling.membership import Scores
from zoo.modelling.tables import TableModel
from zoo.modelling.topic_methods import (
    VARIATIONAL,
)
from zoo.models.mmnb import MMNB


def program(
    cells: Sequence[FamilyCells],
    n_cells: Tensor,
    label: Tensor,
    alpha: Tensor,
    priors: Mapping[str, TorchDistribution],
    strength: Tensor,
) -> None:
    """`cells` has the observed cells of each family together, and `priors` has that family's prior.
    `n_cells` and `label` have an item for each row. `strength` is the 0.01 of eta's prior, components x
    classes, and a `LogGamma` variable is the logarithm of a gamma one."""
    # For each family: components x its columns x its parameters.
    theta = {family: pyro.sample(family, prior) for family, prior in priors.items()}
    eta = pyro.sample("eta", LogGamma(strength, strength).to_event(1))  # components x classes
    rows, votes = pyro.plate("rows", len(label)), torch.zeros_like(strength[0])
    with rows:
        scores = pyro.sample("scores", dist.Dirichlet(alpha))
    for family, distribution, x, row, column in cells:
        with pyro.plate(f"{family}_cells", len(x)):
            z = pyro.sample(f"{family}_component", dist.Categorical(scores[..., row, :]))
            pyro.sample(f"{family}_x", distribution(Vindex(theta[family])[..., z, column, :]), obs=x)
        votes = votes + sum_by_row(Vindex(eta)[..., z, :], row, len(label))
    with rows:
        pyro.sample("label", dist.Categorical(logits=votes / n_cells[:, None]), obs=label)


class DMMNBModel(TableModel):
    """The program at given priors, with what fits it."""

    # The method `VARIATIONAL` runs whichever of these has its name.
    kernels: ClassVar = {"variational": TopicVariational, "fast-variational": FastVariational}
    # The program's prior on the scores, and its label, are stated again for the kernels, for the guide, and
    # for the compact copy of the program that SVI runs. A change to either has to go in all four places.
    scores = Scores(for_kernels=LabelledScores, guide=LabelledGuide(), compact=compact.dirichlet_scores)

    def run(self, tokens: Cells) -> None:
        n_cells, label = compact.lengths_or_one(tokens), compact.labels_of(tokens)[1]
        strength = torch.full_like(self.priors["eta"], ETA_PRIOR)
        self.program(
            columns.by_cell(tokens), n_cells, label, self.priors["alpha"], self.column_priors, strength
        )


@register
@MMNB.register  # so that `isinstance` takes it for the MMNB that it contains
@dataclass(eq=False, repr=False)
class DMMNB(SupervisedEstimator[Cells]):
    """A classifier for tables, whose components show the kinds of row that each class has.

    Labels may be of any type, and rows whose label is missing still shape the components.
    `DMMNB.as_published(n_components)` gives the paper's algorithm.

    Parameters
    ----------
    families : None, "select", a family's name, or a dict from columns to names
        Each column's distribution, as in `NaiveBayesMixture`. By default it is what the values suggest.
    missing : a number or a text, a list of them, or a dict of them by column, optional
        Codes that stand for a missing answer, as in `NaiveBayesMixture`.
    smoothing : float
        The amount of imaginary data in each component's prior.
    alpha : float, one for each component, or "auto"
        The smaller, the fewer components a row has.

    The arguments for the label, and `n_components`, are those of `DLDA`.

    Attributes
    ----------
    classes_, eta_, coef_, intercept_ : as in `DLDA`
    families_, parameters_, weights_, alpha_ : as in `MMNB`; `profiles()` lays the parameters out by name
    """

    _: KW_ONLY
    families: Families = None
    missing: Declared | None = None
    smoothing: float = 0.1

    program = staticmethod(program)
    methods: ClassVar = {  # these files are in inference/topics, and the label's part is in label.py
        "fast-variational": VARIATIONAL,  # fast.py, the default: one distribution over z for a whole row
        "variational": VARIATIONAL,  # variational.py: one for each z, which is slower and closer
        "svi": SVI,  # Pyro's own, so it has no kernel
    }
    input_rules = inputs.TABLE
    held_out_scorers: ClassVar = {held_out.ROW_COMPLETION: held_out.complete_rows}
    schema_ = property(tables.schema_of)
    profiles = tables.profiles
    impute = imputing.impute

    @property
    def model_(self) -> DMMNBModel:
        return DMMNBModel(
            self.program, self.fitted_by, self._label_priors, self.learn_priors, self.schema_.table
        )

    def check_settings(self) -> None:
        super().check_settings()
        require_number("smoothing", self.smoothing)

    def _calibrate(self, matrix: Matrix, weights: np.ndarray) -> None:
        self.keep_results(tables.learn_schema(self, matrix, weights, self.n_components_).results())
        self._calibrate_label(float(weights @ matrix.getnnz(axis=1) / weights.sum()))

    def _rows(self, matrix: Matrix, weights: np.ndarray) -> Cells:
        return self.schema_.rows(matrix, weights)

    def _describe(self) -> pd.DataFrame:
        return self.schema_.describe(self.parameters_)

    def _simulate(self, n_samples: int) -> tuple[Data, np.ndarray]:
        cells, sites = self.model_.simulate(self.fitted_parameters(), n_samples)
        return self.schema_.as_given(to_numpy(cells.x)), self.classes_[to_numpy(sites["label"])]
