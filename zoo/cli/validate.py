"""`zoo validate`."""

from typing import Any

import click

from zoo.cli import options


@click.command("validate")
@options.model_and_data
@options.method
@options.as_json
def command(
    model: str,
    data: str,
    components: int | None,
    method: str | None,
    seed: int,
    settings: tuple[str, ...],
    as_json: bool,
    **columns: Any,
) -> int:
    """Check MODEL's kernel against its Pyro program, on a sample of DATA. Exits 1 if a check fails."""
    import zoo
    from zoo.cli.source import features_and_labels

    estimator = options.build(model, components, method, seed, settings)
    report = zoo.validate(estimator, *features_and_labels(data, **columns), random_state=seed)
    if as_json:
        options.print_json({"passed": report.passed, "checks": options.records(report.table.reset_index())})
    else:
        click.echo(report)
    return 0 if report.passed else 1
