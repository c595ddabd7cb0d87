"""`zoo report`."""

from pathlib import Path
from typing import Any

import click

from zoo.cli import options


@click.command("report")
@options.model_and_data
@options.method
@click.option(
    "-o", "--output", type=options.FILE, default="report.html", show_default=True, help="The page to write."
)
def command(
    model: str,
    data: str,
    components: int | None,
    method: str | None,
    seed: int,
    settings: tuple[str, ...],
    output: Path,
    **columns: Any,
) -> None:
    """Write one HTML page about what MODEL finds in DATA. MODEL is a saved file, or a name to fit."""
    import zoo
    from zoo.cli.source import features_and_labels

    for source in (data, model):
        options.require_writable(source, output)
    if Path(model).is_file():
        if components or method or settings:
            raise ValueError(f"{model} is already fitted, so -k, --method and --set do not apply.")
        fitted = zoo.load(model)
        X, y = features_and_labels(
            data, **columns | {"text": columns["text"] or fitted.encoding_.text_column}
        )
    else:
        estimator = options.build(model, components, method, seed, settings)
        X, y = features_and_labels(data, **columns)
        fitted = estimator.fit(X, y)
    zoo.report(fitted, X, y, output)
    click.echo(f"Wrote {output}", err=True)
