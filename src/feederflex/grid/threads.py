"""Using every core for the parts of a large network."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

CORES = os.cpu_count() or 1
_T = TypeVar("_T")


def side_by_side(work: Callable[..., _T], *parts: Iterable[Any]) -> list[_T]:
    """`map` on threads, for parts that share no state and whose kernels release the interpreter."""
    with ThreadPoolExecutor(CORES) as threads:
        return list(threads.map(work, *parts))
