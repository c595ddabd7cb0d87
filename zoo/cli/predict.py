"""`zoo predict`."""

from typing import Any

import click

from zoo.cli import options


@click.command("predict")
@click.argument("file", type=options.name_or_path)
@click.argument("data")
@click.option("--id", "id_column", metavar="COLUMN", help="Name the rows by this column.")
@options.reading
@options.as_json
def command(
    file: str, data: str, id_column: str | None, text: str | None, as_json: bool, **reading: Any
) -> None:
    """Apply the model saved in FILE to DATA.

    Prints CSV: each row's name or number, its likeliest component or class, and the probabilities.
    """
    import zoo
    from zoo.cli import source
    from zoo.data.files.export import to_csv
    from zoo.fitting.shards import matching

    estimator, records, n_rows = zoo.load(file), [], 0
    names = list(map(str, matching(data))) if source.is_pattern(data) else [data]
    covariates = estimator.fitted_results().get("covariate_coding", {"names": [], "levels": {}})
    if not names:
        raise FileNotFoundError(f"No files match {data}.")
    if estimator.encoding_.ratings and reading["missing"]:  # so that no user's number is taken for a code
        reading["format"] = reading["format"] or "ratings"
    reading["as_text"] = [*reading["as_text"], *estimator.encoding_.levels, *covariates["levels"]]
    if id_column is not None and id_column not in estimator.encoding_.features:
        reading["as_text"].append(id_column)  # so that 007 stays 007
    modelled = [estimator.encoding_.text_column, *(estimator.encoding_.names or ())]
    needed = [text, id_column, *modelled, *covariates["names"]]
    for name in names:
        content = source.load(name, needed, **reading)
        X, rows = source.features_for(estimator.encoding_, name, content, text, covariates["names"])
        if id_column is not None and estimator.encoding_.ratings:
            raise ValueError("--id does not apply to ratings, whose rows are named by their users.")
        rows = rows if id_column is None else source.row_names(content, id_column)
        counted = rows.names == [None] and rows.tolist() == list(range(len(rows)))
        table = _predictions(estimator, X, rows + n_rows if counted else rows)
        if as_json:
            records += options.records(table)
        else:
            click.echo(to_csv(table, "%.6g", header=not n_rows), nl=False)
        n_rows += len(table)
    if as_json:
        options.print_json(records)


def _predictions(estimator: Any, X: Any, rows: Any) -> Any:
    import pandas as pd

    probabilities, outcomes = estimator.predict_proba(X), estimator.outcome_names()
    table = pd.DataFrame(probabilities, columns=[f"p_{outcome}" for outcome in outcomes])
    table.insert(0, outcomes.name, outcomes[probabilities.argmax(axis=1)])
    for level, name in reversed(list(enumerate(rows.names))):
        table.insert(0, "row" + "_" * level if name in (None, *table) else name, rows.get_level_values(level))
    return table
