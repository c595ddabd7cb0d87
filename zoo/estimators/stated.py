"""Parameters that the user states, to hold them fixed or to make a model of them.

They come as the results of a fit do, in arrays or labelled tables, and leave as checked arrays with NaN
for the numbers that were not stated.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from pyro.distributions import constraints
from torch.distributions.constraints import Constraint

from inference.columns.families import LogNormal
from inference.columns.family import Family
from inference.tensors import floor_of
from zoo.data.tables.encoding import Data, listing
from zoo.data.tables.frames import as_pandas
from zoo.estimators.schema import Schema

ROUNDING = 0.02  # probabilities that sum to within this of one, as in a printed table, are rescaled
# The profiles' names for the items of a column's theta. A categorical one's are its levels.
ITEMS = {
    "gaussian": ["mean", "sd"],
    "lognormal": ["median", "log sd"],
    **{name: ["mean"] for name in ("bernoulli", "poisson", "exponential")},
}


class Form(NamedTuple):
    """What a result looks like."""

    shape: tuple[int, ...]
    support: Constraint
    columns: Sequence[str] = ()  # what its last axis stands for, if a table can name that


def read(name: str, given: Data, form: Form, like: torch.Tensor) -> np.ndarray:
    """`like` has the dtype of the fit."""
    if isinstance(given, pd.DataFrame) and len(form.shape) == 2 and len(form.columns) == form.shape[1]:
        given = _by_component(name, _by_column(name, given, form.columns), form.shape[0])
    elif len(form.shape) == 1 and isinstance(given, pd.Series | Mapping):
        given = _by_component(name, pd.Series(given), form.shape[0])
    values = _numbers(name, as_pandas(given))
    if values.shape != form.shape:
        raise ValueError(f"{name} has shape {values.shape}, but the model's have {form.shape}.")
    return _possible(name, values, form.support, like)


def read_profiles(given: Data, schema: Schema, n_components: int, n_parameters: int) -> np.ndarray:
    """Components x parameters, from a table like `profiles()`, or some of its rows and columns."""
    table = _by_component("profiles", as_profiles(given).T, n_components)
    stated = {(str(column), str(item)): _numbers("profiles", own) for (column, item), own in table.items()}
    stated = {key: own for key, own in stated.items() if not np.isnan(own).all()}
    parameters, blank = (
        torch.full((n_components, n_parameters), torch.nan, dtype=torch.float64),
        np.full(n_components, np.nan),
    )
    for block, theta in schema.table.each_theta(parameters.T):  # views of `parameters`
        for place, column in enumerate(block.columns.tolist()):
            name = schema.encoding.features[column]
            if not any(name == each for each, _ in stated):
                continue
            items = _items_of(name, block.family, schema)
            values = np.stack([stated.pop((name, item), blank) for item in items], 1)
            for _, item in (key for key in stated if key[0] == name):
                raise ValueError(f"The profile of {name!r} has no row {item!r}; it has {listing(items, 12)}.")
            theta[:, place] = torch.from_numpy(_theta(name, block.family, values, schema, column))
    for name, _ in stated:
        raise ValueError(f"profiles has a column {name!r}, which is not among those that are modelled.")
    return parameters.numpy()


def as_profiles(given: Data) -> pd.DataFrame:
    table = pd.DataFrame(given) if isinstance(given, Mapping) else given
    if not isinstance(table, pd.DataFrame) or table.index.nlevels != 2:
        raise ValueError(
            "profiles must be a table like profiles(), with a row for each (column, level) and a column "
            "for each component, or a dict such as {component: {(column, level): value}}."
        )
    return table


def _items_of(name: str, family: Family, schema: Schema) -> list[str]:
    if family.name == "categorical":
        return list(map(str, schema.level_names(name)))
    if family.name not in ITEMS:
        raise ValueError(
            f"The profile of {name!r} cannot be stated, since its family is {family.name}; that is "
            f"possible for categorical, {', '.join(ITEMS)}."
        )
    return ITEMS[family.name]


def _theta(name: str, family: Family, values: np.ndarray, schema: Schema, column: int) -> np.ndarray:
    """From a column's profile, components x items."""
    what, like = f"the profile of {name!r}", schema.tensor(0)
    if family.name == "gaussian":
        spreads = _possible(f"the sd of {name!r}", values[:, 1], constraints.positive, like)
        mean, scale = schema.means[column], schema.scales[column]
        return np.stack([(values[:, 0] - mean) / scale, (scale / spreads) ** 2], 1)
    if isinstance(family, LogNormal):
        medians, spreads = _possible(what, values, constraints.positive, like).T
        logs = LogNormal(torch.tensor(schema.means[column]), torch.tensor(schema.scales[column])).of_logs
        mean, scale = float(logs.mean), float(logs.scale)
        return np.stack([(np.log(medians) - mean) / scale, (scale / spreads) ** 2], 1)
    if family.name == "exponential":
        return 1 / _possible(what, values, constraints.positive, like)
    return _possible(
        what, values, constraints.nonnegative if family.name == "poisson" else family.support, like
    )


