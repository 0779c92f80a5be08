"""The driver's page in Chromium."""

import asyncio
import json
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from feederflex.live.api import gate
from tests.support.browser import assert_accessible, enter, opened, tab_to
from tests.support.chargers import drive
from tests.support.drivers import car_park, settings
from tests.support.feeders import lane
from tests.support.processes import served
from tests.support.service import running

PHONE = {"viewport": {"width": 360, "height": 740}}
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
MARKUP = '<img src=x onerror="alert(1)">'
expect.set_options(timeout=120_000)


def demo(mechanism, *more):
    return served(
        "--demo", "--feeder", lane(), "--ev-share", 1, "--mechanism", mechanism, *more, lines=3
    )


def cost(page, above=0):
    """Wait for the plan of a visit that costs more than `above`, and return its cost."""
    shown = """above => {
        const [, cost] = document.getElementById('cost').textContent.match(/(\\S+) EUR from/) ?? [];
        return cost > above && cost;
    }"""
    return float(page.wait_for_function(shown, arg=above, timeout=120_000).json_value())


def test_the_slider_changes_the_plan_and_then_the_chargers_power():
    with (
        demo("transactive", "--set", "cars.v2g_share=0") as service,
        opened(service.links[2], **PHONE) as page,
    ):
        slider = page.get_by_label("Comfort or savings")
        expect(page.locator("#plan svg")).to_be_visible()
        assert "token" not in page.url
        assert re.fullmatch(r"[01](\.\d\d?)?", slider.get_attribute("aria-valuetext"))
        assert_accessible(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        expect(page.get_by_label("Risk profile")).to_be_hidden()
        tab_to(page, slider)
        # A new visit shows "Waiting" until its first reading, so start from a car that charges.
        page.keyboard.press("Home")
        expect(page.locator("#saved")).to_contain_text("Saved")
        expect(page.locator("#power")).to_contain_text("Charging at")
        page.keyboard.press("End")
        expect(page.locator("#power")).to_have_text("Waiting")
        page.reload()
        expect(slider).to_have_value("1")
        cheap = cost(page)
        tab_to(page, slider)
        page.keyboard.press("Home")
        assert cost(page, above=1.5 * cheap) > cheap
        expect(page.locator("#power")).to_contain_text("Charging at")
        tab_to(page, page.get_by_role("button", name="Charge now"))
        page.keyboard.press("Enter")
        expect(page.locator("#power")).to_have_text("Charging at 7.0 kW")
        expect(page.locator("#bills")).to_contain_text("2025-06-02")
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_role("alert")).to_contain_text("not signed in")


def test_trips_set_the_need_and_stay_text():
    with demo("robust") as service, opened(service.links[2], **PHONE) as page:
        expect(page.locator("#plan svg")).to_be_visible()
        expect(page.get_by_label("Risk profile")).to_be_visible()
        # The simulated driver states a need on arrival, which would replace an earlier one.
        expect(page.locator("#progress-text")).to_contain_text(re.compile(r"of (?!10\.0)\S+ kWh"))
        tab_to(page, page.get_by_role("button", name="Add a trip"))
        page.keyboard.press("Enter")
        page.keyboard.type(MARKUP)
        enter(page, page.get_by_label("Its energy in kWh"), "17")
        page.keyboard.press("Tab")
        expect(page.locator("#progress-text")).to_contain_text("of 17.0 kWh")
        page.reload()
        expect(page.get_by_label("Trip", exact=True)).to_have_value(MARKUP)
        assert_accessible(page)


def test_an_offer_can_be_declined_and_accepted_again():
    with (
        demo("p2p", "--pv-share", 1, "--speed", 20) as service,
        opened(service.links[2], **PHONE) as page,
    ):
        offer = page.locator(".offer").first
        for answer, key in (("Decline", "Tab"), ("Accept", "Shift+Tab")):
            button = offer.get_by_role("button", name=answer)
            expect(button).to_have_attribute("aria-pressed", "false")
            tab_to(page, button, key)
            page.keyboard.press("Enter")
            expect(button).to_have_attribute("aria-pressed", "true")


@pytest.fixture
async def park(monkeypatch):
    """`park.browse` runs a function of the page on a thread, where `park.do` awaits for it."""
    monkeypatch.setattr(gate, "_USUAL_RATE", (0, 10_000))  # this clock stands still
    berlin = settings(
        mechanism="cheapest",
        time__timezone="Europe/Berlin",
        live__webhook_prefixes=["http://127.0.0.1/push/"],
    )
    async with running(berlin) as rig, car_park(rig, "Annika", "Bertil") as chargers:
        loop = asyncio.get_running_loop()

        def browse(use, **options):
            link = f"{rig.url}/driver#token={chargers[0].token}"
            with opened(link, timezone_id="America/Chicago", **options) as page:
                expect(page.get_by_text("Not plugged in")).to_be_visible()
                use(page)

        await rig.steps()
        rig.chargers, rig.clock.speed = chargers, 2  # at which the page looks more often
        rig.do = lambda work: asyncio.run_coroutine_threadsafe(work, loop).result()
        rig.browse = lambda use, **options: asyncio.to_thread(browse, use, **options)
        yield rig


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def downloaded(page, name):
    with page.expect_download() as download:
        press(page, name)
    return download.value.suggested_filename, Path(download.value.path()).read_text("utf-8-sig")


