"""`zoo select`."""

from pathlib import Path
from typing import Any

import click

from zoo.cli import keeping, options
from zoo.cli.task import Task


@click.command("select")
@options.model_and_data_without_k
@click.option(
    "-k", "--components", metavar="LIST", help="Numbers of components to try, such as 2-6 or 5,10,20."
)
@click.option("--try", "tries", metavar="NAME=LIST", multiple=True, help="Values of any argument to try.")
@click.option(
    "--criterion",
    default="auto",
    help="bic, sabic, icl, aic, blrt, cv or error. [default: bic for a mixture]",
)
@options.replicates
@options.method
@options.weights
@options.output
@click.option("--plot", type=options.FILE, help="Draw the scores in this image.")
@options.scheduler
@options.as_json
def command(
    components: str | None,
    tries: tuple[str, ...],
    criterion: str,
    replicates: int | None,
    output: Path | None,
    plot: Path | None,
    scheduler: str | None,
    as_json: bool,
    **shared: Any,
) -> None:
    """How many groups? Fit MODEL to DATA with many settings, and print the best."""
    import zoo
    from zoo.cli import source
    from zoo.evaluation.publishing.ratio_test import N_REPLICATES
    from zoo.fitting.cluster import connected

    task = Task.of(shared)
    keeping.require_writable(task.data, output, plot)
    estimator = task.estimator()
    fixed = {
        name: [value] for name, value in map(options.setting, task.settings) if name in estimator.usual_grid()
    }
    grid: dict[str, Any] = fixed | dict(
        map(options.listed, [*tries, *([f"n_components={components}"] if components else [])])
    )
    X, y, weights, _ = task.divided()
    source.remember_codes(estimator, X, task.columns["missing"])
    with connected(scheduler) as client:
        result = zoo.select(
            estimator,
            X,
            criterion,
            y=y,
            sample_weight=weights,
            n_replicates=replicates or N_REPLICATES,
            random_state=task.seed,
            client=client,
            **grid,
        )
    keeping.save(result.best_, output)
    if plot is not None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4), layout="constrained")
        zoo.plots.selection(result, figure.subplots())
        figure.savefig(plot)
    if as_json:
        source.tell_families(result.best_)
        options.print_json({"criterion": result.criterion, "table": options.records(result.table)})
    else:
        click.echo(f"{result}\n\n{result.best_.summary()}")
