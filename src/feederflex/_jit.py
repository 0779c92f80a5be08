"""Compilation of hot loops."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numba

_P = ParamSpec("_P")
_R = TypeVar("_R")


def inlined(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile into each compiled caller, where passing arrays would cost more than the work."""
    return numba.njit(function, inline="always", error_model="numpy")


def compiled(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile with Numba on first use, and keep the machine code for later runs."""
    # Reordering sums lets them vectorise; NaN and infinity keep their meaning.
    options = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no writable cache folder, as in a read-only container
        return numba.njit(function, **options)
