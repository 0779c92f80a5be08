import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederflex import InputError
from feederflex.mechanisms.transactive import Bids, clear_market, four_point_bids, plan_charging
from tests.support import plans

ONE_STAY = {
    "plugged_hours": [1, 1, 1],
    "least_kwh": [0, 0, 50],
    "stored_kwh": 41,
    "full_kwh": 50,
    "charge_kw": 7,
}


@settings(max_examples=600)
@given(
    seed=st.integers(0, 10**6),
    v2g=st.booleans(),
    slider=st.sampled_from([0, 0.05, 0.5, 1]),
    smoothing=st.sampled_from([0, 1e-8, 1e-5, 0.001, 0.1]),
    prices=st.sampled_from(["daily", "flat", "negative"]),
    stay_hours=st.sampled_from([0.3, 2.5, 13]),
)
def test_plans_match_clarabel_and_keep_their_bounds(**choices):
    problem = plans.random_problem(**choices)
    (kwh,), (stored_kwh,), (shortfall_kwh,) = plan_charging(**problem)
    solution = plans.solve_with_clarabel(plans.quadratic_program(problem), 1e-10)
    constant = (1 - choices["slider"]) * 0.001 * problem["full_kwh"] * plans.HOURS
    assert plans.objective(problem, kwh, stored_kwh) == pytest.approx(
        solution.obj_val + constant, abs=1e-6
    )
    assert (kwh <= problem["charge_kw"] * problem["plugged_hours"] + 1e-7).all()
    assert (kwh >= -problem["discharge_kw"] * problem["plugged_hours"] - 1e-7).all()
    # One signed energy an hour explains the whole change, so none is burnt by going both ways.
    change = np.where(kwh > 0, 0.9 * kwh, kwh / 0.93) - problem["drain_kwh"]
    assert stored_kwh == pytest.approx(problem["stored_kwh"] + change.cumsum())
    assert stored_kwh.max() <= problem["full_kwh"] + 1e-6
    assert (problem["least_kwh"] - stored_kwh).max() == pytest.approx(shortfall_kwh, abs=1e-6)


def test_a_fleet_is_planned_as_its_cars_are_one_by_one():
    fleet = plan_charging([0.3, 0.2, 0.1], **ONE_STAY, comfort_slider=[0, 1], smoothing=0)
    assert fleet.kwh.tolist() == [[7, 2, 0], [0, 2, 7]]


def test_an_efficiency_of_nine_tenths_loses_a_tenth():
    plan = plan_charging([0.1] * 3, **ONE_STAY, comfort_slider=1, charge_efficiency=0.9)
    assert plan.kwh[0] == pytest.approx([10 / 3] * 3)


def test_an_unreachable_target_gives_full_power_and_the_shortfall():
    plan = plan_charging([0.1] * 3, **ONE_STAY | {"charge_kw": 2}, comfort_slider=1)
    assert (*plan.kwh[0], *plan.shortfall_kwh) == pytest.approx((2, 2, 2, 3))


def test_the_four_points():
    bids = four_point_bids(
        2, 0.1, min_kw=-5, max_kw=5, comfort_slider=0.5, price_spread=0.05, deadband=0.01
    )
    assert bids.kw.tolist() == [-5, 2, 2, 5]
    assert bids.price == pytest.approx([0.18, 0.11, 0.09, 0.06])  # a slope of -0.01 per kW


def test_slider_zero_bids_vertically_and_a_flat_forecast_still_slopes():
    bids = four_point_bids(2, 0.1, min_kw=0, max_kw=7, comfort_slider=[0, 1], price_spread=0)
    assert bids.kw.tolist() == [[2, 2, 2, 2], [0, 2, 2, 7]]
    assert (np.diff(bids.price[1]) < 0).all()


def demand_at(bids, price):
    return np.array([np.interp(-price, -prices, kw) for prices, kw in zip(*bids, strict=True)])


@settings(max_examples=300)
@given(
    st.integers(0, 10**6),
    st.sampled_from([np.inf, 40, 5]),
    st.sampled_from([0.02, 9]),
    st.booleans(),
)
def test_clearing_agrees_with_the_curves_themselves(seed, limit_kw, cap, coarse):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 12), 4
    price = -np.sort(-random.uniform(-0.1, 0.3, shape)).round(1 if coarse else 9)
    bids = Bids(price, np.sort(random.uniform(-5, 9, shape)).round(0 if coarse else 9))
    supply = (
        np.array([-200, 0, 25, 60, 200]),
        np.sort(random.uniform(0, 0.2, 5)).round(1 if coarse else 9),
    )
    (price,), (surcharge,), (kw,) = clear_market(
        bids, 20, *supply, base_price=-0.03, limit_kw=limit_kw, max_surcharge=cap
    )
    total_kw, least_kw = 20 + kw.sum(), 20 + bids.kw[:, 0].sum()
    assert (demand_at(bids, price + 1e-10) - 1e-6 <= kw).all()
    assert (kw <= demand_at(bids, price - 1e-10) + 1e-6).all()
    assert price - surcharge == pytest.approx(np.interp(total_kw, *supply) - 0.03, abs=1e-8)
    assert 0 <= surcharge <= cap + 1e-9
    assert total_kw <= max(limit_kw, least_kw) + 1e-6 or surcharge == pytest.approx(cap)
    if surcharge > 1e-8:
        assert total_kw >= limit_kw - 1e-6
        assert 20 + demand_at(bids, price - 1e-6).sum() > max(limit_kw, least_kw)


GOOD = Bids(np.array([[0.2, 0.1]]), np.array([[0.0, 7]]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: plan_charging([0.1] * 3, **ONE_STAY, comfort_slider=1.5),
            "comfort_slider must be from 0 to 1, not 1.5",
        ),
        (
            lambda: plan_charging([0.1] * 4, **ONE_STAY, comfort_slider=1),
            "plugged_hours has the shape",
        ),
        (lambda: plan_charging([np.nan] * 3, **ONE_STAY, comfort_slider=1), "price must be finite"),
        (
            lambda: four_point_bids(1, 1, min_kw=0, max_kw=2, comfort_slider=-1, price_spread=1),
            "comfort_slider",
        ),
        (
            lambda: clear_market(GOOD, 0, [0, 9], [0.2, 0.1]),
            "the supply curve falls, from 0.2 to 0.1",
        ),
        (
            lambda: clear_market(Bids(GOOD.price, -GOOD.kw), 0, [0, 9], [0, 1]),
            "bid 0 is not monotone",
        ),
    ],
)
def test_bad_arguments_are_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()
