"""A long run's tables wait on disk. Here small runs are made to count as long."""

import errno
import io
import pickle
import re
import sys
import tempfile
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feederflex
from feederflex.model import spool
from feederflex.model.tables import in_parts
from feederflex.plugin import Rows
from feederflex.study.simulate import assemble
from tests.support import runs
from tests.support.feeders import lane


def cramp(patch):
    patch.setattr(spool, "_VALUES_PER_PART", 190)
    patch.setattr(spool, "_BYTES_IN_MEMORY", 100)


@given(st.lists(st.integers(0, 9)), st.integers(0, 40), st.integers(0, 40))
def test_a_spool_gives_back_any_rows_and_a_copy_goes_its_own_way(sizes, start, stop):
    rows, expected = spool.Spool(3), np.arange(3.0 * sum(sizes)).reshape(-1, 3)
    with pytest.MonkeyPatch.context() as patch:
        cramp(patch)
        for part in np.split(expected, np.cumsum(sizes, dtype=int)):
            rows.add(part)
        deepcopy(rows).add(np.ones((9, 3)))
        assert np.array_equal(np.concatenate(list(rows)), expected)
    assert np.array_equal(rows[start:stop], expected[start:stop])


@given(st.integers(1, 30), st.integers(1, 9))
def test_columns_are_stacked_as_numpy_stacks_them(rows, count):
    expected = np.arange(rows * count).reshape(rows, count) * (1 + 2j)
    with pytest.MonkeyPatch.context() as patch:
        cramp(patch)
        stacked = spool.spooled_columns(expected.T, rows, complex)
    assert type(stacked) is np.ndarray
    assert np.array_equal(stacked, expected)


def test_what_is_written_to_a_mapped_array_outlasts_its_memory(monkeypatch):
    cramp(monkeypatch)
    rows = spool.spooled_full((5000, 3), -1, np.int32)
    rows[1234] = 7
    spool.page_out()
    assert (rows[1234].tolist(), rows.sum()) == ([7, 7, 7], 3 * (7 - 4999))


def test_a_plug_ins_rows_are_broadcast_and_typed():
    rows = Rows(step=int, site=int, kw=float)
    assert [len(column) for column in rows.columns().values()] == [0, 0, 0]
    rows.add(step=0, site=[0, 1], kw=2)
    rows.add(kw=[[0.5], [1.5]], site=[0, 1], step=[[1], [2]])
    expected = {"step": [0, 0, 1, 1, 2, 2], "site": [0, 1] * 3, "kw": [2, 2, 0.5, 0.5, 1.5, 1.5]}
    pd.testing.assert_frame_equal(
        pd.DataFrame(rows.columns()), pd.DataFrame(expected), check_exact=True
    )
    with pytest.raises(feederflex.InputError, match=r"\['step'\] to a table of \['step', 'site'"):
        rows.add(step=3)


def mapped_bytes():
    """Of temporary files, as far as they are in memory."""
    regions = Path("/proc/self/smaps").read_text()
    return 1024 * sum(map(int, re.findall(r"\(deleted\)\n.*?Rss: +(\d+)", regions, re.DOTALL)))


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's account of memory")
def test_a_run_gives_back_the_memory_of_what_is_by_step_and_site():
    keys = {"heat_pumps__share": 1, "time__tick_minutes": 5, "mechanism": "uncontrolled"}
    simulation = assemble(runs.case(homes=200, days=30, guard="none", **keys))
    world, devices = simulation.world, simulation.devices
    series = [world.household_kw, world.household_kvar, world.pv_kw, devices.chargers.visit_at]
    series += [world.ticks.ripple_kva, world.ticks.pv_kw, simulation.tick_kva]
    series += [devices.further["heat_pump"].usual_kw, devices.further["heat_pump"].usual_c]
    for values in series:
        before, _ = mapped_bytes(), values.sum()
        assert mapped_bytes() - before > values.nbytes / 2
    loaded = mapped_bytes()
    simulation.advance(0)
    assert loaded - mapped_bytes() > 0.9 * sum(values.nbytes for values in series)


LARGE = {
    "p2p": ({"output__tables": "csv"}, "envelopes"),
    "robust": ({"output__tables": "parquet"}, "envelopes"),
    "locational": ({"guard": "none", "forecast__load_error": 0.2}, "site_prices"),
    "slots": ({"guard": "none", "time__tick_minutes": 5, "appliances__share": 1}, "ticks"),
    "vpp": ({"guard": "none"}, "devices"),
    "transactive": ({"guard": "none"}, "devices"),
    "cheapest": ({"envelope__basis": "capacity", "envelope__ahead_hours": 2}, "envelopes_ahead"),
}


@pytest.mark.parametrize("mechanism", LARGE)
def test_the_result_and_its_folder_are_the_same_in_parts(mechanism, monkeypatch):
    keys = {"sites": [{"name": "h11", "chargers": 3}], "heat_pumps__share": 0.5, "pv_share": 0.5}
    keys |= {"feeder": lane(), "mechanism": mechanism, **LARGE[mechanism][0]}
    whole = runs.run(out="whole", **keys, forecast__early_departures=0.5)
    cramp(monkeypatch)
    parted = runs.run(out="parted", **keys, forecast__early_departures=0.5)
    for name in ("ledger", "power", "devices", "chargers", LARGE[mechanism][1]):
        assert len(list(in_parts(parted.tables, name))) > 3, f"the report loaded all of {name}"
    assert parted.summary == whole.summary
    assert parted.plot("home") == whole.plot("home")
    assert Path("parted/report.html").read_bytes() == Path("whole/report.html").read_bytes()
    stored = feederflex.load_result("whole"), feederflex.load_result("parted")
    for expected, found in ((whole, pickle.loads(pickle.dumps(parted))), stored):
        assert list(found.tables) == list(expected.tables)
        for name, table in expected.tables.items():
            pd.testing.assert_frame_equal(found.tables[name], table)


def test_a_full_disk_is_named(monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    cramp(monkeypatch)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(feederflex.InputError, match=r"No space left on device\. Set TMPDIR"):
        runs.run(feeder=lane())
