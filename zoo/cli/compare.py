"""`zoo compare`."""

from typing import Any

import click

from zoo.cli import options


@click.command("compare")
@options.model_and_data
@click.option("--method", "methods", multiple=True, help="A method to run. Repeat it, or use commas.")
@click.option("--test-size", default=0.2, show_default=True, help="The share of the rows to hold out.")
@options.as_json
def command(
    model: str,
    data: str,
    components: int | None,
    methods: tuple[str, ...],
    seed: int,
    settings: tuple[str, ...],
    test_size: float,
    as_json: bool,
    **columns: Any,
) -> None:
    """Compare MODEL's methods on held-out rows of DATA. MODEL may be several names with commas between."""
    import zoo
    from zoo.cli.source import features_and_labels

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
        random_state=seed,
    )
    if as_json:
        options.print_json({"table": options.records(result.table), "left_out": result.left_out})
    else:
        click.echo(result)
