"""Names for the array types, and ways to keep an array from being changed."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(values: _Array) -> _Array:
    """A view that cannot be written to."""
    view = values.view()
    view.setflags(write=False)
    return view


def seal(*values: Any) -> None:
    """Make those that are arrays read-only, for good."""
    for value in values:
        if type(value) is np.ndarray:
            value.setflags(write=False)


def is_sealed(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not value.flags.writeable
