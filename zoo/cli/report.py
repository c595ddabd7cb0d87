"""`zoo report`."""

from pathlib import Path
from typing import Any

import click

from zoo.cli import keeping, options
from zoo.cli.task import Task


@click.command("report")
@options.model_and_data
@options.method
@options.weights
@click.option(
    "-o", "--output", type=options.FILE, default="report.html", show_default=True, help="The page to write."
)
def command(output: Path, **shared: Any) -> None:
    """Write one HTML page about what MODEL finds in DATA. MODEL is a saved file, or a name to fit."""
    import zoo

    task = Task.of(shared)
    for source in (task.data, task.model):
        keeping.require_writable(source, output)
    model = task.saved() or task.estimator()
    X, y, weights, _ = task.divided()
    fitted = model if model.is_fitted else model.fit(X, y, weights)
    zoo.report(fitted, X, y, output, sample_weight=weights)
    click.echo(f"Wrote {output}", err=True)
