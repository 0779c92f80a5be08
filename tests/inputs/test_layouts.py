"""Each known layout: a small file of the project's own, and the publisher's real one."""

from pathlib import Path

import pytest

import feederflex
from tests.support.data import data_file

LAYOUTS = Path(__file__).parent / "layouts"


def read(name, **options):
    return feederflex.inspect(LAYOUTS / name, **options)


@pytest.mark.parametrize(
    "name", ["norway.csv", "uk_dft.csv", "acn.json", "elaad.csv", "borough.csv", "evcc.csv"]
)
def test_every_log_tells_the_same_three_stays(name):
    result = read(name, timezone="Europe/Berlin" if name == "evcc.csv" else None)
    stays = result.sessions.sort_values("arrive")
    assert stays.arrive.dt.strftime("%d %H:%M").tolist() == ["13 16:10", "14 17:00", "15 15:45"]
    assert stays.depart.dt.strftime("%d %H:%M").tolist() == ["14 06:10", "14 21:30", "16 05:45"]
    assert stays.kwh.tolist() == [10.5, 4.25, 20]
    assert result.summary["layout"] != "general"
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(
    ("name", "area"),
    [
        ("entsoe_old.csv", None),
        ("entsoe_new.csv", None),
        ("nordpool.csv", "tromso"),
        ("smard.csv", "DE-LU"),
        ("aemo.csv", None),
        ("octopus.csv", None),
    ],
)
def test_every_price_file_tells_the_same_five_hours_whatever_the_runs_zone(name, area):
    result = read(name, area=area, timezone="Asia/Tokyo")
    assert result.prices.start.dt.hour.tolist() == [22, 23, 0, 1, 2]
    assert result.prices.price.tolist() == pytest.approx([0.08, 0.0605, -0.01, 0.02, 0.0495])
    assert result.summary["first"] == "2023-10-28T22:00:00+00:00"
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(
    ("name", "first", "total_kwh", "channels_kwh", "gaps"),
    [
        ("ausgrid.csv", "2022-07-12T14:00", 13.25, {"GC": 12.25, "CL": 1, "GG": 3}, 0),
        ("lcl.csv", "2022-07-13T00:00", 1, None, 1),
        ("nem12.csv", "2022-07-12T14:00", 11.5, {"B1": 2, "E1": 11.5}, 1),
        ("pvwatts.csv", "2001-07-13T00:00", 3, None, 0),
        ("pvgis.csv", "2022-07-13T10:00", 3, None, 0),
    ],
)
def test_profiles(name, first, total_kwh, channels_kwh, gaps):
    facts = read(name).summary
    assert (facts["first"][:16], facts["total_kwh"], facts["gaps"]["count"]) == (
        first,
        total_kwh,
        gaps,
    )
    assert channels_kwh in (None, facts["channels_kwh"])


def test_driving_days():
    days = read("nhts.csv").driving.sort_values("km")
    assert days.km.tolist() == pytest.approx([7.242, 32.992, 56.327], abs=1e-3)
    assert days.arrive_hour.tolist() == [12.25, 17.75, 25.5]
    assert days.weekday.tolist() == [6, 0, 5]


@pytest.mark.parametrize(
    ("name", "zone", "rows", "kwh", "first", "set_aside"),
    [
        (
            "norway_trondheim_2021.csv",
            "Europe/Oslo",
            2465,
            31120.220,
            "2019-10-01T04:50:00",
            {"zero length": 9},
        ),
        ("uk_dft_domestic_2017.csv", "Europe/London", 5000, 38276.930, "2017-01-01T00:11:52", {}),
        ("acn_caltech.json", None, 450, 5638.779, "2020-12-01T13:59:06", {}),
        ("elaadnl_2019.csv", "UTC", 2000, 27457.310, "2019-01-01T14:03:00", {}),
        (
            "barnet_cityev_2021q4.csv",
            "Europe/London",
            1803,
            30456.756,
            "2021-08-28T19:34:08",
            {"open, with no end": 12},
        ),
        ("evcc_de_5rows.csv", "Europe/Berlin", 5, 80.016, "2026-05-04T13:43:49", {}),
    ],
)
def test_real_logs(name, zone, rows, kwh, first, set_aside):
    facts = feederflex.inspect(data_file(f"sessions/{name}"), timezone=zone).summary
    assert (facts["kind"], facts["rows"], facts["first"]) == ("sessions", rows, f"{first}+00:00")
    assert facts["total_kwh"] == pytest.approx(kwh, abs=5e-4)
    counts = {reason: rows["count"] for reason, rows in facts["set_aside"].items()}
    assert {
        reason: count for reason, count in counts.items() if "overlaps" not in reason
    } == set_aside


@pytest.mark.parametrize(
    ("name", "area", "rows", "mean", "currency", "first", "gaps"),
    [
        ("entsoe_old_fr_2020_hourly.csv", None, 6600, 0.030349, "EUR", "2020-02-29T23:00", 0),
        ("entsoe_new_fi_2025_15min_autumn.csv", None, 4516, 0.045580, "EUR", "2025-09-23T22:00", 0),
        ("nordpool_elspot_2017_oct_dec.csv", "SYS", 2209, 0.030595, "EUR", "2017-09-30T22:00", 0),
        ("smard_2024_q4_hourly.csv", "DE/LU", 2209, 0.102644, "EUR", "2024-09-30T22:00", 0),
        (
            "aemo_PRICE_AND_DEMAND_202410_TAS1.csv",
            None,
            8928,
            0.049798,
            "AUD",
            "2024-09-30T14:00",
            0,
        ),
        ("octopus_agile_2023.csv", None, 8304, 0.210053, "GBP", "2023-06-30T23:00", 1),
    ],
)
def test_real_prices(name, area, rows, mean, currency, first, gaps):
    facts = feederflex.inspect(data_file(f"prices/{name}"), area=area).summary
    assert (facts["rows"], facts["currency"], facts["first"][:16]) == (rows, currency, first)
    assert facts["mean_price"] == pytest.approx(mean, abs=5e-7)
    assert facts["gaps"]["count"] == gaps


def test_real_negative_prices_and_spikes_are_kept():
    france = feederflex.inspect(data_file("prices/entsoe_old_fr_2020_hourly.csv")).prices
    tasmania = feederflex.inspect(data_file("prices/aemo_PRICE_AND_DEMAND_202410_TAS1.csv")).prices
    assert ((france.price < 0).sum(), tasmania.price.max()) == (92, 17.5)


@pytest.mark.parametrize(
    ("name", "rows", "kwh"),
    [
        ("ausgrid_wide_3days.csv", 432, [25.042, 84.676, 25.174]),
        ("lcl_native_3days.csv", 142, [31.408]),
        ("nem12_month_solar.csv", 17856, [589.172, 270.738]),
        ("pvwatts_denver_4kw_old.csv", 8760, [5938.053]),
        ("pvgis_2023_no_preamble.csv", 8760, [4677974.1]),
    ],
)
def test_real_profiles(name, rows, kwh):
    facts = feederflex.inspect(data_file(f"profiles/{name}")).summary
    assert facts["rows"] == rows
    assert list(facts["channels_kwh"].values()) == pytest.approx(kwh, abs=5e-4, rel=0)


def test_real_irradiance_is_not_taken_for_power():
    with pytest.raises(feederflex.InputError, match="no power column"):
        feederflex.inspect(data_file("profiles/pvgis_native_14rows.csv"))


def test_real_driving_days():
    facts = feederflex.inspect(data_file("driving/nhts2017_small.csv")).summary
    assert (facts["rows"], round(facts["mean_miles"], 2)) == (26, 31.99)
