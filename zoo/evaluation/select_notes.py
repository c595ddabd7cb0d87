"""What a reader of `select`'s table might otherwise miss."""

from collections.abc import Iterator, Sequence
from inspect import signature

import pandas as pd

from zoo.estimators.estimator import AnyEstimator


def notes_on(
    table: pd.DataFrame, criterion: str, estimator: AnyEstimator, unasked: Sequence[str]
) -> tuple[str, ...]:
    """The table has its best row first. `unasked` are the arguments whose usual values were tried."""
    return (*_on_sizes(table, criterion, "n_components" in unasked), *_on_replaced(estimator, unasked))


def _on_sizes(table: pd.DataFrame, criterion: str, usual: bool) -> Iterator[str]:
    if "n_components" not in table or not pd.api.types.is_integer_dtype(sizes := table["n_components"]):
        return
    tried, best = sorted(set(sizes)), sizes.iloc[0]
    if usual and len(tried) <= tried[-1] - tried[0]:
        yield f"Only {', '.join(map(str, tried[:-1]))} and {tried[-1]} components were tried."
    if len(tried) > 1 and best == tried[-1]:
        yield "The best has the most components that were tried, so more may be better still."
    if "standard_error" in table:
        near = table[criterion] <= table[criterion].iloc[0] + table["standard_error"].iloc[0]
        if (fewest := sizes[near & table["usable"]].min()) < best:
            yield f"With n_components={fewest}, the score is within one standard error of the best."


def _on_replaced(estimator: AnyEstimator, unasked: Sequence[str]) -> Iterator[str]:
    defaults = signature(type(estimator)).parameters
    for name in unasked:
        own = repr(getattr(estimator, name))
        if name != "n_components" and own != repr(defaults[name].default):
            yield f"The estimator's own {name} was not kept; to keep it, pass {name}={own} to select."
