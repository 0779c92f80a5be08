"""The same on SQLite and on PostgreSQL."""

import asyncio
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import exc, func, select, text

import feederflex
from feederflex import InputError
from feederflex.live.store import schema
from feederflex.live.store.database import Database, UnavailableError
from feederflex.live.store.rows import get_setting, put_setting
from tests.support import runs
from tests.support.chargers import drive, scripted
from tests.support.service import EVENING, STEP, TARIFF, running, scenario

pytestmark = pytest.mark.anyio
PRICE = 0.3 + 0.18


def settings(**keys):
    return scenario(
        prices__wholesale=TARIFF, live__household_peak_kw=0.5, live__default_kw=0, **keys
    )


def test_the_migrations_make_the_schema(database):
    with closing(Database(database)) as store:
        store.take_control()
        with store.snapshot() as connection:
            assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_second_instance_cannot_take_control(database):
    with closing(Database(database)) as first, closing(Database(database)) as second:
        first.take_control()
        with pytest.raises(InputError, match="another instance"):
            second.take_control()
    with closing(Database(database)) as third:
        third.take_control()


async def test_an_instance_that_was_cut_off_yields_to_its_successor(server):
    url = server.new_database()
    with closing(Database(url)) as first:
        first.take_control()
        server.stop()
        server.start()
        with closing(Database(url)) as second:
            second.take_control()
        for _ in range(2):
            with pytest.raises(UnavailableError):
                await first.check()
        assert first.is_superseded


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("UPDATE alembic_version SET version_num = '99'", "later version"),
        ("DROP TABLE alembic_version", "another program"),
    ],
)
def test_a_strange_database_is_left_alone(database, statement, words):
    with closing(Database(database)) as store:
        store.take_control()
        with store.engine.begin() as connection:
            connection.execute(text(statement))
    with closing(Database(database)) as store, pytest.raises(InputError, match=words):
        store.take_control()


async def test_one_bad_job_does_not_fail_its_group(database):
    with closing(Database(database)) as store:
        store.take_control()
        jobs = (lambda db: put_setting(db, "a", 1), lambda db: db.execute(schema.sites.insert()))
        with pytest.warns(exc.SAWarning):
            good, bad = await asyncio.gather(*map(store.write, jobs), return_exceptions=True)
        assert (good, type(bad)) == (None, exc.IntegrityError)
        assert await store.read(
            lambda db: db.scalar(select(func.count()).where(schema.settings.c.key == "a"))
        )


async def test_rows_that_wait_for_others_are_seen_by_later_jobs_and_fail_with_their_own(database):
    def add(key, value):
        return lambda _: store.put_with_others(schema.settings, {"key": key, "value": value})

    def fail(db):
        add("lost", 1)(db)
        raise LookupError

    with closing(Database(database)) as store:
        store.take_control()
        jobs = add("a", 1), add("a", 2), lambda db: get_setting(db, "a"), add("b", 3)
        assert await asyncio.gather(*map(store.write, jobs)) == [None, None, 2, None]
        await asyncio.gather(*map(store.write, (fail, add("c", 4))), return_exceptions=True)
        stored = await store.read(lambda db: [get_setting(db, key) for key in ("b", "c", "lost")])
        assert stored == [3, 4, None]


async def test_a_restart_goes_on_with_the_visit_and_bills_each_kwh_once(database):
    label = "Rue d'Éole; DROP TABLE sites -- <b>"
    async with running(settings(), database) as rig, scripted(rig, "h11") as first:
        await rig.ask("PUT", "sites/h11", {"label": label})
        await rig.ask("PATCH", "cars/h11", {"need_kwh": 40, "trips": [{"name": label, "kwh": 40}]})
        await first.start()
        await drive(rig, 4, first)
    async with (
        running(settings(), database, EVENING + 8 * STEP) as rig,
        scripted(rig, "h11", first.password) as charger,
    ):
        charger.transaction, charger.wh, charger.profiles = (
            first.transaction,
            first.wh + 300,
            first.profiles,
        )
        await charger.meter(offset=-3 * STEP)
        car = await rig.get("cars/h11", token=first.token)
        assert (car["label"], car["preferences"]["trips"][0]["name"]) == (label, label)
        await drive(rig, 3, charger)
        assert charger.limit() > 30
        await charger.stop()
        await rig.steps(3)
        kwh = (int(charger.wh) - 1000) / 1000
        assert await rig.bill("h11") == pytest.approx((kwh, kwh * PRICE), abs=0.002)
        assert "settled at the tariff" in await rig.events()
        result = feederflex.export(database=database, out="history")
    assert result.visits.delivered_kwh.tolist() == pytest.approx([kwh], abs=0.002)
    assert float(result.bills.total.sum()) == pytest.approx(kwh * PRICE, abs=0.002)
    runs.assert_invariants(feederflex.load_result("history"))


