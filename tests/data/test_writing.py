import os
import stat
from pathlib import Path

import pytest

import zoo
from zoo.data.files.writing import atomically, require_writable, write_text

posix = pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_a_replaced_file_keeps_its_mode_from_the_first_byte(mode, tmp_path):
    (path := tmp_path / "a").write_text("old")
    path.chmod(mode)
    with atomically(path) as file:
        assert [mode_of(each) for each in tmp_path.iterdir()] == [mode, mode]
        file.write(b"new")
    assert (mode_of(path), path.read_text()) == (mode, "new")


@posix
def test_a_new_file_gets_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    write_text(tmp_path / "a", "new")
    assert mode_of(tmp_path / "a") == mode_of(tmp_path / "usual")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    require_writable(Path("~/a.ldac"))
    write_text("~/a.ldac", "2 0:1 1:2\n")
    write_text("~/words", "cat\ndog\n")
    assert zoo.read("~/a.ldac", vocabulary="~/words").columns == ["cat", "dog"]
    for paths in ("~/*.ldac", ["~/a.ldac"]):
        assert zoo.Shards(paths, vocabulary="~/words")[0][0].columns == ["cat", "dog"]


def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_text("~draft.csv", "a\n1\n")
    assert zoo.read("~draft.csv")["a"].tolist() == [1]
