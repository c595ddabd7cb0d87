"""Every example in the README and the manual runs with only the package's own data, and the site builds."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import zoo
from tools import programs, reference
from zoo.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").rglob("*.md")) - set(ROOT.glob("docs/tutorials/*")))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    return [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("zoo ")]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("sandbox", "newcomer")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") or commands(page)], ids=lambda page: page.name
)
@pytest.mark.thorough
def test_examples_run(page, capsys):
    exec("\n".join(blocks(page, "python")), {"__name__": "builtins"})
    for line in commands(page):
        assert main(shlex.split(line, comments=True)[1:]) == 0, line
    assert capsys.readouterr().out
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()


def test_the_site_builds_strictly_with_its_maths(tmp_path):
    """A link or an anchor that leads nowhere, or a page that is not in the menu, fails the build."""
    built = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, capture_output=True
    )
    assert built.returncode == 0, built.stderr.decode()
    for name in zoo.registered():
        page = (tmp_path / "models" / f"{name}.html").read_text()
        assert "<math" in page
        assert all(
            f'id="{part}"' in page for part in ("program", "methods", "cost", "departures", "source")
        ), name
    for page in tmp_path.rglob("*.html"):
        assert not re.search(r'\$\$|class="arithmatex"|<m[io]>\\', page.read_text()), page


def test_the_manual_says_how_each_data_set_can_be_had():
    section = (ROOT / "docs" / "data.md").read_text().split("## Named data sets")[1]
    listed = dict(re.findall(r"^\| `([\w-]+)` \| (included|download|no source) \|", section, re.MULTILINE))
    assert listed == {name: zoo.datasets.availability(name) for name in zoo.datasets.names()}


def test_the_reference_is_that_of_the_code():
    stale = [path.name for path, content in reference.pages().items() if path.read_text() != content]
    assert not [*stale, *programs.stale_diagrams()], "run `make docs`"


@pytest.mark.parametrize(("name", "model"), zoo.registered().items())
def test_a_models_page_names_its_methods(name, model):
    section = (ROOT / "docs" / "models" / f"{name}.md").read_text().split("## Methods")[1].split("##")[0]
    assert all(f"`{method}`" in section for method in model.methods)


@pytest.mark.usefixtures("newcomer", "sandbox")
@pytest.mark.thorough
def test_the_demo_runs(capsys):
    runpy.run_path(str(ROOT / "tools" / "demo.py"))
    printed = capsys.readouterr().out
    assert "The winner has 3 groups" in printed
    assert "checks passed" in printed
    assert max(map(len, printed.splitlines())) <= 100
    assert Path("build", "demo.html").stat().st_size
