"""`zoo fit`."""

from pathlib import Path
from typing import Any

import click

from zoo.cli import options


@click.command("fit")
@options.model_and_data
@options.method
@options.output
@options.as_json
def command(
    model: str,
    data: str,
    components: int | None,
    method: str | None,
    seed: int,
    settings: tuple[str, ...],
    output: Path | None,
    as_json: bool,
    **columns: Any,
) -> None:
    """Fit MODEL to DATA, and print what it found."""
    from zoo.cli.source import features_and_labels
    from zoo.registry import name_of

    options.require_writable(data, output)
    estimator = options.build(model, components, method, seed, settings)
    estimator.fit(*features_and_labels(data, **columns))
    if output is not None:
        estimator.save(output)
        click.echo(f"Saved {output}", err=True)
    if not as_json:
        click.echo(estimator.summary())
        return
    found = {name: getattr(estimator, f"{name}_") for name in ("objective", "n_iter", "converged")}
    table = options.records(estimator._describe().reset_index(allow_duplicates=True))
    options.print_json(
        {"model": name_of(type(estimator)), "method": estimator.method, **found, "components": table}
    )
