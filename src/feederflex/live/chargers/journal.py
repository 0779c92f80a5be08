"""Storing what chargers report. Any message may come twice, late or out of order."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection, Double, bindparam, func, insert, select, update

from feederflex.live.chargers.meters import (
    AlignedSieve,
    Measurement,
    fault_between,
    rebased,
    sample_of,
)
from feederflex.live.chargers.observing import draw_of, lines_in_use, note_draw, shows_following
from feederflex.live.model.preferences import Preferences
from feederflex.live.model.records import Car, Connector, Fault, Sample, Station, Visit
from feederflex.live.shared.state import State, load_visit
from feederflex.live.store import schema
from feederflex.live.store.rows import ask_for_revision

_AHEAD_SECONDS, _BEHIND_SECONDS = 300, 90 * 86_400
_LARGEST_ID = 2**31 - 1
_MOST_RECENT, _RECENT_SECONDS = 400, 300
_VISITS, _VALUES = schema.visits.c, schema.meter_values.c
# Built once, which costs more than running them does.
_OWN, _TIME = _VISITS.charger == bindparam("name"), bindparam("time", type_=Double)
_HERE, _BEGUN = _OWN & (_VISITS.connector == bindparam("number")), _VISITS.started <= _TIME
_VISIT_BY = {
    column: select(schema.visits).where(_OWN, _VISITS[column] == bindparam("value"))
    for column in ("id", "reference")
}
_LATEST_BEGUN = select(_VISITS.id).where(_HERE, _BEGUN).order_by(_VISITS.started.desc()).limit(1)
_NEXT_START = select(func.min(_VISITS.started)).where(_HERE, ~_BEGUN)
_END_EARLIER = (
    update(schema.visits).where(_HERE, _BEGUN, _VISITS.ended.is_(None)).values(ended=_TIME)
)
_INSERT = insert(schema.visits)


class Journal:
    """For one charger, which can reach no other's visits."""

    def __init__(self, state: State, station: Station) -> None:
        self._state, self._station = state, station
        self._has_wrong_clock = False
        self._sieves: dict[int, AlignedSieve] = defaultdict(AlignedSieve)

    def time_of(self, text: str | None) -> float:
        """The charger's own time, unless that cannot be right."""
        now = self._state.clock.now()
        try:
            stated = datetime.fromisoformat((text or "").upper())
            moment = (stated if stated.tzinfo else stated.replace(tzinfo=UTC)).timestamp()
            if now - _BEHIND_SECONDS < moment < now + _AHEAD_SECONDS:
                return moment
        except (ValueError, OverflowError):
            pass
        if text and not self._has_wrong_clock:
            self._has_wrong_clock = True
            self.note("charger clock wrong", f"it says {text:.40}; the service's time is used")
        return now

    def note(self, kind: str, cause: str) -> None:
        self._state.monitor.note(kind, f"{self._station.name}: {cause}", self._station.site)

    def car_with(self, tag: str | None) -> Car | None:
        """The one that a tag may charge here."""
        register = self._state.register
        driver, expires = self._station.remote_tags.get((tag or "").upper(), ("", 0.0))
        if self._state.clock.now() < expires:
            return register.cars.get(driver)
        return register.car_with(tag, self._station)

    def claim(self, car: Car | None, time: float) -> dict[str, Any]:
        """What its driver makes of a visit."""
        usual = car.preferences if car else Preferences(need_kwh=0)
        needs = usual.next_need(time, self._state.plant.zone)
        return {"authorised": bool(car), "driver": car and car.driver, **needs}

    async def find(self, column: str, value: Any) -> Visit | None:
        """By `id` or `reference`."""
        for connector in self._station.connectors.values():
            if connector.visit and getattr(connector.visit, column) == value:
                return connector.visit
        if column == "id" and not 0 < value <= _LARGEST_ID:
            return None
        return await self._state.database.read(lambda db: self._find(db, column, value))

    async def under_way(self, connector: Connector, time: float) -> Visit | None:
        """The visit that it had then, even if a status has ended it since."""
        latest = await self._state.database.read(
            lambda db: db.scalar(_LATEST_BEGUN, _place(connector, time))
        )
        visit = await self.find("id", latest or 0)
        return visit if visit and (visit.ended is None or time <= visit.ended) else None

    async def start(
        self, connector: Connector, reference: str, time: float, tag: str | None
    ) -> Visit:
        """Open a visit, or find it again. It ends any earlier one whose stop was lost."""
        state, station = self._state, self._station
        new = self.claim(self.car_with(tag), time)
        new |= {"charger": station.name, "connector": connector.number, "site": station.site}
        new |= {"reference": reference, "started": time, "stopped": False, "charge_now": False}
        place = _place(connector, time)

        def begin(db: Connection) -> Visit:
            if not self._find(db, "reference", reference):
                db.execute(_END_EARLIER, place)
                db.execute(_INSERT, new | {"ended": db.scalar(_NEXT_START, place)})
            visit = self._find(db, "reference", reference)
            assert visit
            return visit

        visit = await state.database.write(begin)
        if connector.visit and connector.visit.id == visit.id:
            return connector.visit
        if visit.ended is None:
            _switch(connector, visit)
        return visit

    async def change(self, visit: Visit, **values: Any) -> None:
        statement = update(schema.visits).where(_VISITS.id == visit.id).values(values)
        await self._state.database.write(lambda db: db.execute(statement))
        vars(visit).update(values)
        if visit.ended is not None and (connector := self.holding(visit)):
            _switch(connector, None)

    def holding(self, visit: Visit) -> Connector | None:
        """Its connector, if it is the present one there."""
        connector = self._station.connectors.get(visit.connector)
        return connector if connector and connector.visit is visit else None

    async def stop(self, visit: Visit, time: float, measurements: Sequence[Measurement]) -> None:
        if not visit.stopped:
            ended = max(time, visit.last.time if visit.last else visit.started)
            await self.change(visit, ended=ended)
            await self.measure(visit, [m._replace(time=min(m.time, ended)) for m in measurements])
            await self.change(visit, stopped=True)

    async def measure(self, visit: Visit, measurements: Sequence[Measurement]) -> None:
        """Keep every register value, but settle only those that fit their neighbours."""
        measurements = self._sieves[visit.connector].sift(measurements)
        if (
            measurements
            and visit.ended
            and not visit.stopped
            and measurements[-1].time > visit.ended
        ):
            await self._reopen(visit)
        judged = await self._state.database.write(
            lambda db: self._keep(db, copy(visit), measurements)
        )
        connector = self.holding(visit)
        for sample, fault, told in judged:
            if fault and fault not in visit.refusals:
                visit.refusals.add(fault)
                self.note("meter value refused", f"{sample.import_wh:,.1f} Wh: {fault}")
            elif connector and not fault and (visit.last is None or sample > visit.last):
                _take_as_present(connector, visit, sample, told)
                _add_recent(connector.recent, sample, self._state.plant.step_seconds)
            _remember(visit, sample, fault)
        if connector and measurements:
            await self._observe(connector, visit, measurements[-1])

    async def _observe(self, connector: Connector, visit: Visit, told: Measurement) -> None:
        state, plant, station = self._state, self._state.plant, self._station
        if visit.draws and told.time <= visit.draws[-1].time:
            return
        if lines := lines_in_use(plant, connector, told):
            visit.phase_share = len(lines) / plant.phases(station)
            phase = station.phase_of(lines[0]) if len(lines) == 1 and station.rotation else None
            if phase != visit.phase:
                await self.change(visit, phase=phase)
                state.reconsider(connector)
        if not (draw := draw_of(plant, connector, visit, told)):
            return
        had_all = visit.uptake is None
        if note_draw(plant, connector, visit, draw):
            state.reconsider(*[connector] * had_all)
        is_in_doubt = not (station.follows_schedules or connector.is_wild)
        if is_in_doubt and shows_following(plant, connector, visit):
            own = update(schema.chargers).where(schema.chargers.c.name == station.name)
            await state.database.write(lambda db: db.execute(own.values(follows_schedules=True)))
            station.follows_schedules = True

    async def _reopen(self, visit: Visit) -> None:
        """Its end was a guess from a status, such as the one that follows a restart."""
        if not (connector := self._station.connectors.get(visit.connector)):
            return
        place = _place(connector, visit.started)
        if await self._state.database.read(lambda db: db.scalar(_NEXT_START, place)) is None:
            await self.change(visit, ended=None)
            _switch(connector, visit)

    def _find(self, db: Connection, column: str, value: Any) -> Visit | None:
        row = db.execute(_VISIT_BY[column], {"name": self._station.name, "value": value}).first()
        return load_visit(db, row) if row else None

    def _keep(
        self, db: Connection, visit: Visit, measurements: Sequence[Measurement]
    ) -> list[tuple[Sample, str, Measurement]]:
        judged, state = [], self._state
        for told in measurements:
            if told.import_wh is None:
                continue
            before, after = self._neighbours(db, visit, told.time)
            known = before or after
            sample = sample_of(told, known, visit.started, counts_export=self._station.v2g)
            if before and visit.doubted and not after:
                sample = rebased(before, visit.doubted, sample, self._station.rating_kw)
            if sample == before:
                continue
            fault = self._fault(visit, before, sample, after, told.power_kw)
            row = {"stay": visit.id, **sample._asdict(), "fault": fault}
            state.database.put_with_others(schema.meter_values, row)
            judged.append((sample, fault, told))
            _remember(visit, sample, fault)
            if fault:
                continue
            since = (before or sample).time
            if (
                known
                and since < state.database.settled_until
                and (after or known[1:] != sample[1:])
            ):
                ask_for_revision(db, since, (after or sample).time + 1, state.plant.step_seconds)
        return judged

    def _neighbours(
        self, db: Connection, visit: Visit, time: float
    ) -> tuple[Sample | None, Sample | None]:
        if visit.last is None or time >= visit.last.time:
            return visit.last, None
        own = select(*_VALUES[Sample._fields]).where(_VALUES.stay == visit.id, _VALUES.fault == "")
        queries = (
            own.where(_VALUES.time <= time).order_by(_VALUES.time.desc()),
            own.where(_VALUES.time > time).order_by(_VALUES.time),
        )
        before, after = (db.execute(query.limit(1)).first() for query in queries)
        return Sample(*before) if before else None, Sample(*after) if after else None

    def _fault(
        self,
        visit: Visit,
        before: Sample | None,
        sample: Sample,
        after: Sample | None,
        kw: float | None,
    ) -> str:
        if visit.ended is not None and sample.time > visit.ended:
            return "it is from after the visit's end"
        rating_kw, is_last = self._station.rating_kw, sample.time == visit.ended
        fault = fault_between(before, sample, rating_kw, kw, is_last=is_last) if before else ""
        return fault or (fault_between(sample, after, rating_kw, None) if after else "")


