"""Move a fit from float32 to float64 when float32 has too few digits for its columns."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from zoo.data.tables.encoding import listing
from zoo.data.tables.scales import robust_spreads
from zoo.estimators.stages import Stages

LARGEST_ROUNDING = 1e-3  # of a value in float32, as a share of its column's spread


def ensure_precision(estimator: Stages, columns: Iterable[tuple[str, np.ndarray, np.ndarray]]) -> None:
    """Set the estimator's `dtype_` to float64, with a warning, if float32 would blur one of the columns.

    That happens to a column that is far from zero for its spread, as Unix times are, and to one with a gross
    outlier or narrow groups far apart. Centring the rows would mend only the first, and the fitted means
    would still need float64. Call it before any tensor is made from the rows.

    Each column is given as its name, its values and their weights.
    """
    if estimator.tensor_maker.dtype != "float32":
        return
    blurred = [name for name, values, weights in columns if _is_blurred(values, weights)]
    if blurred:
        estimator.keep_results({"dtype": "float64"})
        warnings.warn(
            f"Columns {listing(blurred)} have values that are too large for "
            "their spread in float32, so the model uses float64. To keep float32, centre them first and "
            "remove any gross outliers.",
            stacklevel=6,
        )


def named_columns(
    names: Iterable[str], matrix: np.ndarray, weights: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield a dense matrix's columns as `ensure_precision` takes them."""
    for name, values in zip(names, matrix.T, strict=True):
        yield name, values, weights


def _is_blurred(values: np.ndarray, weights: np.ndarray) -> bool:
    if np.isnan(values).all():
        return False
    spread = robust_spreads(values[:, None], weights)[0]
    rounding = np.finfo(np.float32).eps * np.nanmax(np.abs(values))
    return bool(spread > 0 and rounding > LARGEST_ROUNDING * spread)
