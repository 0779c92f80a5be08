import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from feederflex import InputError
from feederflex.mechanisms.robust import (
    Day,
    Offer,
    Trip,
    Uncertainty,
    Vehicle,
    plan_day,
    robustness_radius,
    stress_test,
)
from feederflex.mechanisms.robust.problem import penalties
from feederflex.study.papers.salmani import VEHICLE, draw_day

SMALL = Vehicle(30, 6, 6, 4, 0, 0, 0.9, 0.8, wear_cost=0.01, self_discharge=0)


def strayings(count, budget):
    """Every corner of the budgeted set: whole things in full, and one more in part."""
    whole, part = min(int(budget), count), budget % 1
    for full in itertools.combinations(range(count), whole):
        for extra in [i for i in range(count) if i not in full] or [None]:
            yield np.array([1 if i in full else part * (i == extra) for i in range(count)])


def brute_force(price, offers, trip, sizes, risk):
    """Five hours with a trip in the third: every choice, against every worst case, with no duals.

    Variables: grid energy and peer energy in the four plugged hours, and the worst extra cost.
    """
    weights, before = penalties(risk), np.tile([1, 1, 0, 0], 2)
    sign = np.append(np.ones(4), np.sign(offers))
    paid = np.append(price[[0, 1, 3, 4]], 0.2 * np.sign(offers))
    stored, hour = np.where(sign > 0, 0.9, -1 / 0.8), np.tile([0, 1, 3, 4], 2)
    is_peer = np.arange(8) >= 4
    losses = [sizes.plug_hours * stored.clip(0) * (hour == edge) for edge in (1, 3)]
    losses += [sizes.signal * abs(stored) * (np.arange(8) == i) for i in range(4, 8)]
    best = np.inf
    for taken, *discharging in itertools.product((0, 1), repeat=5):
        used = trip * taken
        rows = [[*(hour == h) * (sign > 0), 0, 6] for h in (0, 1, 3, 4)]
        for h in range(5):
            level = 10 - used * (h >= 2)
            rows.append([*stored * (hour <= h), 0, 30 - level])
            rows.append([*-stored * (hour <= h), 0, level - 4])
        for z in strayings(5, sizes.budget):
            rows.append([*sizes.price * abs(paid) * z[hour], -1, 0])
        for z in strayings(7, sizes.budget):
            left = 10 - used * (1 + sizes.trip * z[6])
            rows.append([*(z[:6] @ losses - stored) * before, 0, left - 4])
            rows.append([*z[:6] @ losses - stored, 0, left - 10])
        open_ = np.tile(discharging, 2) == (sign < 0)
        found = linprog(
            [*paid + 0.01 - weights["unserved"] * is_peer, 1],
            np.array(rows)[:, :-1],
            np.array(rows)[:, -1],
            bounds=[(0, top) for top in np.append([6] * 4, abs(offers)) * open_] + [(0, None)],
        )
        if found.success:
            fixed = weights["unserved"] * abs(offers).sum() + weights["level_3"] * (1 - taken)
            best = min(best, found.fun + fixed)
    return best


@pytest.mark.parametrize("budget", [0, 0.4, 1, 1.5, 2.7, 9])
@pytest.mark.parametrize("seed", range(3))
def test_the_robust_objective_is_that_of_a_search_over_worst_cases(seed, budget):
    random = np.random.default_rng(seed)
    price, offers = random.uniform(-0.05, 0.4, 5), random.uniform(-5, 5, 4)
    sizes, risk = Uncertainty(0.3, 0.25, 0.2, 0.15, budget), (0.2, 0.5, 0.8)[seed]
    day = Day(
        price,
        1,
        10,
        trips=[Trip("visit", 2, 7, level=3)],
        offers=[Offer(hour, kwh, 0.2) for hour, kwh in zip((0, 1, 3, 4), offers, strict=True)],
    )
    plan = plan_day(SMALL, day, risk=risk, uncertainty=sizes)
    assert plan.objective == pytest.approx(brute_force(price, offers, 7, sizes, risk), abs=1e-6)


