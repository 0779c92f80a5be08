"""A plug-in's own table that grows with a run."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from feederflex.errors import FieldError
from feederflex.model.spool import Spool


class Rows:
    """A table of numbers that waits on disk once it is large, such as one by step and site.

    It is made with the type of each column, as in `Rows(step=int, site=int, price=float)`.
    """

    def __init__(self, **types: DTypeLike) -> None:
        self._spools = {name: Spool(dtype=dtype) for name, dtype in types.items()}

    def add(self, **columns: ArrayLike) -> None:
        """Add a row for each entry of the arrays, which are broadcast against each other."""
        if columns.keys() != self._spools.keys():
            raise FieldError(f"added rows of {list(columns)} to a table of {list(self._spools)}")
        for name, values in zip(columns, np.broadcast_arrays(*columns.values()), strict=True):
            self._spools[name].add(values)

    def columns(self) -> dict[str, NDArray[Any]]:
        """The rows so far, for `tables` to return."""
        return {name: spool.as_array() for name, spool in self._spools.items()}
