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
    frame, label = source.load(data, **reading)
    names = estimator.encoding_.names
    if text is not None:
        X = source.texts(frame, text)
    elif names is None:
        X = frame.drop(columns=label or [])
    else:  # a feature whose values happen to be distinct may have been taken for an ID
        X = frame.reset_index() if frame.index.name in names else frame
    probabilities = estimator.predict_proba(X)
    outcomes = estimator._outcomes()
    table = pd.DataFrame(probabilities, columns=[f"p_{outcome}" for outcome in outcomes])
    table.insert(0, outcomes.name, outcomes[probabilities.argmax(axis=1)])
    table.insert(0, "row" if frame.index.name in (None, *table) else frame.index.name, frame.index)
    if as_json:
        options.print_json(options.records(table))
    else:
        click.echo(to_csv(table, "%.6g"), nl=False)
