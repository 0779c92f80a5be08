"""Cards and remote orders at a charger with two connectors, judged by npm's `ocpp-rpc`."""

import asyncio
import itertools
import time
from contextlib import asynccontextmanager

import pytest

from tests.support.chargers import strict
from tests.support.service import eventually

pytestmark = pytest.mark.anyio
CARDS = {"Ann": "04AB", "Bob": "00123"}


class Post:
    """What the versions of OCPP have in common."""

    def __init__(self, rig, client, protocol, tokens):
        self.rig, self.client, self.tokens = rig, client, tokens
        self.is_old, self._numbers = protocol == "ocpp1.6", itertools.count()
        word = "Remote" if self.is_old else "Request"
        self.actions = {order: f"{word}{order.title()}Transaction" for order in ("start", "stop")}
        self.actions |= {"unlock": "UnlockConnector", "reset": "Reset"}
        self.transactions = {}

    async def boot(self):
        if self.is_old:
            await self.client.call("BootNotification", chargePointModel="m", chargePointVendor="v")
        else:
            station = {"model": "m", "vendorName": "v"}
            await self.client.call("BootNotification", chargingStation=station, reason="PowerUp")
        await eventually(lambda: self.rig.state.register.stations["post"].held_kw is not None)

    async def takes(self, tag):
        said = {"idTag": tag} if self.is_old else {"idToken": {"idToken": tag, "type": "ISO14443"}}
        (verdict,) = (await self.client.call("Authorize", **said)).values()
        return verdict["status"] == "Accepted"

    async def event(self, kind, number, tag=None):
        reply = await self.client.call(
            "TransactionEvent",
            eventType=kind,
            timestamp=self.rig.stamp(),
            triggerReason="Authorized" if tag else "CablePluggedIn",
            seqNo=next(self._numbers),
            transactionInfo={"transactionId": self.transactions[number]},
            evse={"id": number, "connectorId": 1},
            **({"idToken": {"idToken": tag, "type": "Central"}} if tag else {}),
        )
        return reply.get("idTokenInfo", {}).get("status")

    async def start(self, number, tag):
        if not self.is_old:
            self.transactions[number] = f"t-{next(self._numbers)}"
            return await self.event("Started", number, tag)
        said = {"idTag": tag, "meterStart": next(self._numbers), "timestamp": self.rig.stamp()}
        reply = await self.client.call("StartTransaction", connectorId=number, **said)
        self.transactions[number] = reply["transactionId"]
        return reply["idTagInfo"]["status"]

    async def stop(self, number):
        if not self.is_old:
            return await self.event("Ended", number)
        said = {"transactionId": self.transactions[number], "timestamp": self.rig.stamp()}
        return await self.client.call("StopTransaction", meterStop=100, **said)

    async def order(self, order, by=None, status=None, **details):
        route = f"chargers/post/{order}"
        return await self.rig.ask("POST", route, details, self.tokens.get(by), status)

    async def heard(self, order):
        """The payload of the last such order."""
        await self.client.call("Answer")  # whatever it printed before has now been read
        return self.client.payloads(self.actions[order])[-1]

    async def heard_tag(self):
        heard = await self.heard("start")
        return heard["idTag"] if self.is_old else heard["idToken"]["idToken"]

    async def answers(self, order, status):
        await self.client.call("Answer", **{self.actions[order]: status})

    async def drivers(self):
        (view,) = (own for own in await self.rig.get("chargers") if own["name"] == "post")
        return [connector["driver"] for connector in view["connectors"]]


@asynccontextmanager
async def connected(rig, protocol):
    """Ann and Bob share it, and Eve lives elsewhere."""
    tokens = {}
    for name, site in {"Ann": "h11", "Bob": "h11", "Eve": "h21"}.items():
        await rig.ask("PUT", f"sites/{site}", {})
        driver = {"name": name, "site": site, "tag": CARDS.get(name, "E7E")}
        tokens[name] = (await rig.ask("POST", "drivers", driver))["token"]
    tokens["feed"] = (await rig.ask("PUT", "credentials/feed/meters"))["token"]
    added = await rig.ask("POST", "chargers", {"name": "post", "site": "h11", "connectors": 2})
    async with strict(rig, "post", added["token"], protocol) as client:
        await (post := Post(rig, client, protocol, tokens)).boot()
        yield post


@pytest.fixture(params=["ocpp1.6", "ocpp2.0.1", "ocpp2.1"])
async def post(rig, request):
    async with connected(rig, request.param) as started:
        yield started


async def test_each_order_reaches_the_connector_named(post):
    await post.start(1, CARDS["Ann"])
    outcome = await post.order("start", connector=2, driver="Bob")
    assert outcome == {"accepted": True, "status": "Accepted"}
    assert (await post.heard("start"))["connectorId" if post.is_old else "evseId"] == 2
    assert await post.takes(tag := await post.heard_tag())
    assert await post.start(2, tag) == "Accepted"
    assert await post.drivers() == ["Ann", "Bob"]
    await post.order("stop", connector=2)
    assert await post.heard("stop") == {"transactionId": post.transactions[2]}
    await post.stop(2)
    assert await post.drivers() == ["Ann", None]
    assert await post.order("unlock", connector=2) == {"accepted": True, "status": "Unlocked"}
    where = {"connectorId": 2} if post.is_old else {"evseId": 2, "connectorId": 1}
    assert await post.heard("unlock") == where
    await post.order("reset")
    assert await post.heard("reset") == {"type": "Soft" if post.is_old else "Immediate"}
    await post.rig.steps()
    assert {f"remote {order}" for order in post.actions} <= set(await post.rig.events())


