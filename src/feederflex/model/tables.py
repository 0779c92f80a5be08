"""A result's tables, of which the large ones stay on disk until they are asked for."""

import pickle
from collections import UserDict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pandas as pd

from feederflex.model.spool import Spool


class _Parts:
    """The consecutive parts of a table."""

    def __init__(self, spool: Spool, parts: Iterable[pd.DataFrame]) -> None:
        self._spool, self._edges, rows = spool, [len(spool)], 0
        for part in parts:
            part.index = pd.RangeIndex(rows, rows := rows + len(part))
            spool.add(np.frombuffer(pickle.dumps(part), np.uint8))
            self._edges.append(len(spool))

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (pickle.loads(self._spool[a:b].data) for a, b in pairwise(self._edges))


class LazyTables(UserDict[str, Any]):
    """A table that was added in parts is put together when it is first looked up."""

    def __init__(self, tables: Mapping[str, Any] | None = None) -> None:
        super().__init__(tables)
        self._spool = Spool(dtype=np.uint8)

    def add_in_parts(self, name: str, parts: Iterable[pd.DataFrame]) -> None:
        """One part is a plain table, and no part is no table."""
        if len(first := list(islice(parts := iter(parts), 2))) > 1:
            self.data[name] = _Parts(self._spool, chain(first, parts))
        elif first:
            self.data[name] = first[0]

    def __getitem__(self, name: str) -> pd.DataFrame:
        if isinstance(self.data[name], _Parts):
            self.data[name] = pd.concat(self.data[name], ignore_index=True)
        table: pd.DataFrame = self.data[name]
        return table


def in_parts(tables: Mapping[str, pd.DataFrame], name: str) -> Iterable[pd.DataFrame]:
    """Go through a table without holding all of it. Rows keep their numbers."""
    table = (tables.data if isinstance(tables, LazyTables) else tables)[name]
    return [table] if isinstance(table, pd.DataFrame) else table


def between(
    tables: Mapping[str, pd.DataFrame], name: str, first: pd.Timestamp, last: pd.Timestamp
) -> pd.DataFrame:
    """The rows of a table in a span of time."""
    return pd.concat(part[part.time.between(first, last)] for part in in_parts(tables, name))
