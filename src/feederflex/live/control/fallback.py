"""Keeping turns in the chargers, and putting them off for as long as the service lives.

All that the chargers may hold is safe together, whatever its age: a charger gives up a turn before
another is offered it, and one that cannot be reached keeps its own.
"""

import asyncio
import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from sqlalchemy import Connection

from feederflex.live.chargers.observing import SPARE_A
from feederflex.live.control.fleet import taken_kw
from feederflex.live.control.outlook import Forecasts
from feederflex.live.control.planner import Plan
from feederflex.live.control.room import MAX_PORTS, Room, room_for
from feederflex.live.control.sending import Sender
from feederflex.live.control.turns import Need, Taker, share_turns
from feederflex.live.model.periods import coarsened
from feederflex.live.model.records import TURN_SECONDS, Connector, Turns, turn_start
from feederflex.live.shared.pacing import paced
from feederflex.live.shared.state import State
from feederflex.live.store import schema
from feederflex.live.store.rows import put

_TURNS = 72
_QUIET_STEPS = 2  # from a plan's start, in which no charger that can be reached has a turn
_EXPECTED_HOURS = 12  # before a driver's usual departure
_TRIES = 3
_LEAST_PERIODS = 3


class Fallback:
    """It is renewed after a step is planned, if its turns are about to begin or are out of date."""

    def __init__(self, state: State, sender: Sender, forecasts: Forecasts) -> None:
        self._state, self._plant = state, state.plant
        self._sender, self._forecasts = sender, forecasts
        self._renewed: tuple[int, dict[Connector, int]] | None = None

    async def renew(self, plan: Plan) -> None:
        await self._renew_flat_limits()
        quiet_until = plan.situation.start + _QUIET_STEPS * self._plant.step_seconds
        first = turn_start(quiet_until + TURN_SECONDS - 1)
        reachable = {own: _periods(own) for own in plan.layout.rows if _is_reachable(own)}
        if self._renewed == (first, reachable) or self._plant.limits.network.ports > MAX_PORTS:
            return
        times = range(first, first + _TURNS * TURN_SECONDS, TURN_SECONDS)
        room = self._room(plan, times)
        for _ in range(_TRIES):
            wanted = await self._share(plan, room, times, reachable)
            if not (failed := await self._free(wanted, times)):
                await self._give(wanted)
                self._renewed = first, reachable
                return
            reachable = {own: periods for own, periods in reachable.items() if own not in failed}

    async def _renew_flat_limits(self) -> None:
        """They change with a site's limits, and with the number of its connectors."""
        register = self._state.register
        await self._sender.renew_defaults(
            [
                station.connectors[1]
                for station in register.stations.values()
                if station.held_kw not in (None, register.default_kw(station))
            ]
        )

    def _from_now(self, times: range) -> range:
        return range(min(turn_start(self._state.clock.now()), times.start), times.stop, times.step)

    def _room(self, plan: Plan, times: range) -> Callable[[], Room]:
        """It is worked out once, if at all."""
        homes = self._forecasts.households(times)
        street_kw = self._state.surroundings.street_kw(times, is_away=True)[0]
        return cache(partial(room_for, plan.loop.guard.limits, plan.layout.sites, homes, street_kw))

    async def _share(
        self, plan: Plan, room: Callable[[], Room], times: range, reachable: dict[Connector, int]
    ) -> dict[Connector, Turns]:
        rows, takers = plan.layout.rows, dict[Connector, Taker]()
        held_kw = np.zeros((len(plan.layout.sites.cars), len(times)))
        for connector, row in rows.items():
            flat_kw = connector.station.held_kw or 0.0
            if connector.is_wild:
                held_kw[row] = connector.station.rating_kw
            elif connector not in reachable:
                held_kw[row] = [connector.turns.get(time, flat_kw) for time in times]
            elif reachable[connector]:
                takers[connector] = self._taker(connector, row, times, reachable[connector])
            else:
                held_kw[row] = flat_kw
        wanted: dict[Connector, Turns] = {connector: {} for connector in reachable}
        if takers:
            whole = self._from_now(times)
            kw = await asyncio.to_thread(
                lambda: share_turns(room(), held_kw, [*takers.values()], times[0] // TURN_SECONDS)
            )
            for own in takers:
                # Before its turns it has nothing, since its flat limit may be in another's turn.
                wanted[own] = _turns(
                    own, whole, [0.0] * whole.index(times[0]) + kw[rows[own]].tolist()
                )
        return wanted

    async def _free(self, wanted: dict[Connector, Turns], times: range) -> list[Connector]:
        """Cut each to what it both has and is to have."""
        kept, times = {}, self._from_now(times)
        async for connector, turns in paced(wanted.items()):
            if not (turns or connector.turns):
                continue
            flat_kw = connector.station.held_kw or 0.0
            connector.turns = {time: kw for time, kw in connector.turns.items() if time in times}
            held = [connector.turns.get(time, flat_kw) for time in times]
            both = [min(kw, turns.get(time, flat_kw)) for time, kw in zip(times, held, strict=True)]
            if both != held:
                both = coarsened([0, *both, 0], [1] * (len(both) + 2), _periods(connector) or 1)[
                    1:-1
                ]
                kept[connector] = _turns(connector, times, both)
        failed = await self._sender.hold(kept)
        for connector in kept.keys() - failed:
            connector.turns = kept[connector]
        return failed

    async def _give(self, wanted: dict[Connector, Turns]) -> None:
        """What may be sent is stored first, so that a restart knows of it."""

        def store(db: Connection) -> None:
            rows = [
                {"charger": own.station.name, "connector": own.number, "kw": [*turns.items()]}
                for own, turns in wanted.items()
            ]
            put(db, schema.turns, rows)

        await self._state.database.write(store)
        changed = {own: turns for own, turns in wanted.items() if turns != own.turns}
        for connector, turns in changed.items():
            connector.turns = turns
        await self._sender.hold(changed)

    def _taker(self, connector: Connector, row: int, times: range, periods: int) -> Taker:
        plant, station, visit = self._plant, connector.station, connector.visit
        amp_kw, starts, needs = plant.nominal_kw_per_amp(station), np.array(times), []
        least_kw, after = min(plant.least_amps * amp_kw, station.rating_kw), float(times[0])
        if visit and visit.authorised and visit.left_kwh > 0 and not visit.is_full:
            top_kw = max(visit.uptake.kw + SPARE_A * amp_kw, least_kw) if visit.uptake else math.inf
            top_kw = min(top_kw, station.rating_kw)
            kwh = visit.left_kwh * top_kw / taken_kw(plant, connector, visit)
            # A car that is still there after its time goes on until it has its energy.
            depart = max(visit.depart, after + 3600 * kwh / top_kw * (visit.depart < after))
            needs.append(Need(kwh, top_kw, np.flatnonzero(starts < depart), is_present=True))
        after = max(after, visit.depart if visit else after)
        if len(cars := self._state.register.usual_cars(station)) == 1 == station.connector_count:
            usual = cars[0].preferences.next_need(after, plant.zone)
            since = max(after, usual["depart"] - 3600 * _EXPECTED_HOURS)
            turns = np.flatnonzero((starts >= since) & (starts + TURN_SECONDS <= usual["depart"]))
            needs.append(Need(usual["need_kwh"], station.rating_kw, turns[::-1], is_present=False))
        return Taker(row, least_kw, station.rating_kw, periods, needs)


def _is_reachable(connector: Connector) -> bool:
    return bool(connector.station.line) and connector.station.held_kw is not None


def _periods(connector: Connector) -> int:
    """For its turns. A schedule is trusted only to a charger that has been seen to follow one."""
    station = connector.station
    if not (station.line and station.follows_schedules) or connector.is_wild:
        return 0
    periods = station.line.turn_periods - 2 * bool(station.held_kw)  # its flat limit at both ends
    return periods if periods >= _LEAST_PERIODS else 0


def _turns(connector: Connector, times: range, kw: list[float]) -> Turns:
    flat_kw = connector.station.held_kw or 0.0
    return {time: own for time, own in zip(times, kw, strict=True) if own != flat_kw}
