"""Telling the chargers their limits, so that the feeder is safe whichever of them hear it."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np

from feederflex.live.control.fleet import site_kw
from feederflex.live.control.planner import Plan
from feederflex.live.model.records import Connector, Fault, Line, Turns
from feederflex.live.shared.pacing import paced
from feederflex.live.shared.state import State
from feederflex.model.arrays import Bools, Floats

_ROUNDS = 3
_T = TypeVar("_T")
_Limits: TypeAlias = Mapping[Connector, float]


class Sender:
    """All rounds fit into the time by which a step is decided ahead.

    Each method that sends gives the connectors that have not agreed in the time that there is.
    """

    def __init__(self, state: State, lead_seconds: float) -> None:
        self._state, self._plant = state, state.plant
        self._patience_seconds = lead_seconds / _ROUNDS
        self._commands: set[asyncio.Task[bool]] = set()

    async def tell(self, plan: Plan, make_room: Callable[[Bools, Floats], Awaitable[None]]) -> None:
        """`make_room` lowers the plan around chargers that did not agree, and may draw more."""
        plant, start, planned = self._plant, plan.situation.start, plan.ruling.limits_kw()
        # One that ignores limits is asked to stop, which shows when it obeys again.
        limits = {
            own: 0.0 if Fault.IGNORES in own.faults else own.station.held_kw or 0.0
            for own in self._state.register.connectors()
            if own.visit or own.station.held_kw is None
        } | planned
        # Room is freed before it is given, in case the service dies in between.
        freeing = {own: kw for own, kw in planned.items() if kw < self._unplanned_kw(own, start)}
        failed = await self.limit(start, freeing)
        failed += await self.limit(start, {c: kw for c, kw in limits.items() if c not in freeing})
        if all(self._unplanned_kw(c, start) <= max(planned.get(c, np.inf), 0) for c in failed):
            return
        off, unplanned_kw = np.zeros(len(plan.layout.sites.cars), bool), np.zeros(len(plant.names))
        for connector in planned.keys() & failed:
            # One that did not answer in time may yet follow its plan.
            kw = max(self._unplanned_kw(connector, start), planned.pop(connector))
            off[plan.layout.rows[connector]] = True
            unplanned_kw[plant.index[connector.site]] += site_kw(plant, connector, kw)
        await make_room(off, unplanned_kw)
        lowered = {c: kw for c, kw in plan.ruling.limits_kw().items() if kw != planned.get(c, kw)}
        for connector in await self.limit(start, lowered):
            cause = f"{connector.name} may keep its higher limit for this step"
            self._state.monitor.note("limit not lowered", cause, connector.site)

    async def limit(self, start: int, limits: _Limits) -> list[Connector]:
        return await self._send(limits, lambda line, own, kw: line.command(own, start, kw))

    async def trim(self, start: int, limits: _Limits) -> list[Connector]:
        """From the start of a tick. One that does not agree shows in the next readings."""
        return await self._send(
            limits,
            lambda line, own, kw: line.command(own, start, kw, is_trim=True),
            self._plant.tick_seconds / 2,
        )

    async def hold(self, turns: Mapping[Connector, Turns]) -> list[Connector]:
        return await self._send(turns, lambda line, own, given: line.hold(own, given))

    async def renew_defaults(self, connectors: list[Connector]) -> list[Connector]:
        return await self._send(dict.fromkeys(connectors), lambda line, *_: line.renew_default())

    def _unplanned_kw(self, connector: Connector, start: int) -> float:
        return connector.unplanned_kw(start, self._plant.step_seconds)

    async def _send(
        self,
        values: Mapping[Connector, _T],
        command: Callable[[Line, Connector, _T], Coroutine[Any, Any, bool]],
        seconds: float | None = None,
    ) -> list[Connector]:
        tasks: dict[Connector, asyncio.Task[bool]] = {}
        end = time.monotonic() + (seconds or self._patience_seconds) / self._state.clock.speed
        async for own, value in paced(values.items()):
            if line := own.station.line:
                self._commands.add(task := asyncio.create_task(command(line, own, value)))
                task.add_done_callback(self._commands.discard)
                tasks[own] = task
        if tasks:
            await asyncio.wait(tasks.values(), timeout=max(end - time.monotonic(), 0))
        agreed = {c for c, task in tasks.items() if task.done() and task.result()}
        return [connector for connector in values if connector not in agreed]
