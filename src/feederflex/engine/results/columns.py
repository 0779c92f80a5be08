"""Compact table columns, so that a year of steps fits in little memory."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from feederflex.model.arrays import Floats, Ints, is_sealed
from feederflex.settlement.ledger import DECIMALS

MONEY = pa.decimal128(24, DECIMALS)


def table(**columns: Any) -> pd.DataFrame:
    """A column that is read-only is the world's own, so the user gets a copy."""
    own = {name: values.copy() for name, values in columns.items() if is_sealed(values)}
    return pd.DataFrame(columns | own, copy=False)


def labels(codes: Ints, names: Sequence[str]) -> "pd.Categorical[str]":
    """Text that repeats: `names[code]` for each code."""
    return pd.Categorical.from_codes(codes, dtype=_categories(tuple(names)))


@lru_cache(maxsize=16)  # each part of a table has them all
def _categories(names: tuple[str, ...]) -> Any:
    return pd.CategoricalDtype(pd.Index(list(names), dtype="str"))


def rounded(values: Floats, decimals: int = 6) -> Floats:
    """Flatten and round, with no negative zeros."""
    flat = np.round(values, decimals).ravel()
    flat += 0.0
    return flat


def money(units: Ints) -> pd.api.extensions.ExtensionArray:
    """Exact decimals from the ledger's whole units."""
    whole = pa.array(units, pa.int64()).cast(pa.decimal128(MONEY.precision, 0))
    return pd.arrays.ArrowExtensionArray(whole.view(MONEY))
