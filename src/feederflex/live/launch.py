"""Starting and stopping the service's process."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Coroutine, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from feederflex.errors import InputError
from feederflex.guards.envelope.settings import EnvelopeSettings
from feederflex.inputs.case import Case, build_case
from feederflex.inputs.scenario.settings import Scenario
from feederflex.live.api.members import credential
from feederflex.live.api.serving import Listener, serving
from feederflex.live.control.service import Service
from feederflex.live.demo.connected import ConnectedStreet
from feederflex.live.demo.peers import on_loopback
from feederflex.live.demo.street import Street
from feederflex.live.model.clock import ServiceClock
from feederflex.live.model.plant import Plant
from feederflex.live.shared.access import Principal
from feederflex.live.shared.monitor import JsonLines
from feederflex.live.shared.state import plant_for
from feederflex.live.store.database import Database
from feederflex.live.store.rows import get_setting, last_step, put_setting
from feederflex.study.options import PathLike
from feederflex.study.simulate import assemble

if sys.platform == "win32":
    from asyncio import run as _run
else:
    from uvloop import run as _run

_OPERATOR, _STREET = Principal("operator", "operator"), Principal("operator", "simulated street")
_LOGGERS = {"feederflex.live": logging.INFO, "uvicorn": logging.WARNING}
_SWITCH_SECONDS, _FULL_COLLECTION_SECONDS = 2e-4, 3600
_YOUNG_OBJECTS, _NEVER = 500_000, 2**30
_log = logging.getLogger("feederflex.live")


def run_live(scenario: Scenario, listener: Listener, url: PathLike, *, new_link: bool) -> None:
    plant = Plant.mapped(scenario)
    with _controlled(url, is_demo=False) as database, _json_logs():
        with database.snapshot() as connection:
            plant = plant_for(connection, plant)
        for warning in (*plant.feeder.warnings, *plant.feeder.guesses, *_unused_inputs(scenario)):
            _log.warning(warning)
        run_until_stopped(
            _live(Service(plant, database, ServiceClock()), listener, new_link=new_link)
        )


def run_demo(scenario: Scenario, listener: Listener, url: PathLike | None, speed: float) -> None:
    if listener.tls:
        raise InputError("The demo runs on loopback with no TLS.")
    case = build_case(Plant(on_loopback(scenario)).scenario)
    plant = Plant(case.scenario, case.map)
    _compile(case)
    with (
        TemporaryDirectory(prefix="feederflex-") as folder,
        _controlled(url or Path(folder, "demo.db"), is_demo=True) as database,
        _json_logs(logging.WARNING),
    ):
        with database.engine.connect() as connection:
            # The demo's time stands still while it is stopped.
            start = max(
                last_step(connection), case.world.clock.start.timestamp() - plant.step_seconds
            )
        if start >= case.world.clock.end.timestamp():
            raise InputError(f"{database.name}: this demo has ended. Name a new database.")
        clock = ServiceClock(speed, start)
        clock.run_at(min(speed, 1))  # until everyone is enrolled
        run_until_stopped(_demo(Service(plant, database, clock), listener, case))


async def _live(service: Service, listener: Listener, *, new_link: bool) -> None:
    state = service.state
    async with serving(service, listener) as controlling, service.connections.running():
        _say(f"feederflex is at {listener.url}, on {state.database.name}")
        if new_link or not any(who.role == "operator" for who in state.keyring.digests):
            path = credential(_OPERATOR, await state.issue(_OPERATOR)).path
            _say(f"Operator: {listener.url}{path}", "Keep this link: it is shown only once.")
        await controlling
    raise InputError(f"{state.database.name}: another instance of the service has taken control.")


async def _demo(service: Service, listener: Listener, case: Case) -> None:
    state, kind = service.state, ConnectedStreet if case.scenario.live.has_connections else Street
    async with (
        serving(service, listener),
        kind(case, state.clock, listener.url, await state.issue(_STREET)) as street,
        service.connections.running(),
    ):
        try:
            await _show(service, street, listener.url)
        finally:
            state.is_stopping = True  # or every charger would be reported offline


async def _show(service: Service, street: Street, url: str) -> None:
    state = service.state
    operator = credential(_OPERATOR, await state.issue(_OPERATOR))
    _say(
        f"{len(street.chargers)} simulated chargers under {street.case.scenario.mechanism}, at "
        f"{state.clock.speed:g} times real time. Ctrl-C stops.",
        f"Operator: {url}{operator.path}",
    )
    if path := await street.driver_path():
        _say(f"Driver:   {url}{path}")
    await service.connections.all_tried()
    state.clock.run_at(state.clock.speed)
    await street.run()
    _say("The demo has reached its last day.")


@contextmanager
def _controlled(url: PathLike, *, is_demo: bool) -> Iterator[Database]:
    with closing(Database(str(url))) as database:
        database.take_control()
        with database.engine.begin() as connection:
            if get_setting(connection, "demo") not in (None, is_demo):
                holds = "real history" if is_demo else "a demo"
                raise InputError(f"{database.name} holds {holds}. Name another with --database.")
            put_setting(connection, "demo", is_demo)
        yield database


def run_until_stopped(main: Coroutine[Any, Any, None]) -> None:
    async def until_stopped() -> None:
        task = asyncio.current_task()
        assert task
        with suppress(NotImplementedError, RuntimeError):  # on Windows, or off the main thread
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        collecting = asyncio.create_task(_collect_garbage())
        try:
            await main
        finally:
            collecting.cancel()

    _allow_many_sockets()
    with (
        threadpool_limits(1),
        _tuned_for_messages(),
        suppress(KeyboardInterrupt, asyncio.CancelledError),
    ):
        _run(until_stopped())


@contextmanager
def _tuned_for_messages() -> Iterator[None]:
    usual, usual_seconds = gc.get_threshold(), sys.getswitchinterval()
    # Messages that await their commit are no garbage, but would bring on collections.
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS, _NEVER)
    # After each use of a socket, the event loop waits this long for a thread that is planning.
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_seconds)
        gc.set_threshold(*usual)
        gc.unfreeze()


async def _collect_garbage() -> None:
    """By the clock, since with thousands of chargers it holds up replies for seconds."""
    while True:
        await asyncio.sleep(_FULL_COLLECTION_SECONDS)
        gc.collect()


def _allow_many_sockets() -> None:
    """The usual limit of 1,024 files is too few for a thousand chargers."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def _compile(case: Case) -> None:
    """The first use of the hot loops takes seconds, which are hours on a fast clock."""
    with threadpool_limits(1):
        simulation = assemble(case)
        for step in range(min(3, case.world.clock.steps)):
            simulation.advance(step)


