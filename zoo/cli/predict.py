"""`zoo predict`."""

from typing import Any

import click

from zoo.cli import options


@click.command("predict")
@click.argument("file")
@click.argument("data")
@options.reading
@options.as_json
def command(file: str, data: str, text: str | None, as_json: bool, **reading: Any) -> None:
    """Apply the model saved in FILE to DATA.

    Prints CSV: each row's name or number, its likeliest component or class, and the probabilities.
    """
    import pandas as pd

    import zoo
    from zoo.cli import source
    from zoo.data.export import to_csv

    estimator = zoo.load(file)
    X, rows = source.features_for(estimator.encoding_, data, source.load(data, **reading), text)
    probabilities = estimator.predict_proba(X)
    outcomes = estimator._outcomes()
    table = pd.DataFrame(probabilities, columns=[f"p_{outcome}" for outcome in outcomes])
    table.insert(0, outcomes.name, outcomes[probabilities.argmax(axis=1)])
    for level, name in reversed(list(enumerate(rows.names))):
        table.insert(0, "row" + "_" * level if name in (None, *table) else name, rows.get_level_values(level))
    if as_json:
        options.print_json(options.records(table))
    else:
        click.echo(to_csv(table, "%.6g"), nl=False)
