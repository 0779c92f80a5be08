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
_LINE_END = re.compile(r"\r*\n|\r")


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


def decode(data: bytes, source: Path) -> str:
    """Decode by byte-order mark, else as UTF-8, else as Windows-1252."""
    try:
        text = data.decode(_unicode_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")  # padding and end-of-file marks left by old exporters
    if "\0" in text:
        raise InputError(f"{source}: this is a binary file, not text.")
    return text


def read_lines(path: Path, max_bytes: int = MAX_FILE_BYTES) -> list[str]:
    """Read a text file in any encoding and with any line ends."""
    return _LINE_END.split(decode(read_bytes(path, max_bytes), path))


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:256]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return encoding
    return "utf-8"
