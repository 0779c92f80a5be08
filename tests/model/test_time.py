from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederflex.model.clock import Clock
from feederflex.model.forecaster import Forecaster, ForecastSettings
from feederflex.model.profile import Profile
from tests.support import runs
from tests.support.feeders import lane


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_a_day_on_which_the_clocks_change(day, hours):
    clock = Clock.for_days(day, 1, 15, "Europe/Oslo")
    assert clock.hours == hours
    assert clock.wall_to_hours(np.array([1.0, 12.0])).tolist() == [1, hours - 12]


@given(
    st.sampled_from(["Europe/Oslo", "America/Santiago", "Australia/Lord_Howe", "Asia/Kolkata"]),
    st.sampled_from([date(2025, 3, 27), date(2025, 4, 3), date(2025, 9, 4), date(2025, 10, 24)]),
    st.lists(st.integers(-48 * 60, 120 * 60), max_size=4),
)
def test_wall_hours_become_the_elapsed_ones_of_pandas(zone, day, minutes):
    clock = Clock.for_days(day, 3, 15, zone)
    wall = pd.DatetimeIndex([pd.Timestamp(day) + pd.Timedelta(minutes=m) for m in minutes])
    local = wall.tz_localize(zone, np.ones(len(wall), bool), "shift_forward")
    expected = [(time - clock.start).total_seconds() / 3600 for time in local]
    assert clock.wall_to_hours(np.array(minutes) / 60).tolist() == expected


@given(st.lists(st.floats(-9, 9), min_size=1, max_size=48), st.sampled_from([5, 9, 15, 40, 60]))
def test_resampling_conserves_energy(values, minutes):
    profile = Profile.regular(np.array(values), 24 / len(values))
    means = profile.means(np.arange(0, 1440, minutes) / 60, minutes / 60)
    assert means.mean() == pytest.approx(np.mean(values), abs=1e-7)


def test_forecasts_know_the_present_and_err_by_the_stated_share_later():
    world = runs.case(days=5).world
    forecaster = Forecaster(world, ForecastSettings(load_error=0.2), seed=0)
    ratios = np.array(
        [forecaster.at(i).household_kw / world.household_kw[i : i + 192] for i in range(0, 480, 16)]
    )
    assert (ratios[:, 0] == 1).all()
    assert ratios[:, 96].std() == pytest.approx(0.2, rel=0.1)


def test_tariffs_keep_local_time_across_a_clock_change():
    steps = runs.run(
        feeder=lane(),
        start="2025-10-26",
        timezone="Europe/Oslo",
        prices__add_wholesale=False,
        prices__time_of_use={"07:00": 0.3, "22:00": 0.1},
    ).steps
    assert (steps.time_of_use_price == np.where(steps.time.dt.hour.between(7, 21), 0.3, 0.1)).all()
