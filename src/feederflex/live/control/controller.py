"""Shortly before each step: decide it, store it, tell the chargers, and settle what has ended."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import Connection, func, select

from feederflex.live.control import settling
from feederflex.live.control.fallback import Fallback
from feederflex.live.control.fleet import Fleet, declined_trades
from feederflex.live.control.outlook import Forecasts
from feederflex.live.control.planner import Plan, Planner, Situation
from feederflex.live.control.revising import Reviser
from feederflex.live.control.sending import Sender
from feederflex.live.control.situations import stated_by_row
from feederflex.live.control.storing import store_plan
from feederflex.live.control.ticking import Ticker
from feederflex.live.control.watch import watch
from feederflex.live.model.clock import stamp
from feederflex.live.model.records import Fault
from feederflex.live.shared.pacing import paced
from feederflex.live.shared.state import State
from feederflex.live.store import schema
from feederflex.live.store.database import UnavailableError
from feederflex.live.store.rows import last_step
from feederflex.model.arrays import Bools, Floats

_T = TypeVar("_T")
_LEAD_SHARE, _MOST_LEAD_SHARE, _LEAST_LEAD_SECONDS = 0.2, 0.5, 3.0
_STEPS_AT_ONCE = 50  # to settle or revise after an outage, so that planning goes on
_STORING_SECONDS = 3600
_MOST_REST_SECONDS = 5.0  # between revisions, which so take about half of the solver's time at most
_log = logging.getLogger("feederflex.live")


class Controller:
    """A profile is sent ahead and starts on the charger's own clock, so all change together.

    Attributes:
        latest: The last step that was decided.
        shared: Set whenever the room has been shared anew, which was last at `shared_at`.
    """

    def __init__(self, state: State) -> None:
        self._state, self._plant = state, state.plant
        self._planner, self._forecasts = Planner(state.plant), Forecasts(state.plant)
        self._solver = ThreadPoolExecutor(1)
        seconds = state.plant.step_seconds
        on_a_fast_clock = min(_LEAST_LEAD_SECONDS * state.clock.speed, _MOST_LEAD_SHARE * seconds)
        self._lead_seconds = max(_LEAD_SHARE * seconds, on_a_fast_clock)
        self._unsettled: dict[int, Plan] = {}
        self._sender = Sender(state, self._lead_seconds)
        self._ticker = None
        if state.plant.estimates:
            # A step's first tick is trimmed half a tick ahead, and needs the plan by then.
            self._lead_seconds = min(
                self._lead_seconds + state.plant.tick_seconds / 2, 0.9 * seconds
            )
            self._ticker = Ticker(state, self._sender, self._unsettled, self._solve)
        self._reviser = Reviser(state, self._sender, self._unsettled, self._solve)
        self._fallback = Fallback(state, self._sender, self._forecasts)
        self._sharing = asyncio.Lock()  # held from looking at the chargers until they are told
        self._had_price, self._planning_since = True, 0
        self.latest: Plan | None = None
        self.shared, self.shared_at = asyncio.Event(), state.started

    async def run(self) -> None:
        """Until cancelled, or until another instance has taken control."""
        with self._solver:
            beside = [asyncio.create_task(run()) for run in (self._run_ticks, self._run_revisions)]
            try:
                await self._run_steps()
            finally:
                for task in beside:
                    task.cancel()

    @property
    def is_sharing(self) -> bool:
        return self._sharing.locked() or self._state.stirred.is_set()

    @property
    def running(self) -> Plan | None:
        return self._unsettled.get(self._plant.step_start(self._state.clock.now()))

    async def _run_steps(self) -> None:
        state, seconds = self._state, self._plant.step_seconds
        start = self._planning_since = await state.database.read(last_step)
        while not state.database.is_superseded:
            soonest = self._plant.step_start(state.clock.now() + self._lead_seconds / 2)
            start = max(start, soonest) + seconds
            self._planning_since = self._planning_since or start
            await state.clock.sleep_until(start - self._lead_seconds)
            async with self._sharing:
                await self._surviving("step not planned", self._control(start))
            self._tell_shared()
            if plan := self._unsettled.get(start):
                await self._surviving("fallback not renewed", self._fallback.renew(plan))
            await self._surviving("step not settled", self._settle(start - seconds))
            if self._ticker and start % _STORING_SECONDS < seconds:
                await self._surviving("learnt map not stored", self._ticker.store())

    async def _run_ticks(self) -> None:
        while self._ticker:
            await self._surviving("tick not corrected", self._ticker.next_tick())

    async def _run_revisions(self) -> None:
        while await self._state.stirred.wait():
            async with self._sharing:
                self._state.stirred.clear()
                began = time.monotonic()
                await self._surviving("step not revised", self._reviser.revise())
            self._tell_shared()
            await asyncio.sleep(min(time.monotonic() - began, _MOST_REST_SECONDS))

    def _tell_shared(self) -> None:
        self.shared_at = self._state.clock.now()
        self.shared.set()

    async def _surviving(self, kind: str, work: Coroutine[Any, Any, None]) -> None:
        try:
            await work
        except UnavailableError as error:
            self._state.monitor.note(kind, f"the database is unavailable: {error}")
        except Exception as error:
            _log.exception(kind)
            self._state.monitor.note(kind, f"{type(error).__name__}: {error}")

    async def _control(self, start: int) -> None:
        state, monitor = self._state, self._state.monitor
        situation = await self._situation(start)
        with monitor.solving.time():
            plan = await self._solve(partial(self._planner.decide, situation))
        for event in plan.events:
            monitor.note(*event)

        def store(db: Connection) -> None:
            settling.store_step(db, start, plan.now.forecast.prices)
            store_plan(db, self._plant, plan)

        await state.database.write(store)
        for connector in situation.fleet.seated:
            if connector.visit:
                connector.visit.is_planned = True
        self.latest = self._unsettled[start] = plan
        monitor.planned_until.set(start + self._plant.step_seconds)
        with monitor.sending.time():
            await self._sender.tell(plan, partial(self._make_room, plan))
        _log.info("planned", extra={"fields": {"step": stamp(start)}})

    async def _situation(self, start: int) -> Situation:
        state, index, register = self._state, self._plant.index, self._state.register
        metered = np.isin(self._plant.names, [s.name for s in register.sites.values() if s.metered])
        limits, homes, cars = None, None, len(register.connectors())
        if self._ticker:
            believed = partial(self._ticker.estimating.for_step, register.layout().sites)
            limits, homes = await self._solve(believed)
        outlook = await state.database.read(
            lambda db: self._forecasts.at(db, start, metered, cars, homes)
        )
        if self._had_price and not outlook.has_price:
            state.monitor.note("prices missing", "earlier days' prices stand in, or else zero")
        self._had_price = outlook.has_price
        async for station in paced(register.stations.values()):
            watch(state, station)
            is_stale = outlook.stale[index[station.site]]
            cause = "its home's readings have stopped" if is_stale else None
            state.monitor.set_fault(station, Fault.HOME_STALE, cause)
        fleet = Fleet.of(state, start)
        rows, state.changed = [fleet.layout.rows.get(own) for own in state.changed], set()
        changed = np.array([row for row in rows if row is not None], int)
        state.answers = {key: yes for key, yes in state.answers.items() if key[1] > start - 7200}
        stated, declined = stated_by_row(state, fleet.layout), declined_trades(state, start)
        outside = state.surroundings.at(start)
        return Situation(start, fleet, outlook, stated, declined, changed, limits, outside)

    async def _make_room(self, plan: Plan, off: Bools, unplanned_kw: Floats) -> None:
        await self._solve(partial(self._planner.allow_for, plan, off, unplanned_kw))
        await self._state.database.write(partial(store_plan, plant=self._plant, plan=plan))

    async def _settle(self, running: int) -> None:
        """Steps before the running one have had time for their readings to come in."""
        state, plant, database = self._state, self._plant, self._state.database
        await state.monitor.store()
        first = (
            await database.read(partial(_first_unsettled, seconds=plant.step_seconds)) or running
        )
        layout = state.register.layout()

        def settle(start: int, figures: dict[str, float] | None, db: Connection) -> float | None:
            loading = settling.settle(db, plant, layout, start, self._unsettled.get(start), figures)
            database.settled_until = max(database.settled_until, start + plant.step_seconds)
            return loading

        for start in range(first, running, plant.step_seconds)[:_STEPS_AT_ONCE]:
            figures = self._ticker.figures(start) if self._ticker else None
            try:
                loading = await database.write(partial(settle, start, figures))
            except UnavailableError:
                raise
            except Exception:
                self._unsettled.pop(start, None)  # the next try is at the tariff
                raise
            state.monitor.loading.set(loading or 0)
            if not self._unsettled.pop(start, None) and start >= self._planning_since:
                state.monitor.note(
                    "settled at the tariff", f"no plan is at hand for {stamp(start)}"
                )
        late = select(schema.revisions.c.time).limit(_STEPS_AT_ONCE)
        for start in await database.read(lambda db: db.scalars(late).all()):
            await database.write(partial(settling.revise, plant=plant, start=start))

    async def _solve(self, work: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._solver, work)


def _first_unsettled(db: Connection, seconds: int) -> int | None:
    """On a new database, a visit may have begun before the first plan."""
    steps = schema.steps.c
    if last := db.scalar(select(func.max(steps.time)).where(steps.settled)):
        return last + seconds
    if not (first := db.scalar(select(func.min(steps.time)))):
        return None
    begun = db.scalar(select(func.min(schema.visits.c.started))) or first
    return int(min(max(begun, first - 86_400), first) // seconds * seconds)
