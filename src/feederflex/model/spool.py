"""Arrays that grow with a run, without its memory growing.

A large one lies in a temporary file. It may be mapped from there as a plain NumPy array, whose
rows the system loads as they are used. `page_out` then gives their memory back.
"""

import math
import mmap
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from feederflex.errors import InputError

_BYTES_IN_MEMORY = 2**20
_VALUES_PER_PART = 50_000
_COLUMNS_ASSUMED = 50  # narrow enough for parts of many rows, so that each column is read seldom

_Part = TypeVar("_Part")
_mapped: set[weakref.ref[mmap.mmap]] = set()


def page_out() -> None:
    """Free the memory of every mapped array. No value changes."""
    if hasattr(mmap, "MADV_DONTNEED"):  # Windows does so by itself, when it runs short
        for reference in _mapped.copy():
            if mapping := reference():
                mapping.madvise(mmap.MADV_DONTNEED)


def in_turn(parts: Iterable[_Part]) -> Iterator[_Part]:
    """Page out after each."""
    for part in parts:
        yield part
        page_out()


def parts_of(rows: int, width: int = 1) -> Iterator[slice]:
    """Divide rows of so many values into parts that take little memory. There is at least one."""
    size = max(_VALUES_PER_PART // width, 1)
    return in_turn(slice(first, min(first + size, rows)) for first in range(0, max(rows, 1), size))


def rows_of(values: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """An array in such parts."""
    return map(values.__getitem__, parts_of(len(values), math.prod(values.shape[1:])))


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

    def as_array(self) -> NDArray[Any]:
        """The rows so far, mapped if they are many."""
        if not self._file:
            return self[:]
        self._move_to_file()
        mapping = mmap.mmap(self._file.fileno(), self._filed_bytes)
        _mapped.add(weakref.ref(mapping, _mapped.discard))
        return np.frombuffer(mapping, self._dtype).reshape(-1, *self._shape)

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


def spooled(parts: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """`np.concatenate`, for parts that are made one at a time."""
    first = next(parts := iter(parts))
    spool = Spool(*first.shape[1:], dtype=first.dtype)
    for part in chain([first], parts):
        spool.add(part)
    return spool.as_array()


def spooled_full(shape: tuple[int, ...], value: complex, dtype: DTypeLike = float) -> NDArray[Any]:
    """`np.full`. Writing it all now finds a full disk while that can still be reported."""
    sizes = (part.stop - part.start for part in parts_of(math.prod(shape)))
    return spooled(np.full(size, value, dtype) for size in sizes).reshape(shape)


def spooled_columns(columns: Iterable[NDArray[Any]], rows: int, dtype: DTypeLike) -> NDArray[Any]:
    """`np.column_stack`. Filling a mapped array by columns would load all of it."""
    flat = Spool(dtype=dtype)
    for column in columns:
        flat.add(column)
    starts = range(0, len(flat), rows)
    return spooled(
        np.column_stack([flat[start + part.start : start + part.stop] for start in starts])
        for part in parts_of(rows, _COLUMNS_ASSUMED)
    )
