import numpy as np
import pytest

from feederflex import InputError
from feederflex.study.papers import azar
from tests.support import runs
from tests.support.data import data_file, real_feeder
from tests.support.feeders import lane
from tests.support.opendss import Replay

EQUIPPED = {"appliances__share": 1, "batteries__share": 1}


def run(**options):
    return runs.run(**{"mechanism": "vpp", "days": 2} | options)


@pytest.mark.parametrize("mechanism", ["uncontrolled", "p2p", "slots", "transactive"])
def test_under_other_mechanisms_appliances_run_when_asked_and_batteries_serve_their_home(mechanism):
    result = run(feeder=lane(), mechanism=mechanism, guard="none", **EQUIPPED)
    runs.assert_invariants(result)
    devices = result.devices
    assert set(result.appliances.delay_hours.dropna()) == {0}
    assert (devices.battery_kw <= (devices.pv_kw - devices.household_kw).clip(lower=0) + 1e-5).all()
    assert (-devices.battery_kw <= devices.household_kw + 1e-5).all()
    assert devices.battery_kw.min() < 0 < devices.battery_kw.max()
    assert devices.room_c[devices.time.dt.hour == 16].max() == pytest.approx(25)


@pytest.mark.parametrize("guard", runs.GUARDS)
@pytest.mark.parametrize("variant", [{}, {"vpp__plant": False}, {"vpp__households": "paper"}])
def test_deadlines_comfort_and_balances_hold(guard, variant):
    result = run(feeder=lane(), guard=guard, **EQUIPPED, **variant)
    runs.assert_invariants(result)
    assert result.appliances.delay_hours.max() > 1
    assert result.devices.room_c[result.devices.time.dt.hour.between(14, 16)].max() <= 28 + 1e-6
    assert result.summary["missed_targets"] == 0
    assert (result.bills.gain >= -0.0001).all()


def test_deferring_moves_an_appliances_energy_and_loses_none():
    options = {
        "feeder": lane(),
        "appliances__share": 1,
        "appliances__kinds": ["washer", "dryer"],
        "appliances__dryer_variance": [0, 0],
    }
    moved, base = (
        run(**options, mechanism=name).devices.household_kw for name in ("vpp", "uncontrolled")
    )
    assert moved.sum() == pytest.approx(base.sum())
    assert not moved.equals(base)


def test_households_do_what_was_agreed():
    talks = run(feeder=lane(), guard="none", **EQUIPPED).negotiations
    assert talks.metered_kw.tolist() == pytest.approx(talks.agreed_kw.tolist())
    assert talks.agreed.mean() > 0.9


def test_the_base_case_is_the_uncontrolled_mechanism():
    options = {"feeder": lane(), "guard": "none", **EQUIPPED}
    base_kw = runs.net_kw(run(**options, mechanism="uncontrolled")).sum(axis=1)
    assert run(**options).negotiations.base_kw.tolist() == pytest.approx(base_kw, abs=1e-4)


@pytest.mark.parametrize("guard", ["none", "envelope"])
def test_deferring_everything_to_its_deadline_makes_no_new_peak(guard):
    """Two rounds never give a deal, so only what cannot wait runs."""
    result = run(
        homes=100,
        limit_kw=350,
        guard=guard,
        days=3,
        pv_share=0,
        appliances__share=1,
        vpp__rounds=2,
        vpp__warm_up_days=1,
    )
    runs.assert_invariants(result)
    jobs = result.appliances.dropna().query("reachable")
    assert (jobs.done == jobs.deadline).all()
    assert result.summary["vpp"]["peak_demand_reduction"] > 0
    assert (
        result.summary["missed_targets"]
        == result.summary["violations"]
        == result.summary["gain_total"]
        == 0
    )


@pytest.mark.parametrize("wholesale", [0, -0.05, {"00:00": 0.2, "09:00": -0.1, "15:00": 0}])
def test_zero_and_negative_prices(wholesale):
    result = run(
        feeder=lane(),
        prices__wholesale=wholesale,
        prices__time_of_use=0,
        prices__spread=0.5,
        **EQUIPPED,
    )
    runs.assert_invariants(result)
    assert result.summary["vpp"]["deal_rate"] > 0.9
    assert result.ledger.amount[result.ledger.account == "aggregator"].sum() >= 0


def test_nsga3_serves_in_place_of_the_exact_fronts():
    result = run(
        homes=3, days=1, time__step_minutes=60, vpp__solver="nsga3", vpp__generations=3, **EQUIPPED
    )
    runs.assert_invariants(result)
    assert result.summary["vpp"]["deal_rate"] > 0.5


def test_an_impossible_deadline_is_refused_if_stated_and_marked_if_drawn():
    with pytest.raises(
        InputError,
        match=r"washer_hours: the washer runs for 2 h, so from 10 it cannot finish by 11",
    ):
        run(appliances__washer_hours=[10, 11])
    jobs = run(
        feeder=lane(), appliances__share=1, appliances__washer_hours=[10, 12]
    ).appliances.dropna()
    assert set(jobs.delay_hours[~jobs.reachable]) == {0}


@pytest.mark.parametrize("equipment", [{}, EQUIPPED])
def test_on_the_ieee_feeder_it_is_safe_and_cheaper_than_charging_on_arrival(equipment):
    feeder = real_feeder("ieee")
    result, base = (
        run(**feeder, **equipment, days=3, mechanism=name) for name in ("vpp", "uncontrolled")
    )
    assert not (Replay(result, **feeder).broken & ~result.steps.household_violation).any()
    assert result.summary["missed_targets"] == 0
    assert result.summary["system_cost"] < base.summary["system_cost"]


def test_the_papers_hundred_homes_cut_their_peak_as_much_as_it_says(tmp_path):
    prices = {"prices": data_file("prices/nordpool_elspot_2017_oct_dec.csv"), "area": "SYS"}
    case = azar.CASE | {"files.sessions": azar.write_driving(tmp_path)}
    assert (
        np.mean(
            [azar._run(prices | {"seed": seed}, case)["peak_demand_reduction"] for seed in range(3)]
        )
        >= 0.15
    )