@given(st.integers(0, 364), st.floats(0, 1), st.sampled_from([0, 1.5]), st.sampled_from([1, -1]))
def test_a_plan_keeps_to_the_charger_the_battery_and_the_signals(number, risk, budget, sign):
    day = draw_day(number, 6, 0)
    day = replace(day, price=sign * day.price)
    plan = plan_day(VEHICLE, day, risk=risk, uncertainty=Uncertainty(budget=budget))
    flows = np.array([plan.grid_kwh, plan.reserve_kwh, plan.peer_kwh])
    into, out = flows.clip(0).sum(axis=0), -flows.clip(max=0).sum(axis=0)
    assert np.minimum(into, out).max() < 1e-5
    assert np.maximum(into, out).max() < 11.5 + 1e-5
    assert (plan.reserve_kwh * day.reserve_kw <= 0).all()
    assert (abs(plan.reserve_kwh) <= abs(day.reserve_kw) + 1e-6).all()
    assert not flows[:, [trip.start for trip in day.trips]].any()
    driven = {trip.start: trip.kwh for trip in day.trips if trip.name not in plan.dropped}
    level = day.stored_kwh
    for hour in range(24):
        level += into[hour] * 0.95 - out[hour] / 0.95 - driven.get(hour, 0) - 2e-5 * level
        assert plan.stored_kwh[hour] == pytest.approx(level, abs=1e-4)
        assert 15 - 1e-4 <= level <= 75 + 1e-4
    assert level >= day.stored_kwh - 1e-4
    assert not {"to work", "home"} & set(plan.dropped)


def test_only_a_bold_driver_drops_a_trip_and_never_a_critical_one():
    trips = [Trip("work", 1, 5), Trip("shop", 2, 5, level=2), Trip("cinema", 3, 5, level=3)]
    day = Day([0.05] * 6, 1, 20, trips=trips)
    dropped = [plan_day(SMALL, day, risk=risk).dropped for risk in ("low", "moderate", "HIGH")]
    assert dropped == [[], [], ["shop", "cinema"]]


def test_the_indices_are_the_shares_served():
    day = Day(
        [0.1] * 3, 1, 20, 0, offers=[Offer(0, -8, 0.3)], reserve_kw=[0, 2, 0], reserve_price=1
    )
    plan = plan_day(SMALL, day)
    assert (plan.peer_index, plan.reserve_index) == pytest.approx((6 / 8, 1))
    assert plan.revenue == pytest.approx(6 * 0.3 + 2)
    assert plan.stored_kwh[-1] == pytest.approx(20 - 8 / 0.8)


def test_an_aged_battery_holds_less_and_an_unreachable_level_is_reported():
    aged = replace(SMALL, age_years=10, cycles=1_000)
    assert plan_day(aged, Day([-1] * 9, 1, 10)).stored_kwh.max() == pytest.approx(24)
    short = plan_day(SMALL, Day([0.1], 1, 10, final_kwh=20))
    assert (short.grid_kwh[0], short.shortfall_kwh) == pytest.approx((6, 10 - 5.4))


def test_protection_costs_money_and_ends_failures():
    day = Day([0.1, 0.3, 0.2, 0.1, 0.2, 0.3], 1, 8, trips=[Trip("a", 2, 6), Trip("b", 4, 5)])
    found = [stress_test(SMALL, day, Uncertainty(budget=budget)) for budget in (0, 1, 9)]
    assert found[0].mean_cost < found[1].mean_cost < found[2].mean_cost
    assert found[0].failure_rate > 0.4 > found[1].failure_rate > found[2].failure_rate == 0


def test_the_radius_is_where_the_extra_cost_runs_out():
    day, only_price = Day([0.2], 1, 10, final_kwh=14.5), Uncertainty(0.1, 0, 0, 0)
    # 5 kWh at 0.2 may cost 0.25 more: prices may stray by 25%.
    assert robustness_radius(SMALL, day, only_price, 0.25) == pytest.approx(2.5, abs=0.002)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trips": [Trip("a", 0, 1, hours=2), Trip("b", 1, 1)]}, "'a' and 'b' overlap"),
        ({"trips": [Trip("coast", 0, 27)]}, "'coast' takes 27 kWh, beyond .* 26 kWh"),
        ({"trips": [Trip("late", 3, 1)]}, "'late' needs"),
        ({"offers": [Offer(3, 1, 0.1)]}, "outside the day"),
        ({"price": [0.1, np.nan, 0.1]}, "price"),
        ({"plugged": [1, 1]}, "plugged"),
        ({"stored_kwh": 31}, "stored_kwh"),
    ],
)
def test_an_impossible_day_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        plan_day(SMALL, replace(Day([0.1] * 3, 1, 10), **change))


@pytest.mark.parametrize("risk", [-0.1, 1.1, "reckless"])
def test_an_unknown_risk_is_refused(risk):
    with pytest.raises(InputError, match="risk must be"):
        plan_day(SMALL, Day([0.1], 1, 10), risk=risk)
