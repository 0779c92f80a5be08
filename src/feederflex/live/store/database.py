"""One writer that commits in groups, and holds the lock that makes this instance the only one."""

import asyncio
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import filelock
from sqlalchemy import Connection, Table, event, exc, func, select

from feederflex.errors import InputError
from feederflex.live.store import formats
from feederflex.live.store.engines import cause_of, open_engine
from feederflex.live.store.rows import get_setting, put, put_setting

_T = TypeVar("_T")
_Job: TypeAlias = Callable[[Connection], Any]
_LOCK_KEY = int.from_bytes(b"feedflex")
_MOST_JOBS = 500  # in a group, so that in a rush the first need not wait for the last
_FEW_JOBS, _LONGEST_PAUSE_SECONDS = 100, 1.0
_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)


class UnavailableError(Exception):
    """The database cannot be used just now. Nothing was acknowledged."""


class Database:
    """Jobs are functions of a connection. They run on threads, and never block the event loop.

    Attributes:
        is_up: False from a failed job until the next write that succeeds.
        is_superseded: Another instance took control while this one was cut off.
        settled_until: No step after this is settled. Only write jobs may use it.
    """

    def __init__(self, url: str) -> None:
        self.engine = open_engine(url)
        url_shown = self.engine.url.set(query={}).render_as_string(hide_password=True)
        self.name = str(self.engine.url.database) if self.engine.name == "sqlite" else url_shown
        self.is_up, self.is_superseded, self.settled_until = True, False, 0
        self._owner = ""
        self._connection: Connection | None = None
        self._file_lock: filelock.BaseFileLock | None = None
        self._writer, self._readers = ThreadPoolExecutor(1), ThreadPoolExecutor(2)
        self._queue: list[tuple[_Job, asyncio.Future[Any]]] = []
        self._unput: dict[Table, list[dict[str, Any]]] = {}
        self._flusher: asyncio.Task[None] | None = None
        self._leisure = asyncio.Lock()

    def take_control(self) -> None:
        """Lock, migrate and sign the database."""
        try:
            connection = self._locked()
            with connection.begin():
                formats.migrate(connection, self.name)
                put_setting(connection, "owner", owner := uuid.uuid4().hex)
            self._owner = owner
        except (exc.DBAPIError, UnavailableError, OSError) as error:
            raise InputError(f"{self.name}: {cause_of(error)}") from None

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """One moment's view, for a reader that does not take control."""
        is_sqlite = self.engine.name == "sqlite"
        if is_sqlite and not Path(str(self.engine.url.database)).exists():
            raise InputError(f"{self.name}: there is no such file. Name it with --database.")
        try:
            with self.engine.connect() as connection:
                if not is_sqlite:
                    connection.execution_options(isolation_level="REPEATABLE READ")
                if not formats.version_of(connection):
                    raise InputError(f"{self.name}: the service has not used it.")
                with formats.as_latest(connection, self.name) as latest:
                    yield latest
        except exc.DBAPIError as error:
            raise InputError(f"{self.name}: {cause_of(error)}") from None

    def close(self) -> None:
        self._writer.shutdown()
        self._readers.shutdown()
        self._disconnect()
        self.engine.dispose()
        if self._file_lock:
            self._file_lock.release()

    async def read(self, job: Callable[[Connection], _T]) -> _T:
        def run() -> _T:
            try:
                with self.engine.connect() as connection:
                    return job(connection)
            except _OUTAGES as error:
                self.is_up = False
                raise UnavailableError(cause_of(error)) from None

        return await asyncio.get_running_loop().run_in_executor(self._readers, run)

    async def read_at_leisure(self, job: Callable[[Connection], _T]) -> _T:
        """For long jobs. They take turns, so that a thread is always left for planning."""
        async with self._leisure:
            return await self.read(job)

    async def write(self, job: Callable[[Connection], _T]) -> _T:
        """Return once the job is committed. Jobs run in order, and may run twice."""
        if self._flusher is None or self._flusher.done():
            self._flusher = asyncio.create_task(self._flush())
        done: asyncio.Future[_T] = self._flusher.get_loop().create_future()
        self._queue.append((job, done))
        return await done

    def give_way(self) -> None:
        """For threads whose work can wait: pause for a while if many jobs do."""
        end = time.monotonic() + _LONGEST_PAUSE_SECONDS
        while len(self._queue) > _FEW_JOBS and time.monotonic() < end:
            time.sleep(_LONGEST_PAUSE_SECONDS / 20)

    def put_with_others(self, table: Table, row: dict[str, Any]) -> None:
        """For write jobs. Rows go in together, before the next statement or the commit."""
        self._unput.setdefault(table, []).append(row)

    async def check(self) -> None:
        """Raise `UnavailableError` unless it takes writes."""
        await self.write(lambda db: put_setting(db, "owner", self._owner))

    async def _flush(self) -> None:
        while self._queue:
            size = _MOST_JOBS if self.is_up else len(self._queue)  # each try may take seconds
            group, self._queue = self._queue[:size], self._queue[size:]
            results = await asyncio.get_running_loop().run_in_executor(
                self._writer, self._commit, [job for job, _ in group]
            )
            for (_, done), result in zip(group, results, strict=True):
                if not done.cancelled():
                    (done.set_exception if isinstance(result, Exception) else done.set_result)(
                        result
                    )

    def _commit(self, jobs: list[_Job]) -> list[Any]:
        self._unput.clear()  # of a group that failed
        try:
            connection = self._connection or self._locked()
            with connection.begin():
                results = [job(connection) for job in jobs]
                self._put_rows(connection)
            self.is_up = True
            return results
        except (*_OUTAGES, UnavailableError) as error:
            self.is_up = False
            self._disconnect()
            return [UnavailableError(cause_of(error)) for _ in jobs]
        except Exception as error:
            # One bad job must not fail its neighbours.
            return [self._commit([job])[0] for job in jobs] if len(jobs) > 1 else [error]

    def _put_rows(self, connection: Connection, *_: Any) -> None:
        while self._unput:
            put(connection, *self._unput.popitem())

    def _locked(self) -> Connection:
        """PostgreSQL's lock lives on the writing connection, so no write can outlast it."""
        if self.engine.name == "sqlite" and self._file_lock is None:
            path = Path(str(self.engine.url.database)).resolve()
            lock = filelock.FileLock(f"{path}.lock", thread_local=False)
            try:
                lock.acquire(blocking=False)
            except filelock.Timeout:
                raise UnavailableError("another instance of the service is in control.") from None
            self._file_lock = lock
            if not path.exists():
                path.touch(0o600)
        connection = self._connection = self.engine.connect()
        event.listen(connection, "before_execute", self._put_rows)
        with connection.begin():
            lock_it = select(func.pg_try_advisory_lock(_LOCK_KEY))
            is_ours = self.engine.name == "sqlite" or connection.scalar(lock_it)
            if self._owner and get_setting(connection, "owner") != self._owner:
                self.is_superseded = True
        if self.is_superseded or not is_ours:
            raise UnavailableError("another instance of the service is in control.")
        return connection

    def _disconnect(self) -> None:
        if connection := self._connection:
            self._connection = None
            with suppress(exc.DBAPIError):
                connection.invalidate()
                connection.close()
