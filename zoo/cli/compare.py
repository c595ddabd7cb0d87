"""`zoo compare`."""

from pathlib import Path
from typing import Any

import click

from zoo.cli import options


@click.command("compare")
@options.model_and_data
@click.option("--method", "methods", multiple=True, help="A method to run. Repeat it, or use commas.")
@click.option("--test-size", default=0.2, show_default=True, help="The share of the rows to hold out.")
@click.option("--cv", type=int, help="Use this many folds, in place of one split.")
@click.option("--seeds", default=1, show_default=True, help="How many fits to make on each split.")
@click.option("--budget", default=40.0, show_default=True, help="Seconds for each fit; 0 for no limit.")
@click.option("--html", type=options.FILE, help="Write a page with the table and the score against time.")
@click.option("--csv", type=options.FILE, help="Write every fit's results, with seeds and versions.")
@options.as_json
def command(
    model: str,
    data: str,
    components: int | None,
    methods: tuple[str, ...],
    seed: int,
    settings: tuple[str, ...],
    test_size: float,
    cv: int | None,
    seeds: int,
    budget: float,
    html: Path | None,
    csv: Path | None,
    as_json: bool,
    **columns: Any,
) -> None:
    """Compare MODEL's methods on held-out rows of DATA. MODEL may be several names with commas between."""
    import zoo
    from zoo.cli.source import features_and_labels

    options.require_writable(data, html, csv)
    chosen = ",".join(methods).split(",") if methods else None
    first = chosen[0] if chosen else None
    estimators = [options.build(name, components, first, seed, settings) for name in model.split(",")]
    X, y = features_and_labels(data, **columns)
    result = zoo.compare(
        estimators if len(estimators) > 1 else estimators[0],
        X,
        y,
        chosen,
        test_size=test_size,
        cv=cv,
        n_seeds=seeds,
        time_budget=budget or None,
        random_state=seed,
    )
    click.echo(result.to_json() if as_json else result)
    if csv is not None:
        result.to_csv(csv)
    if html is not None:
        result.to_html(html)
