"""Jobs that cannot fit are refused before they take memory or time: they run under caps on both."""

import gzip
import itertools
import json
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy import sparse

import zoo
from zoo.basics import memory
from zoo.evaluation.budget import fit_within

CAPPED = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
from zoo.cli import main
for line in sys.argv[1:]:
    with contextlib.redirect_stderr(io.StringIO()) as said:
        print(json.dumps([main(line.split()), said.getvalue()]))
"""
JOBS = {
    "fit lda wide.mtx": "1,000,000,000 columns .* number the columns that are in use",
    "fit lda docword.txt": "1,000,000,000 rows",
    "fit lda wide.svm": "1,000,000,000 columns",
    "fit lda wide.npz": "1,000,000,000 columns",
    "fit lda lying.npy": "claims the shape",
    "fit lda bomb.csv.gz": "split it into shards",
    "fit gaussian-mixture corpus.npz": "dense table .* such as LDA",
    "fit gaussian-mixture columns.npy -k 2": "fewer components or columns",
    "fit lda corpus.npz -k 20000": "20,000 components .* fewer components",
    "fit lda huge.csv -k 2 --method collapsed-gibbs": "method that holds less",
    "fit hierarchical-gaussian-clustering million.npy": "1,000,000 rows .* use Refractionation",
    "select gaussian-mixture iris -k 1-1000000000": "list some values",
    **{
        f"fit {name} iris -k 1000000000000": "more than the number of rows|needs a fraction_size"
        for name in zoo.registered()
    },
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("limits"), np.random.default_rng(0)
    (folder / "wide.mtx").write_text("%%MatrixMarket matrix coordinate real general\n1 1000000000 1\n1 1 1\n")
    (folder / "docword.txt").write_text("1000000000\n2\n1\n1 1 1\n")
    (folder / "wide.svm").write_text("1 1:1 999999999:1\n")
    (folder / "huge.csv").write_text("a,b\n1000000000000,1\n2,3\n")
    (folder / "bomb.csv.gz").write_bytes(gzip.compress(b"0,0\n" * 10**6, mtime=0) * 1000)
    sparse.save_npz(folder / "wide.npz", sparse.csr_array((3, 10**9)))
    sparse.save_npz(folder / "corpus.npz", sparse.eye_array(50_000, format="csr"))
    np.save(folder / "columns.npy", rng.random((5, 20_000)))
    np.save(folder / "million.npy", rng.random((10**6, 2)))
    (folder / "lying.npy").write_bytes(
        (folder / "million.npy").read_bytes()[:200].replace(b"00, 2), }    ", b"000000, 2), }")
    )
    printed = subprocess.run(
        [sys.executable, "-c", CAPPED, *JOBS], cwd=folder, capture_output=True, check=True
    )
    return dict(zip(JOBS, map(json.loads, printed.stdout.splitlines()), strict=True))


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
@pytest.mark.thorough
def test_impossible_jobs_are_refused_with_the_way_out(outcomes):
    wrong = {
        line: said
        for line, (status, said) in outcomes.items()
        if status != 2 or not re.search(JOBS[line], said)
    }
    assert not wrong


def test_a_matrix_in_memory_is_refused_too():
    with pytest.raises(ValueError, match="number the columns that are in use"):
        zoo.LDA(2).fit(sparse.csr_array((3, 10**13)))


def test_the_limit_is_the_machines_memory_or_its_containers(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "resource", None)  # as on Windows
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8 * 10**9))
    monkeypatch.setattr(memory, "_machine_limit", memory._machine_limit.__wrapped__)
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "memory.max"])
    assert memory.memory_limit() == 8e9
    for text, limit in (("max\n", 8e9), ("3000000000\n", 3e9)):
        (tmp_path / "memory.max").write_text(text)
        assert memory.memory_limit() == limit


def test_a_timed_fit_reports_how_much_the_process_grew(monkeypatch, iris):
    sizes = itertools.chain([10**8], itertools.repeat(10**8 + 25 * 10**6))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=next(sizes)))
    assert fit_within(zoo.GaussianMixture(2), iris.X, None, budget=1000).peak_mb == 25
