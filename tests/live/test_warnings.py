"""Ready times, reasons for waiting, and warnings."""

import asyncio
import base64
import logging
from collections import Counter
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from feederflex import InputError, Mechanism, register
from feederflex.engine.charger_rules import ChargerRules
from feederflex.live.shared import webhooks
from tests.support import runs
from tests.support.chargers import drive, scripted, seconds
from tests.support.drivers import car_park, receiving, settings
from tests.support.feeders import lane
from tests.support.service import STEP, eventually, running

pytestmark = pytest.mark.anyio
VARIABLE = "FEEDERFLEX_WEBHOOK_URL"
AT_RISK, ON_TRACK = "target at risk", ("target on track", None)
TOO_MUCH = {"need_kwh": 30, "departure": "19:00"}


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(webhooks, "_PAUSES_SECONDS", (0, 0, 0, 0))


class Late(Mechanism):
    def propose(self, now):
        return self.with_pv(now, now.cars.needed_kw * (now.cars.slack_hours < 0.5))


async def readiness(rig, charger):
    """As it is once the service has had time to look."""
    await rig.clock.advance(0)
    await rig.service.readiness.rehearse()
    await rig.service.warner.look()
    return (await rig.get("cars", token=charger.token))[0]["readiness"]


async def wish(rig, charger, **wishes):
    (car,) = await rig.get("cars", token=charger.token)
    await rig.ask("PATCH", f"cars/{car['site']}", wishes, token=charger.token)


async def status(charger, status, error="NoError"):
    await charger.call("StatusNotification", connectorId=1, status=status, errorCode=error)


@pytest.mark.parametrize("mechanism", runs.MECHANISMS)
async def test_the_ready_time_comes_true_with_no_warning(mechanism):
    async with (
        running(settings(mechanism=mechanism)) as rig,
        scripted(rig, "h11", unit="Power") as charger,
    ):
        await charger.start()
        await wish(rig, charger, need_kwh=4, departure="18:30")
        await drive(rig, 1, charger)
        promised = seconds((await readiness(rig, charger))["ready"])
        while (seen := await readiness(rig, charger))["reason"] != "target reached":
            assert seen["warning"] is None
            if charger.wh >= 4900:
                break
            await drive(rig, 1, charger)
            assert rig.clock.now() <= promised + STEP
        assert rig.clock.now() >= promised - STEP


async def test_a_car_waits_for_cheaper_hours_only_if_there_are_any():
    async with running(settings(mechanism="cheapest")) as rig, scripted(rig, "h11") as charger:
        assert (await readiness(rig, charger))["reason"] == "not plugged in"
        await charger.start()
        assert (await readiness(rig, charger))["reason"] == "not planned yet"
        await drive(rig, 2, charger)
        seen = await readiness(rig, charger)
        assert seen["text"] == "Power is cheaper later. Charging is planned from Tue 00:00."
        assert "2025-06-03T01:20" < seen["ready"] < "2025-06-03T04:00"
    register("late")(Late)
    late = settings(mechanism="late")
    async with running(late, "late.db") as rig, scripted(rig, "h11") as charger:
        await wish(rig, charger, departure="20:00")
        await charger.start()
        await drive(rig, 2, charger)
        assert (await readiness(rig, charger))["reason"] == "by plan"


async def test_a_departure_beyond_the_forecasts_is_no_risk():
    async with running(settings(mechanism="cheapest")) as rig, scripted(rig, "h11") as charger:
        await charger.start()
        await wish(rig, charger, depart="2025-06-09T07:00Z", need_kwh=500)
        await drive(rig, 1, charger)
        assert (await readiness(rig, charger))["warning"] is None


@pytest.mark.parametrize(("site", "reason"), [({"fuse_a": 36}, "site full"), ({}, "street full")])
async def test_cars_that_crowd_each_other_out_are_told_so(site, reason):
    """Each alone would be in time. The street's cable carries 60 A, which is under two cars."""
    async with running(settings()) as rig, car_park(rig, "a", "b", "c", "d", **site) as chargers:
        for number, charger in enumerate(chargers):
            await charger.start(tag=charger.tag)
            await wish(rig, charger, need_kwh=12, departure=f"19:{number}0")
        await drive(rig, 2, *chargers)
        seen = [await readiness(rig, charger) for charger in chargers]
        assert {own["reason"] for own in seen} == {"charging", reason}
        assert [own["reason"] == "charging" for own in seen] == [c.kw() > 0 for c in chargers]
        assert "too little room" in {own["warning"]["cause"] for own in seen if own["warning"]}


