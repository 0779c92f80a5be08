import gc
import re
import weakref
from pathlib import Path

import numpy as np
import pytest

from feederflex import InputError
from feederflex.grid.opendss import engine, read_feeder, reader, script
from tests.support import runs
from tests.support.data import data_file
from tests.support.feeders import BASES, HOMES, MIXED, SUPPLY, lane


def warnings_of(*arguments, **keywords):
    return " ".join(read_feeder(lane(*arguments, **keywords)).warnings)


def test_each_load_is_a_site_with_its_own_phases():
    feeder = read_feeder(lane(MIXED))
    assert feeder.site_columns()["phases"] == ["b", "ac", "abc", "a"]
    assert feeder.connections[3].load.scale == -1.5
    assert feeder.warnings == ()


def test_an_engine_is_freed_even_if_its_script_fails():
    with pytest.raises(engine.EngineError), engine.private_engine() as dss:
        dss.Text.Command("new line.nowhere")
    kept = weakref.ref(dss._api_util.ctx)
    del dss
    gc.collect()
    assert kept() is None


def test_windows_paths_and_letter_case():
    Path("Parts").mkdir()
    Path("Parts/Homes.DSS").write_text(HOMES + "Edit Load.h11 daily=day\n")
    Path("Parts/Day.csv").write_text("1\n3\n")
    includes = (
        "new loadshape.DAY npts=2 interval=12 mult=(file=PARTS\\day.CSV)\n"
        'REDIRECT "C:\\Users\\someone\\lane\\parts\\homes.dss"\n'
    )
    household_kw = runs.case(feeder=lane(includes)).world.household_kw
    assert household_kw[[0, 47, 48, 95], 0] == pytest.approx([0.6, 0.6, 1.8, 1.8])


def test_a_pv_system_joins_the_load_on_its_wires_and_follows_its_shape():
    pv = (
        "New LoadShape.sun npts=4 interval=6 mult=[0 0.5 1 0]\n"
        "New PVSystem.roof bus1=b2.1 phases=1 kV=0.23 kVA=4 Pmpp=4 daily=sun\n"
    )
    world = runs.case(feeder=lane(HOMES + pv), pv_share=None).world
    assert world.sites.pv_rating_kw.tolist() == [0, 0, 0, 4, 0, 0, 0, 0, 0]
    assert world.pv_kw[[0, 24, 48, 72], 3] == pytest.approx([0, 2, 4, 0])


def test_what_is_not_modelled_is_named():
    assert "indmach012.pump" in warnings_of(HOMES + "New IndMach012.pump bus1=b1 kV=0.4 kW=5\n")


def test_loads_behind_an_open_line_are_named_and_left_out():
    assert "3 loads at 0 V: h31, h32, h33" in warnings_of(HOMES + "Open Line.l3 term=1\n")


def test_default_ratings_and_guessed_bases_draw_warnings():
    assert "400 A" in warnings_of(HOMES + "New Line.spur bus1=b3 bus2=b4 length=0.01\n")
    assert "guess from the loads: 230 V" in warnings_of(bases="")
    assert read_feeder(lane(bases=""), nominal_v=240).warnings == ()


def test_a_table_of_ratings_wins_over_the_script():
    feeder = read_feeder(lane(), {"cable": 75, "line.l3": 20, "typo": 1})
    assert feeder.branches.rating_a[:3].tolist() == [75, 75, 20]
    assert "typo" in feeder.warnings[0]


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ("New Lod.x bus1=b1\n", r"line 9: 'Lod' is not an OpenDSS class. Did you mean 'load'"),
        ("New Load.x buss=b1\n", r"line 9: a load has no property 'buss'"),
        ("New Load.x bus1=b1 kW=lots\n", r"line 9: .*lots"),
        ("Redirect gone.dss\n", r"line 9: it names the file 'gone.dss', which is missing"),
        ("Redirect lane.dss\n", r"line 9: 'lane.dss' includes itself"),
        ("New LoadShape.s npts=2000000000\n", r"line 9: npts must be from 1 to 10,000,000"),
        ("", "it has no loads"),
        ("New Load.far bus1=nowhere.1 phases=1 kV=0.23\n", "reaches these loads: far"),
    ],
)
def test_a_broken_script_names_its_file_and_cause(loads, message):
    with pytest.raises(InputError, match=rf"lane\.dss.*{message}"):
        read_feeder(lane(loads))


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "defines no circuit"), (b"PK\3\4\0\0\1", "binary"), (b"time,kw\n", "line 1")],
)
def test_a_file_that_is_no_script(content, message):
    Path("x.dss").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_feeder(Path("x.dss"))


@pytest.mark.parametrize(
    ("name", "causes"),
    [
        ("csiro-four-wire/Master.dss", ["0 V", "frequency", "DefaultBaseFrequency=50"]),
        ("spain/RF3.dss", ["which is missing", "115 kV", "22 kV"]),
    ],
)
def test_the_published_broken_feeders(name, causes):
    with pytest.raises(InputError) as raised:
        read_feeder(data_file(f"feeders/{name}"))
    assert [cause for cause in causes if cause not in str(raised.value)] == []


def test_a_nominal_voltage_that_cannot_be_right():
    with pytest.raises(InputError, match="400 V does not fit"):
        read_feeder(lane(), nominal_v=400)


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [(reader, "MAX_SITES", "the limit is 5"), (script, "MAX_COMMANDS", "may hold 5 commands")],
)
def test_limits_on_size(monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(InputError, match=re.escape(message)):
        read_feeder(lane())


def test_reading_writes_nothing_and_starts_nothing(tmp_path):
    reports = f"""\
New LoadShape.s npts=2 interval=12 mult=[1 2] action=dblsave
New EnergyMeter.m element=Line.l1
New Monitor.v element=Line.l1
Set DataPath="{tmp_path}" DemandInterval=true Recorder=yes Editor=touch
Solve
DOScmd touch "{tmp_path}/started"
Export Voltages "{tmp_path}/volts.csv"
exp currents
Show Voltages
Save Circuit Dir="{tmp_path}/saved"
Dump
"""
    path = lane(bases=BASES + reports)
    feeder = read_feeder(path)
    assert list(tmp_path.rglob("*")) == [path]
    assert Path.cwd() == tmp_path
    assert any("doscmd" in warning for warning in feeder.warnings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_and_line_end(encoding):
    text = "! Grüße\n" + SUPPLY + HOMES + BASES
    Path("saved.dss").write_text(text, encoding=encoding, newline="\r\n")
    saved, clean = read_feeder(Path("saved.dss")), read_feeder(lane())
    np.testing.assert_array_equal(saved.no_load_v, clean.no_load_v)
