"""The table of line ratings."""

from feederflex.inputs.files.vocabulary import named
from feederflex.inputs.tables.table import Table

_CODE = (r"line ?code|geometry", r"code|cable|kabel|c.ble|conductor|type|line|leitung|name")
_AMPS = (r"amp|strom|courant|\b(k?a|i ?max)\b", r"rating|current")


def is_ratings(table: Table) -> bool:
    return bool(named(table.columns, _CODE[:1]))


def read_ratings(table: Table) -> dict[str, float]:
    """Return amperes by lower-case line code."""
    source = table.source
    ratings = named(table.columns, _AMPS, but=r"kva|emerg|source")
    codes = named([column for column in table.columns if column not in ratings], _CODE)
    if not codes or len(ratings) != 1:
        raise source.error(
            f"it needs one column named linecode and one named amps.{table.listing()}"
        )
    (code, *_), (rating,) = codes, ratings
    scale = 1000 if named(ratings, [r"\bk ?a\b"]) else 1
    amps = table.values(rating, small=scale > 1) * scale
    table.refuse(~(amps > 0), rating, "is not a number of amperes above 0.")
    table.refuse(~code.filled, code, "names no line code.")
    found: dict[str, float] = {}
    for name, value, line in zip(code.cells.to_pylist(), amps.tolist(), table.lines, strict=True):
        if found.setdefault(name.lower(), value) != value:
            raise source.error(f"'{name}' has a different rating above.", line)
    source.note_column("linecode", code.name)
    source.note_column("amps", rating.name)
    source.conclude(kind="ratings", rows=len(table), amps=dict(sorted(found.items())))
    return found