async def test_a_rehearsal_does_not_offer_a_remainder_to_each_car_in_turn(monkeypatch):
    """The room is for four cars and 4.3 kW, on which none can run."""
    rounds, sit_out = Counter(), ChargerRules.sit_out

    def counted(rules, now, *rest):
        rounds[rules, now.step] += 1  # the service's own rehearsal may be running too
        return sit_out(rules, now, *rest)

    sites = [f"h{number}" for number in range(18)]
    homes = (f"New Load.{own} bus1=b1.{1 + int(own[1:]) % 3} phases=1 kV=0.23\n" for own in sites)
    crowded = settings(feeder=lane("".join(homes)), cars__min_current_a=24)
    async with running(crowded) as rig, AsyncExitStack() as stack:
        chargers = [await stack.enter_async_context(scripted(rig, site)) for site in sites]
        for charger in chargers:
            await charger.start()
        await drive(rig, 1, *chargers)
        monkeypatch.setattr(ChargerRules, "sit_out", counted)
        assert (await readiness(rig, chargers[-1]))["ready"]
    assert max(rounds.values()) == 1


async def test_an_unknown_card_is_named_as_the_reason(rig):
    async with scripted(rig, "h11") as charger:
        await rig.ask("POST", "drivers/d-h11/cards", {"tag": "mine"})
        await charger.start(tag="another")
        assert (await readiness(rig, charger))["reason"] == "unknown card"


async def test_each_change_is_posted_once_with_no_page_open(monkeypatch):
    async with receiving() as receiver:
        monkeypatch.setenv(VARIABLE, f"{receiver.url}/secret")
        async with running(settings()) as rig, scripted(rig, "h11", unit="Power") as charger:
            await charger.start()
            await drive(rig, 1, charger)
            await wish(rig, charger, **TOO_MUCH)
            await eventually(lambda: receiver.requests)
            for _ in range(3):
                await drive(rig, 1, charger)
                await readiness(rig, charger)
        again = running(settings(), time=rig.clock.now())
        async with again as rig, scripted(rig, "h11", charger.password, unit="Power") as back:
            back.token, back.transaction, back.wh = charger.token, charger.transaction, charger.wh
            assert (await readiness(rig, back))["warning"]
            await back.boot()
            await drive(rig, 2, back)
            await wish(rig, back, need_kwh=8)
            await eventually(lambda: len(receiver.requests) > 1)
    assert receiver.events == [(AT_RISK, "too little time"), ON_TRACK]
    told = receiver.requests[0][1]
    assert (told["driver"], told["site"], told["charger"]) == ("d-h11", "h11", "c-h11")
    assert told["lacking_kwh"] == pytest.approx(30 - 7 * 115 / 60, abs=0.7)


async def test_a_car_or_a_charger_that_fails_is_a_risk_until_it_recovers(monkeypatch):
    async with receiving() as receiver:
        monkeypatch.setenv(VARIABLE, receiver.url)
        async with running(settings()) as rig:
            async with scripted(rig, "h11", unit="Power") as charger:
                await charger.start()
                await drive(rig, 3, charger, kw=0)
                assert (await readiness(rig, charger))["reason"] == "car takes nothing"
                await status(charger, "SuspendedEVSE")
                assert (await readiness(rig, charger))["reason"] == "charger holds back"
                await drive(rig, 2, charger)
                assert (await readiness(rig, charger))["reason"] == "charging"
                await status(charger, "Faulted", "GroundFailure")
                assert (await readiness(rig, charger))["reason"] == "charger fault"
                await status(charger, "Charging")
                await drive(rig, 1, charger)
                await readiness(rig, charger)
            await eventually(lambda: not rig.state.register.stations["c-h11"].line)
            assert (await readiness(rig, charger))["warning"]["cause"] == "charger offline"
            await eventually(lambda: len(receiver.requests) == 4)
            assert rig.state.register.connectors()[0].visit.risk is None  # it may be a blip
            await rig.steps()
            await readiness(rig, charger)
            await eventually(lambda: len(receiver.requests) == 5)
    causes = ["car takes nothing", None, "charger fault", None, "charger offline"]
    assert [cause for _, cause in receiver.events] == causes


async def test_an_offline_charger_is_no_risk_if_its_default_is_enough(rig):
    async with scripted(rig, "h11") as charger:
        await wish(rig, charger, need_kwh=9)
        await charger.start()
    await eventually(lambda: not rig.state.register.stations["c-h11"].line)
    seen = await readiness(rig, charger)
    assert (seen["reason"], seen["warning"]) == ("charger offline", None)
    assert seen["ready"] == "2025-06-02T23:00:00Z"  # at 1.5 kW


