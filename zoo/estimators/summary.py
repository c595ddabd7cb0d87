"""The text of `Estimator.summary`."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.data.tables.encoding import listing
from zoo.data.tables.families import given_families
from zoo.estimators.flaws import collapse, lack_of_cells
from zoo.estimators.sampler_results import describe_occupancy, describe_reported_chain
from zoo.estimators.stages import Stages
from zoo.fitting.model import P, R
from zoo.fitting.search.leader import Tally

WIDTH = 100
NAME_WIDTH = 24  # a column whose name is longer gets a line for it
LEVEL_WIDTH = 40
MOST_COLUMNS = 40  # whose levels are shown
MOST_LEVELS = 15  # of each


def summarise(estimator: Stages[R, P], components: pd.DataFrame) -> str:
    """`components` is the estimator's `component_table()`."""
    lines = [heading(estimator), *family_lines(estimator), *search_lines(estimator)]
    lines += [line for caution in cautions(estimator) for line in textwrap.wrap(caution, WIDTH)]
    if estimator.input_rules.kind != "mixed":
        return "\n".join([*lines, *_lines_of(components)])
    lines += ["", *_lines_of(without_levels(estimator, components), WIDTH)]
    title, table = level_table(estimator)
    if len(table):
        lines += ["", *textwrap.wrap(title, WIDTH), *_level_lines(table)]
    return "\n".join(lines)


def component_names(estimator: Stages[R, P]) -> pd.Index:
    """For a reader: their numbers, and "noise" for a uniform component at the end."""
    numbers = pd.RangeIndex(len(estimator.weights_))
    return pd.Index([*numbers[:-1], "noise"]) if estimator.has_noise else numbers


def count_components(estimator: Stages[R, P]) -> int:
    """Return the fit's number of components, which like `n_components` leaves out any noise component."""
    return len(estimator.weights_) - estimator.has_noise


def heading(estimator: Stages[R, P]) -> str:
    method, results = estimator.fit_method, estimator.fitted_results()
    n_components = count_components(estimator)
    name = f"{type(estimator).__name__}, {n_components} component{'s' * (n_components != 1)}"
    if estimator.has_noise:
        name += " and noise"
    if not estimator.n_iter_:
        return f"{name}, from known parameters"
    ending = "" if method.samples else ", converged" if estimator.converged_ else ", not converged"
    bound = (
        estimator.method == "variational"
        or (method.kind == "svi" and "draws" in results)
        or (method.kind in ("optimiser", "svi") and _has_latents(results))
    )
    return (
        f"{name}, by {estimator.method_name}: {estimator.n_iter_} iterations{ending}, "
        f"{'lower bound' if bound else 'objective'} {estimator.objective_:.8g}"
    )


def search_lines(estimator: Stages[R, P]) -> list[str]:
    """How far to trust that the optimum is the best one."""
    if not (counts := estimator.fitted_results().get("starts")):
        return []
    n_starts, n_finished, at_best, n_moves = (counts[name] for name in Tally._fields)
    if n_starts == 1:
        text = "One start was enough, since the components stand apart."
    elif n_finished == n_starts:
        text = f"Of {n_starts} starts, {at_best} reached the best optimum."
    else:
        text = (
            f"Of {n_starts} starts, {n_finished} were run to the end, and {at_best} of those reached the "
            "best optimum."
        )
    moves = f" Moving components improved on it {n_moves} time{'s' * (n_moves > 1)}."
    return textwrap.wrap(text + moves * bool(n_moves), WIDTH)


def family_lines(estimator: Stages[R, P]) -> list[str]:
    """Which columns have which family, and who chose. Other models than those of mixed columns have none."""
    if estimator.input_rules.kind != "mixed":
        return []
    columns = pd.Series(estimator.families_, dtype=object)
    lines = [_source_of_families(estimator, len(columns))]
    for family, own in columns.groupby(columns):
        text = f"{family}: {listing(list(own.index), 12)}"
        lines += textwrap.wrap(text, WIDTH, initial_indent="  ", subsequent_indent="    ")
    return lines


