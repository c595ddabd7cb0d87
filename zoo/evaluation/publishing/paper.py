"""The tables that are reported of a fitted mixture, gathered for the command and the HTML report."""

import warnings
from collections.abc import Callable
from functools import partial

import pandas as pd
from numpy.typing import ArrayLike

from zoo.data.tables.encoding import Data, count_rows
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.mixtures import MixtureEstimator
from zoo.estimators.summary import count_components
from zoo.evaluation.publishing.classification import classification_of
from zoo.evaluation.publishing.errors import standard_errors
from zoo.evaluation.publishing.fit_table import fit_table
from zoo.evaluation.publishing.residuals import residuals_are_quick, residuals_of
from zoo.evaluation.publishing.study import Study, why_not_maximised

TITLES = {
    "fit": "Measures of fit",
    "estimates": "Estimates, standard errors and intervals",
    "classification": "Average probability of each component, by the one assigned",
    "residuals": "Bivariate residuals, largest first",
    "covariates": "Three-step analysis: log-odds of each component",
    "outcomes": "Three-step analysis: outcomes in each component",
    "tests": "Three-step analysis: Wald tests",
}
MEANINGS = {
    "fit": (
        "The criteria (bic and those beside it) charge the log-likelihood for its parameters, and a smaller "
        "one is better. The entropy, from 0 to 1, says how surely rows can be assigned. The objective at the "
        "top of the page also counts any prior or smoothing, so it may differ from the log-likelihood."
    ),
    "estimates": "A standard error says how much an estimate would vary between samples of this size.",
    "classification": "Numbers near 1 on the diagonal mean that the components are easy to tell apart.",
    "residuals": (
        "A large residual, with a small p-value, means that two columns go together more than the components "
        "explain."
    ),
}
SOURCES = {
    "information": "the observed information",
    "sandwich": "the sandwich",
    "bootstrap": "the bootstrap",
}
SHOWN_RESIDUALS = 10
# A report works out standard errors unasked only if that is quick.
MOST_PARAMETERS, MOST_WORK = 400, 2e8


def usual_tables(
    model: AnyEstimator, X: Data, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
) -> dict[str, pd.DataFrame]:
    """Those that have a meaning for this model. Any warning about one is in its `attrs["notes"]`."""
    if not isinstance(model, MixtureEstimator) or model.encoding_.counter is not None:
        return {}
    study = Study.of(model, X, None, sample_weight)
    tables = {"fit": fit_table(model, X, sample_weight=sample_weight)}
    work = model.n_parameters_ * len(model.weights_) * count_rows(X) * study.patterns.n_columns
    if not why_not_maximised(model) and model.n_parameters_ <= MOST_PARAMETERS and work <= MOST_WORK:
        tables["estimates"] = noting(partial(standard_errors, model, X, y, sample_weight=sample_weight))
    return tables | checks_of(study)


def checks_of(study: Study) -> dict[str, pd.DataFrame]:
    tables = {"classification": classification_of(study)} if study.model.n_weights > 1 else {}
    if residuals_are_quick(study) and len(residuals := residuals_of(study)):
        tables["residuals"] = residuals
    return tables


def noting(make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """The table, which keeps its warnings in place of giving them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = make()
    table.attrs["notes"] = list(
        dict.fromkeys(str(each.message) for each in caught if each.category is UserWarning)
    )
    return table


def for_reading(name: str, table: pd.DataFrame, model: AnyEstimator) -> tuple[str, pd.DataFrame]:
    """A title, and the table as a person wants it."""
    title = TITLES.get(name, name)
    if (kind := table.attrs.get("kind")) in SOURCES:
        title += f" ({100 * table.attrs['level']:g}%), from {SOURCES[kind]}"
        if model.has_noise:
            title += f"; component {count_components(model)} is the noise"
    if name == "classification":
        return title, table.round(3)
    return title, table.head(SHOWN_RESIDUALS) if name == "residuals" else table