def _numbers(name: str, given: Data) -> np.ndarray:
    try:
        values = np.array(
            given.detach().cpu().numpy() if isinstance(given, torch.Tensor) else given, dtype=float
        )
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array or a table of numbers.") from None
    if np.isinf(values).any():
        raise ValueError(f"{name} must not hold infinity.")
    return values


def _by_column(name: str, table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    if isinstance(table.columns, pd.RangeIndex):
        return table
    table = table.rename(columns=str)
    if unknown := [column for column in table if column not in columns]:
        raise ValueError(
            f"{name} has the columns {listing(unknown)}, but the model's are {listing(list(columns), 12)}."
        )
    return table.reindex(columns=columns)


def _by_component(name: str, table: Data, n_components: int) -> Data:
    """Its index has some of the components' numbers, or else any labels for all of them in their order."""
    if table.index.is_unique and table.index.isin(range(n_components)).all():
        return table.reindex(range(n_components))
    if len(table) != n_components:
        raise ValueError(
            f"{name} is for the components {listing(list(table.index))}, but they are numbered 0 to "
            f"{n_components - 1}."
        )
    return table


def _possible(name: str, values: np.ndarray, support: Constraint, like: torch.Tensor) -> np.ndarray:
    """A probability or a rate of 0 becomes one that is as good as 0, so that it has a logarithm."""
    if support is constraints.simplex:
        return np.maximum(_summing_to_one(name, values), floor_of(like))
    items, stated = torch.from_numpy(values), ~np.isnan(values)
    if support.event_dim:
        each = stated.reshape(*values.shape[: values.ndim - support.event_dim], -1)
        if (each.any(-1) != each.all(-1)).any():
            raise ValueError(f"In {name}, state all of a component's matrix or vector, or none of it.")
        stated = each.all(-1)
    if not support.check(items[torch.as_tensor(stated)]).all():
        raise ValueError(f"Not every value of {name} is possible: they must be {_in_words(support)}.")
    if support is constraints.unit_interval:
        return values.clip(floor_of(like), 1 - torch.finfo(like.dtype).eps)
    return np.maximum(values, floor_of(like)) if support is constraints.nonnegative else values


def _summing_to_one(name: str, values: np.ndarray) -> np.ndarray:
    totals, whole = np.nansum(values, -1, keepdims=True), ~np.isnan(values).any(-1, keepdims=True)
    wrong = np.where(whole, np.abs(totals - 1) > ROUNDING + 1e-9, totals > 1 + 1e-9)
    if (values < 0).any():
        raise ValueError(f"The probabilities in {name} cannot be negative.")
    if wrong.any():
        raise ValueError(
            f"The probabilities in {name} must sum to one, but they come to {totals[wrong][0]:.4g}."
        )
    complete = whole | (totals > 1 - 1e-9)  # then nothing is left for the others
    return np.where(complete, np.nan_to_num(values) / np.where(complete, totals, 1), values)


def _in_words(support: Constraint) -> str:
    words = {
        constraints.unit_interval: "from 0 to 1",
        constraints.positive: "above 0",
        constraints.nonnegative: "0 or more",
        constraints.positive_definite: "symmetric and positive definite",
    }
    return words.get(support, f"within {support}")
