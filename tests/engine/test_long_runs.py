"""A long run's tables wait on disk. Here small runs are made to count as long."""

import errno
import io
import pickle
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


@pytest.mark.parametrize(("mechanism", "suffix"), [("p2p", "csv"), ("robust", "parquet")])
def test_the_result_and_its_folder_are_the_same_in_parts(mechanism, suffix, monkeypatch):
    keys = {"sites": [{"name": "h11", "chargers": 3}], "heat_pumps__share": 0.5, "pv_share": 0.5}
    keys |= {"feeder": lane(), "mechanism": mechanism, "output__tables": suffix}
    whole = runs.run(out="whole", **keys, forecast__early_departures=0.5)
    cramp(monkeypatch)
    parted = runs.run(out="parted", **keys, forecast__early_departures=0.5)
    for name in ("ledger", "power", "devices", "chargers", "envelopes"):
        assert len(list(in_parts(parted.tables, name))) > 3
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
