"""Files that are written whole or not at all."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from zoo.data.files.paths import expanded


def require_writable(path: Path) -> None:
    path = expanded(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if path.exists() and not path.is_file():
        raise OSError(f"Cannot write {path}: it is a folder or a device.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: the folder {path.parent} is read-only.")


@contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside `path` and then rename, so that a failure or a power cut never harms an older file."""
    path = Path(os.path.realpath(expanded(path)))  # a link goes on pointing at the file
    require_writable(path)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    older = path.stat() if path.exists() else None
    mode = 0o666 if older is None else 0o600  # nobody else may open the draft of a private file
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if older is not None:
                _copy_access(older, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    path = expanded(path)
    if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
        path.write_text(text, encoding="utf-8")
        return
    with atomically(path) as file:
        file.write(text.encode())


def _copy_access(older: os.stat_result, draft: Path) -> None:
    """Give the draft the group and the mode of the file that it will replace, where the system has them."""
    with suppress(AttributeError, OSError):
        os.chown(draft, -1, older.st_gid)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(older.st_mode))
