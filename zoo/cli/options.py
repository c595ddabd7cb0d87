"""The options that several commands share, and the estimator that they describe."""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

    from zoo.estimator import Estimator

Decorator = Callable[[Any], Any]


def _all_of(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


FILE = click.Path(dir_okay=False, path_type=Path)

as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
method = click.option("--method", help="The inference method. [default: the model's first]")
reading = _all_of(
    click.option("--text", metavar="COLUMN", help="Model the words of this column."),
    click.option("--encoding", help="The file's encoding, if it is not found by itself."),
    click.option("--separator", help="One character, 'tab' or 'space'."),
    click.option("--decimal", help="The decimal mark: '.' or ','."),
    click.option("--header/--no-header", default=None, help="Whether the first row names the columns."),
)
output = click.option("-o", "--output", type=FILE, help="Save the model here.")
model_and_data_without_k = _all_of(
    click.argument("model"),
    click.argument("data"),
    click.option(
        "--seed", type=int, default=0, show_default=True, help="The same seed gives the same result."
    ),
    click.option(
        "-s", "--set", "settings", metavar="NAME=VALUE", multiple=True, help="Any argument of the estimator."
    ),
    click.option("--label", metavar="COLUMN", help="The column of labels, which is not a feature."),
    click.option("--drop", metavar="COLUMN", multiple=True, help="Leave this column out."),
    reading,
)
model_and_data = _all_of(
    model_and_data_without_k, click.option("-k", "--components", type=int, help="The number of components.")
)


def build(
    model: str, components: int | None, method: str | None, seed: int, settings: tuple[str, ...]
) -> "Estimator":
    from zoo import WordCounter, registry

    estimator = registry.find(model)()
    given = {
        "n_components": components,
        "method": method,
        "random_state": seed,
        "verbose": sys.stderr.isatty(),
    }
    arguments = {name: value for name, value in given.items() if value is not None} | dict(
        map(setting, settings)
    )
    if "vectorizer" in estimator.get_params():
        estimator.set_params(vectorizer=WordCounter())
    known = estimator.get_params()
    if unknown := [name for name in arguments if name not in known]:
        raise ValueError(f"{model} has no argument {unknown[0]!r}; it has {', '.join(known)}.")
    estimator.set_params(**arguments)._check_settings()  # before the data, which may take a while to read
    return estimator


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


def records(table: "pd.DataFrame") -> Any:
    from zoo.data import export

    return export.records(table)


def print_json(result: Any) -> None:
    click.echo(json.dumps(result, indent=2, ensure_ascii=False))


def require_writable(data: str, *outputs: Path | None) -> None:
    """Checked before the work, so that a long fit is not lost to a slip of the hand."""
    for path in filter(None, outputs):
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"Cannot write {path}: {path.parent} is not a folder that can be written to.")
        if path.exists() and Path(data).exists() and path.samefile(data):
            raise ValueError(f"Writing {path} would destroy the data; choose another name.")
