"""`zoo list`."""

import click

from zoo.cli import options


@click.command("list")
@options.as_json
def command(as_json: bool) -> None:
    """List the models with their methods, and the named data sets."""
    import zoo

    models = {
        name: {
            "aliases": list(vars(model).get("aliases", ())),
            "methods": list(model.methods),
            "about": (model.__doc__ or "").strip().partition("\n")[0],
        }
        for name, model in zoo.registered().items()
    }
    if as_json:
        options.print_json({"models": models, "datasets": zoo.datasets.names()})
        return
    for name, entry in models.items():
        click.echo(", ".join([name, *entry["aliases"]]))
        click.echo(f"    {entry['about']}\n    methods: {', '.join(entry['methods'])}")
    click.echo(f"\nData sets: {', '.join(zoo.datasets.names())}")