async def test_late_and_corrected_readings_revise_the_bill(database):
    async with running(settings(live__stale_minutes=5), database) as rig:
        await rig.enrol("h11")
        await rig.steps(6)
        for kw in (12, 12, 6):
            reading = {"site": "h11", "time": "2025-06-02T17:10:00Z", "household_kw": kw}
            await rig.ask("POST", "readings", [reading, reading])
            await rig.steps()
            assert (await rig.bill("h11"))[1] == pytest.approx(kw / 12 * PRICE)
        assert set((await rig.get("bills"))[0]["parts"]) == {"late reading"}


async def test_a_database_keeps_its_step_and_its_feeder(database):
    async with running(settings(), database) as rig:
        await rig.enrol("h11")
        with pytest.raises(InputError, match="no step has been settled"):
            feederflex.export(database=database)
        await rig.steps(4)
    for other, words in [
        (settings(time__step_minutes=15), "step_minutes = 5"),
        (scenario(feeder=None), "lacks"),
    ]:
        with pytest.raises(InputError, match=words):
            async with running(other, database):
                pass
    with pytest.raises(InputError, match="its history runs from 2025-06-02T17:05"):
        feederflex.export(database=database, start="2026-01-01")
    assert (
        feederflex.export(database=database, start="2025-06-02T17:10", out="history").summary[
            "steps"
        ]
        == 1
    )


async def test_nothing_is_acknowledged_that_is_not_stored(server):
    async with running(settings(), server.new_database()) as rig, scripted(rig, "h11") as charger:
        server.stop()
        try:
            with pytest.raises(AssertionError, match="InternalError"):
                await charger.start()
            await charger.socket.wait_closed()
            await rig.ask("POST", "readings", [{"site": "h11", "household_kw": 1}], status=503)
            assert (await rig.api.get(f"{rig.url}/healthz")).status_code == 503
        finally:
            server.start()
        async with scripted(rig, "h11", charger.password) as again:
            assert await again.start() == "Accepted"


async def test_a_backup_taken_while_running_restores(rig):
    async with scripted(rig, "h11") as charger:
        await charger.start()
        await drive(rig, 4, charger)
        with (
            closing(sqlite3.connect("live.db")) as source,
            closing(sqlite3.connect("copy.db")) as copy,
        ):
            source.backup(copy)
        bill = await rig.bill("h11")
    async with running(rig.state.plant.scenario, "copy.db", rig.clock.now()) as restored:
        assert await restored.bill("h11") == bill
        assert (await restored.get("cars/h11", token=charger.token))["stay"]


def test_unusable_databases_get_a_clear_error():
    Path("notes.db").write_text("These are not tables. " * 100)
    for url, words in [
        ("notes.db", "notes.db: file is not a database"),
        ("mysql://127.0.0.1/x", "SQLite file or a postgresql"),
        ("sqlite://", "SQLite file or a postgresql"),
        (".", r"\.: unable to open"),
    ]:
        for use in (feederflex.export, lambda **where: feederflex.serve(port=0, **where)):
            with pytest.raises(InputError, match=words):
                use(database=url)
    with pytest.raises(InputError, match="no such file"):
        feederflex.export()


async def test_work_that_can_wait_gives_way_to_a_backlog_but_not_for_ever():
    with closing(Database("live.db")) as store:
        store.take_control()
        free, order = threading.Event(), []
        held = asyncio.create_task(store.write(lambda _: free.wait()))
        await asyncio.sleep(0.05)
        backlog = asyncio.gather(*(store.write(lambda _: None) for _ in range(200)))
        waiting = asyncio.create_task(asyncio.to_thread(store.give_way))
        for seconds in (0.1, 30):
            order.append(bool((await asyncio.wait([waiting], timeout=seconds))[0]))
        free.set()
        await asyncio.gather(held, backlog)
    assert order == [False, True]
