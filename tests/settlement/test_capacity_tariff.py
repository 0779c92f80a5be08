import numpy as np
import pytest

import feederflex
from feederflex.live.model.plant import Plant
from feederflex.model.clock import Clock
from feederflex.settlement.books import Books
from feederflex.settlement.capacity import CapacityTariff, PeakMeter
from tests.support import runs
from tests.support.feeders import lane
from tests.support.service import scenario


def charges(net_kw, clock, **tariff):
    """Of one site, by month."""
    meter, books = PeakMeter(CapacityTariff(price=1, **tariff), clock, np.ones(1)), Books(("a",))
    for step, kw in enumerate(net_kw):
        meter.add(step, np.array([kw]), books)
    postings = books.ledger.postings()
    return -postings.units[postings.account == 0] / 1e6


def test_a_year_in_flanders():
    """The worked example of the Wikibook "Energietransitie", from May to April.

    Its text has 4.546 for the mean, but its figures and its ratio of 1.782 to the floor give 4.456.
    """
    peaks_kw = [0.632, 4.6, 0, 1.028, 3.444, 4.164, 4.564, 6, 9.2, 5, 4.12, 4.88]
    clock = Clock.for_days(np.datetime64("2021-05-01").item(), 365, 60, "Europe/Brussels")
    times = clock.times
    net_kw = np.take(peaks_kw, (times.month - 5) % 12) * np.where(times.day == 9, 1, -2)
    billed_kw = charges(net_kw, clock)
    np.testing.assert_allclose(billed_kw, np.maximum(peaks_kw, 2.5))
    assert billed_kw.mean() == pytest.approx(4.456, abs=0.001)


def test_the_flemish_regulators_rule():
    """From VREG's questions and answers, at Fluvius's mean price for 2023: 40.4 a kW and year."""
    clock = Clock.for_days(np.datetime64("2023-02-01").item(), 28, 5, "Europe/Brussels")

    def charge(*minutes_at_kw):
        """Each power begins a day of its own."""
        kw = np.zeros((28, 288))
        for day, (minutes, level_kw) in enumerate(minutes_at_kw):
            kw[day, : minutes // 5] = level_kw
        return 40.4 / 12 * charges(kw.ravel(), clock).item()

    assert charge((15, 4)) - charge((15, 3)) == pytest.approx(3.37, abs=0.005)
    assert charge((15, 4)) == charge((120, 4), (15, 4)) == charge((5, 12))
    assert charge((15, 1)) == charge((60, -9)) == charge((15, 2.5)) == pytest.approx(101 / 12)


def test_the_mean_of_three_hourly_peaks_on_different_days():
    clock = Clock.for_days(np.datetime64("2025-02-01").item(), 28, 15, "Europe/Oslo")
    kw = np.zeros((28, 24, 4))
    kw[3, 7], kw[3, 18], kw[9, 20, :2], kw[27, 23], kw[5, 0] = 9, 8, 12, 3, 1
    assert charges(kw.ravel(), clock, minutes=60, peaks=3, floor_kw=0) == pytest.approx(6)
    assert charges(kw.ravel(), clock) == pytest.approx(12)


def tariffed(mechanism, price=4.5, **keys):
    usual = {
        "days": 4,
        "pv_share": 0,
        "guard": "none",
        "time__step_minutes": 30,
        "start": "2025-06-29",
    }
    return runs.run(
        feeder=lane(), mechanism=mechanism, capacity_tariff__price=price, **usual | keys
    )


def peaks_kw(result):
    """In two days of June, and two of July."""
    return runs.net_kw(result).reshape(2, -1, 9).max(axis=1).clip(2.5)


def test_bills_have_each_part_of_a_month_and_charging_on_arrival_does_not_change():
    result, plain = tariffed("uncontrolled"), tariffed("uncontrolled", price=0)
    runs.assert_invariants(result)
    assert result.power.equals(plain.power)
    expected = 4.5 * np.array([2 / 30, 2 / 31]) @ peaks_kw(result)
    np.testing.assert_allclose(result.bills.capacity_charge.astype(float), expected, atol=1e-5)
    assert (result.bills.total - plain.bills.total == result.bills.capacity_charge).all()
    assert not result.bills.gain.any()


@pytest.mark.parametrize("mechanism", [*runs.MECHANISMS[1:], "optimal"])
def test_every_mechanism_that_heeds_prices_plans_for_it(mechanism):
    result, blind = tariffed(mechanism, price=15), tariffed(mechanism, price=0)
    runs.assert_invariants(result)
    assert result.summary["missed_targets"] == 0
    assert peaks_kw(result).mean() < min(3.1, 0.9 * peaks_kw(blind).mean())


def test_a_site_takes_a_higher_peak_only_where_that_pays():
    keys = {"prices__wholesale": {"01:00": 0.0, "02:00": 1.0}, "prices__time_of_use": 0}
    cheap, dear = (peaks_kw(tariffed("cheapest", price, **keys)).mean() for price in (5, 90))
    assert dear < 3 < 6 < cheap


def test_targets_hold_under_a_guard_with_a_car_park_heat_pumps_and_history():
    keys = {"guard": "envelope", "heat_pumps__share": 1, "start": "2025-01-30"}
    keys |= {"sites": [{"name": "h11", "chargers": 3}], "forecast__source": "history"}
    summary = tariffed("cheapest", **keys).summary
    assert summary["missed_targets"] == summary["violations"] == 0
    assert summary["discomfort_degree_hours"] < 1e-6


def test_the_service_refuses_one():
    with pytest.raises(feederflex.InputError, match="does not bill a capacity_tariff"):
        Plant(scenario(capacity_tariff__price=4))


def test_network_charges_by_season_and_weekday():
    seasons = [
        {"days": ["Saturday", "sun"], "time_of_use": 0.01},
        {"months": [11, 12, 1, 2, 3], "time_of_use": {"07:00": 0.3, "22:00": 0.02}},
    ]
    keys = {"prices__seasons": seasons, "prices__wholesale": 0, "prices__time_of_use": 0.1}
    result = runs.run(homes=2, start="2025-10-31", days=4, timezone="Europe/Oslo", **keys)
    price = result.steps.set_index("time").time_of_use_price
    assert price.at_time("12:00").tolist() == [0.1, 0.01, 0.01, 0.3]
    assert price.at_time("00:00").tolist() == [0.1, 0.01, 0.01, 0.02]
