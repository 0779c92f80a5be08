"""What has gone wrong with real chargers."""

import json
from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederflex.live.chargers import link
from feederflex.live.chargers.profiles import Form, Profile
from tests.support.chargers import dial, drive, scripted
from tests.support.service import STEP, eventually

pytestmark = pytest.mark.anyio
DEFAULT_AMPS, FULL_AMPS = 6.4, 30.3
EXPORT = "Energy.Active.Export.Register"


async def charging(rig, charger, need_kwh=30):
    await charger.start()
    await rig.ask("PATCH", f"cars/{charger.site}", {"need_kwh": need_kwh})
    await drive(rig, 1, charger)


async def test_currents_are_zero_or_six_amps_and_do_not_toggle(rig):
    async with scripted(rig, "h11") as charger:
        await charging(rig, charger)
        amps = []
        for step in range(12):
            await rig.ask(
                "PATCH", "cars/h11", {"need_kwh": 0 if step % 2 else charger.wh / 1000 - 0.3}
            )
            await drive(rig, 1, charger)
            amps.append(charger.limit())
    assert all(limit == 0 or limit >= 6 for limit in amps)
    runs = [len(list(run)) for _, run in groupby(map(bool, amps))]
    assert len(runs) > 2
    assert min(runs[1:-1]) >= 2


async def test_a_plan_expires_onto_the_default_in_the_charger(rig):
    async with scripted(rig, "h11") as charger:
        assert charger.limit() == DEFAULT_AMPS
        await charging(rig, charger)
    assert (charger.limit(), charger.limit(STEP), charger.limit(1e6)) == (
        FULL_AMPS,
        *[DEFAULT_AMPS] * 2,
    )
    await eventually(lambda: not rig.state.register.stations["c-h11"].line)
    assert await rig.faults("h11") == {"charger offline"}


async def test_a_silent_charger_meter_leads_to_the_safe_limit(rig):
    async with scripted(rig, "h11") as charger:
        await charging(rig, charger)
        await rig.steps(6)
        assert charger.limit() == DEFAULT_AMPS
        assert await rig.faults("h11") == {"charger meter stale"}
        assert "TriggerMessage" in charger.asked
        await drive(rig, 2, charger)
        assert charger.limit() == FULL_AMPS


async def test_a_silent_household_meter_leads_to_the_safe_limit(rig):
    async with scripted(rig, "h11") as charger:
        await rig.ask("POST", "readings", [{"site": "h11", "household_kw": 0.4}])
        await charging(rig, charger)
        assert charger.limit() == FULL_AMPS
        await drive(rig, 5, charger)
        assert charger.limit() == DEFAULT_AMPS
        assert await rig.faults("h11") == {"household meter stale"}


@pytest.mark.parametrize(
    ("unit", "name", "limit"), [("Current", "A", FULL_AMPS), ("Power", "W", 7000)]
)
async def test_limits_are_in_the_unit_that_the_charger_names(rig, unit, name, limit):
    async with scripted(rig, "h11", unit=unit) as charger:
        await charging(rig, charger)
    assert {p["chargingSchedule"]["chargingRateUnit"] for p in charger.profiles} == {name}
    assert charger.limit() == limit


async def test_amps_follow_the_measured_voltage(rig):
    async with scripted(rig, "h11") as charger:
        await charger.start()
        await rig.clock.advance(60)
        await charger.meter(
            {"value": "1000"}, {"value": "250", "measurand": "Voltage", "phase": "L1-N"}
        )
        await rig.steps()
    assert charger.limit() == 28


@pytest.mark.parametrize(
    "accepts",
    [
        lambda profile: profile["stackLevel"] < 8,
        lambda profile: profile["chargingProfileKind"] == "Relative",
        lambda profile: profile["chargingProfileKind"] == "Absolute",
        lambda profile: profile["chargingProfilePurpose"] == "TxDefaultProfile",
        lambda profile: profile["chargingSchedule"]["chargingRateUnit"] == "W",
    ],
)
async def test_other_forms_are_tried(rig, accepts):
    async with scripted(rig, "h11", accepts=accepts) as charger:
        await charger.start()
        await rig.steps()
        view = (await rig.get("cars/h11"))["charger"]
    assert (view["limit_kw"], view["faults"]) == (7, {})


async def test_a_refuser_counts_as_uncontrolled_load(rig):
    """The cable takes 60 A on a phase, and each of these homes is on the first."""
    async with scripted(rig, "h11") as obedient, scripted(rig, "h21") as refuser:
        await charging(rig, obedient)
        assert obedient.limit() == FULL_AMPS
        refuser.accepts = lambda _: False
        await refuser.start()
        await rig.ask("PATCH", "cars/h21", {"need_kwh": 0})
        await drive(rig, 3, obedient)
        assert await rig.faults("h21") == {"profile refused"}
        assert 6 <= obedient.limit() < 60 - FULL_AMPS


