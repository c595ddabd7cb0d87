"""Simulation for the finite mixtures that take each document's length as given."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from inference.data import SparseRows
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data, as_table, is_text
from zoo.estimators.mixtures import MixtureEstimator
from zoo.modelling.linear import documents_of_length

C = TypeVar("C")


def conditions(mixture: MixtureEstimator[SparseRows, C], X: Data) -> dict[str, Data]:
    """The arguments of `sample` for documents as long as these. Rows of covariates alone have no lengths."""
    if mixture.covariate_part is not None:
        return {"given": X}
    if not is_text(X := as_table(X)) and np.shape(X)[1:] == (0,):
        return {}
    rows = mixture.encode_rows(X)
    return {"lengths": to_numpy(rows.row_sums(rows.values)).round()}


def simulate(
    mixture: MixtureEstimator[SparseRows, C], n_samples: int, lengths: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """Without `lengths`, every document has the usual one."""
    parameters = mixture.fitted_parameters()
    model = mixture.model_.at(parameters)
    if lengths is None:
        rows, components = model.simulate(parameters, n_samples)
    else:
        lengths = np.asarray(lengths, dtype=float)
        if lengths.shape not in ((), (n_samples,)) or (lengths < 0).any() or (lengths % 1).any():
            raise ValueError("lengths must be one whole number, or one for each document.")
        blocks = documents_of_length(model, n_samples, lengths).split(model.simulation_block)
        rows, components = model.overwrite(parameters, blocks)
    return to_numpy(rows), to_numpy(components)
