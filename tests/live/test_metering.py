"""What real chargers' meters and messages must not do to a bill."""

import json

import pytest

from tests.support.chargers import dial, drive, scripted
from tests.support.service import STEP

pytestmark = pytest.mark.anyio
EXPORT = "Energy.Active.Export.Register"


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


async def test_a_wrong_clock_is_replaced_by_the_services(rig):
    async with scripted(rig, "h11") as charger:
        await charger.start(offset=-rig.clock.now())
        assert (await rig.get("cars/h11"))["stay"]["arrived"] == "2025-06-02T17:00:00Z"
    assert "charger clock wrong" in await rig.events()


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


async def test_other_connectors_and_reused_names_do_not_confuse_visits(rig):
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


async def test_a_small_last_reading_just_before_the_stop_is_not_doubted(rig):
    async with scripted(rig, "h11") as charger:
        await charger.start()
        await rig.steps()
        charger.wh += 500
        await charger.meter(offset=-1)
        charger.wh += 2
        await charger.stop()
        await charger.meter(
            {"value": str(charger.wh + 1)}, {"value": "7000", "measurand": "Power.Active.Import"}
        )
        await rig.steps(3)
    assert "thousandth" not in str(await rig.get("events"))
    assert (await rig.bill("h11"))[0] == pytest.approx(0.503)


async def test_a_car_that_begins_an_instant_before_a_reading_is_billed_in_full(rig):
    async with scripted(rig, "h11") as charger:
        await charger.start()
        for wh in (1.6, 498.4):
            await rig.steps()
            charger.wh += wh
            power = {"value": "6000", "measurand": "Power.Active.Import"}
            await charger.meter({"value": str(charger.wh)}, power)
        await rig.steps(3)
    assert "only just begun" in str(await rig.get("events"))
    assert (await rig.bill("h11"))[0] == pytest.approx(0.5)


async def test_only_the_readings_of_the_last_step_stay_in_memory(rig):
    async with scripted(rig, "h11") as charger:
        await charger.start()
        for _ in range(3 * STEP // 60):
            await rig.clock.advance(60)
            charger.wh += 10
            await charger.meter()
        (connector,) = rig.state.register.connectors("h11")
        ages = [rig.clock.now() - sample.time for sample in connector.recent]
    assert ages == list(range(STEP, -1, -60))
