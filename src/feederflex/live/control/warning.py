"""Telling drivers when a target comes to be at risk, and when it no longer is."""

import asyncio
import logging
import time
import uuid
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, update

from feederflex.live.control.controller import Controller
from feederflex.live.control.readiness import Prospect, Readiness, Reason
from feederflex.live.control.wording import risk_text
from feederflex.live.model.clock import stamp
from feederflex.live.model.records import Connector, Visit
from feederflex.live.shared.pacing import paced
from feederflex.live.shared.state import State
from feederflex.live.shared.webhooks import Webhooks
from feederflex.live.store import schema
from feederflex.live.store.database import UnavailableError

_LOOK_SECONDS, _CHARGERS_PER_SECOND = 5.0, 400
_REST = 4  # times as long as a rehearsal took, so that they take a fifth of a core at most
_BLIP_SECONDS = 120  # for which a charger may be offline before anyone is warned
_IDS_AT_ONCE = 10_000  # a statement may have only so many parameters
_SHORTAGES = (Reason.NO_TIME, Reason.NO_ROOM, Reason.PLAN)
_IDLENESS = (Reason.TAKES_NOTHING, Reason.WITHHELD)
_log = logging.getLogger("feederflex.live")


class Warner:
    """It runs beside the controller, which never waits for it."""

    def __init__(
        self, state: State, controller: Controller, readiness: Readiness, webhooks: Webhooks
    ) -> None:
        self._state, self._controller = state, controller
        self._readiness, self._webhooks = readiness, webhooks
        self._rehearsed = asyncio.Event()
        self._offline_since: dict[Connector, float] = {}

    async def run(self) -> None:
        """Until cancelled."""
        try:
            await asyncio.gather(self._rehearse(), self._watch())
        finally:
            await self._webhooks.close()

    async def look(self) -> None:
        """What is told is stored first, so that a restart does not tell it again."""
        state, changes = self._state, await self._changes()

        def store(db: Connection) -> None:
            for risk in {prospect.risk for *_, prospect in changes}:
                ids = [visit.id for _, visit, prospect in changes if prospect.risk == risk]
                for first in range(0, len(ids), _IDS_AT_ONCE):
                    own = schema.visits.c.id.in_(ids[first : first + _IDS_AT_ONCE])
                    db.execute(update(schema.visits).where(own).values(risk=risk))

        if changes:
            await state.database.write(store)
        for connector, visit, prospect in changes:
            is_news = _is_news(visit.risk, prospect.risk)
            visit.risk = prospect.risk
            if is_news and (car := state.register.cars.get(visit.driver or "")):
                self._webhooks.send(car, self._message(connector, visit, prospect))

    async def _rehearse(self) -> None:
        controller = self._controller
        while await controller.shared.wait():
            controller.shared.clear()
            if controller.is_sharing:  # a plan that is half made would mislead
                await controller.shared.wait()
                controller.shared.clear()
            began = time.monotonic()
            try:
                await self._readiness.rehearse()
            except Exception:
                _log.exception("ready times not estimated")
            self._rehearsed.set()
            await asyncio.sleep(_REST * (time.monotonic() - began))

    async def _watch(self) -> None:
        while True:
            seconds = len(self._state.register.stations) / _CHARGERS_PER_SECOND
            with suppress(TimeoutError):
                async with asyncio.timeout(max(seconds, _LOOK_SECONDS)):
                    await self._rehearsed.wait()
            self._rehearsed.clear()
            try:
                await self.look()
            except UnavailableError:
                pass  # nothing was told, so the next look finds the same
            except Exception:
                _log.exception("drivers not warned")

    async def _changes(self) -> list[tuple[Connector, Visit, Prospect]]:
        now, changes = self._state.clock.now(), []
        before, self._offline_since = self._offline_since, {}
        async for connector in paced(self._state.register.connectors()):
            if not ((visit := connector.visit) and visit.authorised and now < visit.depart):
                continue
            if (prospect := self._readiness.of(connector)).reason == Reason.OFFLINE:
                since = self._offline_since[connector] = before.get(connector, now)
                if now < since + _BLIP_SECONDS:
                    continue
            if prospect.risk != visit.risk:
                changes.append((connector, visit, prospect))
        return changes

    def _message(self, connector: Connector, visit: Visit, prospect: Prospect) -> dict[str, Any]:
        """Chat services show `text` as markup, so nothing that a driver wrote is in it."""
        text = risk_text(prospect, visit.depart, self._state.plant.zone)
        return {
            "id": str(uuid.uuid4()),
            "event": "target at risk" if prospect.risk else "target on track",
            "time": stamp(self._state.clock.now()),
            "site": visit.site,
            "driver": visit.driver,
            "charger": connector.station.name,
            "connector": connector.number,
            "depart": stamp(visit.depart),
            "cause": prospect.risk,
            "lacking_kwh": round(prospect.lacking_kwh or 0, 1) if prospect.risk else 0.0,
            "text": f"{connector.name}: {text}",
        }


def _is_news(old: str | None, new: Reason | None) -> bool:
    """A risk begins or ends, or something else has failed."""
    is_alike = old and (new in _SHORTAGES or (old in _IDLENESS and new in _IDLENESS))
    return old != new and not is_alike
