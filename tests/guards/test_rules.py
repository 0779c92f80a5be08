"""The guards that follow a rule, and may fall short: `dimming` and `droop`."""

import numpy as np
import pytest

from feederflex.guards.dimming import least_power_kw
from tests.support import runs
from tests.support.feeders import HOMES, MIXED, SUPPLY, lane
from tests.support.opendss import Replay

WINTER = {"start": "2025-01-13", "weather__mean_c": -2, "weather__spell_c": 0}


@pytest.mark.parametrize(
    ("devices", "heat_pump_kw", "kw"),
    [
        (0, 0, 0),
        (1, 0, 4.2),
        (1, 11, 4.2),
        (1, 15, 6),
        (1, 19.7, 7.88),  # the example of the heat pump maker NIBE
        (2, 0, 7.56),
        (3, 9, 10.5),
        (3, 20, 14.3),
        (4, 0, 13.02),
        (9, 0, 19.32),
        (20, 0, 40.11),
    ],
)
def test_the_rulings_formula(devices, heat_pump_kw, kw):
    assert least_power_kw(np.array(devices), np.array(heat_pump_kw)) == pytest.approx(kw)


def dimmed(**keys):
    keys = {"pv_share": 0, "cars__charger_kw": 11, "days": 2} | keys
    return runs.run(**{"feeder": lane(), "mechanism": "uncontrolled", "guard": "dimming"} | keys)


def test_cars_are_held_to_the_floor_just_while_the_network_would_be_congested():
    result, free = dimmed(), dimmed(guard="none")
    car_kw, is_cut = runs.by_step(result, "devices", "car_kw"), result.steps.cut_kw.to_numpy() > 0
    assert is_cut[0]
    assert free.steps.violation[0]
    np.testing.assert_allclose(car_kw[is_cut].max(axis=1), 4.2)
    assert car_kw[~is_cut].max() == 11
    assert not Replay(result, feeder=lane()).broken[~is_cut].any()
    assert result.summary["violations"] < free.summary["violations"]
    hours = result.held_back.import_hours
    np.testing.assert_allclose(hours, np.isclose(car_kw[is_cut], 4.2).sum(axis=0) / 4)
    assert result.summary["dimming_most_import_hours"] == hours.max() > 0


def test_the_floor_holds_even_where_the_network_cannot_carry_it():
    result = dimmed(network__max_loading=0.4)
    assert result.summary["violations"]
    np.testing.assert_allclose(runs.by_step(result, "devices", "car_kw")[0].max(), 4.2)


def test_pv_adds_to_the_floor_and_exports_dim_nobody():
    keys = {"pv_share": 1, "pv__rating_kw": 9, "pv__weather": "sunny", "network__max_loading": 0.05}
    result = dimmed(**keys)
    net_kw, car_kw = runs.net_kw(result), runs.by_step(result, "devices", "car_kw")
    is_cut = result.steps.cut_kw.to_numpy() > 0
    assert car_kw[is_cut].max() > 5
    assert np.minimum(net_kw, car_kw)[is_cut].max() == pytest.approx(4.2, abs=1e-5)
    assert result.summary["curtailed_pv_kwh"] == 0


def test_a_heat_pump_and_a_car_share_the_floor_of_an_energy_manager():
    result = dimmed(heat_pumps__share=1, **WINTER)
    car_kw, heat_kw = (runs.by_step(result, "devices", k)[0] for k in ("car_kw", "heat_pump_kw"))
    assert heat_kw.min() > 1
    assert (car_kw + heat_kw).max() == pytest.approx(7.56, abs=1e-5)
    assert result.summary["discomfort_degree_hours"] == pytest.approx(0, abs=1e-6)


def test_a_large_heat_pump_is_dimmed_under_any_mechanism_and_its_house_cools():
    keys = {"heat_pumps__share": 1, "heat_pumps__rating_kw": 10, "heat_pumps__loss_kw_per_c": 0.6}
    result = dimmed(ev_share=0, **keys, **WINTER)
    assert runs.by_step(result, "devices", "heat_pump_kw")[0].max() == pytest.approx(4.2)
    assert result.summary["coldest_c"] < 19


def test_small_chargers_are_exempt():
    assert dimmed(cars__charger_kw=4.2, network__max_loading=0.3).summary["cut_steps"] == 0


def test_only_the_sites_behind_the_congested_transformer_are_dimmed():
    other = SUPPLY.splitlines()[3].replace("main", "other").replace("b0", "c0")
    feeder = lane(f"{HOMES}{other}\nNew Load.apart bus1=c0.1 phases=1 kV=0.23 kW=0.6\n")
    keys = {"feeder": feeder, "mechanism": "uncontrolled", "guard": "dimming", "pv_share": 0}
    hours = runs.run(**keys, cars__charger_kw=11, days=3).held_back.set_index("site").import_hours
    assert hours["apart"] == 0 < hours.drop("apart").min()


def drooping(**keys):
    keys = {"pv_share": 0, "days": 2, "network__max_loading": 5, "cars__charger_kw": 22} | keys
    return runs.run(feeder=lane(), mechanism="uncontrolled", guard="droop", **keys)


def test_each_charger_rests_on_its_curve_at_the_voltage_that_opendss_finds():
    result = drooping(droop__charge_pu=[0.95, 1.0])
    assert Replay(result, feeder=lane()).voltage_error_v < 0.01
    pu = runs.by_step(result, "power", "voltage_v") / result.sites.nominal_v.to_numpy()
    car_kw, allowed_kw = (
        runs.by_step(result, "devices", "car_kw"),
        22 * ((pu - 0.95) / 0.05).clip(0, 1),
    )
    assert (car_kw < allowed_kw + 0.02).all()
    on_the_curve = (abs(car_kw - allowed_kw) < 0.02) & (allowed_kw < 21)
    np.testing.assert_allclose(
        result.held_back.import_hours, on_the_curve.sum(axis=0) / 4, atol=0.3
    )
    assert result.held_back.import_hours[6:].sum() > 2 * result.held_back.import_hours[:3].sum()


def test_the_far_end_loses_the_most_pv():
    keys = {"ev_share": 0, "pv_share": 1, "pv__rating_kw": 25, "pv__weather": "sunny"}
    result = drooping(**keys)
    lost_kwh = result.held_back.export_kwh
    assert lost_kwh.sum() == pytest.approx(result.summary["curtailed_pv_kwh"], rel=1e-3)
    assert lost_kwh[6:].sum() > 2 * lost_kwh[:3].sum() + 1
    free = runs.run(feeder=lane(), mechanism="uncontrolled", guard="none", **keys)
    assert result.summary["max_voltage_pu"] <= 1.1 < free.summary["max_voltage_pu"]


def test_it_does_not_see_an_overloaded_cable():
    result = drooping(network__max_loading=0.3, cars__charger_kw=3.7)
    assert result.summary["violations"] > result.summary["cut_steps"] == 0


@pytest.mark.parametrize("guard", ["dimming", "droop"])
def test_car_parks_and_batteries_keep_the_invariants(guard):
    park = {"name": "triple", "chargers": 6, "charger_phase": "rotate"}
    keys = {"sites": [park], "batteries__share": 1, "time__step_minutes": 60, "days": 2}
    result = runs.run(feeder=lane(HOMES + MIXED), mechanism="p2p", guard=guard, **keys)
    runs.assert_invariants(result)
    assert result.summary["cut_steps"]