@pytest.mark.anyio
@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
async def test_an_evening_at_a_shared_car_park(park, size):
    other, charger = park.chargers

    def use(page):
        assert_accessible(page)
        page.get_by_label("Tuesday", exact=True).uncheck()
        page.get_by_label("Wednesday, kWh to add").fill("25")
        page.get_by_label("Usually, leaving at").fill("06:30")
        expect(page.locator("#progress-text")).to_have_text("Next: 25.0 kWh by Wed 06:30")

        park.do(other.start(tag=charger.tag))  # the neighbour takes the first bay
        page.reload()
        expect(page.get_by_label("Connector").locator("option")).to_have_text(["c-bay1"])
        expect(page.get_by_label("Tuesday, leaving at")).to_be_hidden()
        press(page, "Start")
        expect(page.locator("#ordered")).to_contain_text("Started")
        (tag,) = park.state.register.stations["c-bay1"].remote_tags
        park.do(charger.start(tag=tag))
        park.do(drive(park, 2, *park.chargers))
        expect(page.locator("#reason")).to_contain_text("Power is cheaper later")
        expect(page.locator("#ready")).to_have_text(re.compile("Ready (Tue|Wed) 0"))

        page.get_by_label("Just this time, leaving", exact=True).fill("2025-06-02T21:00")
        expect(page.locator("#progress-text")).to_contain_text("of 25.0 kWh, by Mon 21:00")
        expect(page.locator("#warning")).to_contain_text("too little time")
        park.do(drive(park, 4, *park.chargers))
        page.reload()
        expect(page.locator("#power")).to_contain_text("Charging at")
        expect(page.locator("#billed-for")).to_contain_text("share")
        expect(page.locator("#plan svg")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= size["viewport"]["width"]
        assert_accessible(page)
        name, text = downloaded(page, "Download CSV")
        assert (name, text.count("Annika"), "Bertil" in text) == ("bills-2025-06.csv", 1, False)
        page.get_by_label("Month").select_option(label="May 2025")
        expect(page.locator("#bills")).to_contain_text("Nothing has been billed")

        for button, outcome in (("Stop", "Stopped."), ("Unlock cable", "Unlocked.")):
            press(page, button)
            expect(page.locator("#ordered")).to_have_text(outcome)

    await park.browse(use, **size)
    assert {"RemoteStopTransaction", "UnlockConnector"} <= set(charger.asked) - set(other.asked)


@pytest.mark.anyio
async def test_a_driver_blocks_a_card_and_takes_and_erases_their_data(park):
    await park.ask("POST", "drivers/Annika/cards", {"tag": "spare", "label": MARKUP})

    def use(page):
        press(page, f"Block {MARKUP}")
        assert_accessible(page)
        press(page, "Block")
        expect(page.locator("#cards button")).to_have_count(1)
        # No car comes, so nothing is posted.
        for path, outcome in (("other", "give a plain URL"), ("push/a", "Saved.")):
            page.get_by_label("Also send them to").fill(f"http://127.0.0.1/{path}")
            press(page, "Save")
            expect(page.locator("#webhook-note")).to_contain_text(outcome)
        press(page, "Erase my data")
        press(page, "Cancel")
        account = json.loads(downloaded(page, "Download my data")[1])["account"]
        assert (len(account["cards"]), account["webhook"]) == (1, "http://127.0.0.1/push/a")
        press(page, "Erase my data")
        press(page, "Erase")
        expect(page.get_by_role("alert")).to_have_text("Your data has been erased.")
        assert_accessible(page)

    # A refresh that is on its way as the driver is erased is rightly refused.
    await park.browse(use, expected="status of (401|422)", **PHONE)
    assert [driver["name"] for driver in await park.get("drivers")] == ["Bertil"]


@pytest.mark.anyio
async def test_the_page_installs_stays_signed_in_and_opens_offline(park):
    def use(page):
        tools = page.context.new_cdp_session(page)
        faults = tools.send("Page.getInstallabilityErrors")["installabilityErrors"]
        assert {fault["errorId"] for fault in faults} <= {"in-incognito"}
        manifest = tools.send("Page.getAppManifest")
        assert (manifest["errors"], json.loads(manifest["data"])["start_url"]) == ([], "/driver")
        page.evaluate("navigator.serviceWorker.ready.then(() => null)")
        page.context.set_offline(True)
        page.goto(f"{park.url}/driver")
        expect(page.get_by_role("alert")).to_contain_text(re.compile("offline|cannot be reached"))
        page.context.set_offline(False)
        expect(page.locator("#power")).to_be_visible()

        # Safari gives an installed page its cookies, and none of its storage.
        assert page.context.cookies() == []
        for is_installed in ("false", "true"):
            page.add_init_script(f"navigator.standalone = {is_installed}")
            page.reload()
            expect(page.locator("#power")).to_be_visible()
            page.evaluate("localStorage.clear()" if is_installed == "false" else "null")
        press(page, "Sign out")
        page.get_by_label("Paste your link").fill(
            f"{park.url}/driver#token={park.chargers[1].token}"
        )
        press(page, "Sign in")
        expect(page.locator("#who")).to_contain_text("Bertil")

    await park.browse(use, expected="ERR_INTERNET_DISCONNECTED", **PHONE)
