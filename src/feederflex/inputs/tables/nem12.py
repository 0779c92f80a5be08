"""NEM12, the Australian market's format for interval meter data, as a table of readings."""

import csv
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from feederflex.inputs.tables.layout import Layout
from feederflex.inputs.tables.source import Source
from feederflex.inputs.tables.table import Table, check_size

_LAYOUT = Layout("NEM12", "profile", timezone="UTC+10", stamp="start")
_START = re.compile(
    r'(?im)^[ "]*(?:100[ "]*([,;\t|])[ "]*NEM12|200[ "]*([,;\t|])[ "]*\w{10,11}\b.*wh\b)'
)
_NAMES = ("meter", "channel", "unit", "date", "start time", "end time", "value")
_NULL_QUALITY = "N"


def is_nem12(text: str) -> bool:
    return bool(_START.search(text[:1000]))


def read_nem12(source: Source, text: str) -> Table:
    """A 200 record names a channel; each 300 record after it is a day, and a 400 its quality."""
    start = _START.search(text[:1000])
    assert start
    check_size(source, text.count(separator := start[1] or start[2]), len(_NAMES))
    columns: dict[str, list[str]] = {name: [] for name in _NAMES}
    lines: list[int] = []
    channel, clocks, values = None, list[str](), columns["value"]
    for line, cells in enumerate(csv.reader(text.split("\n"), delimiter=separator), start=1):
        kind, *fields = [cell.strip() for cell in cells] or [""]
        count = len(clocks) - 1
        if kind == "200":
            channel, clocks = _channel(source, fields, line)
        elif kind == "300":
            if channel is None or len(fields) <= count:
                cause = f"has fewer than {count} readings" if channel else "follows no 200 record"
                raise source.error(f"this 300 record {cause}.", line)
            for name, label in zip(_NAMES, (*channel, fields[0]), strict=False):
                columns[name] += [label] * count
            columns["start time"] += clocks[:-1]
            columns["end time"] += clocks[1:]
            is_null = fields[count + 1 : count + 2] == [_NULL_QUALITY]
            values += [""] * count if is_null else fields[1 : count + 1]
            lines += [line] * count
        elif kind == "400" and lines and fields[2:3] == [_NULL_QUALITY]:
            if not (fields[0].isdecimal() and fields[1].isdecimal()):
                raise source.error("this 400 record does not number its intervals.", line)
            for interval in range(max(int(fields[0]), 1), min(int(fields[1]), count) + 1):
                values[interval - count - 1] = ""
    arrays = (pa.array(column, pa.string()) for column in columns.values())
    table = Table.of(source, _NAMES, arrays, np.array(lines, int), decimal=".")
    # Reactive energy has channels of its own.
    codes, units = table.columns[2].labels()
    active = [code for code, unit in enumerate(units) if unit.lower().endswith("wh")]
    if not active:
        raise source.error("it has no channel of active energy.")
    return replace(table.keep(np.isin(codes, active)), layout=_LAYOUT)


def _channel(source: Source, fields: list[str], line: int) -> tuple[tuple[str, ...], list[str]]:
    """The meter, channel and unit, and the times of day at which its intervals meet."""
    if len(fields) < 8 or fields[7] not in ("1", "5", "10", "15", "30", "60"):
        raise source.error("this 200 record gives no interval length.", line)
    minutes = range(0, 24 * 60 + 1, int(fields[7]))
    return (fields[0], fields[3], fields[6]), [f"{m // 60}:{m % 60:02}" for m in minutes]
