from collections import Counter

import numpy as np
import pytest

import feederflex
from feederflex import InputError
from feederflex.inputs.car_models import MODELS
from feederflex.mechanisms.transactive import Bids, operator
from tests.support import runs
from tests.support.data import data_file, real_feeder
from tests.support.feeders import lane
from tests.support.opendss import Replay


def run(**options):
    return runs.run(**{"mechanism": "transactive", "days": 3} | options)


def test_the_surcharge_holds_a_substation_near_its_limit():
    plain = {"homes": 40, "guard": "none", "pv_share": 0, "transactive__slider_range": [0.7, 1]}
    free, held = (run(**plain, limit_kw=limit_kw).market[96:] for limit_kw in (1000, 80))
    assert free.metered_kw.max() > 110
    assert free.surcharge.max() == 0
    assert held.metered_kw.max() == pytest.approx(80, abs=0.1)
    assert (held.metered_kw[held.surcharge > 0] > 79.9).all()


def test_two_part_settlement_adds_up_in_the_ledger():
    result = run(feeder=lane(), forecast__load_error=0.3)
    market, paid = result.market, result.bills.drop(columns="site").astype(float).sum()
    deviation_kw = market.metered_kw - market.day_ahead_kw
    assert paid.day_ahead_energy == pytest.approx(
        market.day_ahead_kw @ market.day_ahead_price / 4, abs=1e-3
    )
    assert paid.real_time_deviation == pytest.approx(
        deviation_kw @ market.real_time_price / 4, abs=1e-3
    )
    assert abs(deviation_kw).max() > 1


@pytest.mark.parametrize(
    ("start", "hours"), [("2025-06-01", 24), ("2025-10-25", 25), ("2025-03-29", 23)]
)
def test_the_next_day_is_committed_at_ten(start, hours):
    result = run(feeder=lane(), start=start, timezone="Europe/Oslo", days=2)
    assert result.commitments.time.dt.hour.tolist() == [10, 10]
    committed = result.market.dropna()
    assert (len(committed), committed.time.iloc[0].hour) == (4 * hours, 0)
    assert committed.committed_kw.sum() / 4 == pytest.approx(result.commitments.kwh[0])


def test_the_base_case_is_the_uncontrolled_mechanism():
    base = runs.run(feeder=lane(), mechanism="uncontrolled", guard="none", days=3)
    assert run(feeder=lane()).market.base_car_kw.tolist() == pytest.approx(
        base.steps.car_kw.tolist(), abs=1e-5
    )


def test_only_points_of_price_and_power_reach_the_market(monkeypatch):
    seen, clear = [], operator.Operator._clear
    monkeypatch.setattr(
        operator.Operator, "_clear", lambda *given: seen.append(given[1]) or clear(*given)
    )
    run(feeder=lane(), days=1)
    assert {(type(bids), bids.kw.shape) for bids in seen} == {(Bids, (48, 9, 4)), (Bids, (1, 9, 4))}
    assert all((np.diff(bids.price) <= 0).all() and (np.diff(bids.kw) >= 0).all() for bids in seen)
    # Cars that cannot discharge can still yield in real time.
    v1g = ~runs.case(feeder=lane()).world.sites.cars.v2g
    assert max(np.ptp(bids.kw[0, v1g], axis=1).max() for bids in seen if len(bids.kw) == 1) == 7


def test_a_sites_own_slider_wins_and_trades_savings_for_amenity():
    low, high = (
        run(feeder=lane(), days=5, sites=[{"name": "h11", "comfort_slider": s}]).cars.iloc[0]
        for s in (0, 1)
    )
    assert (low.comfort_slider, high.comfort_slider) == (0, 1)
    assert high.savings > low.savings
    assert high.amenity < low.amenity


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sites": [{"name": "h11", "comfort_slider": 2}]}, "comfort_slider cannot be 2"),
        ({"transactive__slider_range": [0.9, 0.1]}, "slider_range: this range is reversed"),
        ({"transactive__supply_curve": [[0, 0.1], [1, 0]]}, "supply_curve: the supply curve falls"),
        ({"homes": 5}, "a feeder or a number of homes, not both"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        run(feeder=lane(), **options)


def test_a_run_with_no_network_has_one_limit_and_no_losses():
    result = runs.run(homes=200, limit_kw=300, mechanism="uncontrolled", guard="none", out="out")
    assert result.steps.violation.tolist() == (abs(result.steps.head_kw) > 300.3).tolist()
    assert (
        result.steps.violation.tolist() == Replay(result, feeder="out/feeder.dss").broken.tolist()
    )
    assert result.summary["losses_kwh"] < 0.01
    guarded = runs.run(homes=200, limit_kw=300).summary
    assert (guarded["violations"], guarded["peak_kw"]) == (0, pytest.approx(300, abs=0.5))


def test_models_follow_sales_and_can_do_their_days():
    world = runs.case(
        homes=1500, cars__models="us_sales", cars__routine="fixed", days=2, pv_share=0
    ).world
    counts, visits, cars = Counter(world.sites.car_models.values()), world.visits, world.sites.cars
    for model in MODELS:
        assert counts[model.name] / 15 == pytest.approx(model.sales_percent, abs=3)
    whole = visits.arrive_hours > 0
    could_fill_kwh = (visits.depart_hours - visits.arrive_hours) * cars.charger_kw[visits.site]
    assert (could_fill_kwh > cars.battery_kwh[visits.site])[whole].all()
    assert visits.arrival_kwh.min() > 0


@pytest.mark.parametrize(
    "name", ["driving/nhts2017_small.csv", "sessions/norway_trondheim_2021.csv"]
)
def test_models_pair_with_users_files(name):
    result = run(sessions=data_file(name), cars__models="us_sales")
    runs.assert_invariants(result)
    assert result.sites.car_model.nunique() > 4


@pytest.mark.parametrize("start", ["2025-06-02", "2025-01-06"])
def test_on_the_ieee_feeder_it_is_safe_and_cheaper_than_charging_on_arrival(start):
    feeder = real_feeder("ieee")
    result, base = (
        run(**feeder, start=start, mechanism=name) for name in ("transactive", "uncontrolled")
    )
    assert not Replay(result, **feeder).broken.any()
    assert result.summary["missed_targets"] == 0
    assert result.summary["system_cost"] < base.summary["system_cost"]


def test_the_papers_findings_hold_in_a_shorter_case():
    ours = (
        feederflex.reproduce("singhal", days=5, set={"time.step_minutes": 15})
        .figures.set_index("figure")
        .ours
    )
    assert ours["Gap to the final price, 6 h ahead"] < ours["Gap to the final price, 47 h ahead"]
    assert ours["Real-time's gap to day-ahead"] < 5
    assert ours["Rank correlation with savings"] > 0 > ours["Rank correlation with amenity"]
    assert min(ours["Fall in peak load"], ours["Fall in peak price"]) > 0
    swing = "Mean hourly swing of the fleet, smoothing"
    assert ours[f"{swing} 0"] > ours[f"{swing} 0.001"]
    assert ours["Savings, wear 0.001"] > 10 * abs(ours["Savings, wear 0.015"])