@given(st.floats(-50, 50), st.floats(0.2, 0.75), st.sampled_from("AW"))
def test_limits_are_rounded_down_to_a_tenth(kw, kw_per_amp, unit):
    profile = Profile(2, [(0, kw)], 0, 1, kw_per_amp, least_amps=0)
    _, schedule = profile.fields(Form("TxProfile", 1, "Absolute", unit))
    limit, exact = (
        schedule["charging_schedule_period"][0]["limit"],
        kw / kw_per_amp if unit == "A" else 1000 * kw,
    )
    assert len(repr(limit).partition(".")[2]) == 1
    assert -1e-6 <= abs(exact) - abs(limit) < 0.1 + 1e-6


async def test_an_ignored_limit_is_noticed(rig):
    async with scripted(rig, "h11") as charger:
        await charging(rig, charger, need_kwh=0)
        await drive(rig, 2, charger, kw=7)
        assert await rig.faults("h11") == {"limit ignored"}
        assert (await rig.get("envelopes", site="h11"))[0]["import_kw"] >= 7
        await drive(rig, 3, charger)
        assert await rig.faults("h11") == set()


async def test_liveness_is_judged_by_replies(rig, monkeypatch):
    monkeypatch.setattr(link, "REPLY_SECONDS", 2)
    async with scripted(rig, "h11") as charger:
        await charging(rig, charger)
        charger.accepts = lambda _: None
        await charger.call("Heartbeat")
        await rig.steps()
        assert "charger does not reply" in await rig.faults("h11")
        await charger.socket.wait_closed()


async def test_repeated_and_replayed_messages_are_billed_once_at_the_chargers_time(rig):
    await rig.steps(6)
    async with scripted(rig, "h11") as charger:
        transactions = set()
        for _ in range(2):
            charger.wh = 1000
            await charger.start(offset=-4 * STEP)
            await charger.start(offset=-4 * STEP)
            transactions.add(charger.transaction)
            charger.wh = 2000
            await charger.stop(offset=-2 * STEP)
            await charger.stop(offset=-2 * STEP)
        charger.transaction = 987
        await charger.stop()
        await rig.steps(3)
    assert len(transactions) == 1
    assert await rig.bill("h11") == pytest.approx((1, 0.3 + 0.18), abs=1e-5)
    assert "unknown stay" in await rig.events()


@pytest.mark.parametrize(
    "values",
    [
        [{"value": "12"}],
        [{"value": "1500", "unit": "kWh"}],
        [{"value": "9000000"}],
        [{"value": "1.5", "unit": "Wh"}],
    ],
)
async def test_absurd_readings_are_not_settled(rig, values):
    async with scripted(rig, "h11") as charger:
        await charger.start()
        await drive(rig, 1, charger, kw=1.2)
        await rig.clock.advance(1)
        await charger.meter(*values)
        await rig.clock.advance(STEP - 1)
        charger.wh += 100
        await charger.stop()
        await rig.steps(3)
    assert (await rig.bill("h11"))[0] == pytest.approx(0.2, abs=0.002)
    assert "meter value refused" in await rig.events()


async def test_a_car_that_does_not_resume_is_planned_again_and_its_driver_told(rig):
    async with scripted(rig, "h11") as charger:
        await charging(rig, charger, need_kwh=1)
        await drive(rig, 4, charger, kw=0)
        car = await rig.get("cars/h11", token=charger.token)
        assert set(car["charger"]["faults"]) == {"car not charging"}
        assert charger.limit() > 0
        await drive(rig, 4, charger)
        car = await rig.get("cars/h11", token=charger.token)
    assert car["charger"]["faults"] == {}
    assert 0.95 <= car["stay"]["delivered_kwh"] < 1.6


async def test_a_wrong_clock_is_replaced_by_the_services(rig):
    async with scripted(rig, "h11") as charger:
        await charger.start(offset=-rig.clock.now())
        assert (await rig.get("cars/h11"))["stay"]["arrived"] == "2025-06-02T17:00:00Z"
    assert "charger clock wrong" in await rig.events()


async def test_a_restart_of_the_charger_brings_its_default_back(rig):
    async with scripted(rig, "h11") as charger:
        charger.profiles.clear()
        charger.asked.clear()
        await charger.boot()
    assert charger.limit() == DEFAULT_AMPS


@pytest.mark.parametrize("jump_wh", [20_000, -1_000], ids=["up", "reset"])
async def test_a_register_that_jumps_for_good_is_billed_without_the_jump(rig, jump_wh):
    async with scripted(rig, "h11") as charger:
        await charger.start()
        await drive(rig, 1, charger, kw=1.2)
        charger.wh += jump_wh
        await drive(rig, 29, charger, kw=1.2)
        await charger.stop()
        await rig.steps(3)
        assert "charger meter stale" not in await rig.events()
    assert (await rig.bill("h11"))[0] == pytest.approx(3 - 0.05, abs=0.002)  # one interval is lost


