"""Opening users' files: existence, size and character encoding, checked in one place."""

import codecs
import re
from pathlib import Path

from feederflex.errors import InputError, suggestion

MAX_FILE_BYTES = 1024**3

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def check_file(path: Path, max_bytes: int = MAX_FILE_BYTES) -> None:
    """Refuse a path that is not an ordinary file of acceptable size."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file in it.")
        if not path.exists():
            others = (p.name for p in path.parent.iterdir()) if path.parent.is_dir() else ()
            raise InputError(f"{path}: no such file.{suggestion(path.name, others)}")
        if not path.is_file():
            raise InputError(f"{path}: this is not an ordinary file.")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if size > max_bytes:
        raise InputError(
            f"{path}: the file holds {size / 2**20:,.0f} MiB; "
            f"the limit is {max_bytes / 2**20:,.0f} MiB."
        )


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Read a whole file, after `check_file`."""
    check_file(path, max_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None


def decode(data: bytes, source: Path, encoding: str | None = None) -> str:
    """Decode by byte-order mark, else as stated, else as UTF-8. Every line ends in a line feed.

    Bytes that are not UTF-8 are read as Windows-1252.
    """
    marked = _unicode_encoding(data)
    if encoding := encoding if marked == "utf-8" else None:
        text = data.decode(encoding, "replace")
    elif marked.startswith("utf-8"):
        try:
            text = data.decode(marked)
        except UnicodeDecodeError:
            text = data.decode(marked, "surrogateescape").translate(_STRAY_BYTES)
    else:
        text = data.decode(marked, "replace")
    text = text.rstrip("\0\x1a")  # padding and end-of-file marks left by old exporters
    if "\0" in text:
        if re.search(r"[\x01-\x08\x0e-\x19]", text):
            raise InputError(f"{source}: this is a binary file, not text.")
        text = text.replace("\0", "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def is_unicode(data: bytes) -> bool:
    """Whether `decode` can do without a guess."""
    return (
        data.isascii()
        or _unicode_encoding(data) != "utf-8"
        or data.decode(errors="ignore").encode() == data
    )


def read_lines(path: Path, max_bytes: int = MAX_FILE_BYTES) -> list[str]:
    """Read a text file in any encoding and with any line ends."""
    return decode(read_bytes(path, max_bytes), path).split("\n")


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:256]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return encoding
    return "utf-8"
