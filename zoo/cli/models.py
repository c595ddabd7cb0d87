"""`zoo list`."""

import click

from zoo.cli import options

_KINDS_OF_SET = {
    "included": "included",
    "download": "downloaded on first use",
    "no source": "no source, so only from ZOO_DATA",
}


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
    sets = {name: zoo.datasets.availability(name) for name in zoo.datasets.names()}
    if as_json:
        options.print_json({"models": models, "datasets": list(sets), "availability": sets})
        return
    for name, entry in models.items():
        click.echo(", ".join([name, *entry["aliases"]]))
        click.echo(f"    {entry['about']}\n    methods: {', '.join(entry['methods'])}")
    click.echo("\nData sets:")
    for kind, heading in _KINDS_OF_SET.items():
        click.echo(f"    {heading}: {', '.join(name for name in sets if sets[name] == kind)}")
