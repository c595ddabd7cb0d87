"""The files inside a publisher's archive. They are read in memory, and never extracted to the disk."""

import codecs
import io
import re
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath


def members(archive: bytes) -> Iterator[tuple[PurePosixPath, bytes]]:
    """Each file of a zip or tar archive, but for the hidden ones that some systems add."""
    return ((path, content) for path, content in _all_members(archive) if not path.name.startswith("."))


def member(archive: bytes, name: str) -> bytes:
    """The file of this name, in whichever folder of the archive."""
    for path, content in members(archive):
        if path.name.lower() == name.lower():
            return content
    raise ValueError(f"the archive holds no {name}")


def text_of(content: bytes) -> str:
    """The publishers' files are ASCII, with a stray byte of Latin-1 here and there."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16")
    else:
        text = content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")  # DOS ends a file with Ctrl-Z


def _all_members(archive: bytes) -> Iterator[tuple[PurePosixPath, bytes]]:
    if archive.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(archive)) as zipped:
            for item in zipped.infolist():
                if not item.is_dir():
                    yield PurePosixPath(item.filename), zipped.read(item)
    elif tarfile.is_tarfile(io.BytesIO(archive)):
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            for entry in tar:
                if entry.isfile() and (file := tar.extractfile(entry)):
                    yield PurePosixPath(entry.name), file.read()
    else:
        raise ValueError("it is not a whole zip or tar archive")
