"""`zoo compare`."""

from pathlib import Path
from typing import Any

import click

from zoo.cli import keeping, named, options
from zoo.cli.task import Task

INTERRUPTED = 130  # the exit status


@click.command("compare")
@options.model_and_data
@click.option(
    "--method",
    "methods",
    multiple=True,
    help="A method's name, or module:name for a method, a guide or a peer. Repeat it, or use commas.",
)
@click.option(
    "--reference", metavar="METHOD", help="Measure each posterior against this method's, or a saved model's."
)
@click.option("--test-size", default=0.2, show_default=True, help="The share of the rows to hold out.")
@click.option("--cv", type=int, help="Use this many folds, in place of one split.")
@click.option("--seeds", default=1, show_default=True, help="How many fits to make on each split.")
@click.option("--budget", default=40.0, show_default=True, help="Seconds for each fit; 0 for no limit.")
@click.option("--html", type=options.FILE, help="Write a page with the table and the score against time.")
@click.option("--csv", type=options.FILE, help="Write every fit's results, with seeds and versions.")
@options.weights
@options.scheduler
@options.as_json
def command(
    methods: tuple[str, ...],
    reference: str | None,
    test_size: float,
    cv: int | None,
    seeds: int,
    budget: float,
    html: Path | None,
    csv: Path | None,
    scheduler: str | None,
    as_json: bool,
    **shared: Any,
) -> int:
    """Compare MODEL's methods on held-out rows of DATA.

    MODEL may be several names with commas between, and any of them module:name for a peer, such as
    sklearn.mixture:GaussianMixture.
    """
    import zoo
    from zoo.fitting.cluster import connected

    task = Task.of(shared)
    keeping.require_writable(task.data, html, csv)
    names, ways = task.model.split(","), ",".join(methods).split(",") if methods else []
    estimators = [
        named.sized(named.find(name), task.components) if named.is_named(name) else task.estimator(name)
        for name in names
    ]
    size = task.components or getattr(estimators[0], "n_components", None)
    chosen = {way: named.sized(named.method(way), size) for way in ways}
    chosen = {way.rpartition(":")[2] if _is_unique(way, ways) else way: each for way, each in chosen.items()}
    trusted = reference and (zoo.load(reference) if Path(reference).is_file() else named.method(reference))
    X, y, weights, _ = task.divided()
    plan: dict[str, Any] = {"test_size": test_size, "cv": cv, "n_seeds": seeds, "time_budget": budget or None}
    with connected(scheduler) as client:
        given: Any = estimators if len(estimators) > 1 else estimators[0]
        result = zoo.compare(
            given,
            X,
            y,
            chosen or None,
            sample_weight=weights,
            reference=trusted,
            random_state=task.seed,
            client=client,
            **plan,
        )
    click.echo(result.to_json() if as_json else result)
    if csv is not None:
        result.to_csv(csv)
    if html is not None:
        result.to_html(html)
    return INTERRUPTED if result.interrupted else 0


def _is_unique(way: str, ways: list[str]) -> bool:
    """Does its name tell it from the others, without its module?"""
    return sum(each.rpartition(":")[2] == way.rpartition(":")[2] for each in ways) == 1
