"""`zoo report`."""

from pathlib import Path
from typing import Any

import click

from zoo.cli import keeping, options
from zoo.cli.task import Task


@click.command("report")
@options.model_and_data
@options.method
@click.option(
    "-o", "--output", type=options.FILE, default="report.html", show_default=True, help="The page to write."
)
def command(output: Path, **shared: Any) -> None:
    """Write one HTML page about what MODEL finds in DATA. MODEL is a saved file, or a name to fit."""
    import zoo

    task = Task.of(shared)
    for source in (task.data, task.model):
        keeping.require_writable(source, output)
    if Path(task.model).is_file():
        if task.components or task.method or task.settings or task.stop_words or task.stemmer:
            raise ValueError(f"{task.model} is already fitted, so -k, --method and --set do not apply.")
        fitted = zoo.load(task.model)
        encoding, columns = fitted.encoding_, task.columns
        columns["text"] = columns["text"] or encoding.text_column
        columns["as_text"] = list(encoding.levels)
        columns["format"] = columns["format"] or (
            "ratings" if encoding.ratings and Path(task.data).exists() else None
        )
        X, y = task.features_and_labels()
    else:
        estimator = task.estimator()
        X, y = task.features_and_labels()
        fitted = estimator.fit(X, y)
    zoo.report(fitted, X, y, output)
    click.echo(f"Wrote {output}", err=True)
