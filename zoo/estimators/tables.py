"""Methods for estimators that take a table of mixed columns, and so have a `families` and a `smoothing`."""

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from zoo.data.tables.checks import warn_of_constants
from zoo.data.tables.encoding import Matrix
from zoo.data.tables.families import assign_families, column_values, has_levels
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.precision import ensure_precision
from zoo.estimators.schema import Schema
from zoo.estimators.selection import select_families
from zoo.modelling.linear import require_priors


def learn_schema(self: AnyEstimator, matrix: Matrix, weights: np.ndarray, n_components: int) -> Schema:
    columns = column_values(matrix, weights)
    if not matrix.nnz:
        raise ValueError("Every cell of the data is missing.")
    families = assign_families(self.families, self.encoding_, columns)
    by_name = zip(families.items(), columns, strict=True)
    ensure_precision(self, ((name, *column) for (name, family), column in by_name if not has_levels(family)))
    schema = Schema.measure(self.encoding_, families, columns, self.smoothing, self.tensor_maker)
    if self.families == "select":
        families = select_families(
            schema, matrix, weights, columns, n_components, self.fit_plan().generator()
        )
        schema = Schema.measure(self.encoding_, families, columns, self.smoothing, self.tensor_maker)
    warn_of_constants(
        [name for name, (x, _) in zip(families, columns, strict=True) if len(x) > 1 and not np.ptp(x)]
    )
    if self.fit_method.samples or self.fitted_by == "nuts":
        require_priors(self.fitted_by, schema.table)
    return schema


def schema_of(self: AnyEstimator) -> Schema:
    """Each column's family, levels and scale."""
    fitted = self.families_, self.levels_, self.column_means_, self.column_scales_
    return Schema(self.encoding_, *fitted, self.smoothing, self.tensor_maker, self.is_fitted)


def profiles(self: AnyEstimator) -> pd.DataFrame:
    """Each column's parameters (rows) in each component (columns), in the data's own units and levels."""
    check_is_fitted(self)
    return schema_of(self).profiles(self.parameters_)