@pytest.mark.parametrize(
    ("statuses", "tries", "failure"),
    [([503, None, 429], 4, None), ([500] * 9, 4, "500"), ([307], 1, "307"), ([404], 1, "404")],
)
async def test_a_post_is_tried_a_few_times_and_its_url_stays_secret(
    statuses, tries, failure, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setattr(webhooks, "_PATIENCE_SECONDS", 1)
    async with receiving(*statuses) as receiver:
        url = receiver.url.replace("//", "//user:sesame@") + "/sesame"
        Path("url").write_text(f"{url}\r\n", encoding="utf-8-sig")
        monkeypatch.setenv(f"{VARIABLE}_FILE", "url")
        async with running(settings()) as rig, scripted(rig, "h11") as charger:
            await charger.start()
            await wish(rig, charger, **TOO_MUCH)
            await readiness(rig, charger)
            await asyncio.gather(*rig.service.webhooks._last.values())
            failures = [e["cause"] for e in await rig.get("events") if "webhook" in e["kind"]]
            exported = await rig.get("drivers/d-h11/data")
    assert [head.split()[1] for head, _ in receiver.requests] == ["/sesame"] * tries
    assert len({body["id"] for _, body in receiver.requests}) == 1
    assert base64.b64encode(b"user:sesame").decode() in receiver.requests[0][0]
    assert [cause.split()[-1] for cause in failures] == [failure] * bool(failure)
    assert "sesame" not in f"{caplog.text}{exported}"
    assert not any(b"sesame" in path.read_bytes() for path in Path().glob("live.db*"))


async def test_a_silent_receiver_holds_up_neither_plans_nor_a_drivers_own_webhook(monkeypatch):
    monkeypatch.setattr(webhooks, "_PATIENCE_SECONDS", 600)
    async with receiving(None) as silent, receiving() as own:
        monkeypatch.setenv(VARIABLE, silent.url)
        allowed = settings(live__webhook_prefixes=[f"{own.url}/push/"])
        async with running(allowed) as rig, car_park(rig, "a", "b") as chargers:
            hook = {"url": f"{own.url}/push/a"}
            await rig.ask("PUT", "cars/h11/webhook", hook, token=chargers[0].token)
            for charger in chargers:
                await charger.start(tag=charger.tag)
                await wish(rig, charger, **TOO_MUCH)
            await eventually(lambda: own.requests and len(silent.requests) == 2)
            await drive(rig, 2, *chargers)
            assert chargers[0].kw() > 0
        async with running(settings(), time=rig.clock.now()) as rig:  # the prefix is withdrawn
            rig.service.webhooks.send(rig.state.register.cars["a"], {})
            await asyncio.gather(*rig.service.webhooks._last.values())
    assert [body["driver"] for _, body in own.requests] == ["a"]


async def test_a_drivers_url_must_be_under_a_listed_prefix(rig):
    """Nothing is posted here: no car comes."""
    _, token = await rig.enrol("h11")
    async with receiving() as receiver, receiving() as other:
        base, host = receiver.url, receiver.url.removeprefix("http://")
        refusal = await rig.ask("PUT", "cars/h11/webhook", {"url": base}, token=token, status=422)
        assert "not allowed" in refusal["detail"]
        async with running(settings(live__webhook_prefixes=[f"{base}/push/"]), "own.db") as own:
            _, token = await own.enrol("h11")
            paths = ["", "/pushy", "/push/../x", "/push/%2E%2e/x", "/push/..\\x", "/push/a b"]
            for url in [
                *(base + path for path in paths),
                *(f"{start}{host}/push/a" for start in ("", "https://", "http://me@", "ftp://")),
                f"{other.url}/push/a",
                f"{base}/push/\0",
                "",
            ]:
                refusal = await own.ask("PUT", "cars/h11/webhook", {"url": url}, token, 422)
                assert f"begins with {base}/push/" in refusal["detail"], url
            for url in (f"{base}/push/a?title=car", None):
                await own.ask("PUT", "cars/h11/webhook", {"url": url}, token=token)
                assert (await own.get("cars/h11/webhook", token=token))["url"] == url


@pytest.mark.parametrize(
    ("environment", "prefixes", "words"),
    [
        ({VARIABLE: "sesame"}, [], f"{VARIABLE} must hold one URL"),
        ({f"{VARIABLE}_FILE": "sesame"}, [], "cannot be read: No such file"),
        ({VARIABLE: "sesame", f"{VARIABLE}_FILE": "url"}, [], "not both"),
        ({}, ["sesame"], "live.webhook_prefixes"),
    ],
)
async def test_a_bad_url_stops_the_start_and_is_not_shown(
    environment, prefixes, words, monkeypatch
):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=words) as raised:
        async with running(settings(live__webhook_prefixes=prefixes)):
            pass
    assert "sesame" not in str(raised.value)