async def test_an_order_that_fails_says_why(post):
    for status, words, order, details in [
        (409, "No car", "stop", {}),
        (422, "connector: 'post' has 2", "unlock", {"connector": 3}),
        (422, "name one of the drivers", "start", {}),
        (404, "no driver 'Eve'", "start", {"driver": "Eve"}),
        (422, "order:", "explode", {}),
    ]:
        assert words in (await post.order(order, status=status, **details))["detail"]
    await post.answers("unlock", "UnlockFailed")
    assert await post.order("unlock") == {"accepted": False, "status": "UnlockFailed"}
    await post.answers("start", "Rejected")
    assert not (await post.order("start", driver="Ann"))["accepted"]
    assert not await post.takes(await post.heard_tag())
    await post.answers("reset", "an error")
    await post.order("reset", status=502)
    await post.answers("reset", "nothing")
    station = post.rig.state.register.stations["post"]
    station.line.reply_seconds = 0.2
    await post.order("reset", status=502)
    await eventually(lambda: station.line is None)
    assert "not connected" in (await post.order("reset", status=409))["detail"]


async def test_a_reply_that_waits_behind_the_chargers_own_call_is_not_late(post):
    state = post.rig.state
    await post.start(1, "04AB")
    await post.order("unlock")  # which waits its turn behind the set-up
    (line := state.register.stations["post"].line).reply_seconds = 0.5
    slow = asyncio.create_task(state.database.write(lambda _: time.sleep(1.5)))
    stopping = asyncio.create_task(post.stop(1))
    await asyncio.sleep(0.3)
    assert (await post.order("reset"))["accepted"]
    await asyncio.gather(slow, stopping)
    assert state.register.stations["post"].line is line


async def test_a_driver_orders_only_for_their_own_car(post):
    for order in post.actions:
        await post.order(order, "Eve", 403)
        await post.order(order, "feed", 403)
    await post.order("reset", "Ann", 403)
    await post.order("start", "Ann", 403, driver="Bob")
    await post.order("start", "Ann", connector=2)
    await post.start(2, await post.heard_tag())
    assert await post.drivers() == [None, "Ann"]
    for order in ("start", "stop", "unlock"):
        await post.order(order, "Bob", 403, connector=2)
    await post.order("stop", "Ann", connector=2)
    await post.stop(2)
    # The cable is still hers, even at a charger that is his.
    await post.rig.ask("PATCH", "drivers/Bob", {"charger": "post"})
    await post.order("unlock", "Bob", 403, connector=2)
    await post.order("unlock", "Ann", connector=2)
    await post.order("unlock", "Bob", connector=1)


async def test_a_card_counts_at_its_drivers_site_until_it_is_blocked(post):
    rig = post.rig
    taken = [await post.takes(tag) for tag in ("04ab", "00123", "123", "E7E", "NEW")]
    assert taken == [True, True, False, False, False]
    assert await post.start(1, "E7E") == "Invalid"
    assert await post.drivers() == [None, None]
    await post.stop(1)
    first, second = (await rig.ask("POST", "drivers/Bob/cards", {"tag": "new"}))["cards"]
    assert await post.start(2, "NEW") == "Accepted"
    assert await post.drivers() == [None, "Bob"]
    await rig.ask("DELETE", f"drivers/Bob/cards/{second['id']}", token=post.tokens["Bob"])
    assert [await post.takes(tag) for tag in ("NEW", "00123")] == [False, True]
    await rig.ask("DELETE", f"drivers/Bob/cards/{first['id']}")
    assert [await post.takes(tag) for tag in ("NEW", "00123")] == [False, False]
    assert await post.drivers() == [None, "Bob"]
    await post.order("start", driver="Ann")
    await rig.ask("DELETE", "drivers/Ann")
    assert [await post.takes(tag) for tag in ("04AB", await post.heard_tag())] == [False, False]


@pytest.mark.parametrize("protocol", ["ocpp2.0.1", "ocpp2.1"])
async def test_a_visit_that_began_with_the_cable_goes_to_whoever_then_shows_a_card(rig, protocol):
    async with connected(rig, protocol) as post:
        await post.start(1, None)
        assert await post.drivers() == [None, None]
        await post.order("start", "Ann")
        assert await post.event("Updated", 1, tag := await post.heard_tag()) == "Accepted"
        await rig.steps(3)
        # The tag starts nothing now, but a charger that repeats it must not be told to stop.
        assert not await post.takes(tag)
        assert await post.event("Updated", 1, tag) == "Accepted"
        await rig.ask("POST", "drivers", {"name": "Guest", "site": "h11"})
        await post.start(2, None)
        assert await post.drivers() == ["Ann", "Guest"]
        await post.event("Updated", 2, CARDS["Bob"])
        for number in (1, 2):
            await post.event("Updated", number, "unknown")
        await post.event("Updated", 1, CARDS["Bob"])
        assert await post.drivers() == ["Ann", "Bob"]
