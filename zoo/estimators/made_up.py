"""Rows that stand in for training data, when a model is made from its parameters. They settle its columns,
their levels and their rough scales."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.data.tables.encoding import Data, Kind
from zoo.estimators.stated import ITEMS, as_profiles

DOCUMENT_LENGTH = 100


def rows_for(parameters: Mapping[str, Data], kind: Kind, n_rows: int) -> Data:
    """From the components' "means", or their distributions of words."""
    name = "means" if "means" in parameters else "components"
    if name not in parameters:
        raise ValueError(
            "These parameters do not show what the columns are; pass some rows of data as `like`."
        )
    if np.ndim(table := parameters[name]) != 2:
        raise ValueError(f"{name} must be components x columns, but has shape {np.shape(table)}.")
    rng = np.random.default_rng(0)
    centres = np.nan_to_num(np.asarray(table, float), posinf=0, neginf=0)
    centres = centres[np.arange(n_rows) % len(centres)]
    if kind == "binary":
        rows = rng.integers(2, size=centres.shape).astype(float)
    elif kind == "counts":
        rows = rng.poisson(
            np.abs(centres) + 1 if name == "means" else DOCUMENT_LENGTH * np.abs(centres)
        ).astype(float)
    else:
        spread = centres.std(axis=0)
        rows = centres + np.where(spread, spread, 1) * rng.normal(size=centres.shape)
    return pd.DataFrame(rows, columns=table.columns) if isinstance(table, pd.DataFrame) else rows


def families_of(profiles: Data, named: object) -> dict[str, str]:
    """Each column's family: the one that the argument `families` names, or the one that its rows show."""
    families = {}
    for name, part in as_profiles(profiles).groupby(level=0, sort=False):
        items = set(part.index.get_level_values(1))
        shown = (
            "gaussian"
            if "sd" in items and items <= {"mean", "sd"}
            else "lognormal"
            if "log sd" in items
            else "bernoulli"
            if items == {"mean"}
            else "categorical"
        )
        given = named.get(name) if isinstance(named, Mapping) else named
        if given is None and shown == "bernoulli" and (part > 1).any(axis=None):
            raise ValueError(f"The profile of {name!r} is a mean above 1; name its family in `families`.")
        families[str(name)] = str(given or shown)
    return families


def table_for(profiles: Data, families: Mapping[str, str], n_rows: int) -> pd.DataFrame:
    rng, columns = np.random.default_rng(0), dict[str, np.ndarray]()
    for name, part in as_profiles(profiles).groupby(level=0, sort=False):
        part, family = part.droplevel(0).fillna(1), families[str(name)]
        if family in ("gaussian", "lognormal"):
            centres, spreads = (
                np.resize(part.reindex([item], fill_value=1), n_rows) for item in ITEMS[family]
            )
            noise = spreads * rng.normal(size=n_rows)
            columns[name] = centres + noise if family == "gaussian" else centres * np.exp(noise)
        elif part.index.tolist() == ["mean"]:
            columns[name] = rng.permutation(n_rows) % 2
        else:
            columns[name] = rng.permutation(np.resize(part.index.tolist(), n_rows))
    return pd.DataFrame(columns)
