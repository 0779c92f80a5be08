"""Everything that the parts of the service share. Memory changes only after a commit."""

import asyncio
from collections.abc import Callable, Iterator
from typing import Any

from sqlalchemy import Connection, Select, bindparam, func, select

from feederflex.live.model.clock import ServiceClock
from feederflex.live.model.plant import Plant
from feederflex.live.model.records import Connector, Sample, Visit
from feederflex.live.shared.access import Keyring, Principal, new_secret, store_secret
from feederflex.live.shared.monitor import Monitor
from feederflex.live.shared.pacing import Turnstile
from feederflex.live.shared.register import Register
from feederflex.live.shared.surroundings import Surroundings
from feederflex.live.shared.telemetry import Telemetry
from feederflex.live.store import schema
from feederflex.live.store.database import Database

_VALUES = schema.meter_values.c
# Built once, which costs more than running them does.
_SAMPLE = select(*_VALUES[Sample._fields]).where(_VALUES.stay == bindparam("visit")).limit(1)
_FIRST = _SAMPLE.where(_VALUES.fault == "").order_by(_VALUES.time, _VALUES.import_wh)
_LAST = _SAMPLE.where(_VALUES.fault == "").order_by(_VALUES.time.desc(), _VALUES.import_wh.desc())
_LATEST_AFTER = _SAMPLE.where(_VALUES.time > bindparam("after")).order_by(_VALUES.time.desc())


def plant_for(connection: Connection, plant: Plant) -> Plant:
    """A database of the first release may have a site on each leg of a split-phase service."""
    legs = {name for site in plant.feeder.connections for name in site.other_names}
    if legs.isdisjoint(connection.scalars(select(schema.sites.c.name))):
        return plant
    households = plant.scenario.households.model_copy(update={"one_for_each_load": True})
    return Plant.mapped(plant.scenario.model_copy(update={"households": households}))


class State:
    """Loaded from the database at the start.

    Attributes:
        answers: To peer offers, by site and hour.
        changed: Connectors whose plans must be made again.
        stirred: Set when the running step's room may have to be shared anew.
        editing: Held from checking a change of the register until it is made.
    """

    def __init__(self, plant: Plant, database: Database, clock: ServiceClock) -> None:
        self.plant, self.database, self.clock = plant, database, clock
        self.monitor, self.telemetry = Monitor(database, clock), Telemetry(plant, clock)
        self.changed: set[Connector] = set()
        self.stirred = asyncio.Event()
        self.turnstile = Turnstile()
        self.editing, self.started, self.is_stopping = asyncio.Lock(), clock.now(), False
        with database.engine.connect() as connection:
            self.register, self.keyring = Register(connection, plant), Keyring(connection)
            self.surroundings = Surroundings(connection, plant, clock, self.register)
            coming = select(schema.answers).where(schema.answers.c.hour > clock.now() - 3600)
            self.answers = {
                (row.site, row.hour): row.accepted for row in connection.execute(coming)
            }
            self._resume(connection)

    def reconsider(self, *connectors: Connector) -> None:
        self.changed.update(connectors)
        self.stirred.set()

    async def issue(self, who: Principal, also: Callable[[Connection], Any] | None = None) -> str:
        """Give someone a new secret, in one transaction with whatever else is to be stored."""
        await self._store_secret(who, secret := new_secret(), also)
        return secret

    async def withdraw(
        self, who: Principal, also: Callable[[Connection], Any] | None = None
    ) -> None:
        await self._store_secret(who, None, also)

    async def _store_secret(
        self, who: Principal, secret: str | None, also: Callable[[Connection], Any] | None
    ) -> None:
        def store(db: Connection) -> None:
            store_secret(db, who, secret)
            if also:
                also(db)

        await self.database.write(store)
        self.keyring.change(who, secret)
        station = self.register.stations.get(who.name)
        if who.role == "charger" and station and station.line:
            await station.line.hang_up()

    def _resume(self, connection: Connection) -> None:
        """Take up the open visits, and what their chargers may hold."""
        steps, grants, visits = schema.steps.c, schema.grants.c, schema.visits.c
        last = connection.scalar(select(func.max(steps.time)).where(steps.settled))
        self.database.settled_until = 0 if last is None else last + self.plant.step_seconds

        def by_connector(query: Select[Any]) -> Iterator[tuple[Connector, Any]]:
            for row in connection.execute(query).all():
                if connector := self.register.connector(row.charger, row.connector):
                    yield connector, row

        for connector, row in by_connector(select(schema.visits).where(visits.ended.is_(None))):
            connector.visit = load_visit(connection, row)
        for connector, row in by_connector(select(schema.turns)):
            connector.turns = dict(row.kw)
        if self.plant.estimates:  # they may have been trimmed since, so they are not sent again
            return
        since = self.plant.step_start(self.clock.now())
        for connector, row in by_connector(select(schema.grants).where(grants.time >= since)):
            connector.limits[row.time] = row.kw


def load_visit(connection: Connection, row: Any) -> Visit:
    visit = Visit(**row._asdict())

    def one(query: Select[Any], **values: float) -> Sample | None:
        found = connection.execute(query, {"visit": visit.id, **values}).first()
        return Sample._make(found) if found else None

    if first := one(_FIRST):
        visit.first, visit.last = first, one(_LAST)
    if visit.last:
        visit.doubted = one(_LATEST_AFTER, after=visit.last.time)
    return visit
