from pathlib import Path

import pytest

from feederflex import InputError
from tests.support import runs
from tests.support.data import real_feeder
from tests.support.feeders import BASES
from tests.support.opendss import Replay


def village(trunk_amps, trunk_km):
    """Three transformers with twelve homes each, on one medium-voltage line."""
    lines = [
        "Clear\nSet DefaultBaseFrequency=50",
        "New Circuit.village bus1=grid basekv=11 pu=1.02 MVAsc3=100 MVAsc1=100",
        f"New Line.trunk bus1=grid bus2=mv r1=1 x1=0.4 r0=1.5 x0=1 c1=0 c0=0 length={trunk_km} "
        f"normamps={trunk_amps}",
        "New LineCode.cable nphases=3 r1=0.32 x1=0.08 r0=1.2 x0=0.3 c1=0 c0=0 normamps=150",
    ]
    for zone in "xyz":
        lines.append(
            f"New Transformer.{zone} buses=[mv {zone}0] conns=[delta wye] kVs=[11 0.4] "
            "kVAs=[100 100] XHL=4"
        )
        for bus in range(1, 5):
            lines.append(
                f"New Line.{zone}{bus} bus1={zone}{bus - 1} bus2={zone}{bus} linecode=cable "
                "length=0.08"
            )
            lines += [
                f"New Load.{zone}{bus}{phase} bus1={zone}{bus}.{phase} phases=1 kV=0.23 kW=0.6"
                for phase in (1, 2, 3)
            ]
    path = Path("village.dss").resolve()
    path.write_text("\n".join([*lines, BASES]))
    return path


@pytest.mark.parametrize(
    ("amps", "km"), [(5, 1), (100, 60)], ids=["trunk current", "trunk voltage"]
)
def test_split_envelopes_hold_the_trunk_and_grant_nearly_as_much(amps, km):
    options = {"feeder": village(amps, km), "mechanism": "cheapest"}
    split, whole = (runs.run(**options, envelope__split=split) for split in (True, False))
    runs.assert_invariants(split)
    replay = Replay(split, feeder=options["feeder"])
    assert not replay.broken.any()
    assert replay.unsafe_corners(split.steps.cut_kw.nlargest(30).index, random_corners=20) == 0
    assert split.summary["missed_targets"] == 0
    assert split.summary["peak_kw"] > 0.85 * whole.summary["peak_kw"]
    assert runs.run(**options, guard="none").summary["violations"] > 0


def test_a_split_that_cannot_be_made_is_refused():
    with pytest.raises(InputError, match="needs range envelopes"):
        runs.run(feeder=village(5, 1), envelope__split=True, envelope__shape="point")


def test_five_thousand_homes_stay_within_limits():
    feeder = real_feeder("hpk11")
    result = runs.run(**feeder, time__step_minutes=60)
    replay = Replay(result, **feeder)
    assert replay.voltage_error_v < 0.01
    assert not replay.broken.any()
    assert replay.unsafe_corners([0, 13, 19], random_corners=2) == 0
    assert result.summary["cut_steps"] > 12
