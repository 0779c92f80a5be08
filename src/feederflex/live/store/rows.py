"""Small statements that several parts need, the same on both databases."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Executable, Table, delete, func, select
from sqlalchemy.dialects import postgresql

from feederflex.live.store import schema


def put(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert whole rows, in place of any with the same key."""
    if rows:
        connection.execute(_upsert(connection.dialect.name, table), list(rows))


def get_setting(connection: Connection, key: str) -> Any:
    return connection.scalar(select(schema.settings.c.value).where(schema.settings.c.key == key))


def put_setting(connection: Connection, key: str, value: Any) -> None:
    put(connection, schema.settings, [{"key": key, "value": value}])


def last_step(connection: Connection) -> int:
    return connection.scalar(select(func.max(schema.steps.c.time))) or 0


def put_periods(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Each period cuts its time out of those before it."""
    for new in rows:
        overlap = table.c.start < new["end"], table.c.end > new["start"]
        replaced = connection.execute(delete(table).where(*overlap).returning(table)).mappings()
        parts = [
            dict(old) | cut
            for old in replaced
            for cut in ({"end": new["start"]}, {"start": new["end"]})
        ]
        put(connection, table, [new, *(part for part in parts if part["start"] < part["end"])])


def ask_for_revision(connection: Connection, start: float, end: float, step_seconds: int) -> None:
    """Mark the settled steps that a late reading may have changed."""
    steps = schema.steps.c
    late = select(steps.time).where(
        steps.settled, steps.time > start - step_seconds, steps.time < end
    )
    put(connection, schema.revisions, [{"time": time} for time in connection.scalars(late)])


@cache
def _upsert(dialect: str, table: Table) -> Executable:
    if dialect == "sqlite":  # unlike ON CONFLICT, this lets many rows go in one statement
        return table.insert().prefix_with("OR REPLACE")
    insert = postgresql.insert(table)
    others = {c.name: insert.excluded[c.name] for c in table.columns if not c.primary_key}
    if not others:
        return insert.on_conflict_do_nothing()
    return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=others)
