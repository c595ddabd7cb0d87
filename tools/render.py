"""Run the tutorials, or those whose names start with the arguments, and write their copies in docs/."""

import shutil
import sys
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor

ROOT = Path(__file__).parent.parent
TARGET = ROOT / "docs" / "tutorials"


def render(source: Path) -> None:
    notebook = jupytext.read(source)
    ExecutePreprocessor(coalesce_streams=True, timeout=300, kernel_name="python3").preprocess(notebook)
    for cell in notebook.cells:  # warnings name the paths of whichever machine this runs on
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    text, resources = MarkdownExporter().from_notebook_node(notebook, {"output_files_dir": source.stem})
    shutil.rmtree(TARGET / source.stem, ignore_errors=True)
    (TARGET / source.stem).mkdir(parents=True)
    for name, content in resources["outputs"].items():
        (TARGET / name).write_bytes(content)
    tidy = "\n".join(line.rstrip() for line in text.strip().splitlines())
    (TARGET / f"{source.stem}.md").write_text(
        f"{tidy}\n\n*Made by `make tutorials` from `tutorials/{source.name}`.*\n"
    )


def draw_the_readmes_picture() -> None:
    example = (ROOT / "README.md").read_text().split("```python")[1].split("```")[0]
    exec(example, {})
    plt.savefig(ROOT / "docs" / "figures" / "iris.png", dpi=80, bbox_inches="tight")


if __name__ == "__main__":
    if not sys.argv[1:]:
        draw_the_readmes_picture()
    for path in sorted((ROOT / "tutorials").glob("*.py")):
        if path.name.startswith(tuple(sys.argv[1:]) or ""):
            print(path.name, flush=True)
            render(path)
