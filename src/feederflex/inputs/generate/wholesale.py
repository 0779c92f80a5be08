"""Wholesale prices with cheap nights, a solar dip and an evening peak."""

import numpy as np

from feederflex.model.arrays import Floats
from feederflex.model.clock import Clock
from feederflex.model.profile import Profile
from feederflex.model.seeds import stream

_HOURS = (0, 3, 5, 8, 10, 13, 15, 17, 19, 21, 24)
_PRICES = (0.075, 0.055, 0.06, 0.12, 0.08, 0.04, 0.06, 0.15, 0.21, 0.12, 0.075)


def wholesale_prices(clock: Clock, seed: int) -> Floats:
    """Hourly prices per kWh, at a level that changes from day to day."""
    noise = stream(seed, "wholesale").standard_normal((len(clock.days), 25))
    usual = np.interp(np.arange(24) + 0.5, _HOURS, _PRICES)
    hourly = usual * np.exp(0.12 * noise[:, :1]) + 0.006 * noise[:, 1:]
    return Profile.regular(hourly.round(5).ravel(), 1).means(clock.wall_hours, clock.step_hours)
