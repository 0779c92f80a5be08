"""Result tables as CSV and Parquet files."""

import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from feederflex.engine.results.columns import MONEY
from feederflex.model.spool import parts_of

_ARROW_TYPES = {
    "time": pa.timestamp("us", "UTC"),
    "text": pa.string(),
    "number": pa.float64(),
    "integer": pa.int64(),
    "boolean": pa.bool_(),
    "money": MONEY,
}
# Spreadsheets run a cell that starts like a formula. An apostrophe makes it text, and one that
# was there already is doubled so that reading can undo this.
_NEEDS_APOSTROPHE = re.compile(r"^(?=\s*[=+\-@]|['\t\r])")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not run."""
    return _NEEDS_APOSTROPHE.sub("'", text)


def write_table(parts: Iterable[pd.DataFrame], path: Path) -> dict[str, str]:
    """From its parts, which are gone through more than once. Return the type of each column."""
    kinds = {str(name): _kind(column) for name, column in next(iter(parts)).items()}
    if path.suffix == ".parquet":
        tables = (pa.Table.from_pandas(part, preserve_index=False) for part in parts)
        with parquet.ParquetWriter(path, (first := next(tables)).schema) as writer:
            for table in chain([first], tables):
                writer.write_table(table)
        return kinds
    names = [name for name, kind in kinds.items() if kind == "text"]
    texts = (text for part in parts for name in names for text in part[name].unique())
    quoting = "needed" if any(map(_NEEDS_QUOTES.search, texts)) else "none"
    options = csv.WriteOptions(include_header=False, quoting_style=quoting)
    with path.open("wb") as file:
        file.write(",".join(kinds).encode() + b"\n")
        for batch in (part.iloc[rows] for part in parts for rows in parts_of(len(part))):
            columns = {name: _for_csv(batch[name], kind) for name, kind in kinds.items()}
            # Arrow's own pool would keep tens of megabytes that it has freed.
            csv.write_csv(pa.table(columns), file, options, pa.system_memory_pool())
    return kinds


def read_table(path: Path, kinds: dict[str, str], timezone: str) -> pd.DataFrame:
    if path.suffix == ".parquet":
        table = parquet.read_table(path)
    else:
        types = {name: _ARROW_TYPES[kind] for name, kind in kinds.items()}
        table = csv.read_csv(
            path,
            parse_options=csv.ParseOptions(newlines_in_values=True),
            convert_options=csv.ConvertOptions(column_types=types),
        )
    frame = table.to_pandas(types_mapper={MONEY: pd.ArrowDtype(MONEY)}.get)
    for name, kind in kinds.items():
        if kind == "time":
            frame[name] = frame[name].dt.tz_convert(timezone)
        elif kind == "text" and path.suffix == ".csv":
            frame[name] = frame[name].str.removeprefix("'")
    return frame


def _kind(column: "pd.Series[Any]") -> str:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.pyarrow_dtype == MONEY:
        return "money"
    kinds = {"M": "time", "f": "number", "i": "integer", "b": "boolean"}
    return kinds.get(column.dtype.kind, "text")


def _for_csv(column: "pd.Series[Any]", kind: str) -> pa.Array:
    if kind == "number":
        return pa.array(column.to_numpy())  # keeps NaN, which is written as "nan"
    if kind not in ("time", "text"):
        return pa.array(column)
    codes, distinct = pd.factorize(column)
    if kind == "time":
        texts = [time.isoformat() for time in distinct]
    else:
        texts = [as_cell(text) for text in distinct]
    return pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0))
