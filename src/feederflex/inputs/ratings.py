"""The table of line ratings."""

import csv
import math
from pathlib import Path

from feederflex._text import read_lines
from feederflex.errors import InputError, place


def read_ratings(path: Path) -> dict[str, float]:
    """Read `linecode,amps` rows into amperes by lower-case line code."""
    rows = [[cell.strip().lower() for cell in row] for row in csv.reader(read_lines(path))]
    if not rows or not {"linecode", "amps"} <= set(rows[0]):
        raise InputError(f"{place(path, 1)}: the header must name the columns linecode and amps.")
    ratings: dict[str, float] = {}
    for line, row in enumerate(rows[1:], start=2):
        if any(row):
            cells = dict(zip(rows[0], row, strict=False))
            try:
                amps = float(cells.get("amps", ""))
            except ValueError:
                amps = math.nan
            if not 0 < amps < math.inf:
                raise InputError(f"{place(path, line)}: amps must be a number above 0.")
            if ratings.setdefault(cells.get("linecode", ""), amps) != amps:
                raise InputError(f"{place(path, line)}: this line code has two ratings.")
    return ratings
