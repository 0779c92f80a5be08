"""Arrays that grow with a run, without its memory growing."""

import math
import mmap
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from feederflex.errors import InputError

_BYTES_IN_MEMORY = 2**20
_VALUES_PER_PART = 50_000


def parts_of(rows: int, width: int = 1) -> list[slice]:
    """Divide rows of so many values into parts that take little memory. There is at least one."""
    size = max(_VALUES_PER_PART // width, 1)
    return [slice(first, min(first + size, rows)) for first in range(0, max(rows, 1), size)]


class Spool:
    """Rows of one shape. All but the latest megabyte are in a temporary file."""

    def __init__(self, *shape: int, dtype: DTypeLike = float) -> None:
        self._shape, self._dtype = shape, np.dtype(dtype)
        self._row_bytes = math.prod(shape) * self._dtype.itemsize
        self._latest, self._filed_bytes = bytearray(), 0
        self._file: IO[bytes] | None = None

    def add(self, rows: NDArray[Any]) -> None:
        """Copy a row, or several, to the end."""
        self._latest += np.asarray(rows, self._dtype).tobytes()
        if len(self._latest) > _BYTES_IN_MEMORY:
            self._move_to_file()

    def __len__(self) -> int:
        return (self._filed_bytes + len(self._latest)) // self._row_bytes

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        """A copy of some consecutive rows."""
        start, stop = (self._row_bytes * row for row in rows.indices(len(self))[:2])
        data, filed = bytearray(), self._filed_bytes
        if self._file and start < filed:
            with mmap.mmap(self._file.fileno(), filed, access=mmap.ACCESS_READ) as file:
                data += file[start:stop]
        data += self._latest[max(start - filed, 0) : max(stop - filed, 0)]
        return np.frombuffer(data, self._dtype).reshape(-1, *self._shape)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        """In parts."""
        return map(self.__getitem__, parts_of(len(self), math.prod(self._shape)))

    def __getstate__(self) -> dict[str, Any]:
        """A file is neither shared with a copy nor pickled."""
        return vars(self) | {"_latest": bytearray(self[:]), "_filed_bytes": 0, "_file": None}

    def _move_to_file(self) -> None:
        try:
            if not self._file:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            while self._latest:
                written = self._file.write(self._latest)
                self._filed_bytes += written
                del self._latest[:written]
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: a long run keeps its tables here, but cannot: "
                f"{error.strerror}. Set TMPDIR to a folder with more room."
            ) from None
