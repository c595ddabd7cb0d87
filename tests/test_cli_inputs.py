"""The command with paths, consoles and files as people have them."""

import io
import json
import sys
from pathlib import Path

import click
import pandas as pd
import pytest

import zoo
from zoo.cli import main


def test_the_command_expands_a_tilde_itself(run, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    (home / "a.txt").write_text("cat dog pet\ntax law court\n")
    (home / "stop").write_text("pet\n")
    run("fit lda ~/a.txt -k 2 --stop-words ~/stop -o ~/m.zoo")
    assert "pet" not in zoo.load(home / "m.zoo").encoding_.features
    assert len(run("predict ~/m.zoo ~/a.txt").out.splitlines()) == 3
    assert "would destroy the data" in run("fit lda ~/a.txt -o ~/a.txt", 2).err


def test_windows_does_not_expand_a_pattern_for_shards(run, iris, monkeypatch):
    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(sys.modules["os"], name)

    for part in range(2):
        iris.X[part::2].to_csv(f"part{part}.csv", index=False)
    monkeypatch.setattr(click.core, "os", Windows())
    monkeypatch.setattr(sys, "argv", ["zoo", "fit", "gaussian-mixture", "part*.csv", "-k", "1"])
    assert main() == 0


def test_russian_on_a_western_console(run, monkeypatch, capsys):
    def printed(line):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
        assert main(line.split()) == 0
        return written.getvalue().decode("cp1252")

    Path("a.txt").write_text("кошка спит дома\nналог закон право\n", encoding="utf-8")
    assert "кошка".encode("unicode_escape").decode() in printed("fit lda a.txt -k 2")
    assert "PYTHONIOENCODING" in capsys.readouterr().err
    assert "кошка" in str(json.loads(printed("fit lda a.txt -k 2 --json")))
    assert "PYTHONIOENCODING" not in capsys.readouterr().err
