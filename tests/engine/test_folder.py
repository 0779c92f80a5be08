import csv
import json
from pathlib import Path

import pandas as pd
import pytest

from feederflex import InputError, Result, load_result
from feederflex.engine.results import folder
from tests.support import runs
from tests.support.feeders import HOMES, lane

OUT = Path("out")
ODD_NAMES = ["<script>", "=1+1", "-2", "@sum", "a,b"]
ODD_HOMES = HOMES + "".join(
    f'New "Load.{name}" bus1=b1.1 phases=1 kV=0.23 kW=0.1\n' for name in ODD_NAMES
)


def contents():
    return {path.name: path.read_bytes() for path in OUT.iterdir()}


def test_the_folder_has_the_documented_layout():
    runs.run(out=OUT, timezone="Europe/Oslo")
    headers = {
        "power": "time,site,phase,kw,kvar,voltage_v",
        "envelopes": "time,site,import_kw,export_kw",
        "visits": "vehicle,site,arrive,depart,needed_kwh,delivered_kwh,shortfall_kwh,reachable",
        "trades": "time,buyer,seller,kwh,price",
        "ledger": "entry,time,account,amount,reason",
    }
    for name, header in headers.items():
        assert (OUT / f"{name}.csv").read_text().startswith(header)
    assert "\n2025-06-02T00:00:00+02:00,home01," in (OUT / "power.csv").read_text()
    summary = json.loads((OUT / "summary.json").read_text())
    keys = (
        "format mechanism guard steps sites violations peak_kw shortfall_kwh system_cost scenario"
    )
    assert set(keys.split()) <= set(summary)
    assert "New Circuit" in (OUT / "feeder.dss").read_text()


@pytest.mark.parametrize("mechanism", runs.MECHANISMS[2:])
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_result_reads_back_as_it_was(kind, mechanism):
    result = runs.run(
        feeder=lane(ODD_HOMES),
        mechanism=mechanism,
        out=OUT,
        output__tables=kind,
        timezone="Asia/Tokyo",
    )
    loaded = load_result(OUT)
    assert loaded.summary == result.summary
    assert set(loaded.tables) == set(result.tables)
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name].astype(str), table.astype(str))


def test_the_stored_scenario_gives_the_same_run_again():
    first = runs.run(feeder=lane(), seed=3)
    assert runs.run(set=first.summary["scenario"]).summary == first.summary


def test_no_name_becomes_a_formula():
    runs.run(feeder=lane(ODD_HOMES), out=OUT)
    for path in OUT.glob("*.csv"):
        cells = {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
        assert not cells & {"=1+1", "@sum"}
    assert "'=1+1" in (OUT / "bills.csv").read_text()


def test_a_new_run_leaves_none_of_the_old_files_and_all_of_the_users():
    runs.run(feeder=lane(), out=OUT)
    (OUT / "notes.txt").write_text("mine")
    runs.run(feeder=lane(), out=OUT, guard="none", output__tables="parquet")
    assert not [*OUT.glob("*.csv"), *OUT.glob("envelopes.*"), *OUT.glob(".*")]
    assert (OUT / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["summary.json", "sites.csv"])
def test_a_users_file_is_never_written_over(name):
    OUT.mkdir()
    (OUT / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        runs.run(feeder=lane(), out=OUT)
    assert contents() == {name: b"mine"}


def test_an_interrupted_run_leaves_the_earlier_result_whole(monkeypatch):
    runs.run(feeder=lane(), out=OUT)
    before, write = contents(), folder.write_table

    def write_until_power(table, path):
        kinds = write(table, path)
        if path.stem == "power":
            raise KeyboardInterrupt
        return kinds

    monkeypatch.setattr(folder, "write_table", write_until_power)
    with pytest.raises(KeyboardInterrupt):
        runs.run(feeder=lane(), out=OUT, seed=1)
    assert contents() == before


def test_a_replacement_that_was_cut_short_is_finished_on_opening():
    runs.run(feeder=lane(), out=OUT)
    newer = runs.run(feeder=lane(), out=OUT / ".feederflex-complete", guard="none")
    (OUT / ".feederflex-complete/bills.csv").replace(OUT / "bills.csv")
    loaded = load_result(OUT)
    assert (loaded.summary, set(loaded.tables)) == (newer.summary, set(newer.tables))


def test_a_folder_that_cannot_be_opened_says_why():
    with pytest.raises(InputError, match=r"no summary\.json"):
        load_result(".")
    runs.run(feeder=lane(), out=OUT)
    (OUT / "power.csv").unlink()
    with pytest.raises(InputError, match=r"power\.csv"):
        load_result(OUT)
    (OUT / "summary.json").write_text('{"format": 99, "files": {}}')
    with pytest.raises(InputError, match="format 99"):
        load_result(OUT)


def test_a_result_whose_settlement_is_unfinished_is_not_replaced():
    result = runs.run(feeder=lane(), out="out")
    chain = {"embedded": False, "contract": "0xC0", "paid": None}
    folder.rewrite_result(Result({**result.summary, "chain": chain}, result.tables), Path("out"))
    with pytest.raises(InputError, match="partly settled by the contract 0xC0"):
        runs.run(feeder=lane(), out="out")
    assert load_result("out").summary["chain"] == chain
