"""What the estimators that are declared by a program have in common."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from torch import Tensor

from inference.outliers import mask_outliers
from zoo.data.tables.checks import refuse_cells
from zoo.data.tables.encoding import Matrix
from zoo.data.tables.scales import column_moments, robust_spreads
from zoo.estimators.stages import Stages
from zoo.modelling.own.program import WIDE, Columns, Layout, OwnProgram
from zoo.modelling.own.reading import Reading

TRIAL_ROWS, WIDE_TRIAL_ROWS = 37, 11
MOST_REFERENCE = 2**22  # cells of a sparse matrix that are made dense, for priors that read the rows
STATISTICS = ("column_means", "column_scales", "column_lows", "column_highs")
TAKEN = {
    *STATISTICS,
    "column_spreads",
    "component_occupancy",
    "reported_chain",
    "dtype",
    *(
        "labels",
        "objective",
        "history",
        "classes",
        "encoding",
        "model",
        "converged",
        "draws",
        "sites",
        "layout",
    ),
    *("statistics", "degenerate", "n_components", "posterior_std", "burn_in", "log_ratios"),
}


class Example(NamedTuple):
    """Known parameters, from which `zoo.validate` and `zoo.testing` simulate data.

    Attributes
    ----------
    n_columns : int
    values : dict, the value of each of the program's parameter sites
    tolerances : dict, the largest error in each that sampling noise explains
    n_rows : int, how many rows those tolerances are for
    settings : dict, values for any arguments that name columns of the user's data
    """

    n_columns: int
    values: Mapping[str, ArrayLike]
    tolerances: Mapping[str, float]
    n_rows: int = 4000
    settings: Mapping[str, object] = {}


def declare(cls: type, method: str | None) -> None:
    """Make a subclass's attributes its arguments. `method` becomes its default, unless it names one
    itself."""
    if method is not None and "method" not in vars(cls):
        cls.method = method  # type: ignore[attr-defined]
    for argument in fields(cls):  # a new default for an inherited argument needs no annotation
        if argument.name in vars(cls) and argument.init and argument.name not in cls.__annotations__:
            cls.__annotations__[argument.name] = argument.type
    if "n_components" in cls.__annotations__:  # it stays the first argument
        cls.n_components = field(default=cls.n_components, kw_only=False)  # type: ignore[attr-defined]
    dataclass(eq=False, repr=False, kw_only=True)(cls)


def column_number(self: Stages, column: str | int) -> int:
    """Where a column stands in the `x` that the program gets, from its name or its number."""
    return self.encoding_.column_number(column)


def column_statistics(matrix: Matrix, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Return the results that describe the columns, over the cells that are not missing.

    A constant column has a scale of one. The means and scales of a dense matrix leave out gross outliers,
    but not a far group, which a prior that is made from them has to reach.
    """
    if sparse.issparse(matrix):
        means = weights @ matrix / weights.sum()
        variances = np.maximum(weights @ matrix.power(2) / weights.sum() - means**2, 0)
        lows, highs = np.zeros_like(means), matrix.max(0).toarray().ravel()
        extra = {}
    else:
        means, variances = column_moments(mask_outliers(matrix, weights, keep_groups=True), weights)
        lows, highs = (np.nan_to_num(extreme.reduce(matrix)) for extreme in (np.fmin, np.fmax))
        spreads = robust_spreads(matrix, weights)
        extra = {"column_spreads": np.where(spreads, spreads, 1)}
    scales = np.where(variances, variances**0.5, 1)
    return dict(zip(STATISTICS, (means, scales, lows, highs), strict=True)) | extra


def columns_of(estimator: Stages) -> Columns:
    """A model from before these were kept gets zeros and ones."""
    results, ones = estimator.fitted_results(), np.ones(len(estimator.encoding_.features))
    usual = dict(zip(STATISTICS, (0 * ones, ones, 0 * ones, ones), strict=True))
    return Columns(*(estimator.tensor_maker(results.get(name, usual[name])) for name in STATISTICS))


def names_of(estimator: Stages, n_columns: int) -> list[str]:
    """`prepare` may have changed the number of columns."""
    names = estimator.encoding_.features
    return names if len(names) == n_columns else [f"x{number}" for number in range(n_columns)]


def reading_of(
    estimator: Stages, function: Callable[[Tensor], object], matrix: Matrix, n_components: int
) -> Reading:
    """On some of the rows, complete ones if there are any. An axis of their size can only be theirs."""
    n_columns, columns = matrix.shape[1], columns_of(estimator)
    size = max(TRIAL_ROWS, 2 * n_columns + 9) if n_columns <= WIDE else WIDE_TRIAL_ROWS
    size += next(more for more in range(9) if size + more not in (n_components, n_components + 1, n_columns))
    usable = np.arange(matrix.shape[0])
    if not sparse.issparse(matrix) and (whole := ~np.isnan(matrix).any(axis=1)).sum() > 1:
        usable = usable[whole]
    chosen = usable[np.arange(size) * max(1, len(usable) // size) % len(usable)]
    x = estimator.tensor_maker(matrix[chosen].toarray() if sparse.issparse(matrix) else matrix[chosen])
    return Reading(function, x.where(~x.isnan(), columns.lows), columns, names_of(estimator, n_columns))


def layout_results(layout: Layout, matrix: Matrix) -> dict[str, object]:
    """`reference` is kept only while the fit runs."""
    for name in TAKEN & {*layout.shapes, *layout.learnt}:
        raise ValueError(f"The site {name!r} has the name of a result that every estimator has; rename it.")
    if not layout.reads_rows:
        return {"layout": dict(vars(layout))}
    if sparse.issparse(matrix):
        matrix = matrix[:: -(-matrix.shape[0] * matrix.shape[1] // MOST_REFERENCE)].toarray()
    return {"layout": dict(vars(layout)), "reference": matrix}


def own_program(estimator: Stages, function: Callable[[Tensor], object], flat: Collection[str]) -> OwnProgram:
    results, columns = estimator.fitted_results(), columns_of(estimator)
    reference = (
        columns.filled(estimator.tensor_maker(results["reference"])) if "reference" in results else None
    )
    return OwnProgram(
        function, Layout(**results.get("layout", {})), columns, tuple(flat), reference=reference
    )


def check_gaps(matrix: np.ndarray, names: list[str], layout: Layout, kernel_lacks: bool = False) -> None:
    if not np.isnan(matrix).any():
        return
    given = [names[column] for column in layout.given]
    refuse_cells(
        matrix[:, layout.given], given, np.isnan, "A cell cannot be missing (NaN) in a column that is given"
    )
    reason = layout.no_gaps or "the kernel does not set takes_gaps = True" * kernel_lacks
    if reason:
        refuse_cells(matrix, names, np.isnan, f"A cell cannot be missing (NaN), since {reason}")


def warn_of_idle_guide(name: str, method: str) -> None:
    warnings.warn(
        f"{name}'s guide is used only by method='svi', and this fit is by {method!r}.", stacklevel=5
    )


def table_of(parameters: Mapping[str, np.ndarray], names: Sequence[str]) -> dict[str, np.ndarray]:
    """Columns for a summary, from arrays that have the components on their first axis."""
    columns = dict[str, np.ndarray]()
    for site, value in parameters.items():
        table = value.reshape(len(value), value.size // len(value))
        keys = names if table.shape[1] == len(names) > 1 else range(table.shape[1])
        columns |= {site if len(keys) == 1 else f"{site} {key}": table[:, at] for at, key in enumerate(keys)}
    return columns
