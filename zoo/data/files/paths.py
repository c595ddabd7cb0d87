"""Paths as people type them."""

import os
from pathlib import Path


def expanded(path: str | os.PathLike[str]) -> Path:
    """The path, with the home folder for `~`. A name such as ~draft.csv, which is nobody's home, stays."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib raises for such a name)


def is_visible(name: str) -> bool:
    """Whether a person put this file or folder there, and not their system."""
    return not name.startswith(".") and name.lower() not in ("__macosx", "desktop.ini", "thumbs.db")
