"""`zoo show`."""

import inspect
import sys

import click

from zoo.cli import options


@click.command("show")
@click.argument("model")
@options.as_json
def command(model: str, as_json: bool) -> None:
    """Print MODEL's equations, and the source of its Pyro program."""
    from zoo.estimators import registry

    estimator = registry.find(model)
    try:
        source = inspect.getsource(estimator.program).rstrip()
        place = (
            f"{inspect.getsourcefile(estimator.program)}, line {inspect.getsourcelines(estimator.program)[1]}"
        )
    except OSError as error:
        raise ValueError(f"The source of {estimator.__name__}'s program cannot be found: {error}.") from error
    # A shipped model's equations head its file. A procedure's are followed by those of its model.
    files = [
        sys.modules[name] for name in dict.fromkeys([estimator.__module__, estimator.program.__module__])
    ]
    texts = files if estimator.__module__.startswith("zoo.") else [estimator]
    equations = "\n\n".join(inspect.cleandoc(each.__doc__ or "") for each in texts)
    if as_json:
        options.print_json({"model": registry.name_of(estimator), "equations": equations, "program": source})
    else:
        click.echo(f"{equations}\n\n# {place}\n{source}")