def _place(connector: Connector, time: float) -> dict[str, Any]:
    return {"name": connector.station.name, "number": connector.number, "time": time}


def _switch(connector: Connector, visit: Visit | None) -> None:
    """The room that was kept for one car need not fit the next, which may use more phases."""
    flat_kw = connector.station.held_kw or 0.0
    connector.last_driver = connector.visit.driver if connector.visit else None
    connector.visit, connector.recent, connector.power_kw = visit, [], 0.0
    connector.limits = {time: min(max(kw, 0), flat_kw) for time, kw in connector.limits.items()}
    for fault in (Fault.STALE, Fault.STALLED, Fault.REFUSES):
        connector.faults.pop(fault, None)


def _take_as_present(connector: Connector, visit: Visit, sample: Sample, told: Measurement) -> None:
    station = connector.station
    if told.power_kw is not None:
        connector.power_kw = max(min(told.power_kw, 2 * station.rating_kw), -2 * station.rating_kw)
    elif visit.last and sample.time > visit.last.time + 1:
        connector.power_kw = mean_kw(visit.last, sample)
    station.volts = told.volts or station.volts
    connector.faults.pop(Fault.STALE, None)
    if told.soc:
        visit.soc = told.soc, sample


def _add_recent(recent: list[Sample], sample: Sample, step_seconds: int) -> None:
    """The one before those of the last while stays too, so that they span all of it."""
    recent.append(sample)
    since = sample.time - max(step_seconds, _RECENT_SECONDS)
    while len(recent) > _MOST_RECENT or (len(recent) > 2 and recent[1].time <= since):
        del recent[0]


def _remember(visit: Visit, sample: Sample, fault: str) -> None:
    if visit.last is None or sample.time >= visit.last.time:
        visit.doubted = sample if fault else None
    if not fault:
        visit.first, visit.last = visit.first or sample, max(visit.last or sample, sample)


def mean_kw(first: Sample, last: Sample) -> float:
    net_wh = last.import_wh - first.import_wh - (last.export_wh - first.export_wh)
    return 3.6 * net_wh / (last.time - first.time)
