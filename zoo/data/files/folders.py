"""A folder of text files: one row a file, labelled by its sub-folder."""

import os
from pathlib import Path

import pandas as pd

from zoo.basics.notes import Notes, some
from zoo.data.files.decoding import BinaryFileError, read_text
from zoo.data.files.paths import is_visible


def read_folder(folder: Path, notes: Notes, *, encoding: str | None) -> pd.DataFrame:
    texts, binary, guessed = {}, [], []
    for name in _visible_files(folder):
        own = Notes()
        try:
            texts[name] = read_text(folder / name, encoding, own).strip()
        except BinaryFileError:
            binary.append(name)
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from None
        if own.doubts:
            guessed.append(name)

    if not texts:
        raise ValueError(
            "the folder has no text files" + (f", only binary: {some(binary)}" if binary else "")
        )
    if binary:
        notes.doubt(f"skipped binary files: {some(binary)}")
    if guessed:
        notes.doubt(
            f"not UTF-8, so read as cp1252: {some(guessed)}; if that is wrong, set the encoding option"
        )

    frame = pd.DataFrame({"text": texts}).rename_axis("path")
    if labels := {name: name.partition("/")[0] for name in texts if "/" in name}:
        frame["label"] = pd.Series(labels)
        frame.attrs["label"] = "label"
        if loose := [name for name in texts if name not in labels]:
            notes.add(f"in no sub-folder, so without a label: {some(loose)}")
    return frame


def _visible_files(folder: Path) -> list[str]:
    def fail(error: OSError) -> None:
        raise error

    files, seen = [], set()
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        seen.add(Path(parent).resolve())  # a link back up the tree is not followed
        folders[:] = [
            name for name in folders if is_visible(name) and Path(parent, name).resolve() not in seen
        ]
        files += [Path(parent, name).relative_to(folder).as_posix() for name in names if is_visible(name)]
    return sorted(files)
