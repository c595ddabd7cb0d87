"""A file's bytes to text: compression, encodings and line ends."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import charset_normalizer

from zoo.basics.notes import Notes
from zoo.data.files.compression import BYTES_A_CHARACTER as BYTES_A_CHARACTER
from zoo.data.files.compression import read_bytes

_BYTE_ORDER_MARKS = {  # UTF-32's first, as one of them starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SNIFFED = 4096


class BinaryFileError(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "this is a binary file, or text with NUL or control bytes; "
            "set the format option, or save it as CSV"
        )


def read_text(path: Path, encoding: str | None, notes: Notes) -> str:
    """The text of a file, compressed or not, with composed accents and with "\\n" between lines."""
    data = read_bytes(path)
    marked = _marked_encoding(data)
    if marked not in (None, "utf-8"):
        notes.add(f"read as {marked}")
    if not (marked or encoding) and _is_binary(data[:_SNIFFED].decode("latin-1")):
        raise BinaryFileError
    text = _decode(data, marked or encoding, notes)
    if _is_binary(text[:_SNIFFED]):
        raise BinaryFileError
    text = text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text)


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines with their ends, without the copy of the whole text that `io.StringIO` makes."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _is_binary(start: str) -> bool:
    return start.startswith("%PDF-") or "\0" in start or len(_CONTROL.findall(start)) > 1 + len(start) / 20


def _marked_encoding(data: bytes) -> str | None:
    """The encoding given by a byte-order mark, or by the zero in every other byte of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:_SNIFFED:2], data[1:_SNIFFED:2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 50:
            return encoding
    return None


def _decode(data: bytes, encoding: str | None, notes: Notes) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        problem = f"line {line} is not valid {encoding or 'utf-8'} (byte {data[error.start]:#x})"
    if encoding is None and _looks_western(data):
        text = data.decode("cp1252")
        word = re.findall(r"\w{0,20}[^\0-\x7f]\w{0,20}", text.split("\n")[line - 1])[0]
        notes.doubt(
            f"not UTF-8, so read as cp1252; if {word!r} on line {line} is wrong, set the encoding option"
        )
        return text
    guess = charset_normalizer.from_bytes(data).best()
    raise ValueError(
        f"{problem}; set the encoding option" + (f" (perhaps {guess.encoding})" if guess else "")
    )


def _looks_western(data: bytes) -> bool:
    """Western languages have an accent here and there; other scripts, and UTF-8, have runs of high bytes."""
    runs = re.findall(rb"[\x80-\xff]+", data)
    undefined = re.search(rb"[\x81\x8d\x8f\x90\x9d]", data)
    in_utf8 = sum(bool(run.decode("utf-8", "ignore")) for run in runs)
    return not undefined and in_utf8 < len(runs) / 10 and sum(map(len, runs)) <= 2 * len(runs)
