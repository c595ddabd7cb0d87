"""`zoo validate`."""

from typing import Any

import click

from zoo.cli import options
from zoo.cli.task import Task


@click.command("validate")
@options.model_and_data
@options.method
@options.as_json
def command(as_json: bool, **shared: Any) -> int:
    """Check MODEL's kernel against its Pyro program, on a sample of DATA. Exits 1 if a check fails."""
    import zoo

    task = Task.of(shared)
    report = zoo.validate(task.estimator(), *task.features_and_labels(), random_state=task.seed)
    if as_json:
        options.print_json({"passed": report.passed, "checks": options.records(report.table.reset_index())})
    else:
        click.echo(report)
    return 0 if report.passed else 1
