"""From what a user calls a database to a SQLAlchemy engine."""

import os
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

from feederflex._extras import import_with_extra
from feederflex.errors import InputError

_PATIENCE_SECONDS = 5


def open_engine(text: str) -> Engine:
    """Take a file's path, or a `sqlite:///` or `postgresql://` URL."""
    try:
        url = make_url(text) if "://" in text else URL.create("sqlite", database=os.fspath(text))
    except (exc.ArgumentError, ValueError):
        raise InputError("--database is neither a file's path nor a URL.") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        import_with_extra("psycopg", "postgres", "PostgreSQL")
        return create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={
                "connect_timeout": _PATIENCE_SECONDS,
                "tcp_user_timeout": 2_000 * _PATIENCE_SECONDS,
                "keepalives_idle": _PATIENCE_SECONDS,
            },
            pool_pre_ping=True,
            hide_parameters=True,
        )
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError("--database must be a SQLite file or a postgresql:// URL.")
    engine = create_engine(
        url.set(drivername="sqlite"),
        connect_args={"timeout": _PATIENCE_SECONDS},
        hide_parameters=True,
    )
    # Row by row, the writer would wait for the busy event loop's interpreter lock after each.
    engine.dialect.use_insertmanyvalues_wo_returning = True
    event.listen(engine, "connect", _make_durable)
    event.listen(engine, "begin", _begin)
    return engine


def cause_of(error: Exception) -> str:
    return " ".join(str(getattr(error, "orig", None) or error).split())


def empty_log(connection: Connection) -> None:
    """SQLite's log holds old versions of rows. Writes wait for this, so it gives up soon."""
    if connection.dialect.name == "sqlite":
        driver: Any = connection.connection.driver_connection  # outside any transaction
        driver.execute(f"PRAGMA busy_timeout={100 * _PATIENCE_SECONDS}")
        try:
            driver.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        finally:
            driver.execute(f"PRAGMA busy_timeout={1000 * _PATIENCE_SECONDS}")


def _make_durable(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # the driver's own transactions leave out reads and DDL
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=FULL")
    connection.execute("PRAGMA secure_delete=ON")  # what is erased does not stay in the file


def _begin(connection: Connection) -> None:
    connection.exec_driver_sql("BEGIN")
