"""Driving days: when a car leaves, when it is back, and how far it went."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from feederflex.model.arrays import Floats
from feederflex.model.seeds import stream

_COMMUTE_THRESHOLD = 0.84  # a unit normal is below this on four weekdays in five
_DRIVER_SPREAD, _DAY_SPREAD = 0.25, 0.45


class DrivingDays(NamedTuple):
    """One entry per day. Times are hours after that day's midnight."""

    leave: Floats
    back: Floats
    km: Floats


def driving_days(days: pd.DatetimeIndex, seed: int, site: str, daily_km: float) -> DrivingDays:
    """Most weekdays are commutes; other days have a later and shorter outing."""
    random = stream(seed, "driving", site)
    appetite, habit = random.standard_normal(2)
    kind, start, length, distance = random.standard_normal((len(days), 4)).T
    commute = (days.day_of_week < 5) & (kind < _COMMUTE_THRESHOLD)
    leave = np.where(commute, 7.6 + 0.6 * habit + 0.4 * start, 10.5 + 1.5 * start).clip(5, 15)
    away = np.where(commute, 10 + 1.2 * length, 4.5 + 2 * length).clip(1, 14)
    spread = _DRIVER_SPREAD * appetite + _DAY_SPREAD * distance
    km = daily_km * np.exp(spread - (_DRIVER_SPREAD**2 + _DAY_SPREAD**2) / 2)
    return DrivingDays(_to_minute(leave), _to_minute(np.minimum(leave + away, 23.5)), km)


def _to_minute(hours: Floats) -> Floats:
    return np.rint(hours * 60) / 60
