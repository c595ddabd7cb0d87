"""`zoo fit`."""

from pathlib import Path
from typing import Any

import click

from zoo.cli import keeping, options
from zoo.cli.task import Task


@click.command("fit")
@options.model_and_data
@options.method
@options.weights
@options.output
@click.option(
    "--checkpoint", type=options.FILE, help="Keep the fit's state here, and go on from it if it exists."
)
@click.option("--checkpoint-every", default=30.0, show_default=True, help="Seconds between checkpoints.")
@options.scheduler
@options.as_json
def command(
    output: Path | None,
    checkpoint: Path | None,
    checkpoint_every: float,
    scheduler: str | None,
    as_json: bool,
    **shared: Any,
) -> None:
    """Fit MODEL to DATA, and print what it found."""
    from zoo.cli import source
    from zoo.estimators.registry import name_of
    from zoo.fitting.cluster import connected

    task = Task.of(shared)
    keeping.require_writable(task.data, output, checkpoint)
    estimator = task.estimator()
    X, y, weights, _ = task.divided(in_shards=True)
    source.remember_codes(estimator, X, task.columns["missing"])
    if checkpoint is not None and checkpoint.exists():
        click.echo(f"Going on from {checkpoint}", err=True)
    with connected(scheduler) as client:
        estimator.fit(X, y, weights, checkpoint=checkpoint, checkpoint_every=checkpoint_every, client=client)
    keeping.save(estimator, output)
    if not as_json:
        click.echo(estimator.summary())
        return
    found = {name: getattr(estimator, f"{name}_") for name in ("objective", "n_iter", "converged")}
    if estimator.input_rules.kind == "mixed":
        found["families"] = estimator.families_
        found["profiles"] = options.records(estimator.profiles().add_prefix("component_").reset_index())
    table = options.records(estimator.component_table().reset_index(allow_duplicates=True))
    options.print_json(
        {"model": name_of(type(estimator)), "method": estimator.method_name, **found, "components": table}
    )