@pytest.mark.parametrize(
    "values",
    [
        lambda wh: [{"value": str(wh // 1000 * 1000)}],
        lambda wh: [{"value": str(wh / 1000)}],
        lambda wh: [{"value": str(wh)}, {"value": "8000", "measurand": EXPORT}],
        lambda wh: [{"value": str(wh), "unit": ""}, {"value": "50", "measurand": "Hum"}],
    ],
    ids=["coarse", "kWh as Wh", "an old export", "outside the schema"],
)
async def test_odd_meters_are_billed_for_what_flowed(rig, values):
    async with scripted(rig, "h11") as charger:
        await charger.start()
        for _ in range(30):
            charger.wh += 100
            await rig.clock.advance(STEP)
            await charger.meter(*values(charger.wh))
        told = [{"timestamp": rig.stamp(), "sampledValue": values(charger.wh)}]
        stop = {"meterStop": int(charger.wh), "timestamp": rig.stamp(), "transactionData": told}
        await charger.call("StopTransaction", transactionId=charger.transaction, **stop)
        await rig.steps(3)
    assert (await rig.bill("h11"))[0] == pytest.approx(3, abs=0.002)


async def test_a_car_that_plugs_in_again_keeps_the_steps_limit(rig):
    async with scripted(rig, "h11") as charger:
        await charging(rig, charger, need_kwh=0)
        await charger.stop(offset=1)
        del charger.profiles[1:]
        assert charger.limit() == DEFAULT_AMPS
        await charger.start(offset=2)
        await eventually(lambda: charger.limit() == 0)


async def test_passing_statuses_cost_neither_the_stay_nor_its_plan(rig):
    async with scripted(rig, "h11") as charger:
        await charging(rig, charger)
        for connector, status in [(0, "Faulted"), (0, "Available"), (1, "Available")]:
            stated = {"connectorId": connector, "status": status, "errorCode": "OtherError"}
            await charger.call("StatusNotification", **stated)
            assert bool(await rig.faults("h11")) == (status == "Faulted")
        await drive(rig, 2, charger)
        assert charger.limit() == FULL_AMPS
        assert (await rig.get("cars/h11"))["stay"]["need_kwh"] == 30


async def test_an_ignored_limit_is_noticed_from_one_value_in_a_step(rig):
    async with scripted(rig, "h11") as charger:
        await charging(rig, charger, need_kwh=0)
        for _ in range(3):
            charger.wh += 580
            await rig.steps()
            await charger.meter()
        assert await rig.faults("h11") == {"limit ignored"}


async def test_a_refusal_ends_with_its_stay(rig):
    async with scripted(rig, "h11") as charger:
        charger.accepts = lambda _: False
        await charging(rig, charger)
        assert await rig.faults("h11") == {"profile refused"}
        await charger.stop()
        assert await rig.faults("h11") == set()


async def test_a_charger_that_never_connects_is_reported(rig):
    await rig.enrol("h11")
    await rig.steps(5)
    assert await rig.faults("h11") == {"charger offline"}


async def test_other_connectors_and_reused_names_do_not_confuse_stays(rig):
    password, _ = await rig.enrol("h11")
    async with dial(rig, "c-h11", password, "ocpp2.0.1") as socket:

        async def event(kind, name, wh, **more):
            rig.clock.time += 200
            told = [{"timestamp": rig.stamp(), "sampledValue": [{"value": wh}]}]
            stated = {"eventType": kind, "timestamp": rig.stamp(), "meterValue": told, "seqNo": 0}
            stated |= {"triggerReason": "Trigger", "transactionInfo": {"transactionId": name}}
            await socket.send(json.dumps([2, "1", "TransactionEvent", stated | more]))
            while (frame := json.loads(await socket.recv()))[0] == 2:
                await socket.send(json.dumps([4, frame[1], "NotImplemented", "", {}]))
            assert frame[0] == 3

        for first_wh in (0, 5000):
            await event("Started", "1", first_wh, evse={"id": 1})
            await event("Started", "2", 70, evse={"id": 2})
            await event("Updated", "2", 90)
            await event("Ended", "1", first_wh + 500)
    await rig.steps(10)
    assert (await rig.bill("h11"))[0] == 1


async def test_the_rounding_of_a_start_and_a_stop_is_no_energy(rig):
    async with scripted(rig, "h11") as charger:
        charger.wh = 1000.9
        await charger.start()
        await drive(rig, 2, charger, kw=0)
        await charger.stop(offset=10)
        await rig.steps(3)
    assert await rig.get("bills") == []
