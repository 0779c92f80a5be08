"""Unpacking compressed files, never beyond a limit."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from feederflex._text import MAX_FILE_BYTES
from feederflex.inputs.tables.source import Source


@contextmanager
def open_zip(source: Source, data: bytes, max_bytes: int) -> Iterator[zipfile.ZipFile]:
    """Reading a member checks it against its stated size, so that the sizes can be trusted."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > max_bytes:
                raise source.error(
                    f"it unpacks to {size / 2**20:,.0f} MiB; the limit is {max_bytes >> 20:,} MiB."
                )
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise source.error("this archive or workbook is damaged, or has a password.") from None


def unpacked(source: Source, data: bytes) -> bytes:
    """The one file in a gzip or zip archive. Anything else, a workbook included, stays as it is."""
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise source.error("this archive is damaged.") from None
        if len(data) > MAX_FILE_BYTES:
            raise source.error(
                f"it unpacks to more than the limit of {MAX_FILE_BYTES >> 20:,} MiB."
            )
    elif data.startswith(b"PK\3\4"):
        with open_zip(source, data, MAX_FILE_BYTES) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if "mimetype" in names:
                raise source.error("this is an OpenDocument file. Save it as xlsx or CSV.")
            if len(names) == 1:
                with archive.open(names[0]) as member:
                    return member.read(MAX_FILE_BYTES)
            if "[Content_Types].xml" not in names:
                raise source.error(
                    f"this archive holds {len(names)} files. Unpack it, and name one."
                )
    return data
