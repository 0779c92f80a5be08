"""The service under load, and killed. `python -m benchmarks.live load` runs one part."""

import asyncio
import json
import multiprocessing
import sqlite3
import sys
import time
from contextlib import chdir, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import numpy as np
import ocpp.messages
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call_result
from prometheus_client.parser import text_string_to_metric_families
from websockets import ConnectionClosed
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.headers import build_authorization_basic

from benchmarks import harness
from feederflex.live.launch import run_until_stopped
from feederflex.live.model.clock import ServiceClock, stamp
from tests.support.opendss import Replay
from tests.support.postgres import free_port, postgres
from tests.support.processes import Child, KilledStreet, booked_twice, unbalanced
from tests.support.service import EVENING, TARIFF, scenario

_CHARGERS, _REPORT_SECONDS, _REPORTS, _FLOOD_SECONDS = 10_000, 10, 30, 20
_KILLS, _SPEED = 20, 180
_Row = tuple[str, str, str]


class _Charger:
    """OCPP 1.6 in bare JSON, so that it leaves the machine to the server."""

    def __init__(self, socket: Any, clock: ServiceClock) -> None:
        self.socket, self._clock, self._replies = socket, clock, asyncio.Queue[Any]()
        self.waits: list[float] = []
        self.planned: list[float] = []
        self.transaction, self._listening = 1, asyncio.create_task(self._listen())

    async def _listen(self) -> None:
        self._listening.add_done_callback(lambda _: self._replies.put_nowait([4, "", "closed"]))
        async for text in self.socket:
            if (frame := json.loads(text))[0] != 2:
                self._replies.put_nowait(frame)
                continue
            if "TxProfile" in text:
                self.planned.append(time.perf_counter())
            reply = {} if frame[2] == "GetConfiguration" else {"status": "Accepted"}
            await self.socket.send(json.dumps([3, frame[1], reply]))

    async def call(self, action: str, **payload: Any) -> Any:
        await self.socket.send(json.dumps([2, "1", action, payload]))
        kind, _, reply, *_ = await self._replies.get()
        assert kind == 3, reply
        return reply

    async def plug_in(self) -> None:
        await self.call("BootNotification", chargePointModel="m", chargePointVendor="v")
        start = {
            "connectorId": 1,
            "idTag": "a",
            "meterStart": 0,
            "timestamp": stamp(self._clock.now()),
        }
        self.transaction = (await self.call("StartTransaction", **start))["transactionId"]

    async def report(self) -> None:
        values = [
            {"value": str(len(self.waits) + 1)},
            {"value": "360", "measurand": "Power.Active.Import", "unit": "W"},
            {"value": "231.4", "measurand": "Voltage", "phase": "L1-N", "unit": "V"},
        ]
        told, began = (
            [{"timestamp": stamp(self._clock.now()), "sampledValue": values}],
            time.perf_counter(),
        )
        await self.call(
            "MeterValues", connectorId=1, transactionId=self.transaction, meterValue=told
        )
        self.waits.append(time.perf_counter() - began)


async def _dial(url: str, name: str, password: str, clock: ServiceClock) -> _Charger:
    socket = await connect(
        f"{url.replace('http', 'ws')}/ocpp/{name}",
        subprotocols=["ocpp1.6"],
        additional_headers={"Authorization": build_authorization_basic(name, password)},
        compression=None,
        proxy=None,
    )
    return _Charger(socket, clock)


async def _throughput(chargers: list[_Charger]) -> float:
    """Every charger sends its next report as soon as the last is acknowledged."""
    before, began = sum(len(charger.waits) for charger in chargers), time.perf_counter()

    async def flood(charger: _Charger) -> None:
        while time.perf_counter() < began + _FLOOD_SECONDS:
            await charger.report()

    await asyncio.gather(*map(flood, chargers))
    rate = (sum(len(c.waits) for c in chargers) - before) / (time.perf_counter() - began)
    await asyncio.gather(*(charger.socket.close() for charger in chargers))
    return rate


class _Bare(ChargePoint):
    @on("MeterValues")
    def on_meter_values(self, **_: Any) -> Any:
        return call_result.MeterValues()


def _serve_bare(port: int, ready: Any) -> None:
    async def answer(socket: Any) -> None:
        try:
            await _Bare("bare", socket).start()
        except ConnectionClosed:
            return

    async def main() -> None:
        async with serve(answer, "127.0.0.1", port, subprotocols=["ocpp1.6"]) as server:
            ready.set()
            await server.serve_forever()

    ocpp.messages.ASYNC_VALIDATION = False  # its faster setting
    run_until_stopped(main())


async def _bare_throughput() -> float:
    context, port = multiprocessing.get_context("forkserver"), free_port()
    process = context.Process(
        target=_serve_bare, args=(port, ready := context.Event()), daemon=True
    )
    process.start()
    ready.wait()
    url = f"http://127.0.0.1:{port}"
    rate = await _throughput([await _dial(url, "a", "", ServiceClock()) for _ in range(_CHARGERS)])
    process.kill()
    return rate


