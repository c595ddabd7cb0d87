"""Columns of DATA that a command needs but does not model: the weights, and the variables of a third step."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import click
import numpy as np
import pandas as pd

from zoo.cli import source
from zoo.data.files.roles import Roles, column
from zoo.data.tables.checks import row_weights
from zoo.data.tables.encoding import Data
from zoo.evaluation.publishing.study import are_survey_weights


class Divided(NamedTuple):
    X: Data
    y: Data
    weights: np.ndarray | None
    others: pd.DataFrame


def divided(
    data: str,
    weights: str | None,
    weight_kind: str,
    others: Mapping[str, str],
    *,
    label: str | None,
    text: str | None,
    drop: Sequence[str],
    keep: Sequence[str],
    fitted_on: Sequence[str] = (),
    needed: Sequence[str] = (),
    **reading: object,
) -> Divided:
    """`others` gives the option that named each column."""
    options = {**others, **({} if weights is None else {weights: "--weights"})}
    named = [label, text, *drop, *keep, *fitted_on, *needed, *options]
    content = None if source.is_pattern(data) else source.load(data, named, **reading)
    if not isinstance(content, pd.DataFrame):
        raise ValueError(f"{next(iter(options.values()))} names a column, so DATA must be one table.")
    columns = {name: column(content, name, option) for name, option in options.items()}
    roles = Roles.choose(
        content, label, text, [*drop, *(name for name in options if name in content)], keep, fitted_on
    )
    roles.left_out |= {name: f"for {option}" for name, option in options.items()}
    source.tell(data, content, roles)
    if weights is not None and reading["missing"] and columns[weights].isna().any():
        # A count may well be 99, though that stands for no answer in the other columns.
        without_codes = source.load(data, named, **reading | {"missing": None})
        columns[weights] = column(without_codes, weights, "--weights")
    found = None if weights is None else _weights(columns[weights], weight_kind)
    return Divided(*roles.apply(content), found, pd.DataFrame({name: columns[name] for name in others}))


def _weights(values: pd.Series, kind: str) -> np.ndarray:
    """Survey weights are scaled to a mean of one, so that priors and penalties see the size of the sample."""
    if not pd.api.types.is_numeric_dtype(values):
        raise ValueError(f"--weights: the column {values.name!r} does not hold numbers.")
    try:
        weights = row_weights(values.to_numpy(float, na_value=np.nan), len(values))
    except ValueError as error:
        raise ValueError(
            f"--weights {values.name}: {str(error).replace('sample_weight', 'weight')}"
        ) from None
    if are_survey_weights(weights, kind):
        click.echo(f"{values.name!r} holds survey weights, which are scaled to a mean of one", err=True)
        return weights / weights[weights > 0].mean()
    advice = "; if they are survey weights, add --weight-kind survey" * (kind == "auto")
    click.echo(f"{values.name!r} holds frequencies, of {weights.sum():,.0f} rows in all{advice}", err=True)
    return weights
