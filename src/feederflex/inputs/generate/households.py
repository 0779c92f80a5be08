"""Household load: a daily rhythm, a season, and appliances that come and go."""

from functools import lru_cache

import numpy as np

from feederflex.model.arrays import Bools, Floats
from feederflex.model.clock import Clock
from feederflex.model.profile import Profile
from feederflex.model.seeds import stream

_SLOT_HOURS = 0.25
_SLOTS = np.arange(0, 24, _SLOT_HOURS) + _SLOT_HOURS / 2
_WINTER_RISE = 0.25
_BURSTINESS = 2.5  # shape of the gamma noise: smaller is burstier


def household_kw(clock: Clock, seed: int, site: str, daily_kwh: float, latitude: float) -> Floats:
    """One home's load in each step. Homes differ in size and in their hours."""
    random = stream(seed, "household", site)
    size = random.lognormal(-(0.3**2) / 2, 0.3)
    morning, evening = random.normal(7.5, 0.6), random.normal(18.75, 0.9)
    weekend, season = _calendar(clock, latitude)
    rhythm = (
        0.45
        + 0.7 * _bump(morning + 1.5 * weekend, 1.0)
        + (0.35 + 0.35 * weekend) * _bump(13, 3.0)
        + 1.6 * _bump(evening, 2.0)
    )
    rhythm /= rhythm.mean(axis=1, keepdims=True)
    appliances = 0.3 + 0.7 * random.gamma(_BURSTINESS, 1 / _BURSTINESS, rhythm.shape)
    power_kw = daily_kwh / 24 * size * season * rhythm * appliances
    return Profile.regular(power_kw.ravel(), _SLOT_HOURS).means(clock.wall_hours, clock.step_hours)


def usual_day(clock: Clock) -> Floats:
    """Many homes' load in each step, as a share of its peak."""
    rhythm = 0.45 + 0.6 * _bump(7.5, 1.2) + 0.35 * _bump(13, 3.0) + 1.45 * _bump(18.75, 2.2)
    day = Profile.regular(rhythm / rhythm.max(), _SLOT_HOURS)
    return day.means(clock.wall_hours, clock.step_hours)


@lru_cache(maxsize=1)  # every home asks
def _calendar(clock: Clock, latitude: float) -> tuple[Bools, Floats]:
    """Columns by day: whether it is in a weekend, and the season's factor."""
    winter = np.cos(2 * np.pi * (clock.days.day_of_year.to_numpy() - 15) / 365) * np.sign(latitude)
    return (clock.days.day_of_week >= 5)[:, None], 1 + _WINTER_RISE * winter[:, None]


def _bump(centre: Floats | float, width: float) -> Floats:
    return np.exp(-(((_SLOTS - centre) / width) ** 2) / 2)
