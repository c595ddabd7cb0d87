"""The tutorials run, solutions and all, for someone who has only installed the package."""

import os
import re
import shutil
import subprocess
import sys
import types
import zipfile

import matplotlib.pyplot as plt
import nbformat
import pytest
import torch
from matplotlib.figure import Figure

import zoo
from tests.test_docs import ROOT, blocks

SOURCES = sorted((ROOT / "tutorials").glob("*.py"))
each_tutorial = pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)


def cells(source):
    """Each cell's marker line, and what it holds."""
    parts = re.split(r"^# %%(.*)\n", source.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return list(zip(parts[1::2], map(str.strip, parts[2::2]), strict=True))


def code_of(source):
    return [text for marker, text in cells(source) if "markdown" not in marker]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("sandbox")
@each_tutorial
@pytest.mark.thorough
def test_it_runs_offline_up_to_its_download_and_then_to_the_end(source, monkeypatch, request):
    """It starts without $ZOO_DATA and with an empty cache, and gets the data only at a cell tagged so."""
    data, drawn, module = os.environ.get("ZOO_DATA", ""), [], types.ModuleType("tutorial")
    request.getfixturevalue("newcomer")
    monkeypatch.setitem(sys.modules, module.__name__, module)  # so that its classes can be pickled
    monkeypatch.setattr(plt, "show", lambda: drawn.append(plt.gcf().canvas.draw()) or plt.close())
    for marker, text in cells(source):
        code = compile(text, source.name, "exec")
        if '"download"' in marker:
            assert drawn, "the first steps must need no download"
            with pytest.raises(zoo.datasets.DatasetNotFoundError, match="https://"):
                exec(code, vars(module))
            monkeypatch.setenv("ZOO_DATA", data)
            request.getfixturevalue("dataset")(re.search(r'load\("(.*?)"\)', text)[1])  # or skip the rest
        exec(code, vars(module))
    assert len(drawn) == source.read_text(encoding="utf-8").count("plt.show()")


@each_tutorial
def test_it_shows_a_shipped_program_and_ends_with_solved_exercises(source):
    lesson, rest = source.read_text(encoding="utf-8").split("# ## Exercises\n")
    exercises, solutions = rest.split("# ## Solutions\n")
    assert "inspect.getsource(" in lesson
    assert "zoo.plots.plates(" in lesson
    numbers = re.findall(r"^# (\d)\. ", exercises, re.MULTILINE)
    assert numbers in (["1", "2"], ["1", "2", "3"])
    assert "# %%" not in exercises, "the exercises and the heading of the solutions share a cell"
    _, *answers = re.split(r"^# (\d)\\\. ", solutions, flags=re.MULTILINE)
    assert answers[::2] == numbers
    assert all("\n# %%\n" in answer for answer in answers[1::2]), "each solution has code"


@each_tutorial
def test_its_copy_in_the_manual_is_current(source):
    copy = ROOT / "docs" / "tutorials" / f"{source.stem}.md"
    assert [block.strip() for block in blocks(copy, "python")] == code_of(source), "run `make tutorials`"
    prose = "\n".join(text for marker, text in cells(source) if "markdown" in marker)
    assert all(line[2:] in copy.read_text() for line in prose.splitlines()), "run `make tutorials`"
    assert len(list(copy.with_suffix("").glob("*.png"))) == "".join(code_of(source)).count("plt.show()")
    assert f"({copy.name})" in copy.with_name("index.md").read_text()


def test_the_command_writes_notebooks_with_and_without_solutions(run, tmp_path):
    run("tutorials new/course")
    for source in SOURCES:
        paths = [tmp_path / "new/course" / folder / f"{source.stem}.ipynb" for folder in ("", "solutions")]
        open_one, solved = (nbformat.read(path, 4) for path in paths)
        for path, notebook in zip(paths, (open_one, solved), strict=True):
            nbformat.validate(notebook)
            prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
            assert "## Exercises" in prose
            assert ("## Solutions" in prose) == (notebook is solved)
            assert all((path.parent / link).exists() for link in re.findall(r"\]\(([^)#:]+)[)#]", prose))
        given, whole = (
            [cell.source for cell in each.cells if cell.cell_type == "code"] for each in (open_one, solved)
        )
        assert whole == code_of(source)
        lesson = given[: given.index("# Exercise 1\n")]
        assert lesson == whole[: len(lesson)]
        assert len(lesson) < len(whole)


def test_the_command_spares_a_learners_work(run, tmp_path):
    (mine := tmp_path / f"{SOURCES[0].stem}.ipynb").write_text("mine")
    assert f"{mine.name} is left as it is" in run("tutorials .").err
    assert mine.read_text() == "mine"
    run("tutorials . --overwrite")
    assert nbformat.read(mine, 4).cells
    assert "flowers.csv is a file" in run("tutorials flowers.csv", status=2).err


def test_plates_are_put_in_words_without_graphviz(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    ax = zoo.plots.plates(zoo.BernoulliMixture.program, torch.eye(3), 2, 0.1, ax=Figure().subplots())
    lines = ax.texts[0].get_text().splitlines()
    assert lines[:3] == [
        "weights is drawn once.",
        "means is drawn once.",
        "z is drawn in the plate rows, given weights.",
    ]
    assert lines[3].startswith("x is observed in the plate rows, given ")


def test_the_wheel_alone_gives_the_data_and_the_notebooks(tmp_path):
    project, site = tmp_path / "project", tmp_path / "site"
    for folder in ("zoo", "guides", "inference", "tutorials"):
        shutil.copytree(ROOT / folder, project / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, project)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=project, check=True, capture_output=True)
    with zipfile.ZipFile(next(project.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    assert {path.name for path in site.glob("[!m]*")} == {"zoo", "guides", "inference"}
    assert (site / "zoo/data/named/shipped/CREDITS.md").is_file()

    use = f"""
import sys; sys.path.insert(0, {str(site)!r})
import zoo, zoo.cli
assert zoo.__file__.startswith(sys.path[0])
print(zoo.datasets.load("penguins"), zoo.datasets.load("senate2003"))
zoo.cli.main(["tutorials", "course"])
"""
    bare = os.environ | {"ZOO_DATA": "", "XDG_CACHE_HOME": str(tmp_path)}
    used = subprocess.run([sys.executable, "-c", use], cwd=tmp_path, env=bare, capture_output=True, text=True)
    assert "344 rows" in used.stdout, used.stderr
    assert "459 rows" in used.stdout
    assert len(list(tmp_path.glob("course/**/*.ipynb"))) == 2 * len(SOURCES)
