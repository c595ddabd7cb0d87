"""The options that several commands share, and the estimator that they describe."""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zoo.data.files.formats import FORMATS
from zoo.data.files.paths import expanded

if TYPE_CHECKING:
    import pandas as pd

Decorator = Callable[[Any], Any]

MOST_VALUES = 10_000


def _all_of(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


class _File(click.Path):
    def convert(
        self, value: str | os.PathLike[str], param: click.Parameter | None, ctx: click.Context | None
    ) -> str | bytes | os.PathLike[str]:
        return super().convert(expanded(value), param, ctx)


def name_or_path(text: str) -> str:
    """No shell expands `~` on Windows, or inside quotes."""
    return str(expanded(text)) if text.startswith("~") else text


def _missing_code(text: str) -> str | dict[str, str]:
    """A code that has an equals sign itself is given with one in front."""
    column, equals, code = text.partition("=")
    return {column.strip(): code} if column and equals else code or column


FILE = _File(dir_okay=False, path_type=Path)

as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
method = click.option("--method", help="The inference method. [default: the model's first]")
reading = _all_of(
    click.option("--text", metavar="COLUMN", help="Model the words of this column."),
    click.option(
        "--format", type=click.Choice(FORMATS), help="The file's format, if it is not found by itself."
    ),
    click.option(
        "--sheet",
        metavar="NAME",
        help="A workbook's sheet, an .npz file's array, or a layer of single-cell data.",
    ),
    click.option("--vocabulary", type=FILE, help="The words of a sparse matrix's columns, one a line."),
    click.option("--encoding", help="The file's encoding, if it is not found by itself."),
    click.option("--separator", help="One character, 'tab' or 'space'."),
    click.option("--decimal", help="The decimal mark: '.' or ','."),
    click.option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    click.option(
        "--multiline/--no-multiline", default=None, help="Whether a quoted value may run over several lines."
    ),
    click.option(
        "--as-text",
        metavar="COLUMN",
        multiple=True,
        help="Keep this column as it is written, so that its numbers are categories. It may be repeated.",
    ),
    click.option(
        "--missing",
        metavar="[COLUMN=]CODE",
        multiple=True,
        callback=lambda _context, _option, given: list(map(_missing_code, given)) or None,
        help="A code that stands for a missing answer, in every column or in one. It may be repeated.",
    ),
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Share the work among the workers of this Dask scheduler."
)
weights = _all_of(
    click.option(
        "--weights", metavar="COLUMN", help="The column of the rows' frequencies or survey weights."
    ),
    click.option(
        "--weight-kind",
        type=click.Choice(["auto", "frequency", "survey"]),
        default="auto",
        help="What --weights holds. [default: frequencies, if they are whole numbers]",
    ),
)
replicates = click.option(
    "--replicates",
    type=click.IntRange(2),
    help="Bootstrap samples. [default: 200 for a test, 500 for errors]",
)
output = click.option("-o", "--output", type=FILE, help="Save the model here.")
model_and_data_without_k = _all_of(
    click.argument("model", type=name_or_path),
    click.argument("data"),
    click.option(
        "--seed", type=int, default=0, show_default=True, help="The same seed gives the same result."
    ),
    click.option(
        "-s", "--set", "settings", metavar="NAME=VALUE", multiple=True, help="Any argument of the estimator."
    ),
    click.option("--label", metavar="COLUMN", help="The column of labels, which is not a feature."),
    click.option(
        "--covariates",
        metavar="COLUMN,...",
        multiple=True,
        help="Columns that predict each row's component, and are not modelled.",
    ),
    click.option("--drop", metavar="COLUMN", multiple=True, help="Leave this column out."),
    click.option(
        "--keep",
        metavar="COLUMN",
        multiple=True,
        help="Model this column, even if it is like an ID or a survey's bookkeeping.",
    ),
    click.option(
        "--stop-words",
        type=name_or_path,
        metavar="LIST",
        help="A language such as 'english' or 'german', 'none', or a file of words to leave out.",
    ),
    click.option("--stemmer", metavar="NAME", help="Count stems: 'porter', or a language such as 'german'."),
    reading,
)
model_and_data = _all_of(
    model_and_data_without_k, click.option("-k", "--components", type=int, help="The number of components.")
)


def setting(text: str) -> tuple[str, Any]:
    """A value is JSON or Python's spelling of a constant, and otherwise text."""
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set takes NAME=VALUE, not {text!r}.")
    try:
        parsed = json.loads({"True": "true", "False": "false", "None": "null"}.get(value, value))
    except ValueError:
        parsed = value
    return name.strip().replace("-", "_"), parsed


def listed(text: str) -> tuple[str, list[Any]]:
    """NAME=A,B,... in which 2-6 stands for a range."""
    name, _, items = text.partition("=")
    values: list[Any] = []
    for item in items.split(","):
        first, dash, last = item.partition("-")
        is_range = dash and first.isdigit() and last.isdigit()
        if is_range and int(last) - int(first) > MOST_VALUES:
            raise ValueError(f"{item} is over {MOST_VALUES:,} fits; list some values, such as 10,30,100.")
        values += range(int(first), int(last) + 1) if is_range else [setting(f"{name}={item}")[1]]
    return setting(text)[0], values


def records(table: "pd.DataFrame") -> Any:
    from zoo.data.files import export

    return export.records(table)


def prints_unicode() -> bool:
    return (getattr(sys.stdout, "encoding", None) or "utf-8").lower().startswith("utf")


def print_json(result: Any) -> None:
    click.echo(json.dumps(result, indent=2, ensure_ascii=not prints_unicode()))
