"""Write the parts of the manual that come from the code: the registry, the docstrings and the command."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import zoo
from tools import programs
from zoo.cli import group
from zoo.estimators.estimator import Estimator
from zoo.estimators.settings import Settings
from zoo.estimators.stages import Stages

DOCS = Path(__file__).parent.parent / "docs"
# The layers of the package call these of each other, and users have no need of them.
INNER = {*vars(Stages), *vars(Settings), "run_job", "label_rows", "usual_grid", "dense_rows"}
INNER |= {
    "read_program",
    "outcomes",
    "conditions",
    "row_groups",
    "draw_scales",
    "draw_degrees",
    "draw_noise",
    "whole_posterior",
    "check_weights",
    *("read", "split", "layout"),
}
NOTICE = "*Made by `make docs` from the code.*"


def pages() -> dict[Path, str]:
    made = {"models/index.md": _methods(), "reference/api.md": _api(), "reference/command.md": _commands()}
    return {
        DOCS / name: "\n\n".join([*parts, NOTICE]) + "\n" for name, parts in made.items()
    } | programs.pages()


def _methods() -> Iterator[str]:
    models = zoo.registered()
    methods = list(dict.fromkeys(name for model in models.values() for name in model.methods))
    rows = [["model", *(f"`{name}`" for name in methods)], ["---"] * (1 + len(methods))]
    for name, model in models.items():
        marks = [
            "**default**" if each == model().method else "yes" * (each in model.methods) for each in methods
        ]
        rows.append([f"[{model.__name__}]({name}.md)", *marks])
    yield "# Models and their methods"
    yield "[Estimators](../estimators.md#methods-of-inference) says what each method does."
    yield "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _api() -> Iterator[str]:
    yield "# API"
    yield "Every model also has [the shared arguments](../estimators.md#arguments), and these methods."
    yield from _members(Estimator, "Estimator", ())
    for name in zoo.__all__:
        thing = getattr(zoo, name)
        if inspect.ismodule(thing):
            yield f"## zoo.{name}"
            for inner in getattr(thing, "__all__", ()):
                yield from _entry("###", f"{name}.{inner}", getattr(thing, inner))
        elif thing.__name__ != name:
            yield f"## zoo.{name}\n\nAnother name for `{thing.__name__}`."
        else:
            yield from _entry("##", f"zoo.{name}", thing)
            yield from _members(thing, name, dir(Estimator)) if inspect.isclass(thing) else ()


def _members(kind: type, title: str, shown: Any) -> Iterator[str]:
    for name, member in inspect.getmembers(kind, inspect.isroutine):
        ours = callable(member) and (getattr(member, "__module__", None) or "").startswith(
            ("zoo.", "inference.")
        )
        if (
            ours
            and not name.startswith("_")
            and name not in INNER
            and name not in shown
            and inspect.getdoc(member)
        ):
            yield from _entry("###" if shown else "##", f"{title}.{name}", member)


def _entry(level: str, name: str, thing: Any) -> Iterator[str]:
    yield f"{level} {name}"
    if not inspect.isclass(thing) or not issubclass(thing, BaseException | zoo.SparseTable):
        arguments = [
            each.replace(annotation=each.empty)
            for each in inspect.signature(thing).parameters.values()
            if each.name != "self"
            and not (inspect.isclass(thing) and issubclass(thing, Settings) and _is_shared(each))
        ]
        yield f"`{name.rpartition('.')[2]}{inspect.Signature(arguments)}`"
    if text := inspect.getdoc(thing):
        yield _markdown(text)


def _is_shared(argument: inspect.Parameter) -> bool:
    usual = inspect.signature(Settings).parameters.get(argument.name)
    return usual is not None and argument.name != "n_components" and usual.default == argument.default


def _markdown(docstring: str) -> str:
    """NumPy's sections become lists."""

    def as_list(section: re.Match[str]) -> str:
        items = (item.partition("\n") for item in re.split(r"\n(?=\S)", section[2]))
        lines = (f"- `{head}` {' '.join(text.split())}".rstrip() for head, _, text in items)
        return f"**{section[1]}**\n\n" + "\n".join(
            re.sub(r"^- `(.*?) : (.*?)`( |$)", r"- `\1` (\2)\3", line) for line in lines
        )

    return re.sub(r"(\w+)\n-{3,}\n(.*?)(?=\n\n|\Z)", as_list, docstring, flags=re.DOTALL)


def _commands() -> Iterator[str]:
    yield "# Command reference"
    yield "[The command](../command.md) has examples."
    for name, command in group.commands.items():
        arguments = [each.name.upper() for each in command.params if isinstance(each, click.Argument)]
        yield f"## {' '.join(['zoo', name, *arguments])}"
        yield inspect.cleandoc(command.help)
        options = [each for each in command.params if isinstance(each, click.Option) and each.name != "help"]
        rows = [
            f"| `{', '.join(each.opts + each.secondary_opts)}` | {each.help}{_default(each)} |"
            for each in options
        ]
        yield "\n".join(["| option | meaning |", "| --- | --- |", *rows])


def _default(option: click.Option) -> str:
    return f" Default: {option.default}." if option.show_default else ""


if __name__ == "__main__":
    for path, content in pages().items():
        path.write_text(content)
    programs.draw_diagrams()
