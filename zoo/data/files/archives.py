"""NumPy arrays and ZIP archives from files that may lie about their sizes."""

import math
import tokenize
import zipfile
import zlib
from typing import IO

import numpy as np

from zoo.basics.memory import require_memory

# What `zipfile` raises for a file that is cut or altered.
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)
MAX_INFLATION = 1032  # the most that deflate can achieve


def require_honest_sizes(archive: zipfile.ZipFile, n_bytes: int) -> None:
    """`n_bytes` is the size of the archive's file."""
    members = archive.infolist()
    for member in members:
        most = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: MAX_INFLATION}.get(member.compress_type)
        if most is None or member.flag_bits & 1:
            raise ValueError(f"{member.filename} is encrypted, or compressed in an unusual way")
        if member.compress_size > n_bytes or member.file_size > most * member.compress_size:
            raise ValueError(f"{member.filename} claims more bytes than the file holds")
        if member.header_offset < 0:
            raise zipfile.BadZipFile(f"{member.filename} is not where it is said to be")
    require_memory(sum(member.file_size for member in members), "Unpacking it", "split the data into shards")


def read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        return read_array(member, archive.getinfo(name).file_size)


def read_array(stream: IO[bytes], n_bytes: int) -> np.ndarray:
    """An array in the .npy format, whose header must agree with the `n_bytes` that the stream holds."""
    formats = np.lib.format
    try:
        old = formats.read_magic(stream) == (1, 0)
        shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(stream)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise ValueError("it is not in NumPy's format, or its header is damaged") from None
    if dtype.hasobject:
        raise ValueError("an array holds pickled objects, which could run code; save numbers or text")
    held = n_bytes - stream.tell()
    if math.prod(shape) * dtype.itemsize != held or max(shape, default=0) > max(held, 2**20):
        raise ValueError(f"an array claims the shape {shape} but has {held:,} bytes, so it is cut or altered")
    require_memory(held, f"An array of shape {shape}", "split its rows into shards")
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)
