"""The command, as a user runs it."""

import asyncio
import gc
import json
import shutil
import socket
import ssl
import subprocess
import sys
import weakref
from pathlib import Path

import httpx
import pytest

import feederflex
from feederflex import InputError
from feederflex.live import launch
from feederflex.live.demo.street import Street
from tests.support.feeders import lane
from tests.support.opendss import Replay
from tests.support.processes import KilledStreet, booked_twice, served, unbalanced
from tests.support.runs import command
from tests.support.service import eventually, scenario


def who(link, **options):
    url, token = link.split("/operator#token=")
    headers = {"Authorization": f"Bearer {token}"}
    return httpx.get(f"{url}/api/me", headers=headers, trust_env=False, **options)


def test_the_first_start_prints_a_link_that_only_new_link_replaces():
    with served("--feeder", lane()) as first:
        assert who(first.links[1]).json()["role"] == "operator"
        second = command("serve", "--feeder", lane(), "--port", 0)
        assert (second.returncode, second.stdout) == (2, "")
        assert "feederflex.db: another instance" in second.stderr
    with served("--feeder", lane(), "--new-link", "--prices", lane()) as again:
        url = again.links[1].split("#")[0]
        assert who(again.links[1]).status_code == 200
        assert who(f"{url}#{first.links[1].split('#')[1]}").status_code == 401
    lines = [json.loads(line) for line in Path("log").read_text().splitlines()]
    assert any("does not read files.prices" in line["message"] for line in lines)
    with pytest.raises(InputError, match="holds real history"):
        feederflex.serve(demo=True, database="feederflex.db", port=0, days=1)


def test_a_demo_that_is_stopped_as_it_starts_reports_no_charger_offline(monkeypatch, capsys):
    async def stop_once_connected(street):
        for charger in street.chargers.values():
            await charger.sent_all()
        raise asyncio.CancelledError

    monkeypatch.setattr(Street, "driver_path", stop_once_connected)
    feederflex.serve(demo=True, feeder=lane(), ev_share=1, port=0, days=1)
    said = capsys.readouterr()
    assert "Operator: " in said.out
    assert "offline" not in said.err


def test_tls():
    if not (openssl := shutil.which("openssl")):
        pytest.skip("needs openssl on the PATH")
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
    names = "subjectAltName=IP:127.0.0.1"
    subprocess.run([openssl, *request.split(), "-addext", names], check=True, capture_output=True)
    with served("--feeder", lane(), "--tls-cert", "cert.pem", "--tls-key", "key.pem") as service:
        assert service.links[1].startswith("https://")
        assert who(
            service.links[1], verify=ssl.create_default_context(cafile="cert.pem")
        ).is_success


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"host": "0.0.0.0"}, "needs --tls-cert"),
        ({"host": "my machine"}, "give an IP address"),
        ({"tls_cert": "absent.pem"}, r"absent\.pem: No such file"),
        ({"tls_cert": __file__}, "not a PEM certificate"),
        ({"tls_key": "key.pem"}, "goes with --tls-cert"),
        ({"port": 70_000}, "port must be"),
        ({"speed": 2}, "goes with --demo"),
        ({"mechanism": "optimal"}, "needs the future"),
        ({"set": {"envelope.shape": "point"}}, "must be ranges"),
    ],
)
def test_bad_options_are_refused_before_anything_is_stored(options, words):
    with pytest.raises(InputError, match=words):
        feederflex.serve(**{"port": 0} | options)
    assert list(Path().iterdir()) == []


def test_a_port_in_use_and_a_missing_extra_are_named(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        feederflex.serve(port=taken.getsockname()[1])
    monkeypatch.delitem(sys.modules, "feederflex.live.launch")
    monkeypatch.setitem(sys.modules, "feederflex.live.control.service", None)
    with pytest.raises(InputError, match="extra 'live'"):
        feederflex.serve()


@pytest.mark.anyio
async def test_kills_lose_no_reading_and_bill_nothing_twice(database):
    settings = scenario(mechanism="p2p", ev_share=1, start="2025-06-02T20:00", days=1)
    street = KilledStreet(settings, database)
    result = await street.live(hours=1, kills=4, speed=120)
    assert len(street.acknowledged) > 300
    assert (street.lost, booked_twice(result), unbalanced(result)) == (set(), 0, 0)
    assert result.steps.car_kw.sum() > 0
    assert street.unbilled_kwh(result) < 0.002
    assert not Replay(result, feeder=lane()).broken.any()


def test_garbage_that_has_grown_old_is_still_collected(monkeypatch):
    class Cycle:
        def __init__(self):
            self.itself = self

    async def main():
        cycle = Cycle()
        gc.collect()
        gone = weakref.ref(cycle)
        del cycle
        await eventually(lambda: gone() is None, seconds=10)

    monkeypatch.setattr(launch, "_FULL_COLLECTION_SECONDS", 0.05)
    launch.run_until_stopped(main())
