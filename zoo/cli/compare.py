"""`zoo compare`."""

from pathlib import Path
from typing import Any

import click

from zoo.cli import keeping, options
from zoo.cli.task import Task


@click.command("compare")
@options.model_and_data
@click.option("--method", "methods", multiple=True, help="A method to run. Repeat it, or use commas.")
@click.option("--test-size", default=0.2, show_default=True, help="The share of the rows to hold out.")
@click.option("--cv", type=int, help="Use this many folds, in place of one split.")
@click.option("--seeds", default=1, show_default=True, help="How many fits to make on each split.")
@click.option("--budget", default=40.0, show_default=True, help="Seconds for each fit; 0 for no limit.")
@click.option("--html", type=options.FILE, help="Write a page with the table and the score against time.")
@click.option("--csv", type=options.FILE, help="Write every fit's results, with seeds and versions.")
@options.scheduler
@options.as_json
def command(
    methods: tuple[str, ...],
    test_size: float,
    cv: int | None,
    seeds: int,
    budget: float,
    html: Path | None,
    csv: Path | None,
    scheduler: str | None,
    as_json: bool,
    **shared: Any,
) -> None:
    """Compare MODEL's methods on held-out rows of DATA. MODEL may be several names with commas between."""
    import zoo
    from zoo.fitting.cluster import connected

    chosen = ",".join(methods).split(",") if methods else None
    task = Task.of(shared | {"method": chosen[0] if chosen else None})
    keeping.require_writable(task.data, html, csv)
    estimators = [task.estimator(name) for name in task.model.split(",")]
    X, y = task.features_and_labels()
    plan: dict[str, Any] = {"test_size": test_size, "cv": cv, "n_seeds": seeds, "time_budget": budget or None}
    with connected(scheduler) as client:
        given = estimators if len(estimators) > 1 else estimators[0]
        result = zoo.compare(given, X, y, chosen, random_state=task.seed, client=client, **plan)
    click.echo(result.to_json() if as_json else result)
    if csv is not None:
        result.to_csv(csv)
    if html is not None:
        result.to_html(html)
