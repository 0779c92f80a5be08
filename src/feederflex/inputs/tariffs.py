"""The prices of each step."""

import numpy as np

from feederflex.inputs.generate.wholesale import wholesale_prices
from feederflex.inputs.scenario import PriceSettings
from feederflex.model.arrays import Floats
from feederflex.model.clock import Clock
from feederflex.model.profile import Profile
from feederflex.model.world import Prices


def step_prices(settings: PriceSettings, clock: Clock, seed: int) -> Prices:
    wholesale = (
        _banded(settings.wholesale, clock) if settings.wholesale else wholesale_prices(clock, seed)
    )
    time_of_use = (_banded(settings.time_of_use, clock) + settings.add_wholesale * wholesale).round(
        9
    )
    feed_in = _banded(settings.feed_in, clock) if settings.feed_in else wholesale
    local = _banded(settings.local, clock) if settings.local else (time_of_use + feed_in) / 2
    return Prices(wholesale, time_of_use, feed_in, local)


def _banded(bands: dict[str, float], clock: Clock) -> Floats:
    """Each price holds from its time of day until the next, round midnight."""
    starts = [int(start[:2]) + int(start[3:]) / 60 for start in bands]
    profile = Profile(np.array([*starts, starts[0] + 24]), np.array(list(bands.values())))
    return profile.means(clock.wall_hours, clock.step_hours)