async def _enrol(api: httpx.AsyncClient) -> dict[str, str]:
    names = [site["name"] for site in (await api.get("sites")).json()]
    table = "site,charger,driver\n" + "".join(f"{name},{name},{name}\n" for name in names)
    issued = (await api.post("members", content=table)).raise_for_status().json()["credentials"]
    return {one["name"]: one["token"] for one in issued if one["role"] == "charger"}


async def load(rows: list[_Row]) -> None:
    settings = scenario(
        feeder=None,
        homes=_CHARGERS,
        mechanism="p2p",
        prices__wholesale=TARIFF,
        live__household_peak_kw=1,
    )
    child = Child(settings, "load.db")
    headers = {"Authorization": f"Bearer {child.token}"}
    async with httpx.AsyncClient(
        base_url=f"{child.url}/api/", headers=headers, trust_env=False, timeout=60
    ) as api:
        child.start(clock := ServiceClock(1, EVENING - 100))
        passwords = await _enrol(api)
        began = time.perf_counter()
        chargers = [
            await _dial(child.url, *credentials, clock) for credentials in passwords.items()
        ]
        await asyncio.gather(*(charger.plug_in() for charger in chargers))
        arrival = time.perf_counter() - began

        async def keep_reporting(number: int, first: float) -> None:
            for report in range(_REPORTS):
                await clock.sleep_until(first + _REPORT_SECONDS * (report + number / _CHARGERS))
                await chargers[number].report()

        first = max(clock.now(), EVENING)  # for a step, in which one is settled and one decided
        await asyncio.gather(*(keep_reporting(number, first) for number in range(_CHARGERS)))
        text = (await api.get(f"{child.url}/metrics")).text
    metrics = {s.name: s.value for f in text_string_to_metric_families(text) for s in f.samples}

    def mean_seconds(work: str) -> float:
        name = f"feederflex_{work}_seconds"
        return metrics[f"{name}_sum"] / metrics[f"{name}_count"]

    waits = np.concatenate([charger.waits for charger in chargers])
    with closing(sqlite3.connect("load.db")) as db:
        (stored,) = db.execute(
            "SELECT count(*) FROM meter_values WHERE import_wh > 0 AND fault = ''"
        ).fetchone()
    prompt, told = (waits < 1).mean(), sum(bool(charger.planned) for charger in chargers)
    ours = await _throughput(chargers)
    status = Path(f"/proc/{child.process.pid}/status").read_text()
    child.kill()
    bare = await _bare_throughput()
    rows += [
        ("All chargers connect and start a visit", f"{arrival:.1f} s", ""),
        ("Reports stored", f"{stored:,} of {_CHARGERS * _REPORTS:,}", "all"),
        (
            "Wait for a reply: median, 99th percentile, longest",
            ", ".join(f"{1000 * wait:.0f}" for wait in np.quantile(waits, [0.5, 0.99, 1])) + " ms",
            "",
        ),
        ("Replies within a second", f"{prompt:.1%}", "at least 99%"),
        ("Deciding a step", f"{mean_seconds('solve'):.1f} s", ""),
        (
            f"Sending its profiles to {told:,} chargers",
            f"{mean_seconds('send'):.1f} s",
            "at most 30 s",
        ),
        (
            "Memory",
            f"{int(status.split('VmHWM:')[1].split()[0]) * 1024 / 1e6:.0f} MB",
            "under 3,000 MB",
        ),
        (
            "Reports a second, against a bare server",
            f"{ours:,.0f} against {bare:,.0f}: {ours / bare:.2f}",
            "at least 1",
        ),
    ]


async def kills(rows: list[_Row]) -> None:
    with postgres() as server:
        for name, url in (("SQLite", "killed.db"), ("PostgreSQL", server.new_database())):
            rows += [(f"{name}: {work}", *figures) for work, *figures in await _killed(url)]


async def _killed(database: str) -> list[_Row]:
    settings = scenario(
        feeder=None,
        mechanism="transactive",
        start="2025-06-02T17:00",
        days=2,
        live__sample_seconds=150,
    )
    street = KilledStreet(settings, database)
    result = await street.live(24, _KILLS, _SPEED)
    broken = Replay(result, feeder="history/feeder.dss").broken
    return [
        (
            f"Acknowledged readings lost in {_KILLS} kills",
            f"{len(street.lost)} of {len(street.acknowledged):,}",
            "none",
        ),
        (
            "Postings booked twice, and unbalanced entries",
            f"{booked_twice(result)} and {unbalanced(result)}",
            "none",
        ),
        (
            "Largest gap between a charger's meter and its bill",
            f"{1000 * street.unbilled_kwh(result):.1f} Wh",
            "",
        ),
        ("Steps that break a limit in OpenDSS", f"{broken.sum()} of {len(broken)}", "none"),
    ]


def main() -> None:
    rows: list[_Row] = []
    for part in (load, kills):
        if sys.argv[1:] in ([], [part.__name__]):
            with TemporaryDirectory() as folder, chdir(folder):
                run_until_stopped(part(rows))
    harness.print_table(("Work", "Measured", "Target"), rows)


if __name__ == "__main__":
    main()
