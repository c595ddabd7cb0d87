import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import zoo
from tests.test_docs import ROOT, blocks

SOURCES = sorted((ROOT / "tutorials").glob("*.py"))


def cells(source):
    """Each cell's marker line, and what it holds."""
    parts = re.split(r"^# %%(.*)\n", source.read_text(), flags=re.MULTILINE)
    return list(zip(parts[1::2], map(str.strip, parts[2::2]), strict=True))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("sandbox")
@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_it_runs_and_draws(source, monkeypatch):
    drawn = []
    monkeypatch.setattr(plt, "show", lambda: drawn.append(plt.gcf().canvas.draw()) or plt.close())
    try:
        runpy.run_path(str(source))
    except zoo.datasets.DatasetNotFoundError as error:
        pytest.skip(str(error))
    assert len(drawn) == len(list(Path(ROOT, "docs", "tutorials", source.stem).glob("*.png"))) > 0


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_its_copy_in_the_manual_is_current(source):
    copy = ROOT / "docs" / "tutorials" / f"{source.stem}.md"
    code = [text for marker, text in cells(source) if "markdown" not in marker]
    assert [block.strip() for block in blocks(copy, "python")] == code, "run `make tutorials`"
    prose = "\n".join(text for marker, text in cells(source) if "markdown" in marker)
    assert all(line[2:] in copy.read_text() for line in prose.splitlines()), "run `make tutorials`"
