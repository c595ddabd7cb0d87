"""Two ways in which a fit to a table's columns can mean nothing, though it has converged."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import torch

from inference.columns.cells import Table
from inference.data import Rows
from inference.mixture.em import MixtureParameters
from zoo.modelling.mixing import GatedMixing
from zoo.modelling.mixture import MixtureModel

Results: TypeAlias = Mapping[str, Any]  # an estimator's `fitted_results()`

PLENTY = 64  # columns of two levels or more, whose cells outnumber the parameters of any model


@runtime_checkable
class HasTable(Protocol):
    """A model of mixed columns."""

    @property
    def table(self) -> Table: ...


def lack_of_cells(results: Results, model: object) -> str:
    """A sentence that says so, if the fit has more parameters than the table of all possible answers has free
    cells. A model needs to have no more to be identified, but that is not always enough."""
    if "classes" in results or (sizes := _sizes(results, model)) is None:
        return ""
    (n_levels, n_each), n_components = sizes, len(results["weights"])
    n_cells = math.prod([n for n in n_levels if n > 1][:PLENTY]) - 1
    # The weights of a mixture sum to one, and the alphas of mixed membership do not.
    n_shares = n_components * getattr(model, "learn_priors", 0) if "alpha" in results else n_components - 1
    n_parameters = n_components * n_each + n_shares
    if isinstance(
        model, MixtureModel
    ):  # some may be fixed, and each value of the covariates has its own table
        n_parameters = model.n_parameters()
        n_cells *= len(model.mixing.patterns) if isinstance(model.mixing, GatedMixing) else 1
    if n_components == 1 or n_parameters <= n_cells:
        return ""
    return (
        f"The model is not identified: with {n_components} components it has {n_parameters} parameters, but "
        f"the table of all possible answers has only {n_cells} free cells. Other values fit just as well, so "
        "use fewer components or more columns."
    )


def collapse(results: Results, model: object) -> str:
    """Which component, if any, has shrunk onto one value of a column. Any smoothing prevents it."""
    if not isinstance(model, HasTable):
        return ""
    parameters = torch.as_tensor(results["parameters"]).to(model.table.blocks[0].family.mean)
    return _collapse(model.table, parameters, results["encoding"].features)


def collapse_of_a_run(model: HasTable, parameters: MixtureParameters[torch.Tensor], rows: Rows) -> str:
    """The same for a mixture's `Soundness`."""
    return _collapse(model.table, parameters.components, range(rows.n_columns))


def _collapse(table: Table, parameters: torch.Tensor, names: Sequence[object]) -> str:
    for block, theta in () if table.smoothing else table.each_theta(parameters.T):
        for component, place in block.family.collapsed(theta).nonzero().tolist():
            return (
                f"component {component} has collapsed onto one value of {names[int(block.columns[place])]!r}"
            )
    return ""


def _sizes(results: Results, model: object) -> tuple[list[int], int] | None:
    """How many values each column can take, and a component's free parameters; or None if there is no end to
    the values."""
    encoding = results["encoding"]
    if encoding.kind == "binary" and "layout" not in results:  # a user's program may share its parameters
        return [2] * len(encoding.features), len(encoding.features)
    if not isinstance(model, HasTable):
        return None
    n_levels = [
        2 if family == "bernoulli" else len(results["levels"].get(name, ()))
        for name, family in results["families"].items()
    ]
    return (n_levels, model.table.n_free_parameters) if all(n_levels) else None
