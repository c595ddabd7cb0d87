"""Files packed by gzip, bzip2, xz or ZIP. They are unpacked in blocks, so that none can fill the memory."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from zoo.basics.memory import require_memory
from zoo.basics.notes import some
from zoo.data.files.archives import DAMAGE, require_honest_sizes
from zoo.data.files.formats import plain_name
from zoo.data.files.paths import is_visible

BYTES_A_CHARACTER = 8  # the least that the readers need while they work

_BLOCK = 2**22
_ADVICE = "split it into shards, or save it as Parquet or .npz"
_PACKERS: dict[str, tuple[bytes, Callable[[IO[bytes]], io.BufferedIOBase]]] = {  # with how their files start
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMAFile),
}


def read_bytes(path: Path) -> bytes:
    """The file's bytes, unpacked if they start as those of gzip, bzip2 or xz do."""
    require_memory(BYTES_A_CHARACTER * path.stat().st_size, "Reading it", _ADVICE)
    data = path.read_bytes()
    for name, (start, opener) in _PACKERS.items():
        if re.match(start, data):
            try:
                with opener(io.BytesIO(data)) as file:
                    return _unpack(file)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the {name} data is damaged or cut short ({error})") from None
    return data


@contextmanager
def unzipped(path: Path) -> Iterator[Path]:
    """For a .zip, a passing copy of the one file in it; otherwise the path itself."""
    if path.suffix.lower() != ".zip":
        yield path
        return
    try:
        with zipfile.ZipFile(path) as archive:
            require_honest_sizes(archive, path.stat().st_size)
            names = [name for name in archive.namelist() if _is_content(name)]
            if len(names) != 1:
                held = f"{len(names)} files ({some(names)}); unpack it, and read one" if names else "no file"
                raise ValueError(f"the archive holds {held}")
            with archive.open(names[0]) as file:
                content = _unpack(file)
    except DAMAGE as error:
        raise ValueError(f"it is not a ZIP archive, or is cut short or damaged ({error})") from None
    # Only the ending of the name is used, since an archive may name any place.
    endings = "".join(PurePosixPath(names[0]).suffixes[-2:]) or Path(path.stem).suffix
    with _passing_file("content" + re.sub(r"[^\w.-]", "_", endings)[-40:], content) as copy:
        yield copy


@contextmanager
def uncompressed(path: Path) -> Iterator[Path]:
    """A path to the plain bytes, for the libraries that open a file themselves."""
    if plain_name(path) == path.name:
        yield path
        return
    with _passing_file(plain_name(path), read_bytes(path)) as copy:
        yield copy


def _is_content(name: str) -> bool:
    return not name.endswith("/") and all(map(is_visible, PurePosixPath(name).parts))


def _unpack(file: IO[bytes] | io.BufferedIOBase) -> bytes:
    blocks: list[bytes] = []
    while block := file.read(_BLOCK):
        require_memory(BYTES_A_CHARACTER * _BLOCK * len(blocks), "Reading even its start", _ADVICE)
        blocks.append(block)
    return b"".join(blocks)


@contextmanager
def _passing_file(name: str, content: bytes) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(content)
        yield path
