"""A connection to one charger, whatever its version of OCPP: what it is told, and what it tells."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from feederflex.live.chargers.frames import Frames, Socket
from feederflex.live.chargers.journal import Journal
from feederflex.live.chargers.limiting import Limiter
from feederflex.live.chargers.meters import Measurement, measurement
from feederflex.live.chargers.profiles import Form, Profile
from feederflex.live.model.clock import stamp
from feederflex.live.model.records import Connector, Fault, Order, Station, Turns
from feederflex.live.shared.state import State
from feederflex.live.store.database import UnavailableError

HEARTBEAT_SECONDS = 300
MEASURANDS = "Energy.Active.Import.Register,Power.Active.Import,Current.Import,Voltage"
V2G_MEASURANDS = f"{MEASURANDS},Energy.Active.Export.Register,Power.Active.Export,SoC"

_T = TypeVar("_T")


class Link(Frames):
    """Answers a charger, sets it up, and sends it one command at a time."""

    protocol = station_purpose = ""
    can_discharge = False
    ability_keys: Sequence[str] = ()  # of its units, its highest stack level and its most periods

    def __init__(self, state: State, station: Station, socket: Socket) -> None:
        super().__init__(state, station, socket)
        self.journal, self.limiter = Journal(state, station), Limiter(state, station, self)
        self._setting_up: asyncio.Task[Any] | None = None
        self._errands: set[asyncio.Task[Any]] = set()
        self._after_reply: list[Callable[[], Awaitable[Any]]] = []
        self._visits = {own: own.visit for own in station.connectors.values()}
        self._is_booting, self._one_at_a_time = True, asyncio.Lock()

    async def serve(self) -> None:
        """Until the connection closes. A newer one takes this one's place."""
        station, monitor = self.station, self.state.monitor
        older, station.line = station.line, self
        monitor.connected.inc()
        monitor.set_fault(station, Fault.OFFLINE, None)
        try:
            if older:
                await older.hang_up()
            while station.line is self:
                await self.receive(await self.socket.recv())
        except ConnectionError:
            pass
        finally:
            monitor.connected.dec()
            for task in self._errands:
                task.cancel()
            self.give_up_replies()
            if station.line is self:
                station.line = None
                if not self.state.is_stopping:
                    monitor.set_fault(station, Fault.OFFLINE, "its connection closed")

    async def hang_up(self) -> None:
        await self.socket.close()

    @property
    def turn_periods(self) -> int:
        return self.limiter.turn_periods

    async def command(
        self, connector: Connector, start: int, kw: float, *, is_trim: bool = False
    ) -> bool:
        """Limit the rest of a step, or trim it."""
        if self._one_at_a_time.locked() and Fault.SILENT in self.station.faults:
            return False
        limit = partial(self.limiter.limit, connector, start, kw, is_trim=is_trim)
        return bool(await self._attempt(limit))

    async def hold(self, connector: Connector, turns: Turns) -> bool:
        return bool(await self._attempt(partial(self.limiter.hold, connector, turns)))

    async def renew_default(self) -> bool:
        return bool(await self._attempt(self.limiter.install_default))

    async def order(self, order: Order, connector: Connector, tag: str = "") -> str | None:
        """The status with which it answers, if it does."""
        reply = await self._attempt(partial(self.ask, self.order_request(order, connector, tag)))
        return reply.status if reply else None

    def repeat_limit(self, connector: Connector, at: float = 0.0) -> None:
        async def repeat() -> None:
            await self.state.clock.sleep_until(at)
            await self.state.turnstile.passed()
            await self._attempt(partial(self.limiter.repeat, connector))

        self._begin(repeat())

    def after_reply(self, exchange: Callable[[], Awaitable[Any]]) -> None:
        """A command that the present call asks for must not overtake the reply to it."""
        self._after_reply.append(exchange)

    # What each version says in its own way.

    async def read_setting(self, key: str) -> str | None:
        """Singly, since a charger may take no more. In OCPP 2, a key is `Component.Variable`."""
        raise NotImplementedError

    async def change_setting(self, key: str, value: str) -> bool:
        """False if it rejects the value, so that another is worth trying."""
        raise NotImplementedError

    async def configure(self, sample_seconds: int, aligned_seconds: int) -> None:
        """Ask for samples during visits; and on the clock, with voltages if they are of use."""
        raise NotImplementedError

    def profile_request(self, connector: Connector, profile: Profile, form: Form) -> Any:
        raise NotImplementedError

    def clear_defaults_requests(self, connector: Connector, form: Form) -> list[Any]:
        """For the defaults that stand in the way of one in this form."""
        return []

    def meter_request(self, connector: Connector) -> Any:
        raise NotImplementedError

    def order_request(self, order: Order, connector: Connector, tag: str) -> Any:
        raise NotImplementedError

    # What they share.

    async def read_settings(self, keys: Sequence[str]) -> dict[str, str]:
        """Those that it tells."""
        return {key: told for key in keys if (told := await self.read_setting(key)) is not None}

    def booted(self) -> dict[str, Any]:
        """A restart may have wiped the charger's profiles."""
        self._is_booting, self.station.held_kw = True, None
        return {"current_time": self.now(), "interval": HEARTBEAT_SECONDS, "status": "Accepted"}

    def now(self) -> str:
        return stamp(self.state.clock.now())

    def measurements(self, meter_values: Iterable[Mapping[str, Any]] | None) -> list[Measurement]:
        by_time: dict[str, list[Any]] = defaultdict(list)
        for value in meter_values or ():
            by_time[value["timestamp"]] += value["sampled_value"]
        return [measurement(self.journal.time_of(text), told) for text, told in by_time.items()]

    def overhear(self, number: int, told: Iterable[Measurement]) -> None:
        """They tell of the network, with or without a car."""
        for one in told if self.state.plant.estimates else ():
            self.state.telemetry.take_charger(
                self.station, number, one.time, one.power_kw, one.phase_v
            )

    async def take_status(
        self, number: int, status: str, timestamp: str | None, error: str = ""
    ) -> None:
        """Connector 0 is the whole charger."""
        connector, time = self.station.connectors.get(number), self.journal.time_of(timestamp)
        if connector or number == 0:
            cause = f"it reports {error or status}" if status == "Faulted" else None
            self.state.monitor.set_fault(connector or self.station, Fault.BROKEN, cause)
        if connector:
            connector.status = status
            if status == "Available" and (visit := connector.visit) and time > visit.started:
                ended = max(time, visit.last.time if visit.last else 0)
                await self.journal.change(visit, ended=ended)

    async def answered(self) -> None:
        if not self.state.database.is_up:
            # A charger gives up on a message after a few errors, but keeps it while offline.
            await self.hang_up()
        elif self._is_booting:
            self._is_booting = False
            if self._setting_up:
                self._setting_up.cancel()
            self._setting_up = self._begin(self._attempt(self._set_up))
        # Only now does the charger know the transaction that a limit would name.
        for connector, visit in self._visits.items():
            if connector.visit is not visit:
                self._visits[connector] = connector.visit
                self.repeat_limit(connector)
                self.state.stirred.set()
        while self._after_reply:
            self._begin(self._attempt(self._after_reply.pop(0)))

    def _begin(self, errand: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        self._errands.add(task := asyncio.create_task(errand))
        task.add_done_callback(self._errands.discard)
        return task

    async def _attempt(self, exchange: Callable[[], Awaitable[_T]]) -> _T | None:
        """A charger is alive if it replies, whatever it sends by itself."""
        try:
            async with self._one_at_a_time:
                outcome = await exchange()
            self.state.monitor.set_fault(self.station, Fault.SILENT, None)
            return outcome
        except TimeoutError:
            cause = f"no reply to a command in {self.reply_seconds:g} s"
            self.state.monitor.set_fault(self.station, Fault.SILENT, cause)
            await self.hang_up()  # a new connection often mends it
        except (ConnectionError, UnavailableError):
            pass
        return None

    async def _set_up(self) -> None:
        told = await self.read_settings(self.ability_keys)
        self.limiter.learn(*(told.get(key, "") for key in self.ability_keys))
        await self.limiter.install_default()
        for connector in self.station.connectors.values():
            await self.limiter.repeat(connector)
        self.state.stirred.set()
        plant = self.state.plant
        aligned_seconds = plant.tick_seconds if plant.estimates else plant.step_seconds
        await self.configure(plant.scenario.live.sample_seconds, aligned_seconds)


async def first_taken(change: Callable[[str], Awaitable[bool]], measurands: str) -> None:
    """A charger refuses a whole list for one measurand that it lacks, so then each is tried."""
    taken, *others = measurands.split(",")
    for name in () if await change(measurands) else others:
        if await change(f"{taken},{name}"):
            taken += f",{name}"
