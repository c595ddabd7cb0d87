"""`zoo tutorials`."""

import copy
import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

import zoo
from zoo.data.files.paths import expanded

if TYPE_CHECKING:
    from nbformat import NotebookNode

_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


@click.command("tutorials")
@click.argument("folder", type=expanded)
@click.option("--overwrite", is_flag=True, help="Replace notebooks that are already there.")
def command(folder: Path, overwrite: bool) -> None:
    """Write the tutorials to FOLDER as notebooks, and with their solutions to FOLDER/solutions."""
    import jupytext

    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; give a folder for the notebooks.")
    (folder / "solutions").mkdir(parents=True, exist_ok=True)
    for source in sources():
        solved, name = _for_jupyter(jupytext.read(source)), f"{source.stem}.ipynb"
        for path, notebook in (
            (folder / name, _unsolved(solved, name)),
            (folder / "solutions" / name, solved),
        ):
            if path.exists() and not overwrite:
                click.echo(f"Note: {path} is left as it is; see --overwrite", err=True)
            else:
                jupytext.write(notebook, path)
                click.echo(path)
    click.echo(
        f'To open them, run `pip install jupyterlab ipywidgets` and then `jupyter lab "{folder}"`.', err=True
    )


def sources() -> list[Path]:
    """They are inside an installed package, and beside it in a checkout."""
    package = Path(zoo.__file__).parent
    for folder in (package / "tutorials", package.parent / "tutorials"):
        if found := sorted(folder.glob("[0-9][0-9]_*.py")):
            return found
    raise FileNotFoundError("The tutorials are missing from this installation; install mixture-zoo again.")


def _for_jupyter(notebook: "NotebookNode") -> "NotebookNode":
    """A link to a tutorial leads to its notebook. One to the manual, which is not at hand, names the page."""
    notebook.metadata = {"kernelspec": _KERNEL}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            text = re.sub(r"\]\((\d\d_\w+)\.md\b", r"](\1.ipynb", cell.source)
            cell.source = re.sub(r"\[([^]]+)\]\(\.\./[\w/-]+\.md[^)]*\)", r"*\1* (in the manual)", text)
    return notebook


def _unsolved(solved: "NotebookNode", name: str) -> "NotebookNode":
    """The same up to the solutions, and then an empty cell for each exercise."""
    from nbformat.v4 import new_code_cell, new_markdown_cell

    notebook = copy.deepcopy(solved)
    last = next(at for at, cell in enumerate(solved.cells) if "## Solutions" in cell.source)
    exercises = solved.cells[last].source.partition("## Solutions")[0].strip()
    numbers = re.findall(r"^(\d+)\. ", exercises, re.MULTILINE)
    notebook.cells[last:] = [
        new_markdown_cell(exercises),
        *(new_code_cell(f"# Exercise {number}\n") for number in numbers),
        new_markdown_cell(f"The solutions are at the end of [solutions/{name}](solutions/{name})."),
    ]
    return notebook
