"""`zoo fit`."""

import os
from pathlib import Path
from typing import Any

import click

from zoo.cli import options


@click.command("fit")
@options.model_and_data
@options.method
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="Save the model here.")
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

    if output is not None:
        require_writable(output, data)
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


def require_writable(output: Path, data: str) -> None:
    """Checked before the work, so that a long fit is not lost to a slip of the hand."""
    if not output.parent.is_dir() or not os.access(output.parent, os.W_OK):
        raise ValueError(f"Cannot write {output}: {output.parent} is not a folder that can be written to.")
    if output.exists() and Path(data).exists() and output.samefile(data):
        raise ValueError(f"Writing {output} would destroy the data; choose another name.")