def _unused_inputs(scenario: Scenario) -> list[str]:
    unused = [f"files.{name}" for name, file in scenario.files if file and name != "ratings"]
    unused += ["sites"] * bool(scenario.sites)
    notes = [f"The service does not read {key}; use a connection or its API." for key in unused]
    made_up = "phase_errors", "impedance_error", "impedance_spread", "source_error"
    if stated := [f"knowledge.{key}" for key in made_up if getattr(scenario.knowledge, key)]:
        notes.append(f"Only studies and the demo make a map wrong, so {stated[0]} is not used.")
    live, ahead = scenario.live, scenario.section("envelope", EnvelopeSettings).ahead_hours
    if (live.openadr or live.serve_openadr) and not (ahead and scenario.guard == "envelope"):
        notes.append("With no envelope.ahead_hours, limits are neither planned for nor sent ahead.")
    if not (scenario.network.feeder or scenario.network.homes):
        notes.append("No feeder is named, so the built-in street stands in for yours.")
    return notes


@contextmanager
def _json_logs(least: int = logging.INFO) -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonLines())
    for name, level in _LOGGERS.items():
        logger = logging.getLogger(name)
        logger.addHandler(handler)
        logger.setLevel(max(level, least))
        logger.propagate = False
    try:
        yield
    finally:
        for logger in map(logging.getLogger, _LOGGERS):
            logger.removeHandler(handler)
            logger.propagate = True


def _say(*lines: str) -> None:
    print(*lines, sep="\n", flush=True)
