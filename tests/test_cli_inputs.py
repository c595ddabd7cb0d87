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