def cautions(estimator: Stages[R, P]) -> list[str]:
    results, model = estimator.fitted_results(), estimator.model_
    flaw = results.get("degenerate") or collapse(results, model)
    sentences = (
        lack_of_cells(results, model),
        flaw and f"Degenerate: {flaw}.",
        describe_occupancy(results.get("component_occupancy", np.ones(0))),
        describe_reported_chain(results.get("reported_chain")),
    )
    return [text for text in sentences if text]


def without_levels(estimator: Stages[R, P], components: pd.DataFrame) -> pd.DataFrame:
    """The table of components, with the means of numbers but not the columns that `level_table` shows."""
    schema, parameters, names = estimator.schema_, estimator.parameters_, components.columns
    if not schema.discrete:
        return components
    # A column of the data may itself be called "weight", and then it is the later one.
    described = names.isin(schema.describe(parameters).columns) & ~names.duplicated(keep="last")
    means = schema.describe(parameters, leave_out=schema.discrete)
    return pd.concat([components.loc[:, ~described], means], axis=1).rename_axis(components.index.name)


def level_table(estimator: Stages[R, P]) -> tuple[str, pd.DataFrame]:
    """A title, and the probability of each (column, level) in each component, cut to a readable length."""
    whole = table = estimator.schema_.level_probabilities(estimator.parameters_)
    if len(table):
        contrast = table.std(axis=1, ddof=0).groupby(level=0, sort=False)
        telling = table.index.get_level_values(0).isin(contrast.sum().nlargest(MOST_COLUMNS).index)
        table = table[telling & (contrast.rank(method="first", ascending=False) <= MOST_LEVELS).to_numpy()]
    cut = f", for the {len(table)} of {len(whole):,} levels that differ most (profiles() has all)"
    return f"Probability of each level in each component{cut * (len(table) < len(whole))}:", table


def _source_of_families(estimator: Stages[R, P], n_columns: int) -> str:
    if estimator.families == "select":
        return "Families, chosen by BIC:"
    n_given = len(given_families(estimator.families, estimator.encoding_))
    if n_given == n_columns:
        return "Families, as given:"
    if n_given:
        return "Families, guessed from the values where none was given:"
    return "Families, guessed from the values (set `families` to change them):"


def _has_latents(results: Mapping[str, Mapping[str, object]]) -> bool:
    """Has the model continuous latent variables in each row, so that its objective is a bound?"""
    return bool(results["layout"]["latents"]) if "layout" in results else "alpha" in results


def _lines_of(table: pd.DataFrame, width: int | None = None) -> list[str]:
    table = table.copy()
    for place, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_any_real_numeric_dtype(dtype):
            text = table.iloc[:, place].astype(object).fillna("").astype(str)
            table.isetitem(place, text.str.ljust(text.str.len().max()))
    text = table.to_string(
        float_format="{:.4g}".format, na_rep="", justify="left", line_width=width and width - 4
    )
    return [line.rstrip(" \\" if width else None) for line in text.splitlines()]


def _level_lines(table: pd.DataFrame) -> list[str]:
    """A line for each level. Components that do not fit across the page go in another block below."""
    names, levels = ([" ".join(str(key[part]).split()) for key in table.index] for part in (0, 1))
    levels = [text if len(text) <= LEVEL_WIDTH else f"{text[: LEVEL_WIDTH - 3]}..." for text in levels]
    left = max((len(name) for name in names if len(name) <= NAME_WIDTH), default=0) + 2
    margin, lines = left + max(map(len, levels)), []
    across = (WIDTH - margin) // 7
    for first in range(0, table.shape[1], across):
        block = table.iloc[:, first : first + across]
        lines += [""] * bool(first) + [" " * margin + "".join(f"{k:>7}" for k in block)]
        for name, before, level, row in zip(names, [None, *names], levels, block.to_numpy(), strict=False):
            is_new, is_long = name != before, len(name) > NAME_WIDTH
            lines += textwrap.wrap(name, WIDTH) if is_new and is_long else []
            label = (name if is_new and not is_long else "").ljust(left) + level
            lines.append(label.ljust(margin) + "".join(f"{p:7.3f}" for p in row))
    return lines
