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
    """Check a fit of MODEL to DATA against its Pyro program. Exits 1 if a check fails.

    MODEL is a model's name, or a file that `zoo fit` saved.
    """
    import zoo

    task = Task.of(shared)
    estimator = task.saved() or task.estimator()
    report = zoo.validate(estimator, *task.features_and_labels(), random_state=task.seed)
    if as_json:
        rows = {"rows": report.n_rows, "sampled_rows": report.n_sampled, "not_checked": report.not_checked}
        options.print_json(
            {"passed": report.passed, "checks": options.records(report.table.reset_index()), **rows}
        )
    else:
        click.echo(report)
    return 0 if report.passed else 1
